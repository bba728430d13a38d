"""One role's ZeroMQ sockets, read through their descriptors on an asyncio loop.

A role that others connect to binds a ROUTER, and a role that broadcasts binds an XPUB. A role has a DEALER for each
role that it connects to, and a SUB for each role that it follows. An agent binds nothing unless other agents connect to
it.
"""

import asyncio
import errno
import os
import sys
from collections.abc import Callable, Iterable
from typing import cast

import zmq
import zmq.backend

from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote

from .addresses import Addresses, stays_here
from .curve import CALLERS, FOLLOWERS, Curve, Socket

Handler = Callable[[str, bytes], None]

_QUEUE_MESSAGES = 100_000
_UNREAD_MESSAGES = 1000  # the most that are queued from one peer. TCP keeps the rest in the sender's memory.
# A link is closed after this long with no answer. Linux also closes a link whose receiver is running, but has read
# nothing for this long.
_DEAD_LINK_SECONDS = 15
_CONNECT_SECONDS = 2
_BATCH = range(256)  # the messages that are read in one go, before timers get a chance to fire
_BACKLOG = 4096
# These are plain integers, because using pyzmq's enums takes longer than the calls that they are passed to.
_READABLE = int(zmq.POLLIN)
_NOW, _NOW_WITH_MORE = int(zmq.DONTWAIT), int(zmq.DONTWAIT | zmq.SNDMORE)
# These bypass pyzmq's Python wrappers, also for speed.
_poll, _send = zmq.zmq_poll, zmq.backend.Socket.send
_receive = cast(Callable[[Socket, int], bytes], zmq.backend.Socket.recv)
_receive_frame = cast(Callable[[Socket, int, bool], zmq.Frame], zmq.backend.Socket.recv)


def open_socket(context: zmq.Context[Socket], socket_type: int, address: str, *, identity: str = "") -> Socket:
    """Creates and configures a socket. `address` is the address that it will bind or connect to."""
    socket = context.socket(socket_type)
    socket.set(zmq.LINGER, 0)
    socket.set(zmq.SNDHWM, _QUEUE_MESSAGES)
    socket.set(zmq.RCVHWM, _UNREAD_MESSAGES)
    socket.set(zmq.BACKLOG, _BACKLOG)
    socket.set(zmq.RECONNECT_IVL, 20)
    socket.set(zmq.RECONNECT_IVL_MAX, 500)
    if not stays_here(address):  # a network can fail silently, and a peer can return at another address
        socket.set(zmq.TCP_KEEPALIVE, 1)
        socket.set(zmq.TCP_KEEPALIVE_IDLE, 2)
        socket.set(zmq.TCP_KEEPALIVE_INTVL, 1)
        socket.set(zmq.TCP_KEEPALIVE_CNT, _DEAD_LINK_SECONDS - 2)
        socket.set(zmq.TCP_MAXRT, 1000 * _DEAD_LINK_SECONDS)
        socket.set(zmq.CONNECT_TIMEOUT, 1000 * _CONNECT_SECONDS)
    if identity:
        socket.set(zmq.ROUTING_ID, identity.encode())
    if socket_type == zmq.ROUTER:
        socket.set(zmq.ROUTER_MANDATORY, 1)
        socket.set(zmq.ROUTER_HANDOVER, 1)
    return socket


def receive_routed(socket: Socket, curve: Curve | None) -> tuple[str, bytes]:
    """Receives the next message of a ROUTER. Returns its sender and its payload."""
    route, frame = _receive(socket, _NOW), _receive_frame(socket, _NOW, False)
    sender = route.decode(errors="surrogateescape") if curve is None else curve.sender_of(route, frame)
    if not frame.more:
        return sender, frame.bytes
    while frame.more:  # a message is one frame, so this one is malformed
        frame = _receive_frame(socket, _NOW, False)
    return sender, b""


def monitor_event(frame: bytes) -> int:
    """Returns the event's number from a socket monitor's first frame, or 0 for its second, which has the address."""
    return 0 if b"://" in frame else int.from_bytes(frame[:2], sys.byteorder)


class Reader:
    """Calls `handle` with the sender and payload of each message. The sender is `peer`, or on a ROUTER the routing id.

    The socket's descriptor only signals that something has changed, and a send can clear that signal. So call
    `drain_soon` after sending on a socket that may also receive.
    """

    def __init__(self, socket: Socket, handle: Handler, peer: str | None, curve: Curve | None = None) -> None:
        self.socket = socket
        self._curve = curve
        self._peer = peer
        self._handle = handle
        self._loop = asyncio.get_running_loop()
        self._descriptor = socket.fileno()
        self._wanted = [(socket, _READABLE)]  # polling for this is cheaper than asking for the option EVENTS
        self._drain_is_due = False
        self._loop.add_reader(self._descriptor, self._read)
        self.drain_soon()

    def drain_soon(self) -> None:
        if not self._drain_is_due:
            self._drain_is_due = True
            self._loop.call_soon(self.drain)

    def drain(self) -> None:
        self._drain_is_due = False
        if self._descriptor >= 0 and _poll(self._wanted, 0):
            self._read()

    def _read(self) -> None:
        """Reads up to a batch of messages.

        Usually there is just one, and a poll confirms that. If there are more, it reads until a read fails.
        """
        socket = self.socket
        for count in _BATCH:
            try:
                if self._peer is None:
                    sender, payload = receive_routed(socket, self._curve)
                else:
                    sender, payload = self._peer, _receive(socket, _NOW)
            except zmq.Again:
                return
            self._handle(sender, payload)
            if self._descriptor < 0 or not (count or _poll(self._wanted, 0)):
                return
        self.drain_soon()

    def close(self) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._descriptor = -1
            self.socket.close()


class Sockets:
    """Sends messages to a role's neighbours by name, and passes the messages that they send to `deliver`."""

    def __init__(
        self,
        context: zmq.Context[Socket],
        config: RoleConfig,
        addresses: Addresses,
        deliver: Handler,
        may_reply: set[str],
        curve: Curve | None,
        *,
        queues: bool = True,
    ) -> None:
        """`may_reply` are the roles that this one connects to and also expects messages from.

        With `queues`, a message to a role that is not connected is queued until it is. Otherwise the send fails.
        """
        self._may_reply, self._curve, self._queues = may_reply, curve, queues
        # The gate drops and counts a message that is too large for the role but within this limit.
        self._largest_frame_bytes = 4 * config.largest_message_bytes
        self.followers = 0  # the number that are currently subscribed
        self._context = context
        self._name = config.name
        self._deliver = deliver
        self._router = self._publisher = None
        if config.callers or config.is_open:
            self._router = Reader(self._bind(zmq.ROUTER, addresses.listen), deliver, None, curve)
        if config.followers:
            self._publisher = Reader(self._bind(zmq.XPUB, addresses.broadcast), self._count_follower, "")
        self._dealers = {name: self._dial(zmq.DEALER, name, addresses.calls[name]) for name in config.calls}
        self._subscribers = [self._dial(zmq.SUB, name, addresses.follows[name]) for name in config.follows]

    def send(self, to: str, payload: bytes) -> bool:
        reader = self._dealers.get(to, self._router)
        if reader is None:
            return False
        try:
            if reader is self._router:
                reader.drain_soon()
                route = self._curve.route_to(to) if self._curve else to.encode(errors="surrogateescape")
                _send(reader.socket, route, _NOW_WITH_MORE)
            elif to in self._may_reply:
                reader.drain_soon()
            _send(reader.socket, payload, _NOW)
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
        socket = open_socket(self._context, socket_type, address)
        # Only bound sockets get this limit, because a connecting socket never reconnects after an oversize frame.
        socket.set(zmq.MAXMSGSIZE, self._largest_frame_bytes)
        if self._curve:
            self._curve.before_binding(socket, FOLLOWERS if socket_type == zmq.XPUB else CALLERS)
        if socket_type == zmq.XPUB:
            socket.set(zmq.XPUB_VERBOSER, 1)  # report every follower that comes or goes, not just the first and last
        self._attach(socket, None, address)
        return socket

    def _dial(self, socket_type: int, name: str, address: str) -> Reader:
        socket = open_socket(
            self._context, socket_type, address, identity=self._name if socket_type == zmq.DEALER else ""
        )
        if self._curve:
            self._curve.before_dialling(socket, self._name, name)
        if socket_type == zmq.SUB:
            socket.subscribe(b"")
        elif not self._queues:
            socket.set(zmq.IMMEDIATE, 1)
        self._attach(socket, name, address)
        return Reader(socket, self._deliver, name)

    def _attach(self, socket: Socket, peer: str | None, address: str) -> None:
        """Connects the socket to `peer` at the address, or binds it there if `peer` is None."""
        attach, verb = (socket.bind, "listen on") if peer is None else (socket.connect, "connect to")
        try:
            attach(address)
        except zmq.ZMQError as error:
            reason = os.strerror(error.errno or errno.EINVAL)
            raise RoleError(f"{quote(self._name)} cannot {verb} {quote(address)}: {reason}") from error

    def _count_follower(self, sender: str, notice: bytes) -> None:
        self.followers += {b"\x01": 1, b"\x00": -1}.get(notice, 0)
