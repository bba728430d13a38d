"""A buffer that estimates its loss with one slot fewer and one more, and keeps the slots that it is allotted."""

import math
from dataclasses import dataclass

from apportion.protocol.messages.buffers import Allot, Estimate, Holding
from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.role import SAMPLE, Effects, Send, SetTimer

from .buffer import ARRIVAL, Buffer, Slots
from .time_warp import MEMORY, ConstructedPath


class _WhatIf:
    """The loss on a constructed path with another number of slots."""

    def __init__(self, slots: int, jobs: int) -> None:
        self.path = ConstructedPath(Slots(slots), min(jobs, slots))
        self._slots = slots
        self._arrived = self._lost = 0

    def loss(self) -> float:
        for event, jobs in self.path.advance():
            if event == ARRIVAL:
                self._arrived += 1
                self._lost += jobs >= self._slots
        return self._lost / max(self._arrived, 1)


@dataclass(kw_only=True)
class EstimatingBuffer(Buffer):
    """A server for buffer algorithms, which estimates how its loss would change with one slot fewer or one more.

    It sends both estimates to the control unit every `interval`, and takes the number of slots that the control unit
    allots. It finds the estimates by replaying the events of its own sample path on constructed paths (Cassandras and
    Panayiotou).
    """

    interval: float

    def __post_init__(self) -> None:
        super().__post_init__()
        self._version = 0
        self._begin_paths()

    def start(self, now: float) -> Effects:
        yield self._next_estimate(now)
        yield from super().start(now)

    def resume(self, now: float) -> Effects:
        """Restarts with one slot until the control unit allots more, because the others may have been moved."""
        self.slots = self.room.count = 1
        self._begin_paths()
        return self.start(now)

    def observe(self, event: str, lifetime: float) -> None:
        self._observed += 1
        for each in (self._fewer, self._more):
            each.path.observe(event, lifetime)
            if self._observed % (MEMORY // 4) == 0:  # advancing the path in batches is faster than at every event
                each.loss()

    def wake(self, now: float, timer: str) -> Effects:
        if timer == SAMPLE:
            return super().wake(now, timer)
        return self._vacate(now) if timer == "vacate" else self._estimate(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if not isinstance(message, Allot):
            return super().receive(now, sender, message)
        if message.slots < 1:
            raise BadMessageError("a server keeps at least one slot")
        if message.version < self._version:
            return ()
        self._version, self.room.count = message.version, message.slots
        return self._vacate(now)

    def _vacate(self, now: float) -> Effects:
        """Adopts the allotted number of slots. A slot is given up only once it is empty, so no job is dropped."""
        if self.jobs > self.room.count:
            self.serve_until(now)
        if self.jobs > self.room.count:
            yield SetTimer("vacate", self.done_at)
            return
        if self.slots != self.room.count:
            self.slots = self.room.count
            self._begin_paths()
        yield Send(CONTROL_UNIT, Holding(self._version))

    def _estimate(self, now: float) -> Effects:
        loss = (self.lost - self._lost_before) / max(self.arrived - self._arrived_before, 1)
        yield Send(CONTROL_UNIT, Estimate(self.slots, self._fewer.loss() - loss, loss - self._more.loss()))
        self._begin_paths()
        yield self._next_estimate(now)

    def _next_estimate(self, now: float) -> SetTimer:
        return SetTimer("estimate", (math.floor(now / self.interval + 1e-6) + 1) * self.interval)

    def _begin_paths(self) -> None:
        self._fewer, self._more = (_WhatIf(self.slots + change, self.jobs) for change in (-1, 1))
        self._arrived_before, self._lost_before, self._observed = self.arrived, self.lost, 0
