"""What the observer has been told. Both drivers fill one in the same way, and every score is worked out from it."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..protocol.faults import RESUMED
from ..protocol.messages import Plane
from ..protocol.role import SAMPLE
from ..protocol.traffic import Tally


class Loss(NamedTuple):
    at: float  # the round or model time that the run had reached
    cause: str


@dataclass
class Outage:
    at: float
    samples_before: int  # the role's counts start again from 0 after these
    back_at: float = math.inf


@dataclass
class RoleRecord:
    reports: defaultdict[str, list[tuple[float, Any]]] = field(default_factory=lambda: defaultdict(list))
    lives: list[dict[str, Any]] = field(default_factory=lambda: [{}])  # the latest counts of each of its processes
    outages: list[Outage] = field(default_factory=list)
    stands_for: int = 1  # the agents as whose traffic its own is counted
    late_seconds: float = 0.0  # how late its timers fired, on average
    finished: bool = False
    loss: Loss | None = None  # its process ended, or stopped answering

    @property
    def samples(self) -> list[tuple[float, Any]]:
        return self.reports[SAMPLE]

    @property
    def traffic(self) -> dict[str, Tally]:
        return _total(
            (kind, Tally(**counts)) for life in self.lives for kind, counts in life.get("traffic", {}).items()
        )

    @property
    def links(self) -> dict[tuple[str, str], tuple[int, int]]:
        """Messages and wire bytes, by receiver and kind of message."""
        totals: dict[tuple[str, str], tuple[int, int]] = {}
        for receiver, kind, messages, wire_bytes in (link for life in self.lives for link in life.get("links", ())):
            before = totals.get((receiver, kind), (0, 0))
            totals[receiver, kind] = before[0] + messages, before[1] + wire_bytes
        return totals

    def is_down(self, at: float) -> bool:
        return any(outage.at <= at < outage.back_at for outage in self.outages)


@dataclass
class Recording:
    runtime: Literal["cluster", "simulator"]
    roles: defaultdict[str, RoleRecord] = field(default_factory=lambda: defaultdict(RoleRecord))
    status: Literal["finished", "interrupted", "failed"] = "finished"
    failure: str | None = None
    processes: int = 0
    reached: float = 0.0  # the latest round or model time of any sample
    unpacked: bool = False  # traffic is counted as if each agent had a process of its own
    marks: list[tuple[float, int]] = field(default_factory=list)  # positions, with the wire bytes sent until each
    silences: list[tuple[list[str], float, float]] = field(default_factory=list)  # roles unheard, from and until when
    bad_reports: int = 0
    refused_by_observer: int = 0
    start_seconds: float = 0.0
    run_seconds: float = 0.0

    def note(self, role: str, news: dict[str, Any]) -> None:
        """Raises `ValueError`, `TypeError` or `LookupError`, and takes nothing in, if the news is out of shape."""
        _check(news)
        record = self.roles[role]
        for topic, at, values in news["reports"]:
            record.reports[topic].append((at, values))
            if topic == SAMPLE:
                self.reached = max(self.reached, at)
            elif topic == RESUMED and record.outages:
                record.outages[-1].back_at = at
        record.lives[-1] = {key: news[key] for key in ("traffic", "links", "dropped")}
        record.finished = news["finished"]
        record.late_seconds = news.get("late_seconds", 0.0)

    def note_crash(self, role: str, at: float) -> None:
        record = self.roles[role]
        record.outages.append(Outage(at, len(record.samples)))
        record.lives.append({})
        record.finished = False

    def mark(self, position: float, wire_bytes: Callable[[], int]) -> None:
        """Counts the bytes only at a position further than the last."""
        if not self.marks or position > self.marks[-1][0]:
            self.marks.append((position, wire_bytes()))

    def fail(self, cause: str) -> None:
        """The first cause stands, as later ones tend to follow from it."""
        if self.status != "failed":
            self.status, self.failure = "failed", cause

    def traffic(self) -> dict[str, Tally]:
        totals = _total(item for record in self.roles.values() for item in record.traffic.items())
        return dict(sorted(totals.items(), key=lambda item: (item[1].plane, item[0])))

    def wire_bytes(self) -> int:
        lives = (life for record in self.roles.values() for life in record.lives)
        return sum(counts["wire_bytes"] for life in lives for counts in life.get("traffic", {}).values())

    def dropped(self) -> dict[str, int]:
        lives = (life for record in self.roles.values() for life in record.lives)
        own = Counter({"bad_report": self.bad_reports, "stranger": self.refused_by_observer})
        return dict(sum((Counter(life.get("dropped")) for life in lives), +own))


def _check(news: dict[str, Any]) -> None:
    traffic = news["traffic"]
    numbers = [news["finished"], news.get("late_seconds", 0), *dict(news["dropped"]).values()]
    numbers += [at for topic, at, (*_,) in news["reports"] if hash(topic)]
    numbers += [number for _, kind, *counts in news["links"] if traffic[kind] for number in counts]
    for tally in dict(traffic).values():
        Plane(Tally(**tally).plane)
        numbers += [count for key, count in tally.items() if key != "plane"]
    if not all(0 <= number < math.inf for number in numbers):
        raise ValueError("a count or a time is out of range")


def _total(tallies: Iterable[tuple[str, Tally]]) -> dict[str, Tally]:
    totals: dict[str, Tally] = {}
    for kind, tally in tallies:
        totals.setdefault(kind, Tally(tally.plane)).add(tally)
    return totals
