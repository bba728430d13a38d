"""The messages of `full-information`."""

from dataclasses import dataclass

from .messages import Message, Plane, index_bits


@dataclass(slots=True)
class QueueState(Message):
    """The server's jobs by stage of service, the first with those that wait, and how many it has ever been sent."""

    kind, code, plane = "queue", 21, Plane.SIGNAL
    received: int
    jobs: tuple[int, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.jobs)


@dataclass(slots=True)
class Request(Message):
    """An agent has a new job, or a server has finished one. Where should it go?"""

    kind, code, plane = "request", 22, Plane.SIGNAL
    number: int

    def information_bits(self, *, broadcast: bool) -> int:
        return 1


@dataclass(slots=True)
class Route(Message):
    """0 for nowhere, or else a position from 1 among the asker's `entries` or `next`."""

    kind, code, plane = "route", 23, Plane.SIGNAL
    number: int
    choice: int

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.choice)
