"""A server whose agents come and go at will. It grants their bids only in a round in which all of them fit."""

import math
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.quota import OVERDRAWN, ROOM, SATED, Bid, Grant, QuotaState
from apportion.protocol.roles.role import SAMPLE, Effects, Report, Role, Send, SetTimer

MAX_AGENTS = 10_000


@dataclass(kw_only=True)
class Quota(Role):
    """Keeps each program's latest bid, and tells the control unit whether their total fits."""

    capacity: list[float]
    patience: float  # rounds for which a silent agent's last bid is kept for it
    warm_up: float  # rounds in which it grants nothing, so that the agents of an earlier process can all be heard

    def __post_init__(self) -> None:
        self._bids: dict[str, tuple[float, Bid]] = {}  # each with when it came
        self._granted = [0.0] * len(self.capacity)

    def start(self, now: float) -> Effects:
        yield SetTimer("round", self.warm_up)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if not isinstance(message, Bid):
            self._bids.pop(sender, None)
        elif not len(message.amounts) == len(message.hungry) == len(self.capacity) or min(message.amounts) < 0:
            raise BadMessageError("the bid is for other resources, or is negative")
        elif sender in self._bids and message.number <= self._bids[sender][1].number:
            raise StaleMessageError
        elif sender not in self._bids and len(self._bids) >= MAX_AGENTS:
            raise FloodError
        else:
            self._bids[sender] = now, message
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        self._bids = {agent: (at, bid) for agent, (at, bid) in self._bids.items() if now - at <= self.patience}
        bids, words = [bid for _, bid in self._bids.values()], []
        for j, capacity in enumerate(self.capacity):
            if (total := math.fsum(bid.amounts[j] for bid in bids)) > capacity:
                words.append(OVERDRAWN)
            else:
                words.append(ROOM if any(bid.hungry[j] for bid in bids) else SATED)
                self._granted[j] = total
        if any(fits := tuple(int(word != OVERDRAWN) for word in words)):
            yield from (Send(agent, Grant(bid.number, fits)) for agent, (_, bid) in self._bids.items())
        yield Send(CONTROL_UNIT, QuotaState(int(now), tuple(words)))
        yield Report(SAMPLE, now, (len(bids), list(self._granted)))
        yield SetTimer("round", math.floor(now) + 1)
