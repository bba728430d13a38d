"""Carries out one run: solves the problem, plans the roles, runs them, scores the result and saves it."""

import contextlib
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from apportion.deploy.cluster.cluster import Cluster
from apportion.deploy.cluster.site import Site
from apportion.deploy.outside.planning import add_proxies
from apportion.deploy.outside.verdict import OutsideAgents
from apportion.deploy.simulator.simulator import simulate
from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_PROCESSES
from apportion.problems.plan import make_plan
from apportion.problems.registry import scorer_for
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score
from apportion.protocol.roles.config import path_of
from apportion.protocol.text import some
from apportion.report.conclusion import why_no_agent_is_left
from apportion.report.links import links_sheet
from apportion.report.live.page import LivePage
from apportion.report.summary import summarize_run, summarize_solution
from apportion.scenarios.catalog import open_scenario
from apportion.scenarios.scenario import Scenario, read_scenario

from .hooks import LauncherHooks
from .journal import Journal, Setup, read_journal
from .result import Result
from .run_folder import REPORT, RUNS, RunFolder
from .tables import KeptSheet
from .watch.address import PageAddress
from .watch.watcher import Watcher

MAX_UNPACKED_AGENTS = 64
DEFAULT_PACKS = 4  # fixed, so that traffic figures do not depend on the machine


@dataclass(frozen=True, kw_only=True)
class Options:
    """How to run a scenario and where to save it."""

    sim: bool = False
    processes: int | None = None
    out: Path | Literal[False] | None = None  # False for no folder at all
    runs: Path = RUNS  # where a run folder goes if there is no `out`
    site: Site = field(default_factory=Site)
    watch: PageAddress | None = None  # where to serve a live page; this needs a run folder, for the report
    on_progress: Callable[[Recording, Callable[[], float | None]], None] = lambda recording, distance: None
    on_notice: Callable[[str], None] = lambda text: None


class Run:
    """One scenario with its plan and its scorer, ready to be played and scored."""

    def __init__(self, scenario: Scenario, options: Options) -> None:
        """Solves and plans the scenario, which reveals any remaining errors in the input. It starts no process."""
        self._scenario = scenario
        self._unpacked = options.sim and options.processes is None
        self.packs = _count_packs(len(scenario.problem.agents), options)
        with np.errstate(all="ignore"):  # roles and scorers look for NaN themselves, and name the agent
            self.scorer = scorer_for(scenario)
            self.solution = self.scorer.solve()
            self.plan = make_plan(scenario, self.packs, encrypted=options.site.is_encrypted, apart=options.site.outside)
        add_proxies(self.plan, scenario, options.site.outside)
        _check_importable(self.plan.classes, by_others=not options.sim)
        self._cluster = None if options.sim else Cluster(self.plan, scenario.conditions, options.site)

    def play(self, hooks: LauncherHooks, logs: Path) -> tuple[Recording, Score | None, dict[str, Any]]:
        """Runs the roles and scores the run. Returns the recording, the score and the summary."""
        recording = self.record(hooks, logs)
        return recording, *self.conclude(recording)

    def record(self, hooks: LauncherHooks, logs: Path) -> Recording:
        with np.errstate(all="ignore"):
            if self._cluster is None:
                return simulate(self.plan, self._scenario.conditions, hooks, count_as_unpacked=self._unpacked)
            return self._cluster.run(hooks, logs)

    def record_without_logs(self, hooks: LauncherHooks) -> Recording:
        """Runs the roles with no run folder. A cluster's logs go to a temporary folder, which is deleted afterwards."""
        if self._cluster is None:
            return self.record(hooks, Path())
        with tempfile.TemporaryDirectory(prefix="apportion-") as logs:
            recording = self.record(hooks, Path(logs))
        if recording.failure:
            advice = "Run it with a folder to keep its logs"
            recording.failure = recording.failure.replace(f"See {Path(logs, 'roles.log')}", advice)
        return recording

    def conclude(self, recording: Recording, *, was_killed: bool = False) -> tuple[Score | None, dict[str, Any]]:
        """Returns the score and the summary. `was_killed` means that the launcher was killed during the run.

        In that case some roles have reported further into the run than others.
        """
        outside = OutsideAgents(self.plan, recording)
        outside.note_losses()
        with np.errstate(all="ignore"):
            if cause := why_no_agent_is_left(self.scorer, self.plan, recording):
                recording.fail(cause)
            so_far = self.scorer.score_so_far(self.plan, recording) if was_killed else None
            score = so_far or self.scorer.score(self.plan, recording)
        outside.check_bounds(score, self._scenario.tolerance)
        packed = self.plan.packs < len(self._scenario.problem.agents) and not recording.unpacked
        summary = summarize_run(self._scenario, self.scorer, self.solution, self.plan, recording, score, packed=packed)
        return score, outside.described(summary)

    def save(self, folder: RunFolder, recording: Recording, score: Score | None, summary: dict[str, Any]) -> None:
        links = links_sheet(self.plan, recording, self._scenario.problem.agents)
        with np.errstate(all="ignore"):
            folder.save(self.scorer, score, self.solution, summary, {"links.csv": links})

    def score_so_far(self, recording: Recording) -> Score | None:
        """Returns the score of a run in progress, or None if there is nothing to score."""
        if why_no_agent_is_left(self.scorer, self.plan, recording):
            return None
        return self.scorer.score_so_far(self.plan, recording)

    def distance(self, recording: Recording, watcher: Watcher | None = None) -> float | None:
        """Returns the current distance from the optimum, or None if there is no score or no proven optimum."""
        if not self.solution.certificate.holds:
            return None
        score = watcher.score(recording) if watcher else self.score_so_far(recording)
        return None if score is None else score.distance


def execute(scenario: Scenario, options: Options) -> Result:
    if options.site.outside and (options.sim or options.out is False):
        raise InputError("--outside needs the cluster and a run folder, so it cannot be used with --sim or out=False")
    run = Run(scenario, options)
    setup = Setup(run.packs, options.site.is_encrypted, scenario.parameters.common_knowledge, scenario.warnings)
    setup.outside = options.site.outside
    folder, journal, watcher = None, None, None

    def on_progress(recording: Recording) -> None:
        if journal:
            journal.save_if_due(recording)
        if watcher:
            watcher.update(recording)
        options.on_progress(recording, lambda: run.distance(recording, watcher))

    with LauncherHooks(on_progress, options.on_notice) as hooks, contextlib.ExitStack() as stack:
        if options.out is False:
            recording = run.record_without_logs(hooks)
        else:
            if options.watch:  # first, so that a port in use leaves no folder behind
                page = LivePage(scenario, run.plan, run.solution)
                watcher = Watcher(options.watch, page, run.score_so_far, options.on_notice)
                stack.callback(watcher.close)
            folder = RunFolder.claim(options.out, scenario, options.runs)
            journal = stack.enter_context(contextlib.closing(Journal(folder.path, setup, options.on_notice)))
            journal.save(recording := Recording("simulator" if options.sim else "cluster"))
            if watcher:
                watcher.begin(recording, folder.path / REPORT)
            recording = run.record(hooks, folder.logs)
            journal.save(recording, is_over=True)
            if watcher:
                watcher.note_end(recording)
        score, summary = run.conclude(recording)
        kept = {name: KeptSheet(sheet) for name, sheet in score.sheets.items()} if score else {}
        if score:
            score.sheets = {name: each.sheet for name, each in kept.items()}
        if folder:
            run.save(folder, recording, score, summary)
    with np.errstate(all="ignore"):
        tables = {name.removesuffix(".csv"): each.columns() for name, each in kept.items()}
    return Result(
        folder=folder.path if folder else None,
        error=summary["error"],
        summary=summary,
        names=run.scorer.holders,
        quantities=run.scorer.quantities,
        allocation=score.allocation if score else np.full(run.solution.optimum.shape, np.nan),
        optimum=score.optimum if score else run.solution.optimum,
        tables=tables,
    )


def finish_folder(path: Path) -> dict[str, Any]:
    """Writes the results of a run whose launcher was killed, from its journal. Returns the summary."""
    setup, recording = read_journal(path)
    scenario = read_scenario(open_scenario(path), {})
    parameters = replace(scenario.parameters, common_knowledge=setup.common_knowledge)
    scenario = replace(scenario, parameters=parameters, warnings=setup.warnings)
    site = Site(secure=setup.encrypted, outside=setup.outside)
    run = Run(scenario, Options(sim=True, processes=setup.packs, site=site))
    try:
        if unknown := recording.roles.keys() - run.plan.roles.keys():
            raise ValueError(f"the scenario has no role named {some(sorted(unknown))}")
        score, summary = run.conclude(recording, was_killed=recording.status == "interrupted")
        if recording.status == "interrupted":
            summary["warnings"].append("the launcher was killed, so the last few seconds of the run are missing")
        run.save(RunFolder(path), recording, score, summary)
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path}: its journal does not match its scenario.toml: {error}") from error
    except OSError as error:
        raise InputError(f"{path}: the results cannot be written: {error.strerror}") from None
    return summary


def solve_centrally(scenario: Scenario, out: Path | None, *, keep_tables: bool) -> tuple[dict[str, Any], Path | None]:
    """Solves the scenario. Returns the solution's summary, and the folder in which it was saved or None.

    With `keep_tables`, a solution that has tables is saved in a new folder even if `out` is None.
    """
    with np.errstate(all="ignore"):
        scorer = scorer_for(scenario)
        solution = scorer.solve()
        document = summarize_solution(scenario, scorer, solution)
        if out is None and not (keep_tables and solution.sheets):
            return document, None
        folder = RunFolder.claim(out, scenario)
        folder.save_solution(scorer, solution, document)
    return document, folder.path


def _check_importable(classes: set[type], *, by_others: bool) -> None:
    """Raises `InputError` for a class that cannot be imported by its name, which the simulator needs too.

    `by_others` means that other processes must be able to import it as well.
    """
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
