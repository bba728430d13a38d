"""A Markovian network, described by the events that can happen in each state and the choices that each leaves.

A state has a count for each stage of each server. The count of a server's first stage includes the jobs that wait.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

State = tuple[int, ...]


class Node(NamedTuple):
    """One server of the network, with the places to which its jobs may go next."""

    name: str
    rate: float
    slots: int
    stages: int
    channels: int
    next: tuple[int, ...]  # with none, a finished job leaves


class Inlet(NamedTuple):
    """One stream of arriving jobs, with the servers at which they may enter."""

    name: str
    rate: float
    entries: tuple[int, ...]


class Event(NamedTuple):
    """Something that happens at `rate` in a state, with the outcomes among which the controller may choose."""

    asker: str  # the agent or server that it happens at
    rate: float
    outcomes: dict[int, State]  # by choice: 0 for nowhere, or else a position from 1 among the entries or next
    stage: int | None = None  # the place in the state of the stage that ends, or None for an arrival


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
        self.closed = all(node.next for node in nodes)  # no job ever leaves

    @property
    def slots(self) -> int:
        return sum(node.slots for node in self.nodes)

    @property
    def states(self) -> int:
        """Of the whole network. At each server, either some channel is free or some number of jobs wait."""
        return math.prod(
            math.comb(node.channels + node.stages, node.stages)
            + (node.slots - node.channels) * math.comb(node.channels + node.stages - 1, node.stages - 1)
            for node in self.nodes
        )

    def events(self, state: State) -> Iterator[Event]:
        """A closed network has no arrivals, as it is filled once and for all."""
        jobs = [sum(state[span]) for span in self.spans]

        def onward(source: int | None, servers: tuple[int, ...]) -> dict[int, State]:
            open_to = ((choice, to) for choice, to in enumerate(servers, start=1) if jobs[to] < self.nodes[to].slots)
            return {choice: moved(state, source, self.spans[to].start) for choice, to in open_to}

        if not self.closed:
            for inlet in self.streams.values():
                yield Event(inlet.name, inlet.rate, {0: state} | onward(None, inlet.entries))
        for node, span, here in zip(self.nodes, self.spans, jobs, strict=True):
            for stage in range(span.start, span.stop):
                active = state[stage] - (max(here - node.channels, 0) if stage == span.start else 0)
                if active <= 0:
                    continue
                if stage + 1 < span.stop:
                    outcomes = {0: moved(state, stage, stage + 1)}
                elif node.next:
                    outcomes = onward(stage, node.next) or {0: state}  # blocked, it repeats its last stage
                else:
                    outcomes = {0: moved(state, stage, None)}
                yield Event(node.name, active * node.rate * node.stages, outcomes, stage)

    def with_one_more(self, state: State) -> Iterator[State]:
        """The states that have the same jobs and one more, at any stage that has room for it."""
        for node, span in zip(self.nodes, self.spans, strict=True):
            if (here := sum(state[span])) < node.slots:
                has_free_channel = here - state[span.start] < node.channels
                for stage in range(span.start, span.stop if has_free_channel else span.start + 1):
                    yield moved(state, None, stage)


def moved(state: State, source: int | None, target: int | None) -> State:
    """The state after a job has gone from one stage to another. None stands for the world outside."""
    counts = list(state)
    if source is not None:
        counts[source] -= 1
    if target is not None:
        counts[target] += 1
    return tuple(counts)
