"""Tracks which of a cluster's processes the observer hears, and when each fell silent.

The observer itself may stall, because it is stopped, swapped out or busy with scoring. Such a stall must not count as
silence of the roles. So every wait is measured on a clock that runs only while the observer listens, and a pause of a
process is measured on that process's own clock.
"""

import math
from collections.abc import Iterable
from typing import Any

import msgspec

from apportion.problems.conditions import Conditions
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Loss, Recording, Silence
from apportion.protocol.roles.rounds import RoundRole
from apportion.protocol.transport.link_log import LinkReport

from .link_monitor import LinkMonitor

_MISSED_REPORTS = 3  # a process counts as silent after it has missed this many
_LONGEST_STEP_SECONDS = 0.5  # the most that the clock advances at once; the excess counts as a stall of the observer


class Presence:
    """Tracks when each process was last heard. A stall of the observer itself counts against none of them."""

    def __init__(self, plan: Plan, conditions: Conditions, recording: Recording, news_seconds: float) -> None:
        self.links = LinkMonitor(plan, conditions, recording, news_seconds)
        self.now = 0.0  # the seconds for which the observer has listened
        self.has_begun = False
        self._plan, self._recording = plan, recording
        self._roles = {name: [planned.config.name for planned in own] for name, own in plan.processes.items()}
        self.silence_seconds = max(conditions.patience_seconds, _MISSED_REPORTS * news_seconds)
        self._heard_at = dict.fromkeys(plan.processes, 0.0)
        self._silences: dict[str, Silence] = {}  # the ongoing silences
        self._restarting: set[str] = set()
        self._real_time = math.inf
        self._position, self._moved_at = 0.0, 0.0

    @property
    def stalled_seconds(self) -> float:
        """The seconds since the run last made progress."""
        return self.now - self._moved_at

    def silent_seconds(self, process: str) -> float:
        return self.now - self._heard_at[process]

    def advance(self, real_time: float) -> None:
        self.now += min(max(real_time - self._real_time, 0.0), _LONGEST_STEP_SECONDS)
        self._real_time = real_time
        if self.links.position > self._position:
            self._position, self._moved_at = self.links.position, self.now

    def begin(self) -> None:
        self.has_begun, self._moved_at = True, self.now
        self._heard_at = dict.fromkeys(self._heard_at, self.now)

    def check(self, processes: Iterable[str]) -> None:
        """Records a silence for each of the processes that has not been heard for too long."""
        for process in processes:
            if self.silent_seconds(process) > self.silence_seconds and process not in self._silences:
                self._silences[process] = self._list_silence(process, self._last_sign(process))

    def note_heard(self, process: str) -> None:
        self._heard_at[process] = self.now

    def note_news(self, process: str, news: dict[str, Any]) -> None:
        """Records a process's report. Raises `ValueError`, `TypeError` or `LookupError` if it is malformed."""
        logs = {role: msgspec.convert(each["log"], LinkReport) for role, each in news.items() if "log" in each}
        for role, each in news.items():
            self._recording.note(role, each)
            self.links.note_redialled(role, each.get("redialled", ()))
        if not logs:
            return
        seconds, before = next(iter(logs.values())).seconds, self.links.seconds_of(self._roles[process][0])
        was_paused = seconds - before > self.silence_seconds and process not in self._restarting
        silence = self._silences.pop(process, None)
        if silence is None and was_paused:  # the process paused while the observer was stalled too
            silence = self._list_silence(process, self.links.position_at(before))
        self._restarting.discard(process)
        for role, log in logs.items():
            self._note_log(role, log)
        if silence is not None:
            silence.back_at = max(self.links.position_at(seconds) if was_paused else self.links.position, silence.at)

    def note_end(self, process: str) -> None:
        """Records that the process has crashed, so that its silence is not reported separately."""
        if silence := self._silences.pop(process, None):
            self._recording.silences.remove(silence)
        self._restarting.add(process)
        for role in self._roles[process]:
            self.links.note_restart(role)

    def conclude(self) -> None:
        """Dates each lost role again from the complete reports, and drops any silence that ended in such a loss."""
        self.links.conclude()
        for process, roles in self._roles.items():
            for role in roles:
                record = self._recording.roles[role]
                if record.loss and not record.is_down(math.nextafter(math.inf, 0)):
                    record.loss = Loss(self.links.last_sign(role), record.loss.cause)
                if record.loss and (silence := self._silences.pop(process, None)):
                    self._recording.silences.remove(silence)

    def _note_log(self, role: str, log: LinkReport) -> None:
        self.links.note(role, log)
        record = self._recording.roles[role]
        record.news_seconds, record.position = log.seconds, max(log.position, 0.0)
        # The bytes sent before a role's first message of a round are its total at the end of the previous round.
        rounds_back = issubclass(self._plan.roles[role].config.role, RoundRole)
        record.add_marks([(at - rounds_back, wire_bytes) for at, wire_bytes in log.marks])

    def _last_sign(self, process: str) -> float:
        """Returns when the process fell silent. If neighbours still hear it, only its link to the observer failed."""
        role = self._roles[process][0]
        overdue_at = self.links.position_at(self.links.seconds_of(role) + self.silence_seconds / 2)
        sign = self.links.last_sign(role)
        return sign if sign <= overdue_at + 1 else self._recording.roles[role].position

    def _list_silence(self, process: str, at: float) -> Silence:
        self._recording.silences.append(silence := Silence(self._roles[process], at))
        return silence
