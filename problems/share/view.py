"""Everything that one role saw in a share run. An algorithm's `clues` method infers the agents' costs from it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from apportion.formulas.arrays import Floats, from_bytes
from apportion.problems.plan import Delivery, Plan
from apportion.problems.spec import RunSpec
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.messages.masking import MOST_UNITS, DemandPart, from_words
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.share import Demand

from .model import ShareProblem


class Clues(NamedTuple):
    """Points on the agents' marginal cost curves. Each array is by point, agent and resource, with NaN if unknown."""

    shares: Floats
    marginals: Floats
    last_prices: Floats | None = None  # by resource


class View:
    """One role's messages, with what is public: the list of roles, the parameters and the code of the rules."""

    def __init__(
        self, spec: RunSpec[ShareProblem], plan: Plan, name: str, deliveries: Sequence[Delivery], even: Floats
    ) -> None:
        """`even` holds the shares at which the role is asked for the marginal costs."""
        problem, self._plan, self.even = spec.problem, plan, even
        self._config, self._rounds = plan.roles[name].config, int(spec.conditions.length) + 1
        self._values, self._resources = spec.parameters.values, problem.resources
        self.heard = [(each.sender, each.message) for each in deliveries if each.receiver == name]
        self.sent = [(each.receiver, each.message) for each in deliveries if each.sender == name]
        self.metered = next((server.resources for server in problem.wiring.servers if server.name == name), [])

    def parameter(self, name: str) -> Floats:
        """Returns a `per_resource` parameter as an array with a value for each resource."""
        return np.array([self._values[name][resource] for resource in self._resources], dtype=np.float64)

    def agent_of(self, role: str) -> int | None:
        """Returns the index of the agent that a role runs, or None if the role is a server."""
        agents = self._plan.roles[role].agents
        return int(agents[0]) if len(agents) else None

    def blank(self) -> Floats:
        """Returns an array by round, agent and resource that is filled with NaN."""
        return np.full((self._rounds, *self.even.shape), np.nan)

    @functools.cached_property
    def demands(self) -> Floats:
        """The demands that this role received, by round, agent and resource.

        A masked part is read as if it had no mask, provided that the result has a plausible size.
        """
        table, units = self.blank(), self._config.settings.get("units", ())
        for sender, message in self.heard:
            if not len(agents := self._plan.roles[sender].agents):
                continue
            if type(message) is Demand:
                table[message.round, agents[:, None], self.metered] = from_bytes(message.amounts, len(self.metered))
            elif type(message) is DemandPart and units:
                values = [value if abs(value) <= MOST_UNITS else np.nan for value in from_words(message.words)]
                table[message.round, agents[:, None], self.metered] = np.array(values, dtype=np.float64) * units
        return table

    @functools.cached_property
    def readings(self) -> Floats:
        """The readings that this server sent, or that the control unit received, by round and resource."""
        table, servers = np.full((self._rounds, len(self._resources)), np.nan), self._unit_rule.settings["servers"]
        own = [(self._config.name, message) for receiver, message in self.sent if receiver == CONTROL_UNIT]
        message: Any
        for server, message in self.heard if self._config.kind is Kind.CONTROL_UNIT else own:
            if message.plane is Plane.SIGNAL:
                table[message.round, servers[server]] = getattr(message, message.__struct_fields__[-1])
        return table

    def prices(self, read: Callable[[Any, list[Any]], Sequence[float]]) -> Floats:
        """Returns the prices by round and resource, by replaying this role's readings through the control unit's rule.

        `read` is called with a copy of that rule and the signals that it has just made. It returns the prices on which
        the agents act.
        """
        unit, table = self._unit_rule.role(**self._unit_rule.settings), np.full(self.readings.shape, np.nan)
        for unit.round, readings in enumerate(self.readings[:-1].tolist(), start=1):
            table[unit.round] = read(unit, unit.signals([None if np.isnan(each) else each for each in readings]))
        return np.where(np.isnan(self.readings).all(axis=0), np.nan, table)

    def responses(self, prices: Floats) -> Clues:
        """Returns the clues for agents that take the share at which their marginal cost equals the round's price."""
        return Clues(self.demands, prices[:, None], prices[-1])

    @property
    def falling(self) -> list[int]:
        """The resources for which costs fall as the share grows, as they do for a negated utility."""
        first = next(planned.config.rule for planned in self._plan.roles.values() if len(planned.agents))
        return list(first.settings.get("falling", ())) if first else []

    @property
    def _unit_rule(self) -> Any:
        return self._plan.roles[CONTROL_UNIT].config.rule

    def by_frequency(self, averages: Floats, rising: Floats, last_prices: Floats | None = None) -> Clues:
        """Returns clues with one point for each agent, at its average share.

        `rising` is the agent's marginal cost f′ at that average, or −1/f′ where the cost falls.
        """
        is_falling = np.isin(np.arange(len(self._resources)), self.falling)
        marginals = np.where(is_falling, -1 / rising, rising)
        prices = None if last_prices is None else np.where(is_falling, -1 / last_prices, last_prices)
        return Clues(averages[None], marginals[None], prices)
