"""What each fault did to a run, and how long the run took to recover."""

import math
from typing import Any

from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Point
from apportion.scenarios.scenario import Scenario


def describe_faults(scenario: Scenario, recording: Recording, trajectory: list[Point]) -> list[dict[str, Any]]:
    """The summary's `faults`. Crashes, silences and cut links are those observed, including any unplanned ones."""
    windows = [
        ("crash", [name], outage.at, outage.back_at)
        for name, record in recording.roles.items()
        for outage in record.outages
    ]
    windows += [("silence", silence.names, silence.at, silence.back_at) for silence in recording.silences]
    windows += [("cut", list(cut.ends), cut.at, cut.back_at) for cut in recording.cuts]
    for kind in ("partition", "cheat"):
        planned = getattr(scenario.faults, kind)
        windows += [
            (kind, window.names, window.at, window.span[1]) for window in planned if window.at <= recording.reached
        ]
    described = []
    for kind, names, at, back_at in sorted(windows, key=lambda window: window[2]):
        is_over = back_at <= recording.reached
        during = [point.distance for point in trajectory if at <= point.at <= back_at]
        described.append(
            {
                "kind": kind,
                "names": names,
                "at": at,
                "back_at": back_at if is_over else None,
                "worst_distance": max(during, default=None),
                "recovered_after": recovery_time(trajectory, at, back_at, scenario.tolerance) if is_over else None,
            }
        )
    return described


def recovery_time(trajectory: list[Point], at: float, back_at: float, tolerance: float) -> float | None:
    """The time from the end of a fault until the run has recovered, or None if it never does.

    The run has recovered at the first of several points in a row that are close enough to the optimum: within the
    tolerance, or no further off than the run was in the last quarter of its time before the fault. That allows for a
    noisy run, and for one that had not converged.
    """
    limit = max([tolerance, *(point.distance for point in trajectory if 0.75 * at <= point.at < at)])
    after = [point for point in trajectory if point.at >= back_at]
    in_a_row = max(3, math.ceil(len(trajectory) / 50))
    for first, point in enumerate(after):
        if all(each.distance <= limit for each in after[first : first + in_a_row]):
            return point.at - back_at
    return None


def settling_time(trajectory: list[Point], within: float) -> float | None:
    """The time from which the `promised` distance stays at most `within`. None if the run ends further off."""
    since = None
    for point in reversed(trajectory):
        if not point.promised <= within:
            break
        since = point.at
    return since
