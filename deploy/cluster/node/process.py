"""One process of the cluster. It runs the roles in its settings, and reports to the observer.

It sends the observer msgpack arrays of the form `[word, ...]`. The words are:

- `up`, once its sockets are open.
- `ready`, once its callers are connected.
- `news`, at intervals, with the roles' reports and counts.
- `crash`, when a planned crash is due.
- `failed`, with the cause.
- `bye`, when it exits.

The observer sends it `start`, `stop` and `kill`. For a restarted process, `start` also gives the position at which the
previous process ended, and the seconds since the run began.
"""

import asyncio
import contextlib
import os
import signal
import sys
import traceback
from collections.abc import Callable
from time import perf_counter
from typing import Any

import msgpack
import numpy as np
import zmq

from apportion.deploy.outside.proxy import Proxy
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import printable, quote
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Curve, Socket

from .limits import allow_open_files
from .observed_loop import ObservedLoop
from .observer_link import ObserverLink
from .proxy_loop import ProxyLoop
from .settings import NodeSettings

START, STOP, KILL = "start", "stop", "kill"

_READY_POLL_SECONDS = 0.01
_SUBSCRIBE_SECONDS = 0.3  # a fixed wait, because a subscriber is not told when its subscription has arrived
# The longest that a restarted process waits for its callers, because some may be gone.
_REDIAL_SECONDS = {"lock_step": 2.0, "wall": 1.0}


def run_node(settings: NodeSettings, *, stops_on_sigterm: bool = False) -> int:
    """Runs the node until it is stopped or fails, and returns the exit status."""
    new_loop: Callable[[], asyncio.AbstractEventLoop] = asyncio.new_event_loop
    with contextlib.suppress(ImportError):
        import uvloop

        new_loop = uvloop.new_event_loop
    allow_open_files(settings.open_files)
    if not settings.clock.has_deadlines and sys.platform == "linux":
        # Messages have no deadlines in lock-step, so a thread that wakes need not preempt one that is about to finish.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    with np.errstate(all="ignore"), asyncio.Runner(loop_factory=new_loop) as runner:
        return runner.run(_Node(settings).serve(stops_on_sigterm=stops_on_sigterm))


class _Node:
    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, max(1023, settings.open_files))
        self._curve = Curve(self._context, settings.keys) if settings.keys else None
        self._roles: list[ObservedLoop] = []
        self._observer: ObserverLink | None = None
        self._status = 0
        self._created_at = perf_counter()
        self._heard_observer = False
        self._news_is_due = False
        self._over = asyncio.Event()

    async def serve(self, *, stops_on_sigterm: bool) -> int:
        loop = asyncio.get_running_loop()
        if stops_on_sigterm:
            loop.add_signal_handler(signal.SIGTERM, self._over.set)
        loop.set_exception_handler(lambda _, context: self._fail(context.get("exception") or context["message"]))
        try:
            self._observer = ObserverLink(self._context, self._settings, self._curve, self._on_order, self._abandon)
            self._roles += (self._open(config, addresses) for config, addresses in self._settings.roles)
            self._tell("up")
            self._tell_when_ready()
            loop.call_later(self._settings.wait_seconds, self._give_up_waiting)
        except Exception as error:
            self._fail(error)
        try:
            await self._over.wait()
        finally:
            for role in self._roles:
                try:
                    role.stop()
                except RoleError as error:  # the other roles can still report
                    self._fail(error)
            self._tell_news()
            self._tell("bye")
            for role in self._roles:
                role.close()
            if self._observer is not None:
                self._observer.close()
            self._observer = None
            if self._curve:
                self._curve.close()
            self._context.destroy()
        return self._status

    def _open(self, config: RoleConfig, addresses: Addresses) -> ObservedLoop:
        if config.role is Proxy:
            node = self._settings
            return ProxyLoop(self._context, config, addresses, self._curve, node, self._tell_news_soon, self._crash)
        clock = self._settings.clock
        return ObservedLoop(self._context, config, addresses, self._curve, clock, self._tell_news_soon, self._crash)

    def _on_order(self, sender: str, payload: bytes) -> None:
        first, self._heard_observer = not self._heard_observer, True
        word, *details = msgpack.unpackb(payload)
        if word == START and first and details:
            self._start_again(details[0], perf_counter() - details[1])
        elif word == START and first:
            started_at = perf_counter()
            self._keep_telling_news()
            for role in self._roles:
                role.start(started_at)
        elif word == STOP:
            self._over.set()
        elif word == KILL:
            os.kill(os.getpid(), signal.SIGKILL)

    def _start_again(self, position: float, started_at: float) -> None:
        age_seconds, redial_seconds = perf_counter() - self._created_at, self._settings.clock.pick(**_REDIAL_SECONDS)
        for role in self._roles:
            role.gate.greet_callers()
        is_linked = all(role.ready for role in self._roles) or age_seconds > redial_seconds
        if not is_linked or age_seconds < _SUBSCRIBE_SECONDS:
            asyncio.get_running_loop().call_later(_READY_POLL_SECONDS, self._start_again, position, started_at)
            return
        self._keep_telling_news()
        for role in self._roles:
            role.start_again(started_at, position)

    def _crash(self, at: float, back_at: float) -> None:
        """Reports a planned crash. The roles stop here, but the process runs until the observer has its last counts."""
        self._tell_news()
        self._tell("crash", at, back_at)
        self._roles.clear()

    def _tell(self, *items: Any) -> None:
        if self._observer is not None:
            self._observer.tell(*items)

    def _tell_when_ready(self) -> None:
        if all(role.ready for role in self._roles):
            self._tell("ready")
        else:
            asyncio.get_running_loop().call_later(_READY_POLL_SECONDS, self._tell_when_ready)

    def _tell_news(self) -> None:
        self._news_is_due = False
        if self._observer is not None:
            self._observer.tell_news({role.gate.config.name: role.news() for role in self._roles})

    def _tell_news_soon(self) -> None:
        if not self._news_is_due:
            self._news_is_due = True
            asyncio.get_running_loop().call_soon(self._tell_news)

    def _keep_telling_news(self) -> None:
        self._tell_news_soon()
        asyncio.get_running_loop().call_later(self._settings.news_seconds, self._keep_telling_news)

    def _give_up_waiting(self) -> None:
        if not self._heard_observer:
            self._abandon(f"no `start` came from {self._settings.observer} within {self._settings.wait_seconds:g} s")

    def _abandon(self, cause: str) -> None:
        if self._observer is not None:
            self._observer.give_up()
        self._fail(RoleError(cause))

    def _fail(self, error: BaseException | str) -> None:
        if self._over.is_set():
            return
        cause = str(error)
        if not isinstance(error, RoleError):
            cause = f"the process of {quote(self._settings.name)} failed: {error!r}"
            if isinstance(error, BaseException):
                traceback.print_exception(error)
        print(printable(f"{self._settings.name}: {cause}"), file=sys.stderr, flush=True)
        self._status = 0 if self._settings.supervised else 1  # a restart would fail the same way
        self._tell("failed", cause)
        self._over.set()
