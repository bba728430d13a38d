"""Bounds the reward of every policy of an open network, using only the states with at most K jobs.

Let the reward be 1 for each job admitted, minus a price for each unit of time that a job spends in the network. Suppose
that values h of the states make reward + drift of h at most g in every state, for every choice. Then no policy earns
more than g.

Let P(s) be a fixed fraction of the time that the jobs of state s will still spend in the network, if each server
empties on its own and its jobs then take the quickest way out. Values for the states with at most K jobs are extended
to each state s with more jobs by

    h(s) = the least h(t) − price·(P(s) − P(t)), over the states t with K of the jobs of s.

Call the other jobs of s "hidden". P charges for their time in advance, and they can only lengthen the wait of a job
that joins a queue. So the inequality holds at s if it holds at t with the following further options, which cover every
effect of the hidden jobs:

- A job is admitted, and any one job is hidden. The least valuable of those outcomes counts.
- A job leaves, and a hidden one reappears at any stage.
- A finished job stays where it is, as hidden jobs may fill its next servers.
- At a server with several stages, a stage makes no progress at no cost in P, as hidden jobs may hold the channels.
- A server whose rate depends on its queue works at its fastest rate or makes no progress, as hidden jobs may set any
  rate. P assumes that it empties at that fastest rate.

A common buffer adds no option. P counts no time in it, and a dispatch adds at least as much to P(s) as to P(t). So if
no dispatch raises h among the states with at most K jobs, none does in a state with more.

The bound equals the optimum once K is so large that the best policy gains nothing by reaching these options.
"""

import functools
from decimal import Decimal

from apportion.problems.routing.network import Event, Network, Node, State, moved

# The fraction of job time that P charges in advance. Any fraction from 0 to 1 gives a valid bound. The rest is charged
# as time passes, which makes it costly to stay at K jobs.
_PREPAID = Decimal("0.9")

Outcome = tuple[State, Decimal]
"""A state with at most K jobs, and the job time that is charged on the way there."""


class Relaxation:
    """A smaller decision process whose best reward is at least that of the whole network."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._servers = [server for server, node in enumerate(network.nodes) for _ in range(node.stages)]  # by stage
        self._drained: dict[tuple[int, State], Decimal] = {}
        self._prepaid = functools.cache(self._work_out_prepaid)
        nodes = network.nodes
        self._onward = [Decimal("inf" if node.next else 0) for node in nodes]  # the least time after each server
        for _ in nodes:
            through = [1 / Decimal(node.fastest_rate) + after for node, after in zip(nodes, self._onward, strict=True)]
            self._onward = [min((through[to] for to in node.next), default=Decimal(0)) for node in nodes]

    def admissions(self, event: Event) -> list[list[Outcome]]:
        """For each entry with room at an arrival in a state with K jobs, the outcomes of hiding one job."""
        return [
            [self._swap(fuller, moved(fuller, stage, None)) for stage, jobs in enumerate(fuller) if jobs]
            for choice, fuller in event.outcomes.items()
            if choice
        ]

    def at_fastest(self, state: State, event: Event) -> Event:
        """Returns an event of a state with K jobs, at the highest rate that hidden jobs could give it."""
        if event.stage is None or event.is_dispatch:
            return event
        server = self._servers[event.stage]
        node, span = self._network.nodes[server], self._network.spans[server]
        active = _active(node, state[span])[event.stage - span.start]
        return event._replace(rate=active * node.fastest_rate * node.stages)

    def further_outcomes(self, state: State, event: Event) -> list[Outcome]:
        """What hidden jobs add to the outcomes of a service in a state with K jobs."""
        assert event.stage is not None
        server = self._servers[event.stage]
        node, span = self._network.nodes[server], self._network.spans[server]
        outcomes = []
        if node.stages > 1:
            served = _served(state[span], event.stage - span.start)
            outcomes.append((state, _PREPAID * (self._drain(server, served) - self._drain(server, state[span]))))
        if node.rate_changes or (node.next and node.stages == 1):
            outcomes.append((state, Decimal(0)))
        if not node.next and event.stage + 1 == span.stop:
            emptier = event.outcomes[0]
            outcomes += [self._swap(emptier, fuller) for fuller in self._network.with_one_more(emptier)]
        return outcomes

    def _swap(self, state: State, other: State) -> Outcome:
        return other, self._prepaid(state) - self._prepaid(other)

    def _work_out_prepaid(self, state: State) -> Decimal:
        local = enumerate(state[span] for span in self._network.spans)
        return _PREPAID * sum(self._drain(server, jobs) + sum(jobs) * self._onward[server] for server, jobs in local)

    def _drain(self, server: int, jobs: State) -> Decimal:
        """Returns the mean total time that a server's jobs spend there, if no job joins and none is blocked."""
        node, known, wanted = self._network.nodes[server], self._drained, [jobs]
        if node.is_buffer:
            return Decimal(0)
        while (server, jobs) not in known:
            now = wanted[-1]
            active = _active(node, now)
            steps = {_served(now, stage): count for stage, count in enumerate(active) if count}
            if missing := [after for after in steps if (server, after) not in known]:
                wanted += missing
                continue
            later = sum(count * known[server, after] for after, count in steps.items())
            stage_rate = Decimal(node.fastest_rate) * node.stages
            known[server, wanted.pop()] = (sum(now) / stage_rate + later) / (sum(active) or 1)
        return known[server, jobs]


def _active(node: Node, jobs: State) -> State:
    """Takes one server's jobs by stage, and returns those that are in service."""
    return min(jobs[0], node.channels - sum(jobs[1:])), *jobs[1:]


def _served(jobs: State, stage: int) -> State:
    """One server's jobs after one of them has finished a stage."""
    return moved(jobs, stage, stage + 1 if stage + 1 < len(jobs) else None)
