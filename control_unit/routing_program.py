"""The linear program over state and action frequencies (Bovopoulos and Lazar, proposition 4.2).

Its variables are p(k), the probability of each state, and x(k, e, c) = p(k) · r, for each choice c that an event e
leaves in state k. The launcher solves it. The control unit's process is given the policy, and never loads this module.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from ..protocol.arrays import Floats
from .network import Event, State

_UNVISITED = 1e-12
_TOLERANCES: Any = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_INFEASIBLE = 2
_METHODS: Any = ("highs-ipm", "highs-ds")  # both end on a basic solution, which randomises in one state at most


class Decision(NamedTuple):
    state: State
    asker: str
    chances: dict[int, float]  # by choice
    probability: float  # of the state


@dataclass(frozen=True)
class Policy:
    decisions: list[Decision]  # in the states that it visits
    probabilities: dict[State, float]
    admitted: dict[str, float]  # each agent's throughput

    @property
    def throughput(self) -> float:
        return sum(self.admitted.values())

    @property
    def delay(self) -> float | None:
        """By Little's law."""
        jobs = sum(sum(state) * probability for state, probability in self.probabilities.items())
        return jobs / self.throughput if self.throughput > 0 else None

    @property
    def randomised_states(self) -> int:
        return len({decision.state for decision in self.decisions if len(decision.chances) > 1})


class SolverError(ArithmeticError):
    pass


class Program:
    def __init__(self, events: dict[State, list[Event]]) -> None:
        self.states = list(events)
        self._unit = max((event.rate for each in events.values() for event in each), default=1.0)  # of the rates
        self._choices: list[tuple[int, Event, range]] = []  # each with its state, and its variables
        self._admissions: list[tuple[int, str, float]] = []  # variable, agent and rate
        position = {state: row for row, state in enumerate(self.states)}
        entries: list[tuple[int, int, float]] = []
        variables = rows = len(self.states)
        for here, (state, each) in enumerate(events.items()):
            for event in each:
                columns = range(here, here + 1)
                if len(event.outcomes) > 1:  # equations 4.20 and 4.21: the choices' frequencies add up to p(k)
                    columns = range(variables, variables + len(event.outcomes))
                    entries += [(rows, here, -1.0), *((rows, column, 1.0) for column in columns)]
                    variables, rows = columns.stop, rows + 1
                    self._choices.append((here, event, columns))
                for column, outcome in zip(columns, event.outcomes.values(), strict=True):
                    rate = event.rate / self._unit
                    entries += [(here, column, -rate), (position[outcome], column, rate)]  # equation 4.17
                    if sum(outcome) > sum(state):
                        self._admissions.append((column, event.asker, rate))
        at_rows, at_columns, values = map(np.array, zip(*entries or [(0, 0, 0.0)], strict=True))
        # The first state's balance follows from the others'.
        self._balance: Any = sparse.csr_array((values, (at_rows, at_columns)), shape=(rows, variables))[1:]
        self._time = self._by_state(np.ones(len(self.states)))
        self._jobs = self._by_state(np.sum(self.states, axis=1))
        self._throughput = np.zeros(variables)
        for variable, _, rate in self._admissions:
            self._throughput[variable] = rate

    def most_throughput(self, max_delay: float) -> Policy | None:
        delay = self._jobs - max_delay * self._unit * self._throughput  # equation 4.19
        return self._solve(-self._throughput, self._time, delay / max(1.0, max_delay * self._unit))

    def least_delay(self, min_throughput: float) -> Policy | None:
        """Scaled to a throughput of 1, the ratio of jobs to throughput is linear. None if no policy gets that much."""
        return self._solve(self._jobs, self._throughput, min_throughput / self._unit * self._time - self._throughput)

    def least_cost(self, costs: Floats) -> Policy | None:
        """For a cost in each state."""
        return self._solve(self._by_state(costs / (costs.max() or 1.0)), self._time, np.zeros_like(self._time))

    def _by_state(self, values: Floats) -> Floats:
        return np.pad(values.astype(np.float64), (0, self._balance.shape[1] - len(self.states)))

    def _solve(self, objective: Floats, is_one: Floats, at_most_zero: Floats) -> Policy | None:
        equalities: Any = sparse.vstack([self._balance, sparse.csr_array(is_one[None, :])])
        targets = np.append(np.zeros(self._balance.shape[0]), 1.0)
        for method in _METHODS:
            result = optimize.linprog(
                objective, at_most_zero[None, :], [0.0], equalities, targets, method=method, options=_TOLERANCES
            )
            if result.success:
                return self._policy(np.maximum(result.x, 0) / (self._time @ result.x))
            if result.status == _INFEASIBLE:
                return None
        raise SolverError(result.message)

    def _policy(self, frequencies: Floats) -> Policy:
        """Equations 4.12 to 4.15."""
        values = frequencies.tolist()
        decisions = []
        for here, event, columns in self._choices:
            made = {choice: values[column] for choice, column in zip(event.outcomes, columns, strict=True)}
            if made := {choice: frequency for choice, frequency in made.items() if frequency > _UNVISITED}:
                chances = {choice: frequency / sum(made.values()) for choice, frequency in made.items()}
                decisions.append(Decision(self.states[here], event.asker, chances, values[here]))
        admitted: dict[str, float] = {}
        for variable, agent, rate in self._admissions:
            admitted[agent] = admitted.get(agent, 0.0) + values[variable] * rate * self._unit
        visited = {state: value for state, value in zip(self.states, values, strict=False) if value > _UNVISITED}
        return Policy(decisions, visited, admitted)
