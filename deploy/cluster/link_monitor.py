"""Compares the logs of the two ends of each link, to find cut links, slow links and each role's last activity.

A link counts as cut if the sender has used it since the receiver last heard anything, and the receiver keeps reporting
but still hears nothing half a second later. A dead or paused role does not report, so it is never mistaken for a cut.
All times come from the roles' own clocks, so a stall of the observer has no effect.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from apportion.problems.conditions import Conditions
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Cut, Recording, SlowLink
from apportion.protocol.gate import EVERYONE
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.rounds import RoundRole
from apportion.protocol.transport.link_log import QUIET_SECONDS, LinkEnd, LinkReport

from .positions import LockStepPositions, WallClockPositions

_CONFIRM_SECONDS = 0.5
_LATE_REPORT = 1.5  # times the usual interval; after a pause, a role may report before it has read its sockets
_IDLE_REPORTS = 3  # a cut in a busy link is suspected within fewer reports than this
_LEAST_PROBES = 3


class _Suspicion(NamedTuple):
    heard: int  # the number of messages that the receiver had heard
    seconds: float  # the time from which the receiver could have heard more
    at: float  # the position at which the cut would have begun


class LinkMonitor:
    """Collects every role's link log during a run, and writes the findings into the recording at the end."""

    def __init__(self, plan: Plan, conditions: Conditions, recording: Recording, news_seconds: float) -> None:
        """`news_seconds` is the longest interval at which any role reports."""
        self._configs = {name: planned.config for name, planned in plan.roles.items()}
        self._conditions, self._recording, self._news_seconds = conditions, recording, news_seconds
        self._logs: dict[str, LinkReport] = {}
        self._suspicions: dict[tuple[str, str], _Suspicion] = {}
        # Each ongoing cut, with the number of messages that were heard before it.
        self._open: dict[tuple[str, str], tuple[Cut, int]] = {}
        # Roles whose counts restarted from 0, and so do not match their neighbours' counts.
        self._restarted: set[str] = set()
        self._broken: set[tuple[str, str]] = set()  # links that were reconnected, with or without a cut
        self._sent_probes: defaultdict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        self._heard_probes: defaultdict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        self._positions = conditions.clock.pick(lock_step=LockStepPositions, wall=WallClockPositions)(conditions)
        hubs = {name for name, config in self._configs.items() if config.kind is not Kind.AGENT}
        self._hubs, self._timekeepers = hubs, hubs or set(self._configs)
        self._seconds = 0.0  # the time of the latest report from any role

    @property
    def position(self) -> float:
        """The round or model time that the run has reached."""
        return self.position_at(self._seconds)

    def position_at(self, seconds: float) -> float:
        return self._positions.at(seconds)

    def seconds_of(self, role: str) -> float:
        """Returns the time of the role's latest report, in seconds since the start."""
        return self._logs[role].seconds if role in self._logs else 0.0

    def last_sign(self, role: str) -> float:
        """Returns when a role dropped out, if it did: the first round that it missed, or else the model time."""
        config = self._configs[role]
        logs = [self._logs[name] for name in self._logs if role in self._logs[name].heard]
        signs = [log.heard[role].position for log in logs] + [self._logs[role].position if role in self._logs else -1]
        if role in self._hubs and not self._conditions.clock.has_deadlines:
            signs.append(self.position)  # a lock-step round cannot end without this role
        at = math.floor(max(signs) + 1 - config.role.turn) if issubclass(config.role, RoundRole) else max(signs)
        return min(max(at, 0), self._conditions.length + issubclass(config.role, RoundRole))

    def note(self, role: str, log: LinkReport) -> None:
        is_on_time = log.seconds - self.seconds_of(role) < _LATE_REPORT * self._news_seconds
        self._logs[role], self._seconds = log, max(self._seconds, log.seconds)
        if role in self._timekeepers:
            self._positions.note(log)
        for receiver, end in log.sent.items():
            if end.probes:
                self._sent_probes[role, receiver].update(end.probes)
        config = self._configs[role]
        for sender in config.callers | config.calls | config.follows:
            heard = log.heard.get(sender) or LinkEnd(seconds=log.began_seconds)
            if heard.probes:
                self._heard_probes[sender, role].update(heard.probes)
            self._check((sender, role), heard, log.seconds, is_on_time=is_on_time)

    def note_redialled(self, role: str, peers: Iterable[str]) -> None:
        self._broken.update(link for peer in peers if peer in self._configs for link in ((role, peer), (peer, role)))

    def note_restart(self, role: str) -> None:
        self._restarted.add(role)
        self._logs.pop(role, None)
        self._suspicions = {link: each for link, each in self._suspicions.items() if role not in link}
        self._open |= {link: (cut, 0) for link, (cut, _) in self._open.items() if link[1] == role}

    def conclude(self) -> None:
        """Records the slowest link, and the number of messages that were lost in cut or broken links."""
        recording = self._recording
        for link in self._broken.union((cut.sender, cut.receiver) for cut in recording.cuts):
            if self._restarted.isdisjoint(link) and link[1] in self._logs:
                heard = self._logs[link[1]].heard.get(link[0], LinkEnd())
                recording.undelivered += max(sum(end.messages for end in self._tried(link)) - heard.messages, 0)
        recording.cuts = [cut for cut in recording.cuts if not self._is_part_of_a_crash(cut)]
        latencies = [SlowLink(*link, seconds) for link in self._heard_probes if (seconds := self._latency(link))]
        recording.slowest = max(latencies, key=lambda link: link.seconds, default=None)

    def _is_part_of_a_crash(self, cut: Cut) -> bool:
        """Returns whether the cut falls within a crash. Messages are lost until the neighbours have reconnected."""
        outages = (outage for name in cut.ends for outage in self._recording.roles[name].outages)
        return any(outage.at - 1 <= cut.at and cut.back_at <= outage.back_at + 1 for outage in outages)

    def _check(self, link: tuple[str, str], heard: LinkEnd, seconds: float, *, is_on_time: bool) -> None:
        if link in self._open:
            cut, heard_before = self._open[link]
            if heard.messages > heard_before:
                cut.back_at = max(self.position_at(heard.resumed_seconds), cut.at)
                del self._open[link]
            return
        suspicion = self._suspicions.pop(link, None)
        if not self._is_overdue(link, heard):
            return
        if suspicion is None or suspicion.heard != heard.messages or not is_on_time:
            # After a stall the observer may read the sender's later reports before the receiver's earlier ones.
            at = suspicion.at if suspicion and suspicion.heard == heard.messages else self._cut_at(link, heard)
            tried_seconds = max(end.seconds for end in self._tried(link))
            self._suspicions[link] = _Suspicion(heard.messages, max(seconds, tried_seconds), at)
        elif seconds - suspicion.seconds < _CONFIRM_SECONDS:
            self._suspicions[link] = suspicion
        else:
            cut = Cut(*link, suspicion.at)
            self._open[link] = cut, heard.messages
            self._recording.cuts.append(cut)

    def _cut_at(self, link: tuple[str, str], heard: LinkEnd) -> float:
        """Returns when the cut began: at the last message heard or, if the link was long idle, at the next one sent."""
        resumed_seconds = max(end.resumed_seconds for end in self._tried(link))
        was_idle = resumed_seconds - heard.seconds > _IDLE_REPORTS * self._news_seconds
        return self.position_at(resumed_seconds) if was_idle else self._positions.of(heard)

    def _is_overdue(self, link: tuple[str, str], heard: LinkEnd) -> bool:
        """Returns whether the sender has sent something that the receiver should have heard by now.

        Comparing the message counts guards against clocks that differ, unless one end has restarted.
        """
        tried = self._tried(link)
        if not any(end.seconds > heard.seconds + QUIET_SECONDS for end in tried):
            return False
        if self._recording.roles[link[1]].finished or self._recording.roles[link[0]].loss:
            return False
        return not self._restarted.isdisjoint(link) or sum(end.messages + end.failed for end in tried) > heard.messages

    def _tried(self, link: tuple[str, str]) -> list[LinkEnd]:
        sent = self._logs[link[0]].sent if link[0] in self._logs else {}
        return [sent[to] for to in self._addresses(link) if to in sent]

    def _addresses(self, link: tuple[str, str]) -> tuple[str, ...]:
        sender, receiver = link
        return (receiver, EVERYONE) if sender in self._configs[receiver].follows else (receiver,)

    def _latency(self, link: tuple[str, str]) -> float | None:
        """Returns the link's median latency, or None. Lost messages inflate it, because they shift the counts."""
        used = [to for to in self._addresses(link) if (link[0], to) in self._sent_probes]
        if len(self._tried(link)) != 1 or len(used) != 1 or not self._restarted.isdisjoint(link):
            return None
        sent, heard = self._sent_probes[link[0], used[0]], self._heard_probes[link]
        latencies = [heard[number] - sent[number] for number in heard.keys() & sent.keys()]
        return statistics.median(latencies) if len(latencies) >= _LEAST_PROBES else None
