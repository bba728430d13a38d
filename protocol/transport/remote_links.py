"""Links to other hosts. Their names are resolved on a separate thread, and not by ZeroMQ.

ZeroMQ resolves a name on its only I/O thread, and does so again at each attempt to connect. For a stopped container the
look-up can take many seconds to fail, and it blocks every socket of the process meanwhile. So a link connects to a
numeric IP address, and while the link is down another thread resolves the name again.
"""

import asyncio
import contextlib
import ipaddress
import itertools
import socket as system_socket
import threading
from collections.abc import Callable
from typing import Any

import zmq

from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote

from .addresses import host_of, stays_here
from .curve import Socket
from .sockets import Reader, Sockets, monitor_event

_RETRY_SECONDS = 0.2
_FAILED_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | _FAILED_HANDSHAKES

_monitor_numbers = itertools.count()
_waiting: dict[str, list[Callable[[list[str]], None]]] = {}  # by the host that is being looked up


def look_up(host: str, answer: Callable[[list[str]], None]) -> None:
    """Calls `answer` on the running loop with the host's IPv4 addresses, or with an empty list if the look-up fails.

    Calls for a host that is already being looked up share that look-up.
    """
    loop = asyncio.get_running_loop()

    def ask() -> None:
        try:
            found = system_socket.getaddrinfo(host, None, system_socket.AF_INET, system_socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            found = []
        with contextlib.suppress(RuntimeError):  # the loop has closed
            loop.call_soon_threadsafe(tell, [str(address[0]) for *_, address in found])

    def tell(addresses: list[str]) -> None:
        for each in _waiting.pop(host):
            each(addresses)

    if host not in _waiting:
        threading.Thread(target=ask, daemon=True).start()  # a thread pool would delay the exit of the process
    _waiting.setdefault(host, []).append(answer)


class DialledLink:
    """Keeps a socket connected to an address, and reconnects if the host's IP address changes."""

    def __init__(self, socket: Socket, address: str, on_event: Callable[[int], None] = lambda event: None) -> None:
        """`on_event` is called for each handshake and disconnection. Raises `zmq.ZMQError` for a bad address."""
        self.connections = 0  # the number made so far. Messages in transit may be lost when one breaks.
        self.socket, self._address, self._on_event = socket, address, on_event
        self._endpoint = ""  # the endpoint that the socket connects to
        self._is_up = self._is_asking = self._has_given_up = False
        self._has_name = not stays_here(address) and not _is_number(host_of(address))
        monitor = socket.get_monitor_socket(_EVENTS, f"inproc://link-{next(_monitor_numbers)}")
        self._monitor = Reader(monitor, self._note, "")
        if self._has_name and address.rpartition(":")[2].isdecimal():
            self._ask()
        else:
            self._dial(address)

    def close(self) -> None:
        """Stops monitoring the socket. Call this before closing the socket."""
        self._has_name = False
        self.socket.disable_monitor()  # first, or ZeroMQ's thread would block on its next event
        self._monitor.close()

    def _note(self, sender: str, frame: bytes) -> None:
        if not (event := monitor_event(frame)):
            return
        self._is_up = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
        self.connections += self._is_up
        # A handshake can fail because another role briefly had this IP address. ZeroMQ never reconnects after that.
        self._has_given_up = bool(event & _FAILED_HANDSHAKES) or (self._has_given_up and not self._is_up)
        if not self._is_asking:
            self._ask()
        self._on_event(event)

    def _ask(self) -> None:
        self._is_asking = self._has_name and not self._is_up
        if self._is_asking:
            look_up(host_of(self._address), self._take_answer)

    def _take_answer(self, numbers: list[str]) -> None:
        endpoints = [f"tcp://{number}:{self._address.rpartition(':')[2]}" for number in numbers]
        if self._has_name and not self._is_up and endpoints and (self._has_given_up or self._endpoint not in endpoints):
            self._dial(endpoints[0])
        asyncio.get_running_loop().call_later(_RETRY_SECONDS, self._ask)

    def _dial(self, endpoint: str) -> None:
        if self._endpoint:
            with contextlib.suppress(zmq.ZMQError):  # ZeroMQ has dropped it already
                self.socket.disconnect(self._endpoint)
        self.socket.connect(endpoint)
        self._endpoint, self._has_given_up = endpoint, False


class RemoteSockets(Sockets):
    """Connects to each role on another host through a `DialledLink`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        self._links: list[tuple[str, DialledLink]] = []
        super().__init__(*arguments, **keywords)

    @property
    def redialled(self) -> list[str]:
        """The roles to which a connection has broken and been made again."""
        return sorted({peer for peer, link in self._links if link.connections > 1})

    def stop_following(self) -> None:
        self._close_links([reader.socket for reader in self._subscribers])
        super().stop_following()

    def close(self) -> None:
        self._close_links([link.socket for _, link in self._links])
        super().close()

    def _close_links(self, sockets: list[Socket]) -> None:
        for _, link in self._links:
            if link.socket in sockets and not link.socket.closed:
                link.close()

    def _attach(self, socket: Socket, peer: str | None, address: str) -> None:
        if peer is None or stays_here(address):
            super()._attach(socket, peer, address)
            return
        try:
            # Like sending, connecting can clear the descriptor's signal that a message is waiting.
            self._links.append((peer, DialledLink(socket, address, lambda _: self.drain_soon())))
        except zmq.ZMQError as error:
            raise RoleError(f"{quote(self._name)} cannot connect to {quote(address)}: {error.strerror}") from error


def _is_number(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
