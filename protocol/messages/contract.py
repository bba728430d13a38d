"""A contract says which kind of role may send which message to which. Everything else is refused."""

from enum import StrEnum
from typing import NamedTuple

from .message import Message


class Kind(StrEnum):
    """The three kinds of role."""

    AGENT = "agent"
    SERVER = "server"
    CONTROL_UNIT = "control-unit"


CONTROL_UNIT = "control-unit"
"""The name of the one role of that kind."""


class AllowedMessage(NamedTuple):
    """One entry of a contract: roles of the kind `sender` may send this message to roles of the kind `receiver`."""

    sender: Kind
    message: type[Message]
    receiver: Kind


Clause = AllowedMessage
"""Another name for `AllowedMessage`, kept for programs that were written against the first release."""

Contract = frozenset[AllowedMessage]
