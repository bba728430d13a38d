"""The work that every agent role of the share problem does in a round: it sends the rule's shares and reports them."""

import struct
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from apportion.formulas.columns import picker
from apportion.protocol.messages.rounds import Leave
from apportion.protocol.messages.share import Demand
from apportion.protocol.roles.role import Effect, Effects, Finish, Report, RoleError, Send
from apportion.protocol.roles.rounds import AGENTS_TURN, RoundRole
from apportion.protocol.text import quote

from .agent_log import AgentLog
from .masks import Masks
from .need import Need
from .rule import ShareRule

RuleT = TypeVar("RuleT", bound=ShareRule)


@dataclass(kw_only=True)
class AgentRole(RoundRole, Generic[RuleT]):
    """Runs a share rule for one agent, or for a pack. A subclass decides when each round begins."""

    turn = AGENTS_TURN

    rule: RuleT
    servers: dict[str, list[int]]  # for each server, the indices of the resources that it meters
    join: int  # the first round in which the agent is present
    leave: int  # the first round in which it is absent again
    tracing: dict[str, Any]  # the settings of its `AgentLog`
    need: dict[str, Any] | None = None  # the settings of its `Need`, for a role that plays one agent
    masking: dict[str, dict[str, Any]] = field(default_factory=dict)  # by server, the settings of its `Masks`

    def __post_init__(self) -> None:
        if not hasattr(self.rule, "each"):
            raise RoleError(f"{type(self.rule).__name__}.__post_init__ must begin with `super().__post_init__()`")
        self._log = AgentLog(self.rule, self.servers, **self.tracing)
        self._need = Need(**self.need) if self.need else None
        self.rule.set_stay(self._need, self.leave)
        self._masks = {server: Masks(server, **settings) for server, settings in self.masking.items()}
        agents = len(self.rule.names)
        self._demand_layout = [(server, picker(own), 8 * len(own) * agents) for server, own in self.servers.items()]
        self._meters = [*self.servers, *(settings["partner"] for settings in self.masking.values())]

    def stop(self, now: float) -> Effects:
        return self._log.everything()

    def snapshot(self, now: float) -> Iterable[Report]:
        return self._log.everything()

    def _is_leaving(self, round_number: int) -> bool:
        """Called as each round begins. An agent that has received all that it needs leaves early."""
        return (self._need is not None and self._need.begin_round(round_number)) or round_number >= self.leave

    def _leave(self, neighbours: Iterable[str], round_number: int) -> Effects:
        yield from (Send(name, Leave(round_number)) for name in neighbours)
        # Report a share of 0, or the observer would assume that the last share still holds.
        if round_number < self.leave:
            self.rule.round = round_number
            yield from self._log.add(bytes(8 * sum(map(len, self.servers.values()))))
        yield from self._log.everything()
        yield Finish()

    def _taken(self) -> list[Any]:
        """Returns the amounts that the agent really takes, which its need may reduce.

        The rule's own `share` is not changed, so that a rule can rise past a `min_on` in small steps.
        """
        return self._need.take(self.rule.share) if self._need else self.rule.share

    def _add_demands(self, effects: list[Effect]) -> bytes:
        """Appends a demand for each server to `effects`. Returns the amounts of all the demands, concatenated."""
        rule, every = self.rule, b""
        for server, pick, size_bytes in self._demand_layout:
            try:
                amounts: Any = rule.each.to_bytes(pick(self._taken() if self._need else rule.share))
            except (AttributeError, LookupError, TypeError, ValueError, struct.error):
                amounts = b""
            if len(amounts) != size_bytes or len(rule.share) != len(rule.resources):
                raise RoleError(
                    f"agent {quote(rule.names[0])}: {type(rule).__name__} must keep `share` a list with a column for "
                    "each resource. In a pack a column is an array, unless the algorithm sets `vectorized = False`"
                )
            if self._masks:
                for column in rule.share:
                    rule.require_finite(column, "the share")
                effects += self._masks[server].split(rule.round, amounts)
            else:
                effects.append(Send(server, Demand(rule.round, amounts)))
            every += amounts
        return every

    def _end_round(self, effects: list[Effect], demands: bytes) -> list[Effect]:
        rule = self.rule
        rule.update_average()
        effects += self._log.add(demands)
        if rule.round >= self.rounds:
            effects += (*self._log.everything(), Finish())
        elif not rule.round % self.sample_every:
            effects += self._log.sample()
        return effects
