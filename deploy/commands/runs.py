"""The commands that run or solve one scenario."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import (
    STATUS,
    Algorithm,
    Changes,
    Duration,
    Json,
    Out,
    Rounds,
    ScenarioName,
    Seed,
    print_json,
    read_changes,
    refusing_bad_input,
    tell,
)

if TYPE_CHECKING:
    from ...scenarios.scenario import Scenario


def run(
    scenario: ScenarioName,
    sim: Annotated[bool, typer.Option("--sim", help="Run in one process, on virtual time.")] = False,
    algorithm: Algorithm = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    clock: Annotated[str | None, typer.Option(metavar="lockstep|wall", help="What starts a round.")] = None,
    speed: Annotated[float | None, typer.Option(help="Rounds or model time per second, on the wall clock.")] = None,
    processes: Annotated[int | None, typer.Option(help="How many processes the agents get.")] = None,
    changes: Changes = None,
    out: Out = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Listen on this port and the next ones.")] = None,
    nodes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file for each process, and wait for `apportion node`.")
    ] = None,
    json: Json = False,
) -> None:
    """Run a scenario, and score it against the central optimum."""
    from ..display import show_run
    from ..progress import run_progress
    from ..runner import Options, execute

    with refusing_bad_input():
        loaded = _load(
            scenario,
            changes,
            algorithm=algorithm,
            seed=seed,
            rounds=rounds,
            duration=duration,
            clock=clock,
            speed=speed,
        )
        with run_progress(loaded) as on_progress:
            options = Options(
                sim=sim, processes=processes, out=out, port=port, nodes=nodes, on_progress=on_progress, on_notice=tell
            )
            result = execute(loaded, options)
    summary = result.summary
    print_json(summary) if json else show_run(summary, result.folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        tell(f"warning: {warning}")
    if summary["failure"]:
        tell(f"The run failed: {summary['failure']}")
    if json:
        tell(f"Results are in {result.folder}")
    raise typer.Exit(STATUS[summary["status"]])


def solve(
    scenario: ScenarioName,
    algorithm: Algorithm = None,
    changes: Changes = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Work out the central optimum alone."""
    from ..display import show_solution
    from ..runner import solve_centrally

    with refusing_bad_input():
        loaded = _load(scenario, changes, algorithm=algorithm)
        summary, folder = solve_centrally(loaded, out, keep_tables=True)
    print_json(summary) if json else show_solution(summary, folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        tell(f"warning: {warning}")
    if json and folder:
        tell(f"Results are in {folder}")


def node(file: Annotated[Path, typer.Argument(help="One of the files that `run --nodes` writes.")]) -> None:
    """Run one process of a cluster."""
    from .. import __main__ as entry

    raise typer.Exit(entry.node(file))


def _load(scenario: str, changes: list[str] | None, **keys: Any) -> "Scenario":
    from ..api import load

    loaded = load(scenario, read_changes(changes, **keys))
    for warning in loaded.warnings:
        tell(f"warning: {warning}")
    return loaded
