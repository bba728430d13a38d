"""A contract lists which kind of role may send which message to which other kind. Any other message is refused."""

from enum import StrEnum
from typing import NamedTuple

from .message import Message


class Kind(StrEnum):
    """The three kinds of role: agent, server and control unit. An `AllowedMessage` names two of them."""

    AGENT = "agent"
    SERVER = "server"
    CONTROL_UNIT = "control-unit"


CONTROL_UNIT = "control-unit"
"""The name of the control unit. A run has at most one."""


class AllowedMessage(NamedTuple):
    """One entry of an algorithm's `contract`. It allows one type of message from one kind of role to another.

    - `sender` is the `Kind` of role that may send the message.
    - `message` is the message's class.
    - `receiver` is the `Kind` of role that may receive it.

    For example, `AllowedMessage(Kind.SERVER, Load, Kind.CONTROL_UNIT)` lets servers send `Load` to the control unit.
    """

    sender: Kind
    message: type[Message]
    receiver: Kind


Clause = AllowedMessage
"""Another name for `AllowedMessage`, kept for programs that were written against the first release."""

Contract = frozenset[AllowedMessage]
