"""The two processes of a masked server. Each receives one part of every demand, and only their sums are combined.

The partner reports to the server as a relay does. With its sum it lists the agents whose parts are included, and the
round of each part. The server adds its own parts of exactly those demands, and the masks cancel. If the server lacks
one of those parts, it reuses the previous round's totals, and has the partner omit that agent until it is heard again.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from apportion.protocol.messages.encoding import BadMessageError, StaleMessageError
from apportion.protocol.messages.masking import (
    MOST_UNITS,
    WORD_BYTES,
    DemandPart,
    PartSum,
    Unmatched,
    from_words,
    sum_of,
)
from apportion.protocol.messages.message import Message, Words
from apportion.protocol.roles.role import Effect, Effects, Send

from .meter_role import MeterRole
from .relay import LockStepRelay, Sum, WallClockRelay
from .turns import LockStepMeter, Reporter, WallClockMeter

_MOST_KEPT = 64  # the most parts kept for one agent, in case the partner counts them later


class _OfParts(MeterRole):
    def _take_demand(self, agent: str, demand: Any) -> bool:
        if len(demand.words) != WORD_BYTES * self._resources:
            raise BadMessageError("the part has the wrong number of resources")
        if demand.round <= self._demanded_to.get(agent, -1):
            raise StaleMessageError
        is_new = agent not in self._amounts
        self._demanded_to[agent], self._amounts[agent] = demand.round, demand.words
        return is_new


class PassOn(Sum):
    """The partner's rule. It ignores the totals, and passes on the sum of parts that its role has computed."""

    def readings(self, totals: list[float]) -> list[Message]:
        return [self.latest] if self.latest else []


class _Partner(_OfParts, Reporter):
    demand_types = (DemandPart,)
    rule: Sum

    def __post_init__(self) -> None:
        super().__post_init__()
        self._positions = {name: position for position, name in enumerate(self.agents)}
        self._left_out: set[int] = set()

    def receive(self, now: float, sender: str, message: Any) -> Effects:
        if type(message) is Unmatched:
            self._left_out = set(message.agents)
            return ()
        return super().receive(now, sender, message)

    def _totals(self) -> list[float]:
        closed = self.rule.round
        counted = {self._positions[name]: name for name in self._amounts if self._positions[name] not in self._left_out}
        rounds = sorted((position, self._demanded_to[name]) for position, name in counted.items())
        self.rule.latest = PartSum(
            closed,
            sum_of((self._amounts[name] for name in counted.values()), self._resources),
            Words(sum(1 << position for position in counted).to_bytes((len(self.agents) + 7) // 8, "little")),
            tuple(each for pair in rounds if pair[1] != closed for each in pair),
        )
        return [0.0] * self._resources


@dataclass(kw_only=True)
class _MaskedMeter(_OfParts, Reporter):
    demand_types = (DemandPart, PartSum)

    units: Sequence[float] = ()  # for each resource, the unit of its fixed-point numbers

    def __post_init__(self) -> None:
        super().__post_init__()
        (self._partner,) = self.relays
        self._names = [name for name in self.agents if name != self._partner]  # in the partner's order
        self._parts: defaultdict[str, dict[int, bytes]] = defaultdict(dict)  # by agent, and then by round
        self._sum: PartSum | None = None
        self._last = [0.0] * self._resources
        self._unmatched: set[int] = set()
        self._must_tell = True  # the partner may still hold an `Unmatched` list from before a restart

    def _take_demand(self, agent: str, demand: Any) -> bool:
        if (type(demand) is PartSum) != (agent == self._partner):
            raise BadMessageError("a sum must come from the partner, and a part from an agent")
        if type(demand) is PartSum and (len(demand.other_rounds) % 2 or self._bits_of(demand) >> len(self._names)):
            raise BadMessageError("the sum's list of agents does not match this server's")
        is_new = super()._take_demand(agent, demand)
        if type(demand) is PartSum:
            self._sum = demand
        else:
            parts = self._parts[agent]
            parts[demand.round] = demand.words
            if len(parts) > _MOST_KEPT:
                del parts[list(parts)[1]]  # the first is the one that the partner last counted
            self._unmatched = {position for position in self._unmatched if self._names[position] != agent}
        return is_new

    def _totals(self) -> list[float]:
        self._follow_schedule()
        if self._sum is None or self._partner not in self._amounts:
            return [0.0] * self._resources  # the agents are told that they are not heard, and hold a safe share
        if (parts := self._matching_parts(self._sum)) is not None:
            totals = from_words(sum_of([self._sum.words, *parts], self._resources))
            # Parts from before and after an agent's restart do not cancel. The sum is then far beyond any real total.
            if max(map(abs, totals)) <= MOST_UNITS * sum(self.agents.values()):
                self._last = [total * unit for total, unit in zip(totals, self.units, strict=True)]
        return list(self._last)

    def _matching_parts(self, their_sum: PartSum) -> list[bytes] | None:
        rounds, bits = (
            dict(zip(their_sum.other_rounds[::2], their_sum.other_rounds[1::2], strict=True)),
            self._bits_of(their_sum),
        )
        found, lacking = [], set()
        for position in (position for position, bit in enumerate(reversed(f"{bits:b}")) if bit == "1"):
            name, counted = self._names[position], rounds.get(position, their_sum.round)
            parts = self._parts[name] = {at: part for at, part in self._parts[name].items() if at >= counted}
            found.append(parts[counted]) if counted in parts else lacking.add(position)
        self._unmatched |= lacking
        return None if lacking else found

    def _report(self, readings: list[Message], totals: list[float], late: Sequence[str]) -> list[Effect]:
        effects: list[Effect] = []
        if self._unmatched or self._must_tell:
            self._must_tell = bool(self._unmatched)
            effects.append(Send(self._partner, Unmatched(tuple(sorted(self._unmatched)))))
        return effects + super()._report(readings, totals, late)

    @staticmethod
    def _bits_of(their_sum: PartSum) -> int:
        return int.from_bytes(their_sum.heard, "little")


class LockStepPartner(_Partner, LockStepRelay):
    """Adds up the masks in lock-step."""


@dataclass(kw_only=True)
class WallClockPartner(_Partner, WallClockRelay):
    """Adds up the masks on the wall clock."""


class LockStepMaskedMeter(_MaskedMeter, LockStepMeter):
    """Runs a `Meter` on masked demands in lock-step."""


class WallClockMaskedMeter(_MaskedMeter, WallClockMeter):
    """Runs a `Meter` on masked demands on the wall clock."""
