"""The messages of `full-information`."""

from .message import Message, Number, Whole, index_bits


class QueueState(Message, tag=21):
    """The number of jobs in each stage of service, with waiting jobs in the first. `received` counts all arrivals."""

    kind = "queue"
    received: Whole
    jobs: tuple[Whole, ...]

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(*self.jobs)


class Request(Message, tag=22):
    """Asks where to send a job: an agent's new one, a server's finished one, or the first in a common buffer."""

    number: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return 1


class Route(Message, tag=23):
    """Answers a `request`. `choice` is 0 for nowhere, or else a position from 1 in the asker's `entries` or `next`."""

    number: Whole
    choice: Whole

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.choice)


class Dispatch(Message, tag=60):
    """Tells the common buffer to send its first job to the server at position `choice` in its `next`.

    `waited` is how long the control unit held the request.
    """

    number: Whole
    choice: Whole
    waited: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return index_bits(self.choice)
