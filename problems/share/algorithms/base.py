"""What all share algorithms have in common: they go in rounds, in each of which every agent takes a share."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.formulas.cost import gradient
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase
from apportion.problems.parameters import CommonKnowledge, Parameter, ParameterError
from apportion.problems.share.model import Costs, ShareProblem, even_shares
from apportion.problems.share.reading.problem import read_share
from apportion.protocol.messages.rounds import Unheard
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.rounds import CONTROL_UNITS_TURN, SERVERS_TURN

FORGETTING = Parameter(float, 1.0, above=0, at_most=1)
MARGIN = Parameter(float, 1.0, above=0, per_resource=True)

CAPACITY = CommonKnowledge(lambda problem: dict(zip(problem.resources, problem.capacity.tolist(), strict=True)))
"""The capacity of each resource, for agents that have no server to tell them how much is left."""


class EvenSplit(NamedTuple):
    """One resource, were it split evenly. The default of a parameter that is `per_resource` is worked out from this."""

    resource: str
    capacity: float
    most: float  # that one agent could hold
    shares: Floats  # of the agents that have a choice
    marginals: Floats  # their marginal costs at those shares

    def where_costs_rise(self, parameter: str, algorithm: str) -> "EvenSplit":
        """With only the agents whose share and marginal cost are above 0. Raises `ParameterError` if there are none."""
        rising = (self.marginals > 0) & (self.shares > 0)
        if not rising.any():
            cause = f"has no default, as {algorithm} needs costs that rise with {self.resource}. Try one-bit-price"
            raise ParameterError(parameter, cause)
        return self._replace(shares=self.shares[rising], marginals=self.marginals[rising])


class RoundAlgorithm(Algorithm[ShareProblem]):
    """The base of `ShareAlgorithm`, which has a control unit, and of `PeerAlgorithm`, which has none."""

    problem = ShareProblem
    length_key = "rounds"
    default_length = 3000
    has_lockstep = True
    audit_case = AuditCase("cloud", 10, {"rounds": 700})

    share_limits: ClassVar[tuple[float, float]] = (0.0, math.inf)  # a scenario's bounds must lie within these
    promises_average: ClassVar[bool] = True  # or else the last round's shares

    @abstractmethod
    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        """The rule of every agent."""

    def read_problem(self, source: Source) -> ShareProblem:
        return read_share(source, least=self.share_limits[0], most=self.share_limits[1])

    def check_contract(self) -> None:
        for _, message, _ in self.contract:
            if message is not Unheard and message.__struct_fields__[:1] != ("round",):
                raise TypeError(
                    f"the first field of {message.__name__} must be `round: Whole`, as it belongs to a round"
                )

    def resources_of(self, problem: ShareProblem) -> dict[str, EvenSplit]:
        shares = even_shares(problem.low, problem.reach, problem.capacity)
        with np.errstate(all="ignore"):
            marginals = gradient(Costs(problem, np.arange(len(shares))), shares)
        splits = {}
        for j, name in enumerate(problem.resources):
            choosing = problem.low[:, j] < problem.high[:, j]
            counted = (choosing if choosing.any() else problem.uses[:, j]) & np.isfinite(marginals[:, j])
            amounts = float(problem.capacity[j]), float(problem.most[j])
            splits[name] = EvenSplit(name, *amounts, shares[counted, j], marginals[counted, j])
        return splits

    def late_limit_seconds(self, speed: float) -> float:
        return (CONTROL_UNITS_TURN - SERVERS_TURN) / speed
