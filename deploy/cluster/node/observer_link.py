"""A node's link to the observer, on which it reports and is told to start and to stop."""

import asyncio
import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote
from apportion.protocol.transport.addresses import stays_here
from apportion.protocol.transport.curve import OBSERVER, Curve, Socket
from apportion.protocol.transport.remote_links import DialledLink
from apportion.protocol.transport.sockets import Reader, open_socket

from .settings import NodeSettings

_LINGER_MILLISECONDS = 2000


class ObserverLink:
    """Queues reports until the observer is connected. If the observer is lost, `on_loss` is called with the cause."""

    def __init__(
        self,
        context: zmq.Context[Socket],
        settings: NodeSettings,
        curve: Curve | None,
        on_order: Callable[[str, bytes], None],
        on_loss: Callable[[str], None],
    ) -> None:
        self._on_loss = on_loss
        # On loopback no network can fail, so a broken link means that the observer has ended.
        self._orphan_seconds = 0 if stays_here(settings.observer) else settings.orphan_seconds
        self._orphaned: asyncio.TimerHandle | None = None
        self._unsent: deque[bytes] = deque()
        self._numbers = itertools.count()
        socket = open_socket(context, zmq.DEALER, settings.observer, identity=settings.name)
        if curve:
            curve.before_dialling(socket, settings.name, OBSERVER)
        socket.set(zmq.LINGER, _LINGER_MILLISECONDS)
        try:
            self._link = DialledLink(socket, settings.observer, self._note)
        except zmq.ZMQError as error:
            socket.disable_monitor()
            raise RoleError(
                f"cannot connect to the observer at {quote(settings.observer)}: {error.strerror}"
            ) from error
        self._reader = Reader(socket, on_order, "observer")

    def tell(self, *items: Any) -> None:
        self._unsent.append(msgpack.packb(items))
        self._send()

    def tell_news(self, news: dict[str, Any]) -> None:
        """Sends a numbered report. The observer uses the numbers to count reports that a broken connection lost."""
        self.tell("news", news, next(self._numbers))

    def give_up(self) -> None:
        self._reader.drain()  # a `stop` may have just arrived
        self._reader.socket.set(zmq.LINGER, 0)

    def close(self) -> None:
        self._link.close()
        self._reader.close()

    def _send(self) -> None:
        self._reader.drain_soon()
        while self._unsent:
            try:
                self._reader.socket.send(self._unsent[0], zmq.DONTWAIT)
            except zmq.Again:
                return
            self._unsent.popleft()

    def _note(self, event: int) -> None:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            self._on_loss("the observer does not know this node's key. Use the files that were written for this run")
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            if self._orphaned:
                self._orphaned.cancel()
                self._orphaned = None
            self._send()
        elif event == zmq.EVENT_DISCONNECTED and self._orphaned is None:
            loop = asyncio.get_running_loop()
            self._orphaned = loop.call_later(self._orphan_seconds, self._on_loss, "the observer has gone")
