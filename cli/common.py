"""The options, the loading of scenarios and the error handling that the commands share."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from apportion.protocol.text import printable

if TYPE_CHECKING:
    from apportion.scenarios.scenario import Scenario

STATUS = {"finished": 0, "failed": 1, "interrupted": 130}
_BAD_INPUT = 2

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in scenario's name, a TOML file or a run folder.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, as in faults.loss=0.1. May be repeated."
    ),
]
Algorithm = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Use this algorithm, with its default parameters. For your own, write module:Class."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Seed = Annotated[int | None, typer.Option(help="The seed of every random draw.")]
Rounds = Annotated[int | None, typer.Option(help="How many rounds to run, for a problem that has rounds.")]
Duration = Annotated[float | None, typer.Option(help="How long to run a queueing problem, in model time units.")]
Clock = Annotated[
    str | None,
    typer.Option(metavar="lockstep|wall", help="Whether a round waits for every role, or starts on a timer."),
]
Speed = Annotated[float | None, typer.Option(help="On the wall clock: rounds or model time units per second.")]
Processes = Annotated[int | None, typer.Option(help="How many processes to spread the agents over.")]
Insecure = Annotated[
    bool, typer.Option("--insecure", help="Allow other machines to connect with no keys and no encryption.")
]
Secure = Annotated[bool, typer.Option("--secure", help="Use keys and encryption even on loopback.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The folder for the results. By default a new one in runs/.")
]


def read_changes(changes: list[str] | None, **keys: Any) -> dict[str, Any]:
    """The changes to a scenario: those of `--set`, and then each option in `keys` that was given."""
    from apportion.scenarios.overrides import parse_assignment

    return dict(map(parse_assignment, changes or [])) | {
        key: value for key, value in keys.items() if value not in (None, "")
    }


def load_scenario(scenario: str, changes: list[str] | None, **keys: Any) -> "Scenario":
    from apportion.scenarios.catalog import open_scenario
    from apportion.scenarios.scenario import read_scenario

    loaded = read_scenario(open_scenario(scenario), read_changes(changes, **keys))
    for warning in loaded.warnings:
        tell(f"warning: {warning}")
    return loaded


@contextlib.contextmanager
def refusing_bad_input() -> Iterator[None]:
    from apportion.inputs.errors import InputError

    try:
        yield
    except InputError as error:
        tell(str(error))
        raise typer.Exit(_BAD_INPUT) from None
    except OSError as error:
        tell(f"The run failed: {error}")
        raise typer.Exit(STATUS["failed"]) from None


def print_json(document: object) -> None:
    from apportion.deploy.run_folder import to_json

    sys.stdout.write(to_json(document))


def tell(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)
