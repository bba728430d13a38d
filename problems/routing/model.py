"""The routing problem: admit and route jobs through a Markovian network, knowing every queue."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from apportion.inputs.errors import InputError
from apportion.problems.problem import Problem

from .network import Network

if TYPE_CHECKING:
    from apportion.problems.routing.solver.search import Found

_ROUNDING = 1e-12

Goal = Literal["throughput", "delay", "cost"]


@dataclass(frozen=True, kw_only=True, eq=False)
class RoutingProblem(Problem):
    """A network of queues, with the goal that its routing policy is to meet."""

    kind = "routing"

    label: str  # the name of the scenario's file in messages
    network: Network
    penalties: list[float]  # each server's cost for an idle channel
    goal: Goal
    given: float  # the bound on delay, the bound on throughput or the cost of a spare
    most_states: int
    least_delay: float  # a lower bound on delay; with constant rates, a single job's time on the quickest path
    most_flow: float  # the throughput if no queue ever ran empty or full

    @property
    def admits_nothing(self) -> bool:
        """Whether the rates alone show that no job can be admitted within the bound on delay.

        If a longer queue is served faster, this can be False although the search then admits no job.
        """
        return self.goal == "throughput" and self.given < self.least_delay * (1 - _ROUNDING)

    @property
    def why_nothing(self) -> str:
        cause = f"no policy meets a mean delay of {self.given:g}"
        if not any(node.least_stay < 1 / node.rate for node in self.network.nodes):
            cause += f", as a lone job on the quickest path takes {self.least_delay:.6g}"
        return f"{self.label}: parameters.max_delay: {cause}. So no job can be admitted"

    @functools.cached_property
    def candidates(self) -> "list[Found]":
        """The result of the search, or one result for each number of spares.

        Raises `InputError` if the search fails.
        """
        from apportion.problems.routing.solver.reduction import SolverError  # scipy is slow to load
        from apportion.problems.routing.solver.search import Found, Search

        if self.admits_nothing:
            return [Found(None, 0.0, 0, 1, complete=True)]
        search = Search(self.network, self.most_states, self.least_delay, self.most_flow)
        try:
            if self.goal == "cost":
                found = search.costs(self.given, self.penalties)
            else:
                found = [(search.least_delay if self.goal == "delay" else search.most_throughput)(self.given)]
        except SolverError as error:
            cause = f"the best policy could not be worked out: {error}. Rates that differ very widely can cause this"
            raise InputError(f"{self.label}: servers: {cause}") from error
        if found and (found[0].policy or (found[0].complete and self.goal == "throughput")):
            return found
        if found and found[0].complete:
            cause = f"no policy meets {self.given:g} with these slots and rates. The most is {found[0].objective:.12g}"
            raise InputError(f"{self.label}: parameters.min_throughput: {cause}")
        cause = f"no policy was found within the limit of {self.most_states:,} states. Raise it, or ease the goal"
        raise InputError(f"{self.label}: parameters.max_states: {cause}")

    @property
    def best(self) -> "Found":
        best = min(self.candidates, key=lambda found: found.objective)
        return best._replace(complete=self.candidates[-1].complete)
