"""Sockets for a role that must keep running whatever happens at the other end of its links.

ZeroMQ reconnects after a broken connection, but never after a protocol error, such as a listener that has restarted
without its keys. Only a new socket recovers from that. A listener is also not told when a handshake fails. A socket's
monitor reports both kinds of failure.
"""

import asyncio
import functools
import itertools
import random
from collections.abc import Callable
from typing import Any

import zmq

from apportion.protocol.roles.role import RoleError

from .curve import Socket
from .sockets import Reader, Sockets, monitor_event

_REDIAL_SECONDS = 0.2
_HANDSHAKE_MILLISECONDS = 10_000
_LINGER_MILLISECONDS = 200
_FAILURES: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "its key is not on the list",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "only one end uses keys, or their keys are not from the same folder",
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: "the handshake failed, which happens if the two ends' keys do not match",
    zmq.EVENT_ACCEPT_FAILED: "it could not be accepted. The process may be out of open files: see `ulimit -n`",
}
_EVENTS = sum(_FAILURES) | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_monitor_numbers = itertools.count()


class WatchedSockets(Sockets):
    """Replaces a DEALER that has stopped reconnecting, and calls `on_failure` with the cause of a failed connection."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self.on_failure: Callable[[str], None] = lambda cause: None
        self._monitors: dict[Socket, Reader] = {}
        self._dialled: dict[str, str] = {}  # each peer's address
        self._redials: dict[str, asyncio.TimerHandle] = {}
        try:
            super().__init__(*arguments, **keywords)
        except BaseException:
            for socket in list(self._monitors):
                self._stop_watching(socket)
                socket.close()
            raise

    def hang_up(self, peer: str, seconds: float) -> None:
        """Disconnects from `peer`, and reconnects after a random time between `seconds` and twice that.

        The time is random so that many callers do not all reconnect at once.
        """
        if dealer := self._dealers.pop(peer, None):
            self._stop_watching(dealer.socket)
            dealer.close()
        self._cancel_redial(peer)
        self._redials[peer] = asyncio.get_running_loop().call_later(seconds * random.uniform(1, 2), self._redial, peer)

    def close(self) -> None:
        for peer in list(self._redials):
            self._cancel_redial(peer)
        for socket in list(self._monitors):
            self._stop_watching(socket)
        for dealer in self._dealers.values():
            dealer.socket.set(zmq.LINGER, _LINGER_MILLISECONDS)
        super().close()

    def _attach(self, socket: Socket, peer: str | None, address: str) -> None:
        if peer is not None:
            self._dialled[peer] = address
        socket.set(zmq.HANDSHAKE_IVL, _HANDSHAKE_MILLISECONDS)
        monitor = socket.get_monitor_socket(_EVENTS, f"inproc://monitor-{next(_monitor_numbers)}")
        self._monitors[socket] = Reader(monitor, functools.partial(self._note, peer), "")
        super()._attach(socket, peer, address)

    def _note(self, peer: str | None, sender: str, frame: bytes) -> None:
        event = monitor_event(frame)
        if event in _FAILURES:
            self.on_failure(_FAILURES[event])
        elif peer in self._dealers and event == zmq.EVENT_CONNECT_RETRIED:  # ZeroMQ is still trying to reconnect
            self._cancel_redial(peer)
        elif peer in self._dealers and event == zmq.EVENT_DISCONNECTED:
            self._cancel_redial(peer)
            self._redials[peer] = asyncio.get_running_loop().call_later(_REDIAL_SECONDS, self.hang_up, peer, 0.05)

    def _redial(self, peer: str) -> None:
        try:
            self._dealers[peer] = self._dial(zmq.DEALER, peer, self._dialled[peer])
        except (zmq.ZMQError, RoleError) as error:
            self.on_failure(f"no socket could be opened: {error}")
            self.hang_up(peer, _REDIAL_SECONDS)

    def _cancel_redial(self, peer: str) -> None:
        if timer := self._redials.pop(peer, None):
            timer.cancel()

    def _stop_watching(self, socket: Socket) -> None:
        socket.disable_monitor()  # first, or ZeroMQ's thread would block on its next event
        self._monitors.pop(socket).close()
