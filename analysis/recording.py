"""What the observer has been told. Both drivers fill one in the same way, and every score is worked out from it."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from ..protocol.role import SAMPLE
from ..protocol.traffic import Tally


class Loss(NamedTuple):
    at: float  # the round or model time that the run had reached
    cause: str


@dataclass
class RoleRecord:
    reports: defaultdict[str, list[tuple[float, Any]]] = field(default_factory=lambda: defaultdict(list))
    traffic: dict[str, Tally] = field(default_factory=dict)
    dropped: dict[str, int] = field(default_factory=dict)
    late_seconds: float = 0.0  # how late its timers fired, on average
    finished: bool = False
    loss: Loss | None = None  # its process ended, or stopped answering

    @property
    def samples(self) -> list[tuple[float, Any]]:
        return self.reports[SAMPLE]


@dataclass
class Recording:
    runtime: Literal["cluster", "simulator"]
    roles: defaultdict[str, RoleRecord] = field(default_factory=lambda: defaultdict(RoleRecord))
    status: Literal["finished", "interrupted", "failed"] = "finished"
    failure: str | None = None
    processes: int = 0
    reached: float = 0.0  # the latest round or model time of any sample
    start_seconds: float = 0.0
    run_seconds: float = 0.0

    def note(self, role: str, news: dict[str, Any]) -> None:
        record = self.roles[role]
        for topic, at, values in news["reports"]:
            record.reports[topic].append((at, values))
            if topic == SAMPLE:
                self.reached = max(self.reached, at)
        record.traffic = {kind: Tally(**counts) for kind, counts in news["traffic"].items()}
        record.dropped = news["dropped"]
        record.finished = news["finished"]
        record.late_seconds = news.get("late_seconds", 0.0)

    def fail(self, cause: str) -> None:
        """The first cause stands, as later ones tend to follow from it."""
        if self.status != "failed":
            self.status, self.failure = "failed", cause

    def traffic(self) -> dict[str, Tally]:
        totals: dict[str, Tally] = {}
        for record in self.roles.values():
            for kind, tally in record.traffic.items():
                totals.setdefault(kind, Tally(tally.plane)).add(tally)
        return dict(sorted(totals.items(), key=lambda item: (item[1].plane, item[0])))

    def dropped(self) -> dict[str, int]:
        return dict(sum((Counter(record.dropped) for record in self.roles.values()), Counter[str]()))
