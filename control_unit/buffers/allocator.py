"""A control unit that moves slots between servers while keeping their total constant.

Each slot is either `held` by one server or `spare`, and these always add up to the initial number of slots. A slot
counts as held until its server confirms giving it up, and only spare slots are allotted. So a lost or repeated message
can delay a slot's move, but cannot create or lose a slot.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Finish, Role, RoleError, Send, SetTimer
from apportion.protocol.text import quote

_TURNS = 10  # turns per interval; the first evaluates the estimates, and each repeats unconfirmed orders


@dataclass(kw_only=True)
class SlotAllocator(Role, ABC):
    """The base class of the control unit's rule in a buffer algorithm. Override `exchange`.

    This class collects the servers' estimates, calls `exchange` once in each `interval`, and carries out the move.
    `slots` is each server's initial number of slots, and `loss_weights` is the weight of its loss in the objective.
    """

    slots: dict[str, int]  # at the start
    interval: float
    until: float
    loss_weights: dict[str, float] = field(default_factory=dict)  # each server's weight in the objective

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
        """Returns the server that gives up a slot and the server that gets it, or None to move nothing.

        Both must be keys of `estimates`, and a server must keep at least one slot. Each estimate has the server's
        `slots`, the `rise` in its loss with one slot fewer, and the `fall` in its loss with one more. `rise` and `fall`
        are differences of probabilities, and are not weighted by `loss_weights`.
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
        for name in sorted(at_rest - usable.keys()):  # such a server has restarted and forgotten its slots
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
        """After a restart, learns each server's slots from its report. Spare ones go to the server that gains most."""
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
        # Versions grow with the clock, so that those of a restarted process are above the old ones.
        self._version = max(self._version + 1, self._turn * 2 * len(self.slots))
        self._unconfirmed[server] = Allot(self._version, slots)
        return Send(server, self._unconfirmed[server])
