"""Moves a slot from the server that misses it least to the one that gains most (after Cassandras and Julka).

The control unit keeps the books. A slot is `held` by one server or else is `spare`, and those always total K.
A server's slots stay on its account until it confirms that it has given them up, and only spare slots are allotted.
So a lost or repeated message can delay a slot, but never make or lose one.
"""

import math
from dataclasses import dataclass

from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import Effects, Finish, Role, Send, SetTimer

_TURNS = 10  # in an interval. The first weighs the estimates that have come; each repeats what is unconfirmed.


def best_exchange(estimates: dict[str, Estimate]) -> tuple[str, str] | None:
    """The giver and the taker that lower the summed loss most, if any do."""
    givers = sorted((each.rise, name) for name, each in estimates.items() if each.slots > 1)[:2]
    takers = sorted((-each.fall, name) for name, each in estimates.items())[:2]
    changes = [(rise + gain, giver, taker) for rise, giver in givers for gain, taker in takers if giver != taker]
    return min(changes)[1:] if changes and min(changes)[0] < 0 else None


@dataclass(kw_only=True)
class SlotExchange(Role):
    slots: dict[str, int]  # at the start
    interval: float
    until: float

    def __post_init__(self) -> None:
        self.held = dict(self.slots)  # the most that each server can be holding
        self.spare = 0
        self._wanted = dict(self.slots)
        self._unconfirmed: dict[str, Allot] = {}
        self._estimates: dict[str, Estimate] = {}
        self._version = self._turn = 0
        self._has_books = True

    def start(self, now: float) -> Effects:
        self._turn = max(self._turn + 1, math.floor(now / self.interval * _TURNS))
        yield SetTimer("turn", min(self._turn * self.interval / _TURNS, self.until))

    def resume(self, now: float) -> Effects:
        self._has_books = False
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
            yield from self._weigh() if self._has_books else self._rebuild_books()
        yield from self.start(now)

    def _weigh(self) -> Effects:
        estimates, self._estimates = self._estimates, {}
        at_rest = {
            name for name in estimates if name not in self._unconfirmed and self._wanted[name] == self.held[name]
        }
        usable = {name: each for name, each in estimates.items() if name in at_rest and each.slots == self.held[name]}
        for name in sorted(at_rest - usable.keys()):  # it has lost its memory
            yield self._allot(name, self.held[name])
        if exchange := best_exchange(usable):
            giver, taker = exchange
            self._wanted[giver] -= 1
            self._wanted[taker] += 1
            yield self._allot(giver, self._wanted[giver])

    def _rebuild_books(self) -> Effects:
        """After a crash, from every server's own word. Slots on their way go to the server that gains most."""
        reported = {name: each.slots for name, each in self._estimates.items()}
        spare = sum(self.slots.values()) - sum(reported.values())
        if len(reported) == len(self.slots) and spare >= 0:
            self.held, self._wanted, self.spare, self._has_books = reported, dict(reported), spare, True
            self._wanted[max(reported, key=lambda name: self._estimates[name].fall)] += spare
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
