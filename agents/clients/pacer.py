"""Lets a program take one resource at a rate, and tells from that how much it has use for."""

import asyncio
import contextlib
from collections import deque
from time import perf_counter

_BURST_SECONDS = 0.2  # of its rate may be saved up
_HEADROOM = 1.1  # over what it has been using
_GROWTH, _DECAY = 1.5, 0.9  # of its appetite in a round
_SMOOTHING = 0.1


class Pacer:
    """A token bucket that serves its waiters in order."""

    def __init__(self) -> None:
        self.rate = 0.0
        self._saved = self._taken = self._use = self._appetite = 0.0
        self._counted_at = self._asked_at = perf_counter()
        self._waiting: deque[tuple[float, asyncio.Future[None]]] = deque()
        self._timer: asyncio.TimerHandle | None = None

    async def take(self, amount: float) -> None:
        self._save_up()
        if not self._waiting and amount <= self._saved:
            self._spend(amount)
            return
        entry = amount, asyncio.get_running_loop().create_future()
        self._waiting.append(entry)
        self._serve()
        try:
            await entry[1]
        except asyncio.CancelledError:
            with contextlib.suppress(ValueError):
                self._waiting.remove(entry)
            self._serve()
            raise

    def set_rate(self, rate: float) -> None:
        self._save_up()
        self.rate = rate
        self._serve()

    def appetite(self, offered: float) -> float:
        """Call once a round, with the rate that it could have."""
        now = perf_counter()
        self._use += _SMOOTHING * (self._taken / max(now - self._asked_at, 1e-3) - self._use)
        self._taken, self._asked_at = 0.0, now
        wanted = max(_HEADROOM * self._use, _DECAY * self._appetite)
        if self._waiting:
            wanted = max(wanted, _GROWTH * self._appetite, self._waiting[0][0] / _BURST_SECONDS)
        self._appetite = min(wanted, _GROWTH * offered)
        return wanted

    def close(self, error: Exception) -> None:
        while self._waiting:
            if not (turn := self._waiting.popleft()[1]).done():
                turn.set_exception(error)
        self.set_rate(0.0)

    def _save_up(self) -> None:
        now, burst = perf_counter(), self.rate * _BURST_SECONDS
        most = burst + self._waiting[0][0] if self._waiting else burst
        self._saved, self._counted_at = min(self._saved + self.rate * (now - self._counted_at), most), now

    def _spend(self, amount: float) -> None:
        self._saved -= amount
        self._taken += amount

    def _serve(self) -> None:
        self._save_up()
        while self._waiting and (self._waiting[0][0] <= self._saved or self._waiting[0][1].done()):
            amount, turn = self._waiting.popleft()
            if not turn.done():
                self._spend(amount)
                turn.set_result(None)
        if self._timer is not None:
            self._timer.cancel()
        if self._waiting and self.rate > 0:
            seconds = min(max((self._waiting[0][0] - self._saved) / self.rate, 1e-3), 60.0)
            self._timer = asyncio.get_running_loop().call_later(seconds, self._serve)
