"""The commands that make many runs (`overhead`, `audit` and `sweep`), and `report`."""

import contextlib
import functools
import signal
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from apportion.protocol.text import quote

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
    from apportion.scenarios.data import ScenarioData
    from apportion.studies.workers import Workers

_Sim = Annotated[
    bool, typer.Option("--sim/--cluster", help="Run in the simulator on every core, or as real processes.")
]
_Seeds = Annotated[
    int, typer.Option(min=1, max=100_000, help="How many seeds to run, counting up from the scenario's seed.")
]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler has this address.")
]


def overhead(
    scenario: ScenarioName,
    agents: Annotated[str, typer.Option(metavar="N,N,…", help="The numbers of agents to run with.")] = "10,100,1000",
    algorithm: Algorithm = None,
    seed: Seed = None,
    rounds: Rounds = None,
    duration: Duration = None,
    changes: Changes = None,
    sim: _Sim = True,
    scheduler: _Scheduler = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Measure how the traffic grows with the number of agents."""
    from apportion.inputs.errors import InputError
    from apportion.studies.folder import claim
    from apportion.studies.overhead_runs import measure_overhead, overhead_trials

    with _studying("overhead", sim, scheduler) as workers:
        if not all(count.strip().isdecimal() and len(count) < 20 for count in agents.split(",")):
            raise InputError(
                f"--agents {quote(agents)}: must be whole numbers with commas between, such as 10,100,1000"
            )
        data = _data(scenario, read_changes(changes, algorithm=algorithm, seed=seed, rounds=rounds, duration=duration))
        trials = overhead_trials(data, list(map(int, agents.split(","))))
        folder = claim(out, f"{data.document['name']}-overhead")
        document = measure_overhead(trials, workers)
    _conclude(document, folder, json=json)


def audit(
    scenarios: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SCENARIO]...",
            help="The scenarios to audit on. By default, a small built-in one for each algorithm.",
        ),
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        typer.Option("--algorithm", metavar="NAME", help="Audit this algorithm on each scenario. May be repeated."),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(min=1, max=100_000, help="How many seeds to run. By default 5 to 15, depending on the problem."),
    ] = None,
    rounds: Rounds = None,
    duration: Duration = None,
    changes: Changes = None,
    sim: _Sim = True,
    scheduler: _Scheduler = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Compare algorithms by accuracy, traffic and fault tolerance.

    This scores how decentralized each algorithm is, under message loss, delay, clock drift, crashes and cheating.
    """
    from apportion.studies.audit_cases import audit_cases
    from apportion.studies.audit_runs import run_audit
    from apportion.studies.folder import claim

    with _studying("audit", sim, scheduler) as workers:
        openers = [functools.partial(_data, scenario) for scenario in scenarios or []]
        given = read_changes(changes, rounds=rounds, duration=duration)
        cases, notes = audit_cases(openers, algorithms or [], given)
        folder = claim(out, "audit")
        document = run_audit(cases, seeds, workers, notes)
    _conclude(document, folder, json=json)


def sweep(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,C", help="A key of the scenario and the values to try. May be repeated."),
    ] = None,
    seeds: _Seeds = 5,
    algorithm: Algorithm = None,
    rounds: Rounds = None,
    duration: Duration = None,
    changes: Changes = None,
    sim: _Sim = True,
    scheduler: _Scheduler = None,
    out: Out = None,
    json: Json = False,
) -> None:
    """Run every combination of some values with several seeds.

    If the algorithm is varied, a parameter from --set or --vary applies to the algorithms that have it.

    If a sweep is interrupted, the same command resumes it.
    """
    from apportion.deploy.run_folder import RUNS, SUMMARY
    from apportion.scenarios.catalog import open_scenario
    from apportion.studies.folder import claim
    from apportion.studies.sweep_runs import JOURNAL, Sweep, parse_variations
    from apportion.studies.trials import StudyError

    with _studying("sweep", sim, scheduler) as workers:
        given = read_changes(changes, algorithm=algorithm, rounds=rounds, duration=duration)
        planned = Sweep(open_scenario(scenario), given, parse_variations(vary or []), seeds)
        for warning in planned.warnings:
            tell(f"warning: {warning}")
        unfinished = (path.parent for path in RUNS.glob(f"*/{JOURNAL}") if not path.with_name(SUMMARY).exists())
        folder = claim(out or next(filter(planned.began_in, unfinished), None), f"{planned.name}-sweep")
        resume = f"The finished runs are kept in {folder}. Give the same command to resume"
        try:
            document = planned.run(folder, workers)
        except KeyboardInterrupt:
            tell(resume)
            raise
        except StudyError as error:
            raise StudyError(f"{error}. {resume}") from error
    _conclude(document, folder, json=json)


def report(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Run folders, or one study's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            "-o",
            metavar="FILE",
            help="The HTML file to write, or a folder for it. By default a new folder in runs/.",
        ),
    ] = None,
    json: Json = False,
) -> None:
    """Compare runs in a short table and on an HTML page.

    If a run's launcher was killed, this first writes that run's results from its journal.
    """
    from apportion.deploy.run_folder import REPORT, claim_new
    from apportion.deploy.writing import write_for_user
    from apportion.studies.folder import report_on

    from .display import show_report

    with refusing_bad_input():
        page, table = report_on(runs, tell)
        place = out or claim_new("report")
        path = place if place.suffix.lower() in (".html", ".htm") else place / REPORT
        write_for_user({path: page})
    print_json({"report": str(path)}) if json else show_report(table, path)


def _data(scenario: str, changes: Mapping[str, Any]) -> "ScenarioData":
    from apportion.scenarios.catalog import open_scenario
    from apportion.scenarios.data import ScenarioData
    from apportion.scenarios.scenario import read_scenario

    source = open_scenario(scenario)
    for warning in read_scenario(source, changes).warnings:
        tell(f"warning: {warning}")
    return ScenarioData.of(source)


@contextlib.contextmanager
def _studying(name: str, sim: bool, scheduler: str | None) -> Iterator["Workers"]:
    from apportion.studies.trials import StudyError
    from apportion.studies.workers import Workers

    from .progress import study_progress

    for number in (signal.SIGINT, signal.SIGTERM):  # a shell starts a background job with SIGINT ignored
        signal.signal(number, signal.default_int_handler)
    try:
        with refusing_bad_input(), study_progress(name) as on_progress:
            warn_once = functools.cache(lambda text: tell(f"warning: {text}"))
            yield Workers(sim=sim, scheduler=scheduler, on_progress=on_progress, on_warning=warn_once)
    except KeyboardInterrupt:
        raise typer.Exit(STATUS["interrupted"]) from None
    except StudyError as error:
        tell(f"The {name} failed: {error}")
        raise typer.Exit(STATUS["failed"]) from None


def _conclude(document: dict[str, Any], folder: Path, *, json: bool) -> None:
    from apportion.studies.folder import save_study

    from .display import show_study

    with refusing_bad_input():
        save_study(folder, document)
    if json:
        print_json(document)
        tell(f"Results are in {folder}")
    else:
        show_study(document, folder)
