"""Infers an outside program's shares from its messages. What it really takes cannot be observed."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseBid, LeaseGrant
from apportion.protocol.messages.masking import WORD_BYTES, DemandPart, from_words, sum_of
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import Demand, Trade
from apportion.protocol.roles.lease import Lease

Turns = Mapping[str, Any]
"""The program's message to each neighbour in one round. A neighbour that got none is left out."""


class Evidence(ABC):
    """Follows one agent's messages round by round. `shares` has an amount for each resource."""

    message: ClassVar[type[Message]]  # the type of message that shows a share
    name: ClassVar[str]  # its name in a summary
    is_declared: ClassVar[bool] = True  # whether the program states its share, rather than it being inferred

    def __init__(self, agent: Mapping[str, Any]) -> None:
        """`agent` holds the settings of the agent's rule, and also `servers` and `masking`."""
        self._agent = agent
        self._low, self._high = (np.ravel(agent[key]).tolist() for key in ("minimum", "maximum"))
        self.servers: dict[str, list[int]] = agent["servers"]
        # The roles that receive `message`, each with the resources that it covers.
        self.links: dict[str, Sequence[int]] = dict(self.servers)
        self.shares = [0.0] * len(self._low)

    @abstractmethod
    def check(self, to: str, message: Any) -> None:
        """Raises `BadMessageError` if the receiver would drop the message, so that it is not scored."""

    @abstractmethod
    def advance(self, round_number: int, turns: Turns) -> None:
        """Sets `shares` for the next round."""

    def hear(self, sender: str, message: Message) -> None:  # noqa: B027
        """Records a message that was sent to the program."""

    def _require_length(self, to: str, what: str, length: int, per_resource: int = 1) -> None:
        if length != (wanted := per_resource * len(self.links[to])):
            raise BadMessageError(f"it has {length} {what}, and this link takes {wanted}")

    def _set(self, resources: Sequence[int], amounts: Sequence[float]) -> None:
        for j, amount in zip(resources, amounts, strict=True):
            self.shares[j] = amount


class Demands(Evidence):
    """The share is the demand that the agent sends its servers. It holds until the next one, and a tick means 0."""

    message, name = Demand, "demands"

    def check(self, to: str, message: Demand) -> None:
        self._require_length(to, "amounts", len(amounts := np.frombuffer(message.amounts, "<f8")))
        if amounts.min() < 0 <= min(self._low[j] for j in self.links[to]):
            raise BadMessageError("an amount is below 0")

    def advance(self, round_number: int, turns: Turns) -> None:
        for server in self.servers.keys() & turns.keys():
            turn, resources = turns[server], self.servers[server]
            amounts = turn.amounts if type(turn) is Demand else bytes(8 * len(resources))
            self._set(resources, np.frombuffer(amounts, "<f8").tolist())


class MaskedDemands(Evidence):
    """The share is the sum of the demand's two masked parts. The proxy forwards both, so it can add them."""

    message, name = DemandPart, "demands"

    def __init__(self, agent: Mapping[str, Any]) -> None:
        super().__init__(agent)
        self.links |= {masks["partner"]: self.servers[server] for server, masks in agent["masking"].items()}

    def check(self, to: str, message: DemandPart) -> None:
        self._require_length(to, "bytes", len(message.words), WORD_BYTES)

    def advance(self, round_number: int, turns: Turns) -> None:
        for server, masks in self._agent["masking"].items():
            said, resources = [turns[name] for name in (server, masks["partner"]) if name in turns], self.links[server]
            if any(type(turn) is not DemandPart for turn in said):
                self._set(resources, [0.0] * len(resources))
            elif len(said) == 2:
                totals = from_words(sum_of([turn.words for turn in said], len(resources)))
                self._set(resources, [total * unit for total, unit in zip(totals, masks["units"], strict=True)])


class Leases(Evidence):
    """The share is the agent's bid, up to what its lease allows, or its fallback once the lease has expired.

    Cuts are not applied here. A program that obeys a cut lowers its bid, and one that does not is scored by its bid.
    """

    message, name, is_declared = LeaseBid, "grants", False

    def __init__(self, agent: Mapping[str, Any]) -> None:
        super().__init__(agent)
        self.shares = list(agent["fallback"])
        fallbacks = {server: [self.shares[j] for j in resources] for server, resources in self.servers.items()}
        self._leases = {server: Lease(agent["lease"], fallback) for server, fallback in fallbacks.items()}
        self._bids: dict[str, Sequence[float]] = dict(fallbacks)  # the latest bid to each server
        self._grants: dict[str, deque[LeaseGrant]] = {server: deque() for server in self.servers}

    def check(self, to: str, message: LeaseBid) -> None:
        self._require_length(to, "amounts", len(message.amounts))

    def hear(self, sender: str, message: Message) -> None:
        if isinstance(message, LeaseGrant):
            self._grants[sender].append(LeaseGrant(message.round, message.bid, message.bits))

    def advance(self, round_number: int, turns: Turns) -> None:
        for server, lease in self._leases.items():
            lease.begin_round(round_number)
            while self._grants[server] and self._grants[server][0].round < round_number:
                lease.hear(self._grants[server].popleft())
            if type(turn := turns.get(server)) is LeaseBid:
                self._bids[server] = lease.bid(turn.amounts, turn.answers).amounts
            allowed = list(map(min, self._bids[server], lease.usable)) if lease.is_valid else lease.fallback
            self._set(self.servers[server], allowed)


class Trades(Evidence):
    """The share is the agent's initial share plus all that it received, less all that it gave, within its bounds."""

    message, name, is_declared = Trade, "trades", False

    def __init__(self, agent: Mapping[str, Any]) -> None:
        super().__init__(agent)
        self.links = dict.fromkeys(agent["neighbours"], range(len(self.shares)))
        self._given = {name: [0.0] * len(self.shares) for name in self.links}
        self._received = dict(self._given)

    def check(self, to: str, message: Trade) -> None:
        for values in (message.prices, message.given, message.received):
            self._require_length(to, "values in one of its arrays", len(values))

    def advance(self, round_number: int, turns: Turns) -> None:
        for name, turn in turns.items():
            if type(turn) is Trade:  # neighbours ignore a total that has decreased
                self._given[name] = list(map(max, self._given[name], turn.given))
                self._received[name] = list(map(max, self._received[name], turn.received))
        for j, first in enumerate(self._agent["even_share"]):
            moved = (each for name in self.links for each in (self._received[name][j], -self._given[name][j]))
            self.shares[j] = min(max(math.fsum([first, *moved]), self._low[j]), self._high[j])


EVIDENCE: dict[str, type[Evidence]] = {each.__name__: each for each in (Leases, Trades, MaskedDemands, Demands)}
