"""Loopback ports for one cluster, chosen before any process starts so that each can be told its own settings whole."""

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
        """Hands out `first` and the ports after it, or else free ones."""
        self._numbers = itertools.repeat(0) if first is None else itertools.count(first)
        self._held: list[socket.socket] = []

    def endpoint(self, owner: str) -> Endpoint:
        """Linux lets the owner bind over a socket that does not listen, while keeping the port from everyone else."""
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
        """Call before the owners bind. Other systems must let go first, and another program could slip in."""
        if sys.platform != "linux":
            self.close()

    def close(self) -> None:
        while self._held:
            self._held.pop().close()
