"""`admm`: prices, and a penalty for moving. It also keeps to limits on weighted sums, such as a grid's lines."""

import math
from typing import Any, ClassVar

import numpy as np

from apportion.agents.share.admm import Admm
from apportion.control_unit.share.admm import PriceRelay
from apportion.formulas.arrays import Floats, Indices
from apportion.problems import (
    AllowedMessage,
    AuditCase,
    CommonKnowledge,
    EvenSplit,
    Kind,
    Parameter,
    RoleSpec,
    ShareAlgorithm,
)
from apportion.problems.algorithm import PlannedRole
from apportion.problems.conditions import Conditions
from apportion.problems.share.model import ShareProblem
from apportion.protocol.messages.share import SumPrices
from apportion.servers.share.admm import AdmmMeter, SumsMeter


def _penalty(split: EvenSplit) -> float:
    """Twice the mean marginal cost over the mean share, to one digit."""
    marginals = np.abs(split.marginals[split.marginals != 0])
    typical = float(np.mean(marginals)) if len(marginals) else 1.0
    return float(f"{2 * typical * max(len(split.shares), 1) / split.most:.1g}")


class AdmmAlgorithm(ShareAlgorithm):
    """The agents follow `Admm`. Each server moves its own prices, and the control unit passes them on."""

    name = "admm"
    summary = "Take the best share at the servers' prices, with a penalty for moving; it keeps to a grid's lines"
    parameters: ClassVar = {
        "penalty": Parameter(float, _penalty, above=0, per_resource=True),
        "most_present": CommonKnowledge(lambda problem: problem.most_present),
    }
    contract = (
        AllowedMessage(Kind.SERVER, SumPrices, Kind.CONTROL_UNIT),
        AllowedMessage(Kind.CONTROL_UNIT, SumPrices, Kind.AGENT),
    )
    default_length = 500
    tolerance = 0.01
    share_limits = (-math.inf, math.inf)
    promises_average = False
    takes_sums = True
    audit_case = AuditCase("cloud", 10, {"rounds": 160})

    def why_no_limit(self, problem: ShareProblem) -> None:
        return None

    def agent(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(Admm)

    def server(self, parameters: dict[str, Any]) -> RoleSpec:
        return RoleSpec(AdmmMeter)

    def control_unit(self, parameters: dict[str, Any], capacity: Floats) -> RoleSpec:
        return RoleSpec(PriceRelay)

    def plan_roles(
        self, problem: ShareProblem, parameters: dict[str, Any], conditions: Conditions, packs: list[Indices]
    ) -> list[PlannedRole]:
        """A server is also told its limits and its sums, and each agent its own weights in those sums."""
        roles = super().plan_roles(problem, parameters, conditions, packs)
        configs = {planned.config.name: planned.config for planned in roles}
        for server in problem.tree.servers:
            limited = np.flatnonzero(~server.exact[server.resources]).tolist()
            configs[server.name].rule = _with(configs[server.name].rule, limited=limited)
        if sums := problem.sums:
            bounded = np.flatnonzero(np.isfinite(sums.low) | np.isfinite(sums.high))
            weights, columns = (
                sums.weights[bounded],
                {each.config.name: each.agents for each in roles if len(each.agents)},
            )
            for name, agents in columns.items():
                configs[name].rule = _with(configs[name].rule, weights=weights[:, agents])
            meter = configs[problem.tree.servers[0].name]
            assert meter.rule is not None
            settings = {
                key: value for key, value in meter.rule.settings.items() if key not in ("limited", "most_present")
            }
            settings |= {"is_limit": not problem.tree.is_plain, "weights": weights}
            settings |= {"low": (sums.low - sums.offset)[bounded], "high": (sums.high - sums.offset)[bounded]}
            meter.rule = RoleSpec(
                SumsMeter, settings | {"columns": {name: each.tolist() for name, each in columns.items()}}
            )
            for config in configs.values():
                config.largest_message_bytes += 16 * len(bounded)
        return roles


def _with(rule: RoleSpec | None, **settings: Any) -> RoleSpec:
    assert rule is not None
    return RoleSpec(rule.role, {**rule.settings, **settings})
