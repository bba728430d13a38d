"""The commands that run or solve one scenario."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import (
    STATUS,
    Algorithm,
    Changes,
    Clock,
    Duration,
    Insecure,
    Json,
    Out,
    Processes,
    Rounds,
    ScenarioName,
    Secure,
    Seed,
    Speed,
    load_scenario,
    print_json,
    refusing_bad_input,
    tell,
)
from .watching import Watch

if TYPE_CHECKING:
    from apportion.deploy.runner import Options
    from apportion.scenarios.scenario import Scenario


def run(
    scenario: ScenarioName,
    sim: Annotated[bool, typer.Option("--sim", help="Use the simulator: one process, on virtual time.")] = False,
    algorithm: Algorithm = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    clock: Clock = None,
    speed: Speed = None,
    processes: Processes = None,
    changes: Changes = None,
    out: Out = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Listen on this port and the next ones.")] = None,
    nodes: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="Write each process's settings here, and wait for you to start them with `apportion node`.",
        ),
    ] = None,
    hosts: Annotated[
        list[str] | None,
        typer.Option(
            "--host",
            metavar="[NAME=]ADDRESS",
            help="With --nodes or --outside: the address at which others reach this machine, or the role NAME.",
        ),
    ] = None,
    outside: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Write this agent's settings, and wait for another program to act as it. May be repeated.",
        ),
    ] = None,
    secure: Secure = False,
    insecure: Insecure = False,
    watch: Watch = None,
    json: Json = False,
) -> None:
    """Run a scenario, and score it against the central optimum."""
    from apportion.deploy.cluster.site import Site, choose_security, parse_hosts

    with refusing_bad_input():
        security = choose_security(secure=secure, insecure=insecure)
        loaded = load_scenario(
            scenario,
            changes,
            algorithm=algorithm,
            seed=seed,
            rounds=rounds,
            duration=duration,
            clock=clock,
            speed=speed,
        )
    from apportion.deploy.runner import Options  # slow to import, so bad input is refused first
    from apportion.deploy.watch.address import PageAddress

    site = Site(port=port, nodes=nodes, hosts=parse_hosts(hosts or []), secure=security, outside=tuple(outside or ()))
    page = None if watch is None else PageAddress(port=watch)
    run_and_show(loaded, Options(sim=sim, processes=processes, out=out, site=site, watch=page), json=json)


def run_and_show(loaded: "Scenario", options: "Options", *, json: bool, runs_on_host: str = "") -> None:
    from apportion.deploy.cluster.site import INSECURE_WARNING
    from apportion.deploy.runner import execute

    from .display import show_run
    from .progress import run_progress

    if options.site.is_remote and not options.site.is_encrypted:
        tell(f"warning: {INSECURE_WARNING}")
    with refusing_bad_input(), run_progress(loaded) as on_progress:
        result = execute(loaded, replace(options, on_progress=on_progress, on_notice=tell))
    assert result.folder is not None
    summary, folder = result.summary, Path(runs_on_host, result.folder.name) if runs_on_host else result.folder
    print_json(summary) if json else show_run(summary, folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        tell(f"warning: {warning}")
    if summary["failure"]:
        tell(f"The run failed: {summary['failure']}")
    if json:
        tell(f"Results are in {folder}")
    raise typer.Exit(STATUS[summary["status"]])


def solve(
    scenario: ScenarioName,
    algorithm: Algorithm = None,
    changes: Changes = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Compute the central optimum, without running any agent."""
    with refusing_bad_input():
        loaded = load_scenario(scenario, changes, algorithm=algorithm)
        from apportion.deploy.runner import solve_centrally

        from .display import show_solution

        summary, folder = solve_centrally(loaded, out, keep_tables=True)
    print_json(summary) if json else show_solution(summary, folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        tell(f"warning: {warning}")
    if json and folder:
        tell(f"Results are in {folder}")
