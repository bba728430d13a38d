"""Who gets a role's broadcasts in the simulator."""

import heapq
from collections.abc import Iterable
from typing import Generic, TypeVar

from apportion.protocol.messages.message import Message, Plane

_Port = TypeVar("_Port")


class Followers(Generic[_Port]):
    """Every follower's copy is counted, as on the cluster, but a signal is handed only to those that heed it.

    So the work in a round depends on the agents that are present, and not on those that have yet to come.
    """

    def __init__(self) -> None:
        self.copies = 0
        self._all: dict[_Port, int] = {}  # each with the copies that it stands for
        self._heeding: dict[_Port, None] = {}
        self._coming: list[tuple[int, int, _Port]] = []  # a heap, by the round from which each heeds signals
        self._added = 0

    def add(self, port: _Port, stands_for: int, heeds_from: int) -> None:
        self._all[port], self.copies, self._added = stands_for, self.copies + stands_for, self._added + 1
        if heeds_from:
            heapq.heappush(self._coming, (heeds_from, self._added, port))
        else:
            self._heeding[port] = None

    def remove(self, port: _Port) -> None:
        self.copies -= self._all.pop(port)
        self._heeding.pop(port, None)

    def of(self, message: Message) -> Iterable[_Port]:
        if not self._coming:
            return self._heeding
        if message.plane is not Plane.SIGNAL or (sent_in := getattr(message, "round", None)) is None:
            return self._all
        while self._coming and self._coming[0][0] <= sent_in:
            if (port := heapq.heappop(self._coming)[2]) in self._all:
                self._heeding[port] = None
        return self._heeding
