"""The exact optimum of a small routing scenario, with none of the product's code.

It lists every state of the network as the manual describes it, and solves the linear program over state and action
frequencies by the simplex method in whole numbers. Nothing is rounded, so it has no tolerance.

A common buffer's dispatches are no decisions of their own here. An event leads to any state that they could reach.
"""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np


class Reference:
    """A state has, for each server, the number of jobs that wait and the sorted stages of those in service."""

    def __init__(self, servers, agents):
        self.servers = [{"next": [], "stages": 1, "channels": 1, "penalty": 0} | server for server in servers]
        self.agents = agents
        self.places = {server["name"]: place for place, server in enumerate(servers)}
        self.empty = ((0, ()),) * len(servers)
        for server in self.servers:
            if server.get("service") == "none":
                server["channels"] = 0

    def most_throughput(self, max_delay):
        """With None, any delay will do."""
        return -self._least(
            self.empty,
            lambda state, admitted: -admitted,
            bound=lambda state, admitted: 0 if max_delay is None else jobs(state) - Fraction(max_delay) * admitted,
        )

    def least_delay(self, min_throughput):
        """None if no policy meets the bound. Frequencies are for each job admitted, which makes the delay linear."""
        return self._least(
            self.empty,
            lambda state, admitted: jobs(state),
            bound=lambda state, admitted: Fraction(min_throughput) - admitted,
            total=lambda state, admitted: admitted,
        )

    def most_gain(self, price):
        """The most throughput less `price` times the mean number of jobs."""
        return -self._least(self.empty, lambda state, admitted: Fraction(price) * jobs(state) - admitted)

    def costs(self, spare_cost):
        """For each number of spares that the slots hold."""
        operating = sum(server["channels"] for server in self.servers if server["penalty"])

        def penalty(state, _):
            pairs = zip(self.servers, state, strict=True)
            return sum(Fraction(server["penalty"]) * (server["channels"] - len(busy)) for server, (_, busy) in pairs)

        costs, state = [], self.empty
        for units in range(1, min(server["slots"] for server in self.servers) + 1):
            state = self._join(state, 0)
            if units >= operating:
                costs.append(Fraction(spare_cost) * (units - operating) + self._least(state, penalty))
        return costs

    def states(self, start):
        found = {start: None}
        waiting = [start]
        while waiting:
            state = waiting.pop()
            found[state] = self._events(state, admit=start == self.empty)
            fresh = dict.fromkeys(to for _, outcomes in found[state] for to in outcomes if to not in found)
            found |= fresh
            waiting += fresh
        return found

    def _least(self, start, cost, bound=lambda *_: 0, total=lambda *_: 1):
        """The least mean of `cost`, if `bound` has a mean of at most 0 and `total` one of 1."""
        columns = [{"bound": 1}]
        for state, events in self.states(start).items():
            for action in itertools.product(*(outcomes for _, outcomes in events)):
                column, admitted = Counter(), 0
                for (rate, _), to in zip(events, action, strict=True):
                    column[state] += rate
                    column[to] -= rate
                    admitted += rate * (jobs(to) > jobs(state))
                figures = {"cost": cost, "bound": bound, "total": total}
                columns.append(dict(column) | {row: figure(state, admitted) for row, figure in figures.items()})
        return simplex(columns)

    def _events(self, state, admit):
        """Pairs of a rate and the states that the controller may choose from."""
        events = [
            (Fraction(agent["max_rate"]), [state, *self._onward(state, agent["entries"])])
            for agent in (self.agents if admit else [])
        ]
        for place, (server, (waiting, busy)) in enumerate(zip(self.servers, state, strict=True)):
            for stage, count in Counter(busy).items():
                others = list(busy)
                others.remove(stage)
                if stage + 1 < server["stages"]:
                    outcomes = [replaced(state, place, waiting, [*others, stage + 1])]
                else:
                    left = replaced(state, place, max(waiting - 1, 0), others + [0] * (waiting > 0))
                    outcomes = (self._onward(left, server["next"]) or [state]) if server["next"] else [left]
                rates = server["rate"] if isinstance(server["rate"], list) else [server["rate"]]
                events.append((Fraction(rates[: waiting + len(busy)][-1]) * server["stages"] * count, outcomes))
        # A closed network may stand still with all its units in the common buffer.
        return [(rate, self._dispatched(outcomes)) for rate, outcomes in events or [(Fraction(1), [state])]]

    def _dispatched(self, states):
        states = list(states)
        for state in states:
            for place, (server, (waiting, _)) in enumerate(zip(self.servers, state, strict=True)):
                if waiting and not server["channels"]:
                    onward = self._onward(replaced(state, place, waiting - 1, ()), server["next"])
                    states += [to for to in onward if to not in states]
        return states

    def _onward(self, state, names):
        places = [self.places[name] for name in names]
        return [self._join(state, place) for place in places if jobs([state[place]]) < self.servers[place]["slots"]]

    def _join(self, state, place):
        waiting, busy = state[place]
        if len(busy) < self.servers[place]["channels"]:
            return replaced(state, place, waiting, [*busy, 0])
        return replaced(state, place, waiting + 1, busy)


def jobs(state):
    return sum(waiting + len(busy) for waiting, busy in state)


def replaced(state, place, waiting, busy):
    return (*state[:place], (waiting, tuple(sorted(busy))), *state[place + 1 :])


def simplex(columns):
    """The least "cost" of a non-negative sum of columns that has 1 in the row "total" and 0 in every other, or None.

    The table holds the right-hand side and the inverse of the basis, times its determinant. It starts from artificial
    columns, whose sum is an objective that comes before the cost. The lexicographic ratio test rules out cycles.
    """
    names = [*dict.fromkeys(row for column in columns for row in column if row != "cost"), "artificial", "cost"]
    scales = {row: math.lcm(*(column.get(row, 0).denominator for column in columns)) for row in names}
    places = {row: place for place, row in enumerate(names, start=1)}
    whole = [[(places[row], int(entry * scales[row])) for row, entry in each.items() if entry] for each in columns]
    table = np.eye(len(names), len(names) + 1, 1, dtype=int).astype(object)
    table[names.index("total"), 0] = scales["total"]
    table[-2] -= table[:-2].sum(axis=0)
    determinant = 1
    while True:
        objectives = table[-2:].tolist()
        prices = [[sum(row[place] * entry for place, entry in column) for row in objectives] for column in whole]
        if min(prices) >= [0, 0]:
            return None if table[-2, 0] else Fraction(-table[-1, 0], determinant * scales["cost"])
        entering = sum(table[:, place] * entry for place, entry in whole[prices.index(min(prices))])
        leaving, *others = [row for row in range(len(names) - 2) if entering[row] > 0]
        for row in others:
            if (table[row] * entering[leaving]).tolist() < (table[leaving] * entering[row]).tolist():
                leaving = row
        kept = table[leaving]
        table = (table * entering[leaving] - np.outer(entering, kept)) // determinant
        table[leaving], determinant = kept, entering[leaving]
