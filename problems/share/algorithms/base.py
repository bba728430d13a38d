"""The base class of all share algorithms. They run in rounds, and every agent takes a share in each round."""

import math
from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.formulas.cost import gradient
from apportion.formulas.price_search import HEADROOM
from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.problems.algorithm import Algorithm, AuditCase
from apportion.problems.parameters import CommonKnowledge, Parameter, ParameterError
from apportion.problems.share.model import Costs, ShareProblem, even_shares
from apportion.problems.share.reading.problem import read_share
from apportion.problems.share.view import Clues, View
from apportion.protocol.messages.rounds import Unheard
from apportion.protocol.roles.config import RoleSpec
from apportion.protocol.roles.rounds import CONTROL_UNITS_TURN, SERVERS_TURN

FORGETTING = Parameter(float, 1.0, above=0, at_most=1)
MARGIN = Parameter(float, 1.0, above=0, per_resource=True)

CAPACITY = CommonKnowledge(lambda problem: dict(zip(problem.resources, problem.capacity.tolist(), strict=True)))
"""Common knowledge of each resource's capacity, as a dictionary by resource.

It is for a share algorithm whose agents have no server to tell them how much is left.
"""


class EvenSplit(NamedTuple):
    """Describes one resource when it is split evenly among the agents.

    If a `per_resource` parameter has a function as its default, that function is called with an `EvenSplit` for each
    resource. In an even split, every agent is the same fraction of the way from its lower bound to its upper bound.

    - `resource` is the resource's name, and `capacity` is its capacity or limit.
    - `most` is the most that one agent could hold.
    - `shares` is an array of the shares of those agents whose bounds leave them a choice.
    - `marginals` has their marginal costs at those shares, and `curvatures` has the slopes of those marginal costs.
    - `falls` is True if the agents would like more of the resource, as they do when they give utilities.
    """

    resource: str
    capacity: float
    most: float
    shares: Floats
    marginals: Floats
    curvatures: Floats
    falls: bool = False

    @property
    def typical_slope(self) -> float:
        """The mean marginal cost divided by the mean share. Unlike a curvature, it is above 0 for linear costs too."""
        marginals = np.abs(self.marginals[self.marginals != 0])
        return (float(np.mean(marginals)) if len(marginals) else 1.0) * max(len(self.shares), 1) / self.most

    def where_costs_rise(self, parameter: str, algorithm: str) -> "EvenSplit":
        """Returns a copy with only the agents whose share and marginal cost are above 0.

        If the costs fall, each marginal cost f′ is first replaced by −1/f′. If no agent is left, this raises a
        `ParameterError` which says that `parameter` has no default under `algorithm`.
        """
        marginals = -1 / np.where(self.marginals < 0, self.marginals, np.inf) if self.falls else self.marginals
        rising = (marginals > 0) & (self.shares > 0)
        if not rising.any():
            cause = f"has no default, as {algorithm} needs costs that rise with {self.resource}. Try one-bit-price"
            raise ParameterError(parameter, cause)
        kept = self._replace(shares=self.shares[rising], curvatures=self.curvatures[rising])
        return kept._replace(marginals=marginals[rising], falls=False)


def _initial_price(split: EvenSplit) -> float:
    """Returns the power of ten nearest to the median marginal cost, with its sign.

    The default is this coarse so that the algorithm still has to find the price itself.
    """
    marginals = np.sort(split.marginals[split.marginals != 0])
    typical = float(marginals[len(marginals) // 2]) if len(marginals) else 1.0
    return math.copysign(10.0 ** round(math.log10(abs(typical))), typical)


INITIAL_PRICE = Parameter(float, _initial_price, per_resource=True)
CEILING = Parameter(float, lambda split: HEADROOM * split.most, above=0, per_resource=True, scaling=1)


def check_initial_price(parameters: dict[str, Any]) -> None:
    if 0 in parameters["initial"].values():
        raise ParameterError("initial", "must not be 0, because it sets the scale of the search for the price")


class RoundAlgorithm(Algorithm[ShareProblem]):
    """The base of `ShareAlgorithm`, which has a control unit, and of `PeerAlgorithm`, which has none."""

    problem = ShareProblem
    length_key = "rounds"
    default_length = 3000
    has_lockstep = True
    audit_case = AuditCase("cloud", 10, {"rounds": 250})

    share_limits: ClassVar[tuple[float, float]] = (0.0, math.inf)  # a scenario's bounds must lie within these
    promises_average: ClassVar[bool] = True  # whether the running average is scored, or else the last round
    is_metered: ClassVar[bool] = True  # whether agents tell servers what they take, or else what they ask for
    takes_sums: ClassVar[bool] = False  # whether it respects limits on weighted sums, such as a grid's lines
    per_agent_keys: ClassVar[tuple[str, ...]] = ()  # the parameters that each agent may set for itself

    @abstractmethod
    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        """Returns the class and settings of every agent's rule, given the run's `parameters` by name.

        The class must extend `RoundAgent` in a `ShareAlgorithm`, and `PeerAgent` in a `PeerAlgorithm`. A `per_resource`
        parameter is a list with a value for each resource.
        """

    def clues(self, view: View) -> Clues | None:
        """Returns what one role can infer about the agents' marginal costs from its `view` of a run.

        The audit computes `leak` from this. The default is None, which means that the algorithm offers no estimate.
        """
        return None

    def read_problem(self, source: Source) -> ShareProblem:
        least, most = self.share_limits
        problem = read_share(source, least=least, most=most, per_agent_keys=self.per_agent_keys)
        for key in (key for key in problem.own_parameters if key not in self.per_agent_keys):
            source.warnings.append(f"an agent's own {key} has no effect in {self.name}. It applies to aimd")
        if problem.sums and not self.takes_sums:
            key = "lines" if problem.sums.grid else "sums"
            raise source.error("servers", f"{self.name} would not keep to the limits in `{key}`. Use admm, which does")
        if problem.masked and (cause := self.why_no_masking(problem)):
            raise source.error("masked", f"{self.name} cannot hide its demands here, as {cause}")
        self.check_problem(problem, source)
        return problem

    def check_problem(self, problem: ShareProblem, source: Source) -> None:
        """Raises `InputError` if the scenario uses a key that this algorithm does not support."""
        if problem.tree.is_nested:
            raise self.refusal(source, "parent", "has one signal for a resource, and a tree needs one for each server")
        if not problem.tree.is_plain and (cause := self.why_no_limit(problem)):
            raise self.refusal(source, "limit", cause)
        if problem.tree.changes_at and CAPACITY in self.declared.values():
            raise self.refusal(source, "schedule", "tells its agents the capacity once, at the start")
        if problem.fallback is not problem.low:
            source.warnings.append(f"fallback has no effect in {self.name}. It applies to the leases of safe-price")

    def why_no_masking(self, problem: ShareProblem) -> str | None:
        """Returns the reason why this algorithm cannot run the problem with `masked = true`, or None if it can."""
        return "masking needs servers that use only the total and report to a control unit. Use one-bit-price or admm"

    def why_no_limit(self, problem: ShareProblem) -> str | None:
        """Returns the reason why this algorithm cannot run a problem that has a `limit`, or None if it can.

        An algorithm that always uses the whole amount can treat a limit as a capacity, provided that every agent always
        prefers more.
        """
        limited = ~problem.tree.of_tops(problem.tree.exact) & (problem.low < problem.reach)
        with np.errstate(all="ignore"):
            slopes = [gradient(Costs(problem, np.arange(len(problem.agents))), at) for at in _far_corners(problem)]
        if all((each[limited] < 0).all() for each in slopes):
            return None
        return "always shares out the whole amount, and some agent may prefer to take less"

    def refusal(self, source: Source, key: str, cause: str) -> InputError:
        where = "fan_in" if key == "fan_in" else "servers"
        return source.error(where, f"{self.name} cannot take `{key}` here, as it {cause}. Use safe-price, which can")

    def check_contract(self) -> None:
        for _, message, _ in self.contract:
            if message is not Unheard and message.__struct_fields__[:1] != ("round",):
                raise TypeError(
                    f"the first field of {message.__name__} must be `round: Whole`, as it belongs to a round"
                )

    def resources_of(self, problem: ShareProblem) -> dict[str, EvenSplit]:
        agents = problem.busiest if problem.needs else np.arange(len(problem.agents))
        low, high, uses = problem.low[agents], problem.high[agents], problem.uses[agents]
        shares = even_shares(low, problem.reach[agents], problem.capacity)
        with np.errstate(all="ignore"):
            marginals = gradient(costs := Costs(problem, agents), shares)
            curvatures = [costs.derivative(shares, j, j) for j in range(len(problem.resources))]
        splits = {}
        for j, name in enumerate(problem.resources):
            choosing = low[:, j] < high[:, j]
            counted = (choosing if choosing.any() else uses[:, j]) & np.isfinite(marginals[:, j])
            amounts = float(problem.capacity[j]), float(problem.most[j])
            is_wanted = problem.has_utilities or not problem.tree.of_tops(problem.tree.exact)[j]
            falls = bool(is_wanted and (marginals[counted, j] < 0).any())
            splits[name] = EvenSplit(
                name, *amounts, shares[counted, j], marginals[counted, j], curvatures[j][counted], falls
            )
        return splits

    def late_limit_seconds(self, speed: float) -> float:
        return (CONTROL_UNITS_TURN - SERVERS_TURN) / speed


def _far_corners(problem: ShareProblem) -> list[Floats]:
    """Returns the shares at which to look for the greatest marginal cost.

    In the first, every resource is at its upper bound. In each of the others, one resource is, and the rest are near
    their lower bounds.
    """
    alone = np.eye(len(problem.resources), dtype=np.bool_)
    near_least = problem.low + 1e-9 * (problem.reach - problem.low)
    return [problem.reach, *(np.where(row, problem.reach, near_least) for row in alone)]
