"""One role's ZeroMQ sockets, read through their descriptors on an asyncio loop.

A role that others dial binds a ROUTER, and one that broadcasts binds an XPUB. A role has a DEALER for each role that
it dials, and a SUB for each that it follows. An agent only dials.
"""

import asyncio
import errno
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import zmq

from .part import Part
from .role import RoleError
from .text import quote

Socket = zmq.Socket[bytes]

_QUEUE_MESSAGES = 100_000
_BATCH_MESSAGES = 256  # then timers get their turn
_BACKLOG = 4096
# Plain integers: pyzmq's enums cost more than the calls that they go into.
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)


@dataclass(kw_only=True)
class Addresses:
    """Where a role binds and where it finds the others. The two are kept apart, as a relay or a host may differ."""

    listen: str = ""
    broadcast: str = ""
    calls: dict[str, str] = field(default_factory=dict)
    follows: dict[str, str] = field(default_factory=dict)


def open_socket(context: zmq.Context[Socket], socket_type: int, *, identity: str = "") -> Socket:
    socket = context.socket(socket_type)
    socket.set(zmq.LINGER, 0)
    socket.set(zmq.SNDHWM, _QUEUE_MESSAGES)
    socket.set(zmq.RCVHWM, _QUEUE_MESSAGES)
    socket.set(zmq.BACKLOG, _BACKLOG)
    socket.set(zmq.RECONNECT_IVL, 20)
    socket.set(zmq.RECONNECT_IVL_MAX, 500)
    if identity:
        socket.set(zmq.ROUTING_ID, identity.encode())
    if socket_type == zmq.ROUTER:
        socket.set(zmq.ROUTER_MANDATORY, 1)
        socket.set(zmq.ROUTER_HANDOVER, 1)
    return socket


class Reader:
    """Hands on each message of a socket as a list of frames.

    The descriptor only says that something changed, and a send can swallow that news. So call `drain_soon` after
    sending on a socket that may also receive.
    """

    def __init__(self, socket: Socket, handle: Callable[[list[bytes]], None]) -> None:
        self.socket = socket
        self._handle = handle
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._drain_is_due = False
        self._loop.add_reader(self._descriptor, self.drain)
        self.drain_soon()

    def drain_soon(self) -> None:
        if not self._drain_is_due:
            self._drain_is_due = True
            self._loop.call_soon(self.drain)

    def drain(self) -> None:
        socket = self.socket
        self._drain_is_due = False
        for _ in range(_BATCH_MESSAGES):
            if self._descriptor < 0 or not socket.get(_EVENTS) & _READABLE:  # type: ignore[operator]
                return
            frame = socket.recv(_NOW, False)
            frames = [frame.bytes]
            while frame.more:
                frame = socket.recv(_NOW, False)
                frames.append(frame.bytes)
            self._handle(frames)
        self.drain_soon()

    def close(self) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._descriptor = -1
            self.socket.close()


class Sockets:
    def __init__(
        self,
        context: zmq.Context[Socket],
        part: Part,
        addresses: Addresses,
        deliver: Callable[[str, list[bytes]], None],
    ) -> None:
        self.followers = 0  # subscribed now
        self._context = context
        self._name = part.name
        self._deliver = deliver
        self._router = self._publisher = None
        if part.callers:
            self._router = Reader(self._bind(zmq.ROUTER, addresses.listen), self._from_caller)
        if part.followers:
            self._publisher = Reader(self._bind(zmq.XPUB, addresses.broadcast), self._count_follower)
        self._dealers = {name: self._dial(zmq.DEALER, name, addresses.calls[name]) for name in part.calls}
        self._subscribers = [self._dial(zmq.SUB, name, addresses.follows[name]) for name in part.follows]

    def send(self, to: str, payload: bytes, *, may_reply: bool) -> bool:
        reader = self._dealers.get(to, self._router)
        if reader is None:
            return False
        if may_reply or reader is self._router:
            reader.drain_soon()
        try:
            if reader is self._router:
                reader.socket.send(to.encode(), _NOW_WITH_MORE)
            reader.socket.send(payload, _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (errno.EAGAIN, errno.EHOSTUNREACH):
                raise
            return False
        return True

    def broadcast(self, payload: bytes) -> int:
        if self._publisher is None:
            return 0
        self._publisher.drain()  # so that a follower that has gone is not counted
        self._publisher.socket.send(payload, _NOW)
        return self.followers

    def stop_following(self) -> None:
        for subscriber in self._subscribers:
            subscriber.close()

    def drain_soon(self) -> None:
        for reader in self._readers():
            reader.drain_soon()

    def close(self) -> None:
        for reader in self._readers():
            reader.close()

    def _readers(self) -> Iterable[Reader]:
        return filter(None, (self._router, self._publisher, *self._dealers.values(), *self._subscribers))

    def _bind(self, socket_type: int, address: str) -> Socket:
        socket = open_socket(self._context, socket_type)
        if socket_type == zmq.XPUB:
            socket.set(zmq.XPUB_VERBOSER, 1)  # tell of every follower that comes or goes, not only the first and last
        self._attach(socket.bind, "listen on", address)
        return socket

    def _dial(self, socket_type: int, name: str, address: str) -> Reader:
        socket = open_socket(self._context, socket_type, identity=self._name if socket_type == zmq.DEALER else "")
        if socket_type == zmq.SUB:
            socket.subscribe(b"")
        self._attach(socket.connect, "dial", address)
        return Reader(socket, lambda frames: self._deliver(name, frames))

    def _attach(self, attach: Callable[[str], object], verb: str, address: str) -> None:
        try:
            attach(address)
        except zmq.ZMQError as error:
            reason = os.strerror(error.errno or errno.EINVAL)
            raise RoleError(f"{quote(self._name)} cannot {verb} {quote(address)}: {reason}") from error

    def _from_caller(self, frames: list[bytes]) -> None:
        self._deliver(frames[0].decode(errors="replace"), frames[1:])

    def _count_follower(self, frames: list[bytes]) -> None:
        self.followers += {b"\x01": 1, b"\x00": -1}.get(frames[0], 0)
