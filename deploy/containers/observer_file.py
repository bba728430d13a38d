"""Reads the settings of an observer whose nodes already have their own settings, as under Compose."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from apportion.deploy.cluster.site import Site
from apportion.deploy.watch.address import PageAddress
from apportion.inputs.errors import InputError, Strict, validate
from apportion.inputs.source import Source
from apportion.protocol.transport.addresses import stays_here
from apportion.protocol.transport.curve import read_keys


class ObserverFile(Strict):
    """The observer's settings file. Its paths are relative to the folder that holds it."""

    format: Literal[1]
    scenario: str
    listen: Annotated[str, Field(min_length=1)]
    keys: str = ""
    insecure: bool = False
    results: str = "runs"
    results_on_host: str = ""  # the same folder, as the user sees it from outside the container
    processes: int | None = None
    watch: PageAddress | None = None


def read_observer(path: Path) -> tuple[ObserverFile, Site]:
    source = Source(path, str(path))
    settings = validate(ObserverFile, source.document, source.error)
    if not (settings.keys or settings.insecure or stays_here(settings.listen)):
        raise InputError(f"{path}: keys: is missing. To listen beyond loopback with none, write insecure = true")
    try:
        keys = read_keys(path.parent / settings.keys) if settings.keys else None
    except ValueError as error:
        raise InputError(str(error)) from None
    return settings, Site(listen=settings.listen, keys=keys)
