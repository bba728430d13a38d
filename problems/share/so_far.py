"""Cuts the recording of a run in progress down to the part that can be scored.

An agent tells the observer what it has taken only in a snapshot, about once a second, while samples arrive more often.
So some agents' use in the latest rounds is not known yet, and a score of those rounds would be wrong.
"""

import math
import sys
from bisect import bisect_left
from dataclasses import replace

from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording, RoleRecord
from apportion.protocol.roles.role import SAMPLE

from .model import ShareProblem


def fully_reported(problem: ShareProblem, plan: Plan, recording: Recording) -> Recording | None:
    """Returns a copy of the recording that ends at the last round which every running agent has reported.

    Returns None if there is no such round yet.
    """
    last, silent = recording.reached, recording.silent_roles
    for name, planned in plan.roles.items():
        record = recording.roles.get(name) or RoleRecord()
        has_stopped = record.is_complete or record.loss or record.is_down(sys.float_info.max) or name in silent
        if len(planned.agents) and not has_stopped:
            begins_at = max([problem.join[planned.agents[0]], *(outage.back_at for outage in record.outages)])
            last = min(last, max(record.snapshot_at, begins_at - 1))
    if last < 0:
        return None
    roles = recording.roles.copy()
    roles.update({name: _until(record, math.floor(last)) for name, record in recording.roles.items()})
    return replace(recording, roles=roles)


def _until(record: RoleRecord, last: int) -> RoleRecord:
    """Returns the record cut off at round `last`.

    Each sample from that round on is replaced by the first of them, and not dropped, because outages refer to samples
    by index.
    """
    samples, reports = record.samples, record.reports.copy()
    kept = bisect_left(samples, float(last), key=lambda sample: sample[0])
    reports[SAMPLE] = samples[:kept] + [(last, samples[kept][1]) for _ in samples[kept:]]
    return replace(record, reports=reports, is_complete=record.is_complete or record.snapshot_at >= last)
