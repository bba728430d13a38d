"""Runs one role on ZeroMQ and an asyncio loop. A process may run several."""

import asyncio
import heapq
import itertools
import math
from collections.abc import Callable
from time import perf_counter
from typing import Any, ClassVar

import zmq

from apportion.protocol.gate import Gate
from apportion.protocol.messages.message import Message
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import SendAt

from .addresses import Addresses
from .curve import Curve, Socket
from .sockets import Sockets

_HELD = "\0send"  # the timer of the next `SendAt`
_GREET, _GREET_SECONDS = "\0greet", 0.02


class RoleLoop:
    """The gate's `Port` for one role in a real process. It carries out effects with sockets and asyncio timers."""

    sockets_class: ClassVar[type[Sockets]] = Sockets

    def __init__(
        self,
        context: zmq.Context[Socket],
        config: RoleConfig,
        addresses: Addresses,
        curve: Curve | None,
        clock: Clock,
        on_finish: Callable[[], None] = lambda: None,
        on_crash: Callable[[float, float], None] = lambda at, back_at: None,
        *,
        queues: bool = True,
    ) -> None:
        """See `Sockets` for the meaning of `queues`."""
        self.gate = Gate(config, clock, self)
        self._speed, self._curve = clock.speed, curve
        self._on_finish = on_finish
        self._on_crash = on_crash
        self._loop = asyncio.get_running_loop()
        self._started_at = perf_counter()
        self._timers: dict[str, asyncio.Handle] = {}
        self._held: list[tuple[float, int, SendAt]] = []  # a heap
        self._numbers = itertools.count()
        self._timers_fired = 0
        self._late_seconds = 0.0  # summed over the timers fired
        may_reply = {name for name in config.calls if self.gate.hears_from(name)}
        self.sockets = self.sockets_class(context, config, addresses, self._deliver, may_reply, curve, queues=queues)
        self._greet()

    @property
    def ready(self) -> bool:
        """Whether every link is connected, so that the first messages cannot be lost."""
        gate = self.gate
        return not (gate.silent_callers or gate.ungreeted) and self.sockets.followers >= gate.config.followers

    def start(self, started_at: float) -> None:
        self._started_at = started_at
        self.gate.start(0.0)

    def start_again(self, started_at: float, position: float) -> None:
        self._started_at = started_at
        self.gate.start_again(self._now(), position)

    def stop(self) -> None:
        self.gate.stop(self._now())

    def close(self) -> None:
        for timer in self._timers.values():
            timer.cancel()
        self.sockets.close()

    def news(self) -> dict[str, Any]:
        self.sockets.drain_soon()  # includes sockets that expect no messages, so that any are dropped and counted
        news = self.gate.news()
        if self._curve and self._curve.refused:
            news["dropped"]["stranger"] = self._curve.refused
        return news | {"late_seconds": self._late_seconds / max(self._timers_fired, 1)}

    def send(self, to: str, payload: bytes, message: Message) -> bool:
        return self.sockets.send(to, payload)

    def broadcast(self, payload: bytes, message: Message) -> int:
        return self.sockets.broadcast(payload)

    def set_timer(self, name: str, at: float) -> None:
        if pending := self._timers.get(name):
            pending.cancel()
        seconds = (at - self._now()) / self._speed
        if seconds > 0:
            # uvloop's timers count whole milliseconds.
            self._timers[name] = self._loop.call_later(math.ceil(seconds * 1000) / 1000, self._fire, name, at)
        else:
            self._timers[name] = self._loop.call_soon(self._fire, name, at)

    def hold(self, effect: SendAt) -> None:
        heapq.heappush(self._held, (effect.at, next(self._numbers), effect))
        if self._held[0][2] is effect:
            self.set_timer(_HELD, effect.at)

    def finish(self) -> None:
        # The other sockets stay open until the run ends, so that the last messages get through.
        self.sockets.stop_following()
        self._on_finish()

    def crash(self, at: float, back_at: float) -> None:
        self._on_crash(at, back_at)

    def _greet(self) -> None:
        self.gate.greet()
        if self.gate.ungreeted:
            self._timers[_GREET] = self._loop.call_later(_GREET_SECONDS, self._greet)

    def _now(self) -> float:
        return (perf_counter() - self._started_at) * self._speed

    def _fire(self, name: str, at: float) -> None:
        now = self._now()
        if now < at:
            self.set_timer(name, at)
            return
        del self._timers[name]
        self._timers_fired += 1
        self._late_seconds += (now - at) / self._speed
        self._send_held(now)  # first, so that messages that are due are sent even if this timer finishes the role
        if name is not _HELD:
            self.gate.wake(now, name)
        elif self._held and not self.gate.finished:
            self.set_timer(_HELD, self._held[0][0])

    def _send_held(self, now: float) -> None:
        while self._held and self._held[0][0] <= now and not self.gate.finished:
            effect = heapq.heappop(self._held)[2]
            self.gate.send(effect.to, effect.message)

    def _deliver(self, sender: str, payload: bytes) -> None:
        self.gate.deliver(self._now(), sender, payload)
