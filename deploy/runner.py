"""One run from start to end: solve, plan, drive, score, save."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..analysis.judges import judge_for
from ..analysis.recording import Recording
from ..analysis.summary import summarize_run, summarize_solution
from ..protocol.arrays import Floats
from ..scenarios.errors import InputError
from ..scenarios.plan import make_plan
from ..scenarios.scenario import Scenario
from .cluster import Cluster
from .run_folder import RunFolder
from .simulator import simulate
from .watch import Watch

MAX_UNPACKED_AGENTS = 64
DEFAULT_PACKS = 4  # fixed, so that traffic figures do not depend on the machine
MAX_PROCESSES = 5000


@dataclass(frozen=True, kw_only=True)
class Options:
    sim: bool = False
    processes: int | None = None
    out: Path | None = None
    port: int | None = None  # the first of the cluster's ports; by default free ones
    nodes: Path | None = None  # write each process's settings here, and wait for the user to start them
    on_progress: Callable[[Recording], None] = lambda recording: None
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


def execute(scenario: Scenario, options: Options) -> Result:
    agents = len(scenario.problem.agents)
    packs = _count_packs(agents, options)
    with np.errstate(all="ignore"):  # roles and judges look for NaN themselves, and name the agent
        judge = judge_for(scenario)
        solution = judge.solve()
        unpacked = options.sim and options.processes is None
        plan = make_plan(scenario, packs)
        cluster = None if options.sim else Cluster(plan, scenario.conditions, options.port, options.nodes)
        with Watch(options.on_progress, options.on_notice) as watch:
            folder = RunFolder(options.out, scenario)
            if cluster is None:
                recording = simulate(plan, watch, count_as_unpacked=unpacked)
            else:
                recording = cluster.run(watch, folder.logs)
            score = judge.score(plan, recording)
            summary = summarize_run(
                judge, solution, plan, recording, score, packed=plan.packs < agents and not unpacked
            )
            result = Result(
                folder=folder.path,
                error=summary["error"],
                summary=summary,
                names=judge.holders,
                quantities=judge.quantities,
                allocation=score.allocation if score else np.full(solution.optimum.shape, np.nan),
                optimum=score.optimum if score else solution.optimum,
            )
            folder.save(judge, score, solution, summary)
    return result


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


def _count_packs(agents: int, options: Options) -> int:
    if options.sim and (options.port is not None or options.nodes is not None):
        raise InputError("--port and --nodes apply to the cluster, and not to --sim")
    if options.processes is None:
        return 1 if options.sim else agents if agents <= MAX_UNPACKED_AGENTS else DEFAULT_PACKS
    if options.processes < 1 or min(options.processes, agents) > MAX_PROCESSES:
        raise InputError(f"--processes must be from 1 to {MAX_PROCESSES:,}, not {options.processes}")
    return options.processes
