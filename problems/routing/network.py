"""A Markovian network, described by the events that can happen in each state and the choices at each event.

A state has a count of jobs for each stage of each server. The count of a server's first stage includes the jobs that
wait.

One server may be a common buffer, which has no channel. Whenever the state changes, the controller may send jobs from
it to its next servers, one after another and in no time. Each such move is called a dispatch.
"""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from apportion.servers.routing.rates import rate_with

State = tuple[int, ...]


class Node(NamedTuple):
    """One server of the network, with the places to which its jobs may go next."""

    name: str
    rate: float  # the service rate with one job present; infinite for a common buffer
    slots: int
    stages: int
    channels: int
    next: tuple[int, ...]  # if this is empty, a finished job leaves the network
    rate_changes: tuple[tuple[int, float], ...] = ()  # each is a number of jobs, with a channel's rate from there on

    @property
    def is_buffer(self) -> bool:
        return not self.channels

    @property
    def rates(self) -> list[float]:
        """All the rates at which a channel may serve."""
        return [] if self.is_buffer else [self.rate, *(rate for _, rate in self.rate_changes)]

    @property
    def fastest_rate(self) -> float:
        return max(self.rates, default=math.inf)

    @property
    def most_flow(self) -> Fraction | None:
        """The most jobs that it can finish in a unit of time. A common buffer has no such limit."""
        most_jobs = [*(jobs - 1 for jobs, _ in self.rate_changes), self.slots]  # at each of its rates
        pairs = zip(most_jobs, self.rates, strict=False)
        return max((min(jobs, self.channels) * Fraction(rate) for jobs, rate in pairs), default=None)

    @property
    def least_stay(self) -> float:
        """A lower bound on the mean time that jobs spend here, under any policy, by Little's law.

        If the server has one rate, this is the mean service time of a single job.
        """
        return min(jobs / min(jobs, self.channels or 1) / rate for jobs, rate in [(1, self.rate), *self.rate_changes])


class Inlet(NamedTuple):
    """One stream of arriving jobs, with the servers at which they may enter."""

    name: str
    rate: float
    entries: tuple[int, ...]


class Event(NamedTuple):
    """Something that happens at `rate` in a state, with the outcomes among which the controller may choose."""

    asker: str  # the agent or server at which it happens
    rate: float
    outcomes: dict[int, State]  # by choice: 0 for no move to a server, or else a 1-based index into `entries` or `next`
    stage: int | None = None  # the place in the state of the stage that ends, or None for an arrival
    is_dispatch: bool = False  # a dispatch takes no time, and its choice 0 keeps the job in the buffer


class Network:
    """The servers and the arrival streams. It lists the events of any state."""

    def __init__(self, nodes: list[Node], inlets: list[Inlet]) -> None:
        self.nodes, self.inlets = nodes, inlets
        # Poisson streams with the same entries are one stream, under the name of the first.
        self.streams: dict[tuple[int, ...], Inlet] = {}
        for inlet in inlets:
            merged = self.streams.get(inlet.entries, inlet._replace(rate=0.0))
            self.streams[inlet.entries] = merged._replace(rate=merged.rate + inlet.rate)
        edges = list(itertools.accumulate((node.stages for node in nodes), initial=0))
        self.spans = [slice(*pair) for pair in itertools.pairwise(edges)]  # each server's part of a state
        self.empty: State = (0,) * edges[-1]
        self.closed = all(node.next for node in nodes)  # whether no job ever leaves
        self.buffer = next((server for server, node in enumerate(nodes) if node.is_buffer), None)
        self.slowest_rate = min(rate for node in nodes for rate in node.rates)

    @property
    def slots(self) -> int:
        return sum(node.slots for node in self.nodes)

    @property
    def states(self) -> int:
        """The number of states of the whole network. At each server, either a channel is free or some jobs wait."""
        return math.prod(
            math.comb(node.channels + node.stages, node.stages)
            + (node.slots - node.channels) * math.comb(node.channels + node.stages - 1, node.stages - 1)
            for node in self.nodes
        )

    def events(self, state: State) -> Iterator[Event]:
        """Yields the events that can happen in a state. A closed network has no arrivals, as it is filled only once."""
        jobs = [sum(state[span]) for span in self.spans]
        if not self.closed:
            for inlet in self.streams.values():
                yield Event(inlet.name, inlet.rate, {0: state} | self._onward(state, jobs, None, inlet.entries))
        for node, span, here in zip(self.nodes, self.spans, jobs, strict=True):
            rate = rate_with(here, node.rate, node.rate_changes)
            for stage in range(span.start, span.stop):
                active = state[stage] - (max(here - node.channels, 0) if stage == span.start else 0)
                if active <= 0:
                    continue
                if stage + 1 < span.stop:
                    outcomes = {0: moved(state, stage, stage + 1)}
                elif node.next:
                    # If all its next servers are full, the job repeats its last stage.
                    outcomes = self._onward(state, jobs, stage, node.next) or {0: state}
                else:
                    outcomes = {0: moved(state, stage, None)}
                yield Event(node.name, active * rate * node.stages, outcomes, stage)

    def dispatch(self, state: State) -> Event | None:
        """Returns the choice for the common buffer's first job, or None if there is no job or no server has room.

        The event's rate does not affect any policy's throughput or delay. The solver uses it as the rate at which the
        controller reconsiders the buffer without any change of state. So even a state in which nothing else can happen
        has a transition out.
        """
        if self.buffer is None or not state[place := self.spans[self.buffer].start]:
            return None
        node = self.nodes[self.buffer]
        outcomes = self._onward(state, [sum(state[span]) for span in self.spans], place, node.next)
        return Event(node.name, self.slowest_rate, {0: state} | outcomes, place, is_dispatch=True) if outcomes else None

    def with_one_more(self, state: State) -> Iterator[State]:
        """The states that have the same jobs and one more, at any stage that has room for it."""
        for node, span in zip(self.nodes, self.spans, strict=True):
            if (here := sum(state[span])) < node.slots:
                has_free_channel = here - state[span.start] < node.channels
                for stage in range(span.start, span.stop if has_free_channel else span.start + 1):
                    yield moved(state, None, stage)

    def _onward(self, state: State, jobs: list[int], source: int | None, servers: tuple[int, ...]) -> dict[int, State]:
        open_to = ((choice, to) for choice, to in enumerate(servers, start=1) if jobs[to] < self.nodes[to].slots)
        return {choice: moved(state, source, self.spans[to].start) for choice, to in open_to}


def moved(state: State, source: int | None, target: int | None) -> State:
    """Returns the state after a job has moved from one stage to another. None stands for outside the network."""
    counts = list(state)
    if source is not None:
        counts[source] -= 1
    if target is not None:
        counts[target] += 1
    return tuple(counts)
