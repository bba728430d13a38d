"""The code that all roles use: the messages, the interface between a role and its driver, and the transport."""

from typing import TYPE_CHECKING

from .exports import lazily

if TYPE_CHECKING:
    from apportion.protocol.messages.contract import Clause, Kind
    from apportion.protocol.messages.encoding import BadMessageError
    from apportion.protocol.messages.share import Capacity, Load, Omega

__all__ = ["BadMessageError", "Capacity", "Clause", "Kind", "Load", "Omega"]

__getattr__ = lazily(
    __name__,
    {
        ".messages.contract": "Clause Kind",
        ".messages.share": "Capacity Load Omega",
        ".messages.encoding": "BadMessageError",
    },
)
