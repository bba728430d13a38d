"""Chooses a cluster's loopback ports before any process starts, so that each gets complete settings at once."""

import itertools
import socket
import sys

from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote

from .site import Endpoint

_LOOPBACK = "127.0.0.1"


class Ports:
    """Reserves free ports, so that no other program takes one before its role binds it."""

    def __init__(self, first: int | None) -> None:
        """Uses consecutive ports from `first`, or any free ports if that is None."""
        self._numbers = itertools.repeat(0) if first is None else itertools.count(first)
        self._held: list[socket.socket] = []

    def endpoint(self, owner: str) -> Endpoint:
        """Reserves a port by binding it without listening. On Linux the owner can still bind it, and others cannot."""
        number = next(self._numbers)
        holder = socket.socket()
        self._held.append(holder)
        try:
            holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, number != 0)
            holder.bind((_LOOPBACK, number))
        except (OSError, OverflowError) as error:
            who = quote(owner) if owner else "the observer"
            raise RoleError(f"{who} cannot listen on port {number}: {getattr(error, 'strerror', error)}") from error
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        address = f"tcp://{_LOOPBACK}:{holder.getsockname()[1]}"
        return Endpoint(address, address)

    def hand_over(self) -> None:
        """Call this before the owners bind. Outside Linux it frees the ports, so another program could take one."""
        if sys.platform != "linux":
            self.close()

    def close(self) -> None:
        while self._held:
            self._held.pop().close()
