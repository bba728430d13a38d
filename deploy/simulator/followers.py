"""Tracks which roles receive a role's broadcasts in the simulator."""

import heapq
from collections.abc import Iterable
from typing import Generic, TypeVar

from apportion.protocol.messages.message import Message, Plane

_Port = TypeVar("_Port")


class Followers(Generic[_Port]):
    """The followers of one role. A signal is delivered only to those whose `heeds_signals_from` round has come.

    So the work in a round depends on the agents that are present, and not on those that join later. The traffic still
    includes a copy for every follower, as it does on the cluster.
    """

    def __init__(self) -> None:
        self.copies = 0
        self._all: dict[_Port, int] = {}  # each follower, with the number of copies that are counted for it
        self._heeding: dict[_Port, None] = {}
        self._coming: list[tuple[int, int, _Port]] = []  # a heap, by the round from which each needs signals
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
