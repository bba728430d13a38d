"""Runs a program's `Bidder` in a background thread, so that its lease is renewed whatever the program is doing."""

import asyncio
import concurrent.futures
import contextlib
import errno
import os
import threading
from collections.abc import Callable
from time import perf_counter
from typing import ClassVar, Self, TypeVar

import zmq

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.programs import Refusal
from apportion.protocol.roles.clocks import WallClock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.transport.curve import Curve, Socket
from apportion.protocol.transport.loop import RoleLoop
from apportion.protocol.transport.watched_sockets import WatchedSockets

from .bidder import CALLS
from .client_config import ClientConfig

_T = TypeVar("_T")

_REFUSED_SECONDS = 2.0  # the shortest wait before reconnecting after a refusal
_SILENT_SECONDS, _MOST_SILENT_SECONDS = 3.0, 12.0
_SPARE_FILES = 48


class _Thread:
    """An event loop and a ZeroMQ context, for all of a process's shares of one quota.

    Each quota has its own, because a slow look-up of one host's name stalls every socket of a context.
    """

    _running: ClassVar[dict[tuple[object, ...], Self]] = {}
    _lock: ClassVar = threading.Lock()

    def __init__(self, key: tuple[object, ...]) -> None:
        self._key, self._users = key, 0
        self.context: zmq.Context[Socket] = zmq.Context()
        self.context.set(zmq.MAX_SOCKETS, self.context.get(zmq.SOCKET_LIMIT))
        self.loop = asyncio.SelectorEventLoop()
        self._thread = threading.Thread(target=self.loop.run_forever, name="apportion-share", daemon=True)
        self._thread.start()

    @classmethod
    def use(cls, client: ClientConfig) -> Self:
        key = os.getpid(), *client.addresses.calls.values()
        with cls._lock:
            thread = cls._running[key] = cls._running.get(key) or cls(key)
            thread._users += 1
            return thread

    def release(self) -> None:
        with self._lock:
            self._users -= 1
            if self._users:
                return
            del self._running[self._key]
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()
        self.context.destroy()

    def call(self, function: Callable[[], _T]) -> _T:
        """Runs `function` in the background thread, and returns its result."""
        result: concurrent.futures.Future[_T] = concurrent.futures.Future()

        def run() -> None:
            try:
                result.set_result(function())
            except Exception as error:
                result.set_exception(error)

        self.loop.call_soon_threadsafe(run)
        return result.result()


class _ProgramLoop(RoleLoop):
    sockets_class = WatchedSockets
    sockets: WatchedSockets

    def start(self, started_at: float) -> None:
        # For each server: since when it has not replied, and how long to wait before reconnecting.
        self._unanswered: dict[str, tuple[float, float]] = {}
        super().start(started_at)

    def _greet(self) -> None:
        """Sends no `hello`, because the program enrols instead."""

    def send(self, to: str, payload: bytes, message: Message) -> bool:
        """Sends a message. Reconnects if the server stays silent, as a network proxy can keep a dead link open."""
        now = self._now()
        since, seconds = self._unanswered.setdefault(to, (now, _SILENT_SECONDS))
        if now > since + seconds:
            self._unanswered[to] = now, min(2 * seconds, _MOST_SILENT_SECONDS)
            self.sockets.hang_up(to, 0.05)
        return super().send(to, payload, message)

    def _deliver(self, sender: str, payload: bytes) -> None:
        self._unanswered.pop(sender, None)
        # The service may be short of file descriptors, so free this connection.
        if type(self.gate.deliver(self._now(), sender, payload)) is Refusal:
            self.sockets.hang_up(sender, _REFUSED_SECONDS)


class Connection:
    """A program's link to the quota, usable from any thread. Its role's time is the seconds since `started_at`."""

    def __init__(self, config: RoleConfig, client: ClientConfig, on_failure: Callable[[str], None]) -> None:
        _make_room_for_files(_SPARE_FILES + 4 * len(client.servers))
        self._thread, self.started_at = _Thread.use(client), perf_counter()

        def open_role() -> _ProgramLoop:
            context = self._thread.context
            curve = Curve(context, client.keys) if client.keys else None
            role = _ProgramLoop(context, config, client.addresses, curve, WallClock(), queues=False)
            role.sockets.on_failure = on_failure
            role.start(self.started_at)
            return role

        try:
            self._role = self._thread.call(open_role)
        except BaseException:
            self._thread.release()
            raise

    def serve_calls(self) -> None:
        self._soon(lambda: self._role.gate.wake(perf_counter() - self.started_at, CALLS))

    def send(self, server: str, message: Message) -> None:
        self._soon(lambda: self._role.gate.send(server, message))

    def close(self, before_leaving: Callable[[], None]) -> None:
        def leave() -> None:
            before_leaving()
            self._role.stop()
            self._role.close()

        try:
            self._thread.call(leave)
        finally:
            self._thread.release()

    def _soon(self, function: Callable[[], object]) -> None:
        with contextlib.suppress(RuntimeError):  # the program has just left
            self._thread.loop.call_soon_threadsafe(function)


def _make_room_for_files(count: int) -> None:
    """Ensures that `count` more files can be opened, by raising the soft limit if necessary.

    Without them, ZeroMQ would silently fail to connect, or abort.
    """
    if os.name != "posix":
        return
    import resource

    while not _can_open(count, (limits := resource.getrlimit(resource.RLIMIT_NOFILE))[0]):
        soft, hard = limits
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(min(2 * soft, hard), soft + 1), hard))
        except (ValueError, OSError):
            cause = f"this process may have {soft:,} open files, which leaves too few for a Share. See `ulimit -Hn`"
            raise OSError(errno.EMFILE, cause) from None


def _can_open(count: int, limit: int) -> bool:
    """Returns whether `count` more files can be opened.

    The lowest free descriptor is assigned first. So all of them are tried only if half the limit would be in use.
    """
    with contextlib.ExitStack() as stack:
        try:
            stack.callback(os.close, first := os.open(os.devnull, os.O_RDONLY))
            for _ in range(count if first + count >= limit // 2 else 0):
                stack.callback(os.close, os.dup(first))
        except OSError:
            return False
    return True
