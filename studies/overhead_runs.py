"""Runs a scenario at several sizes, for `apportion overhead`."""

from typing import Any

from apportion.protocol.roles.clocks import LockStep, WallClock
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.scaling import resized

from .overhead_figures import Size, describe_overhead
from .trials import StudyError, Trial
from .workers import Workers


def overhead_trials(data: ScenarioData, agents: list[int]) -> list[list[Trial]]:
    """For each size, the largest first: the run, the central baseline, and the run on its other clock if it has one."""
    scenario = data.read()
    other_clock = {"clock": scenario.conditions.clock.pick(lock_step=WallClock.name, wall=LockStep.name)}
    return [
        [Trial(sized), Trial(sized, central=True), *([Trial(sized, other_clock)] * scenario.algorithm.has_lockstep)]
        for sized in (resized(data, count) for count in sorted(set(agents), reverse=True))
    ]


def measure_overhead(trials: list[list[Trial]], workers: Workers) -> dict[str, Any]:
    outcomes = iter(workers.all([trial for size in trials for trial in size]))
    sizes = []
    for size in trials:
        run, central, *other = ran = [next(outcomes) for _ in size]
        for failure in filter(None, (outcome.summary["failure"] for outcome in ran)):
            raise StudyError(f"{size[0].data.label}: {failure}")
        sizes.append(Size(run, central, other[0] if other else None))
    return describe_overhead(sizes[::-1])
