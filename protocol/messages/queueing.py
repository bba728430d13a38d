"""The message that carries a job in the routing and buffer problems."""

from .message import Message, Number, Plane


class Arrival(Message, tag=24):
    """A job, with the time at which it was due. The server goes by that, so that late timers do not bunch jobs."""

    plane = Plane.USE
    at: Number
