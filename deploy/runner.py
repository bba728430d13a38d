"""One run from start to end: solve, plan, drive, score, save."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.judge import Score
from ..analysis.judges import judge_for
from ..analysis.links import links_sheet
from ..analysis.recording import Recording
from ..analysis.summary import summarize_run, summarize_solution
from ..protocol.arrays import Floats
from ..protocol.part import path_of
from ..scenarios.errors import InputError
from ..scenarios.limits import MAX_PROCESSES
from ..scenarios.plan import make_plan
from ..scenarios.scenario import Scenario
from .cluster import Cluster
from .run_folder import RUNS, RunFolder
from .simulator import simulate
from .site import Site
from .watch import Watch

MAX_UNPACKED_AGENTS = 64
DEFAULT_PACKS = 4  # fixed, so that traffic figures do not depend on the machine


@dataclass(frozen=True, kw_only=True)
class Options:
    sim: bool = False
    processes: int | None = None
    out: Path | None = None
    runs: Path = RUNS  # where a run folder goes if there is no `out`
    site: Site = field(default_factory=Site)
    on_progress: Callable[[Recording, Callable[[], float | None]], None] = lambda recording, distance: None
    on_notice: Callable[[str], None] = lambda text: None


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A run's outcome. The arrays have a row for each of `names` and a column for each of `quantities`."""

    folder: Path
    error: float | None
    summary: dict[str, Any] = field(repr=False)
    names: list[str] = field(repr=False)
    quantities: list[str] = field(repr=False)
    allocation: Floats = field(repr=False)
    optimum: Floats = field(repr=False)


class Run:
    def __init__(self, scenario: Scenario, options: Options) -> None:
        """Does all that can find fault with the input, and starts nothing."""
        self._scenario = scenario
        self._unpacked = options.sim and options.processes is None
        packs = _count_packs(len(scenario.problem.agents), options)
        with np.errstate(all="ignore"):  # roles and judges look for NaN themselves, and name the agent
            self.judge = judge_for(scenario)
            self.solution = self.judge.solve()
            self.plan = make_plan(scenario, packs, encrypted=options.site.is_encrypted)
        _check_importable(self.plan.classes, by_others=not options.sim)
        self._cluster = None if options.sim else Cluster(self.plan, scenario.conditions, options.site)

    def play(self, watch: Watch, logs: Path) -> tuple[Recording, Score | None, dict[str, Any]]:
        """The last is the summary."""
        with np.errstate(all="ignore"):
            if self._cluster is None:
                recording = simulate(self.plan, self._scenario.conditions, watch, count_as_unpacked=self._unpacked)
            else:
                recording = self._cluster.run(watch, logs)
            score = self.judge.score(self.plan, recording)
        packed = self.plan.packs < len(self._scenario.problem.agents) and not self._unpacked
        return recording, score, summarize_run(self.judge, self.solution, self.plan, recording, score, packed=packed)

    def distance(self, recording: Recording) -> float | None:
        """So far."""
        score = self.judge.score(self.plan, recording)
        return None if score is None else score.distance


def execute(scenario: Scenario, options: Options) -> Result:
    run = Run(scenario, options)
    judge, solution = run.judge, run.solution
    watch = Watch(lambda recording: options.on_progress(recording, lambda: run.distance(recording)), options.on_notice)
    with watch, np.errstate(all="ignore"):
        folder = RunFolder(options.out, scenario, options.runs)
        recording, score, summary = run.play(watch, folder.logs)
        folder.save(
            judge, score, solution, summary, {"links.csv": links_sheet(run.plan, recording, scenario.problem.agents)}
        )
    return Result(
        folder=folder.path,
        error=summary["error"],
        summary=summary,
        names=judge.holders,
        quantities=judge.quantities,
        allocation=score.allocation if score else np.full(solution.optimum.shape, np.nan),
        optimum=score.optimum if score else solution.optimum,
    )


def solve_centrally(scenario: Scenario, out: Path | None, *, keep_tables: bool) -> tuple[dict[str, Any], Path | None]:
    """The document and the folder. With `keep_tables`, a solution that has tables gets a folder even with no `out`."""
    with np.errstate(all="ignore"):
        judge = judge_for(scenario)
        solution = judge.solve()
        document = summarize_solution(judge, solution)
        if out is None and not (keep_tables and solution.sheets):
            return document, None
        folder = RunFolder(out, scenario)
        folder.save_solution(judge, solution, document)
    return document, folder.path


def _check_importable(classes: set[type], *, by_others: bool) -> None:
    """A role is built from its class's name, in the simulator too."""
    for declared in classes:
        if "<locals>" in declared.__qualname__:
            raise InputError(f"{path_of(declared)} cannot be imported by its name. Define it at the top of a module")
        if by_others and (
            declared.__module__ == "__main__" or not hasattr(sys.modules.get(declared.__module__), "__file__")
        ):
            cause = (
                "so the cluster's processes cannot import it. Move it into a module of its own, or use the simulator"
            )
            raise InputError(f"{declared.__qualname__} is defined in a script or a notebook, {cause}")


def _count_packs(agents: int, options: Options) -> int:
    if options.sim and (options.site.port or options.site.nodes or options.site.hosts):
        raise InputError("--port, --nodes and --host apply to the cluster, and not to --sim")
    if options.processes is None:
        return 1 if options.sim else agents if agents <= MAX_UNPACKED_AGENTS else DEFAULT_PACKS
    if options.processes < 1 or min(options.processes, agents) > MAX_PROCESSES:
        raise InputError(f"--processes must be from 1 to the limit of {MAX_PROCESSES:,}, not {options.processes}")
    return options.processes
