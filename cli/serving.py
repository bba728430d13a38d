"""The command that serves a quota."""

from pathlib import Path
from typing import Annotated

import typer

from apportion.protocol.text import printable

from .common import STATUS, Changes, Insecure, ScenarioName, Secure, read_changes, refusing_bad_input, tell


def serve(
    scenario: ScenarioName,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the files that programs join with.")
    ] = Path(),
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Listen on this port and the next ones. By default 7400.")
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address at which programs reach this machine.")
    ] = "127.0.0.1",
    programs: Annotated[
        int, typer.Option(min=1, max=10_000, help="With keys: how many files to write, each with its own key.")
    ] = 8,
    metrics: Annotated[
        str | None, typer.Option(metavar="[ADDRESS:]PORT", help="Serve Prometheus metrics on this port.")
    ] = None,
    secure: Secure = False,
    insecure: Insecure = False,
    changes: Changes = None,
) -> None:
    """Serve a quota for your own programs to share.

    This runs the scenario's servers until it is stopped.
    """
    import asyncio

    from apportion.deploy.cluster.site import INSECURE_WARNING, Site, choose_security
    from apportion.deploy.serve.metrics import offer_metrics
    from apportion.deploy.serve.scenario_file import ScenarioFile
    from apportion.deploy.serve.service import Service
    from apportion.deploy.serve.setup import Setup
    from apportion.protocol.messages.contract import CONTROL_UNIT
    from apportion.protocol.roles.role import RoleError
    from apportion.protocol.transport.curve import OBSERVER

    with refusing_bad_input():
        file = ScenarioFile(scenario, read_changes(changes))
        quota, warnings = file.read()
        site = Site(
            port=port, nodes=out, hosts={OBSERVER: host}, secure=choose_security(secure=secure, insecure=insecure)
        )
        site.check([CONTROL_UNIT, *quota.trees])
        setup = Setup(quota, site, programs, out)
        service, files = Service(file, quota, setup, tell), list(setup.files)
        for warning in warnings + [INSECURE_WARNING] * (site.is_remote and not site.is_encrypted):
            tell(f"warning: {warning}")
        try:
            where = f" Metrics are at {offer_metrics(metrics, service.figures)}" if metrics else ""
            joining = files[0] if len(files) == 1 else f"one of {files[0]} to {files[-1].name}, with its key"
            resources = ", ".join(resource for own in quota.resources.values() for resource in own)
            ready = printable(f"Serving {resources}. Programs join with {joining}.{where}")
            asyncio.run(service.run(lambda: print(ready, flush=True)))
        except RoleError as error:
            tell(f"Serving failed: {error}")
            raise typer.Exit(STATUS["failed"]) from None
