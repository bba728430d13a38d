"""A control unit that moves slots from one server to another, without ever making or losing one.

A slot is `held` by one server or else is `spare`, and those always add up to the slots at the start.
A server's slots stay on its account until it confirms that it has given them up, and only spare slots are allotted.
So a lost or repeated message can delay a slot, but never make or lose one.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Finish, Role, RoleError, Send, SetTimer
from apportion.protocol.text import quote

_TURNS = 10  # in an interval. The first weighs the estimates that have come; each repeats what is unconfirmed.


@dataclass(kw_only=True)
class SlotAllocator(Role, ABC):
    """The control unit's rule in a buffer algorithm. Write `exchange`, which is asked once in each `interval`."""

    slots: dict[str, int]  # at the start
    interval: float
    until: float
    loss_weights: dict[str, float] = field(default_factory=dict)  # of each server's loss in the objective

    def __post_init__(self) -> None:
        self.loss_weights = dict.fromkeys(self.slots, 1.0) | self.loss_weights
        self.held = dict(self.slots)  # the most that each server can be holding
        self.spare = 0
        self._wanted = dict(self.slots)
        self._unconfirmed: dict[str, Allot] = {}
        self._estimates: dict[str, Estimate] = {}
        self._version = self._turn = 0
        self._knows_slots = True

    @abstractmethod
    def exchange(self, estimates: dict[str, Estimate]) -> tuple[str, str] | None:
        """The server that is to give up a slot and the one that is to get it, or None. A server keeps at least one.

        An estimate has the server's `slots`, the `rise` in its loss with one fewer, and the `fall` with one more.
        Both are differences of probabilities, to which `loss_weights` have not been applied.
        """

    def start(self, now: float) -> Effects:
        self._turn = max(self._turn + 1, math.floor(now / self.interval * _TURNS))
        yield SetTimer("turn", min(self._turn * self.interval / _TURNS, self.until))

    def resume(self, now: float) -> Effects:
        self._knows_slots = False
        return self.start(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Estimate):
            if not (1 <= message.slots <= sum(self.slots.values()) and max(abs(message.rise), abs(message.fall)) <= 1):
                raise BadMessageError("no such slots, or not a difference of probabilities")
            self._estimates[sender] = message
            return
        assert isinstance(message, Holding)
        if sender in self._unconfirmed and self._unconfirmed[sender].version == message.version:
            slots = self._unconfirmed.pop(sender).slots
            self.spare += self.held[sender] - slots
            self.held[sender] = slots
            yield from self._hand_out()

    def wake(self, now: float, timer: str) -> Effects:
        if now >= self.until:
            yield Finish()
            return
        yield from (Send(server, order) for server, order in self._unconfirmed.items())
        if self._estimates and self._turn % _TURNS and now + self.interval / 2 < self.until:
            yield from self._weigh() if self._knows_slots else self._learn_slots()
        yield from self.start(now)

    def _weigh(self) -> Effects:
        estimates, self._estimates = self._estimates, {}
        at_rest = {
            name for name in estimates if name not in self._unconfirmed and self._wanted[name] == self.held[name]
        }
        usable = {name: each for name, each in estimates.items() if name in at_rest and each.slots == self.held[name]}
        for name in sorted(at_rest - usable.keys()):  # it has lost its memory
            yield self._allot(name, self.held[name])
        if exchange := self.exchange(usable):
            if not (isinstance(exchange, tuple) and len(usable.keys() & exchange) == len(exchange) == 2):
                raise RoleError(
                    f"{type(self).__name__}.exchange gave {exchange!r:.100}, and not two keys of `estimates`"
                )
            giver, taker = exchange
            if self._wanted[giver] == 1:
                raise RoleError(f"{type(self).__name__}.exchange takes the last slot of {quote(giver)}")
            self._wanted[giver] -= 1
            self._wanted[taker] += 1
            yield self._allot(giver, self._wanted[giver])

    def _learn_slots(self) -> Effects:
        """After a crash, from every server's report. Slots on their way go to the server that gains most."""
        reported = {name: each.slots for name, each in self._estimates.items()}
        spare = sum(self.slots.values()) - sum(reported.values())
        if len(reported) == len(self.slots) and spare >= 0:
            self.held, self._wanted, self.spare, self._knows_slots = reported, dict(reported), spare, True
            gains = {name: self.loss_weights[name] * each.fall for name, each in self._estimates.items()}
            self._wanted[max(gains, key=gains.__getitem__)] += spare
            yield from self._hand_out()

    def _hand_out(self) -> Effects:
        for name, wanted in self._wanted.items():
            if (more := min(wanted - self.held[name], self.spare)) > 0:
                self.spare -= more
                self.held[name] += more
                yield self._allot(name, self.held[name])

    def _allot(self, server: str, slots: int) -> Send:
        # Versions follow the clock, so that a new process's are above the old one's.
        self._version = max(self._version + 1, self._turn * 2 * len(self.slots))
        self._unconfirmed[server] = Allot(self._version, slots)
        return Send(server, self._unconfirmed[server])
