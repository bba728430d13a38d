"""The command line. Each command imports what it needs when called, so that `--help` is quick."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..protocol.text import printable, quote, suggest

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

_STATUS = {"finished": 0, "failed": 1, "interrupted": 130}
_BAD_INPUT = 2

app = typer.Typer(
    help="Share scarce resources among agents that tell each other nothing, and measure how well that works.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)

_ScenarioName = Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in name, a file or a run folder.")]
_Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted key, such as servers.*.service=exponential."),
]
_Algorithm = Annotated[str | None, typer.Option(help="Use this algorithm, with its default parameters.")]
_Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


@app.command("list")
def list_(json: _Json = False) -> None:
    """Show the built-in scenarios and algorithms."""
    from ..scenarios.algorithms import ALGORITHMS
    from ..scenarios.catalog import BUILT_IN
    from ..scenarios.source import Source
    from .display import show_catalog

    documents = {name: Source(path, name).document for name, path in BUILT_IN.items()}
    catalog = {
        "scenarios": [
            {"name": name, "algorithm": document["algorithm"], "description": document["description"]}
            for name, document in documents.items()
        ],
        "algorithms": [
            {"name": name, "problem": algorithm.problem.kind, "description": algorithm.summary}
            for name, algorithm in ALGORITHMS.items()
        ],
    }
    _print_json(catalog) if json else show_catalog(catalog)


@app.command()
def new(
    name: Annotated[str, typer.Argument(help="A built-in scenario.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where its files go.")] = Path(),
    json: _Json = False,
) -> None:
    """Copy a built-in scenario, to edit it."""
    from ..scenarios.catalog import built_in_files
    from .writing import write_for_user

    with _refusing_bad_input():
        files = {folder / file: content for file, content in built_in_files(name).items()}
        write_for_user(files)
    _announce(list(files), [], json=json)


@app.command()
def run(
    scenario: _ScenarioName,
    sim: Annotated[bool, typer.Option("--sim", help="Run in one process, on virtual time.")] = False,
    algorithm: _Algorithm = None,
    seed: Annotated[int | None, typer.Option(help="The seed of every random draw.")] = None,
    rounds: Annotated[int | None, typer.Option(help="The length of a round-based run.")] = None,
    duration: Annotated[float | None, typer.Option(help="The length of a queueing run, in model time.")] = None,
    clock: Annotated[str | None, typer.Option(metavar="lockstep|wall", help="What starts a round.")] = None,
    speed: Annotated[float | None, typer.Option(help="Rounds or model time per second, on the wall clock.")] = None,
    processes: Annotated[int | None, typer.Option(help="How many processes the agents get.")] = None,
    changes: _Changes = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder, instead of one in runs/.")] = None,
    port: Annotated[int | None, typer.Option(min=1, max=65535, help="Listen on this port and the next ones.")] = None,
    nodes: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a file for each process, and wait for `apportion node`.")
    ] = None,
    json: _Json = False,
) -> None:
    """Run a scenario, and score it against the central optimum."""
    from .display import show_run
    from .progress import progress
    from .runner import Options, execute

    with _refusing_bad_input():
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
        with progress(loaded) as on_progress:
            options = Options(
                sim=sim, processes=processes, out=out, port=port, nodes=nodes, on_progress=on_progress, on_notice=_tell
            )
            result = execute(loaded, options)
    summary = result.summary
    _print_json(summary) if json else show_run(summary, result.folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        _tell(f"warning: {warning}")
    if summary["failure"]:
        _tell(f"The run failed: {summary['failure']}")
    if json:
        _tell(f"Results are in {result.folder}")
    raise typer.Exit(_STATUS[summary["status"]])


@app.command()
def solve(
    scenario: _ScenarioName,
    algorithm: _Algorithm = None,
    changes: _Changes = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Save the solution's tables in this folder.")] = None,
    json: _Json = False,
) -> None:
    """Work out the central optimum alone."""
    from .display import show_solution
    from .runner import solve_centrally

    with _refusing_bad_input():
        loaded = _load(scenario, changes, algorithm=algorithm)
        summary, folder = solve_centrally(loaded, out, keep_tables=True)
    _print_json(summary) if json else show_solution(summary, folder)
    for warning in summary["warnings"][len(loaded.warnings) :]:
        _tell(f"warning: {warning}")
    if json and folder:
        _tell(f"Results are in {folder}")


@app.command("import")
def import_(
    file_format: Annotated[str, typer.Argument(metavar="FORMAT", help="matpower")],
    file: Annotated[Path, typer.Argument(help="The file to read.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The scenario file to write.")],
    json: _Json = False,
) -> None:
    """Turn a file in another format into a scenario."""
    from ..scenarios.errors import InputError
    from ..scenarios.importers import IMPORTERS
    from .writing import write_for_user

    with _refusing_bad_input():
        if file_format not in IMPORTERS:
            raise InputError(f"no format is named {quote(file_format)}. {suggest(file_format, IMPORTERS)}")
        imported = IMPORTERS[file_format](file)
        write_for_user({output: imported.checked_text(file).encode()})
    _announce([output], imported.notes, json=json)


@app.command()
def node(file: Annotated[Path, typer.Argument(help="One of the files that `run --nodes` writes.")]) -> None:
    """Run one process of a cluster."""
    from . import __main__ as entry

    raise typer.Exit(entry.node(file))


def _load(scenario: str, changes: list[str] | None, **keys: Any) -> "Scenario":
    from ..scenarios.overrides import parse_assignment
    from .api import load

    loaded = load(scenario, dict(map(parse_assignment, changes or [])), **keys)
    for warning in loaded.warnings:
        _tell(f"warning: {warning}")
    return loaded


@contextlib.contextmanager
def _refusing_bad_input() -> Iterator[None]:
    from ..scenarios.errors import InputError

    try:
        yield
    except InputError as error:
        _tell(str(error))
        raise typer.Exit(_BAD_INPUT) from None
    except OSError as error:
        _tell(f"The run failed: {error}")
        raise typer.Exit(_STATUS["failed"]) from None


def _announce(files: list[Path], notes: list[str], *, json: bool) -> None:
    """The first file is a scenario."""
    import shlex

    if json:
        _print_json({"files": [str(file) for file in files], "notes": notes})
        return
    written = f"Wrote {', '.join(map(str, files))}. Run it with: apportion run {shlex.quote(str(files[0]))}"
    for line in (*notes, written):
        print(printable(line))


def _print_json(document: object) -> None:
    from .run_folder import to_json

    sys.stdout.write(to_json(document))


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
