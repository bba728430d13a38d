"""The reports that the observer has received. Both drivers record them alike, and every score is computed from them."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.traffic import Tally
from apportion.protocol.roles.faults.wrapper import RESUMED
from apportion.protocol.roles.role import SAMPLE
from apportion.protocol.roles.trace import TOPICS

_STALE_SECONDS = 3.0  # a role whose last report is older than this counts as having stopped reporting


class Loss(NamedTuple):
    """When a role was lost permanently, and why."""

    at: float  # the round or model time at which the role dropped out
    cause: str


@dataclass
class Outage:
    """A period in which a role was down."""

    at: float
    samples_before: int  # the number of samples before the outage; after these, the role's counts restart from 0
    back_at: float = math.inf


@dataclass
class Silence:
    """A period in which the observer received no report from the process of these roles."""

    names: list[str]
    at: float
    back_at: float = math.inf


@dataclass
class Cut:
    """A period in which no message from the sender reached the receiver, although both were running."""

    sender: str
    receiver: str
    at: float
    back_at: float = math.inf

    @property
    def ends(self) -> tuple[str, str]:
        return self.sender, self.receiver


class SlowLink(NamedTuple):
    """A link on which messages took a long time to arrive."""

    sender: str
    receiver: str
    seconds: float  # the time that a message took, by the clocks of the two ends


@dataclass
class Traced:
    """All the reports of one trace, concatenated."""

    rounds: bytearray = field(default_factory=bytearray)
    tables: bytearray = field(default_factory=bytearray)


@dataclass
class RoleRecord:
    """Everything that the observer has received from one role, over all of its restarts."""

    reports: defaultdict[str, list[tuple[float, Any]]] = field(default_factory=lambda: defaultdict(list))
    traces: defaultdict[str, Traced] = field(default_factory=lambda: defaultdict(Traced))
    # On the cluster: pairs of a round or model time, and the bytes sent before it.
    marks: list[tuple[float, int]] = field(default_factory=list)
    ends_in_snapshot: bool = False  # whether its last sample is from a snapshot, which the next sample replaces
    snapshot_at: float = -1.0  # the round or model time of its latest snapshot, up to which its traces are complete
    # The latest counts of each process that has run this role. A restart adds one.
    lives: list[dict[str, Any]] = field(default_factory=lambda: [{}])
    outages: list[Outage] = field(default_factory=list)
    stands_for: int = 1  # the role's traffic is counted as that of this many agents
    late_seconds: float = 0.0  # how late its timers fired, on average
    zero_seconds: float = 0.0  # on the cluster: when its clock started, by its host's monotonic clock
    news_seconds: float = 0.0  # on the cluster: when it made its latest report, since the start of the run
    position: float = 0.0  # the round or model time that it had reached at that report
    finished: bool = False
    is_complete: bool = False  # whether it has finished or been stopped, and has reported all that it did
    loss: Loss | None = None  # set if its process ended or stopped answering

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
        """The numbers of messages and wire bytes sent, by receiver and kind of message."""
        totals: dict[tuple[str, str], tuple[int, int]] = {}
        for receiver, kind, messages, wire_bytes in (link for life in self.lives for link in life.get("links", ())):
            before = totals.get((receiver, kind), (0, 0))
            totals[receiver, kind] = before[0] + messages, before[1] + wire_bytes
        return totals

    def is_down(self, at: float) -> bool:
        return any(outage.at <= at < outage.back_at for outage in self.outages)

    def add_sample(self, at: float, values: Any, *, is_snapshot: bool) -> None:
        if self.ends_in_snapshot:
            self.samples.pop()
        self.samples.append((at, values))
        self.ends_in_snapshot = is_snapshot

    def add_marks(self, marks: list[tuple[float, int]]) -> None:
        """Appends to `marks`. A restarted process counts bytes from 0, so the earlier processes' bytes are added."""
        before = _wire_bytes(self.lives[:-1])
        self.marks += [(at, before + wire_bytes) for at, wire_bytes in marks]


@dataclass
class Recording:
    """One run's status, and the record of each of its roles."""

    runtime: Literal["cluster", "simulator"]
    roles: defaultdict[str, RoleRecord] = field(default_factory=lambda: defaultdict(RoleRecord))
    status: Literal["finished", "interrupted", "failed"] = "finished"
    failure: str | None = None
    processes: int = 0
    reached: float = 0.0  # the latest round or model time of any sample
    unpacked: bool = False  # whether traffic is counted as if each agent had a process of its own
    # In the simulator: pairs of a round or model time, and the bytes sent so far.
    marks: list[tuple[float, int]] = field(default_factory=list)
    silences: list[Silence] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    slowest: SlowLink | None = None
    undelivered: int = 0  # messages that were sent on a cut link and never delivered
    bad_reports: int = 0
    refused_by_observer: int = 0
    start_seconds: float = 0.0
    run_seconds: float = 0.0

    @property
    def covered(self) -> float:
        """The round or model time up to which all running roles have samples. Mid-run it is just below `reached`."""
        latest_seconds = max((record.news_seconds for record in self.roles.values()), default=0.0)
        running = (
            record
            for record in self.roles.values()
            if not (record.is_complete or record.loss or record.is_down(self.reached))
            and latest_seconds - record.news_seconds < _STALE_SECONDS
        )
        return min((record.samples[-1][0] for record in running if record.samples), default=self.reached)

    @property
    def silent_roles(self) -> set[str]:
        """The names of the roles that are still silent."""
        return {name for silence in self.silences if silence.back_at == math.inf for name in silence.names}

    def note(self, role: str, news: dict[str, Any]) -> None:
        """Records a role's reports and counts.

        If `news` is malformed, this raises `ValueError`, `TypeError` or `LookupError`, and records nothing.
        """
        _check(news)
        record = self.roles[role]
        for topic, at, values in news["reports"]:
            if topic == SAMPLE:
                record.add_sample(at, values, is_snapshot=False)
                self.reached = max(self.reached, at)
            elif topic in TOPICS:
                record.traces[topic].rounds += values[0]
                record.traces[topic].tables += values[1]
            else:
                record.reports[topic].append((at, values))
            if topic == RESUMED and record.outages:
                record.outages[-1].back_at = at
        if (latest := news.get("latest")) and not (record.samples and record.samples[-1][0] >= latest[0]):
            record.add_sample(*latest, is_snapshot=True)
            self.reached = max(self.reached, latest[0])
        record.snapshot_at = latest[0] if latest else record.snapshot_at
        record.lives[-1] |= {key: news[key] for key in ("traffic", "links", "dropped") if news[key] is not None}
        record.finished, record.is_complete = news["finished"], bool(news.get("complete", news["finished"]))
        record.late_seconds = news.get("late_seconds", 0.0)
        record.zero_seconds = news.get("zero_seconds", record.zero_seconds)

    def note_crash(self, role: str, at: float) -> None:
        record = self.roles[role]
        record.outages.append(Outage(at, len(record.samples)))
        record.lives.append({})
        record.finished = record.is_complete = record.ends_in_snapshot = False

    def mark(self, position: float, wire_bytes: Callable[[], int]) -> None:
        """Records the bytes sent by this round or model time, unless `position` is no later than the last mark."""
        if not self.marks or position > self.marks[-1][0]:
            self.marks.append((position, wire_bytes()))

    def fail(self, cause: str) -> None:
        """Marks the run as failed. Only the first cause is kept, because later ones tend to follow from it."""
        if self.status != "failed":
            self.status, self.failure = "failed", cause

    def traffic(self) -> dict[str, Tally]:
        totals = _total(item for record in self.roles.values() for item in record.traffic.items())
        return dict(sorted(totals.items(), key=lambda item: (item[1].plane, item[0])))

    def wire_bytes(self) -> int:
        return sum(_wire_bytes(record.lives) for record in self.roles.values())

    def wire_bytes_until(self, positions: Floats) -> list[int]:
        """Returns the bytes sent up to each of these ascending rounds or model times.

        The last position is taken to be the end of the run, so it gets all the bytes.
        """
        if self.marks:
            sent = np.interp(positions, *np.transpose(self.marks))
        else:
            sent = np.zeros(len(positions))
            for record in self.roles.values():
                at, wire_bytes = np.transpose([*record.marks, (record.position, _wire_bytes(record.lives))])
                sent += np.interp(positions, np.maximum.accumulate(at), wire_bytes)
        return [*sent[:-1].round().astype(int).tolist(), self.wire_bytes()]

    def dropped(self) -> dict[str, int]:
        lives = (life for record in self.roles.values() for life in record.lives)
        own = Counter(bad_report=self.bad_reports, stranger=self.refused_by_observer, unsent=self.undelivered)
        return dict(sum((Counter(life.get("dropped")) for life in lives), +own))


def _check(news: dict[str, Any]) -> None:
    traffic = news["traffic"]
    numbers = [
        news["finished"],
        news.get("late_seconds", 0),
        abs(news.get("zero_seconds", 0)),
        *dict(news["dropped"]).values(),
    ]
    numbers += [at for topic, at, (*_,) in news["reports"] if hash(topic)]
    numbers += [at for at, (*_,) in filter(None, [news.get("latest")])]
    numbers += [number for _, kind, *counts in news["links"] or () if traffic[kind] for number in counts]
    for tally in dict(traffic).values():
        Plane(Tally(**tally).plane)
        numbers += [count for key, count in tally.items() if key != "plane"]
    if not all(0 <= number < math.inf for number in numbers):
        raise ValueError("a count or a time is out of range")
    for rounds, tables in (values for topic, _, values in news["reports"] if topic in TOPICS):
        if not (type(rounds) is type(tables) is bytes and len(rounds) % 8 == len(tables) % 8 == 0):
            raise ValueError("a trace is malformed")


def _wire_bytes(lives: list[dict[str, Any]]) -> int:
    return sum(counts["wire_bytes"] for life in lives for counts in life.get("traffic", {}).values())


def _total(tallies: Iterable[tuple[str, Tally]]) -> dict[str, Tally]:
    totals: dict[str, Tally] = {}
    for kind, tally in tallies:
        totals.setdefault(kind, Tally(tally.plane)).add(tally)
    return totals
