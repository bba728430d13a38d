"""A contract says which kind of role may send which message to which. Everything else is refused."""

from enum import StrEnum
from typing import NamedTuple

from .message import Message


class Kind(StrEnum):
    AGENT = "agent"
    SERVER = "server"
    CONTROL_UNIT = "control-unit"


CONTROL_UNIT = "control-unit"
"""The name of the one role of that kind."""


class AllowedMessage(NamedTuple):
    sender: Kind
    message: type[Message]
    receiver: Kind


Clause = AllowedMessage
"""Its name in the first release."""

Contract = frozenset[AllowedMessage]
