"""The message that carries a job in the routing and buffer problems."""

from .message import Message, Number, Plane


class Arrival(Message, tag=24):
    """A job, and the time at which it was due. The server uses that time, so late timers do not bunch jobs together."""

    plane = Plane.USE
    at: Number
