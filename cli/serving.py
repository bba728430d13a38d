"""The command that serves a quota."""

from pathlib import Path
from typing import Annotated

import typer

from apportion.protocol.text import printable

from .common import STATUS, Changes, Insecure, ScenarioName, read_changes, refusing_bad_input, tell


def serve(
    scenario: ScenarioName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the files for programs go.")] = Path(),
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="This port and the next ones, instead of 7400.")
    ] = None,
    host: Annotated[str, typer.Option(metavar="ADDRESS", help="Where programs reach this machine.")] = "127.0.0.1",
    programs: Annotated[int, typer.Option(min=1, max=10_000, help="With keys: how many programs get one.")] = 8,
    metrics: Annotated[str | None, typer.Option(metavar="[ADDRESS:]PORT", help="Offer Prometheus metrics.")] = None,
    secure: Annotated[bool, typer.Option("--secure", help="Use keys and encryption on loopback too.")] = False,
    insecure: Insecure = False,
    changes: Changes = None,
) -> None:
    """Run a scenario's servers and control unit until stopped, for outside programs to share."""
    import asyncio

    from apportion.deploy.cluster.node.limits import allow_open_files
    from apportion.deploy.cluster.site import INSECURE_WARNING, Site, choose_security
    from apportion.deploy.serve import service
    from apportion.deploy.serve.metrics import offer_metrics
    from apportion.deploy.serve.setup import set_up
    from apportion.protocol.messages.contract import CONTROL_UNIT
    from apportion.protocol.roles.role import RoleError
    from apportion.protocol.transport.curve import OBSERVER
    from apportion.scenarios.catalog import open_scenario
    from apportion.scenarios.overrides import override
    from apportion.scenarios.quota import read_quota

    with refusing_bad_input():
        source = open_scenario(scenario)
        for key, value in read_changes(changes).items():
            override(source, key, value)
        quota = read_quota(source)
        site = Site(
            port=port, nodes=out, hosts={OBSERVER: host}, secure=choose_security(secure=secure, insecure=insecure)
        )
        site.check([CONTROL_UNIT, *quota.servers])
        hubs, files = set_up(quota, site, programs, out)
        for warning in source.warnings + [INSECURE_WARNING] * (site.is_remote and not site.is_encrypted):
            tell(f"warning: {warning}")
        allow_open_files(4096)
        news: service.News = {}
        try:
            where = f" Metrics are at {offer_metrics(metrics, quota, news)}" if metrics else ""
            joining = files[0] if len(files) == 1 else f"one each of {files[0]} to {files[-1].name}, with its key"
            ready = printable(f"Serving {', '.join(quota.capacity)}. Programs join with {joining}.{where}")
            asyncio.run(service.serve(hubs, quota.speed, news, lambda: print(ready, flush=True)))
        except RoleError as error:
            tell(f"Serving failed: {error}")
            raise typer.Exit(STATUS["failed"]) from None
