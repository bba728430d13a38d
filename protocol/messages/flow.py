"""The messages of the flow problem."""

from .message import BITS_PER_NUMBER, Message, Number, Plane, Whole


class Job(Message, tag=6):
    """A piece of work, with the servers that follow the receiver and the time that it has waited so far."""

    plane = Plane.USE
    agent: str
    number: Whole
    onward: tuple[str, ...]
    waited: Number


class Delay(Message, tag=10):
    """The job is done, and waited this long in queues."""

    number: Whole
    waited: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER
