"""The messages of the flow problem."""

from .message import BITS_PER_NUMBER, Message, Number, Plane, Whole


class Job(Message, tag=6):
    """A job. `onward` is the rest of its route after the receiver, and `waited` is its time in queues so far."""

    plane = Plane.USE
    agent: str
    number: Whole
    onward: tuple[str, ...]
    waited: Number


class Delay(Message, tag=10):
    """The job with this `number` is finished. `waited` is its total time in queues."""

    number: Whole
    waited: Number

    def information_bits(self, *, broadcast: bool) -> int:
        return BITS_PER_NUMBER
