"""The messages of `full-information`."""

from .message import Message, Number, Whole, index_bits


class QueueState(Message, tag=21):
    """The server's jobs by stage of service, the first with those that wait, and how many it has ever been sent."""

    kind = "queue"
    received: Whole
    jobs: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.jobs)


class Request(Message, tag=22):
    """An agent has a new job, a server has finished one, or a common buffer holds one. Where should it go?"""

    number: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 1


class Route(Message, tag=23):
    """0 for nowhere, or else a position from 1 among the asker's `entries` or `next`."""

    number: Whole
    choice: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.choice)


class Dispatch(Message, tag=60):
    """The common buffer is to send its first job to this position among its `next`. The request `waited` so long."""

    number: Whole
    choice: Whole
    waited: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.choice)
