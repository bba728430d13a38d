"""Shares a quota among programs that keep their costs private."""

import asyncio
import contextlib
import functools
import logging
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from time import perf_counter
from typing import Self

from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.programs import SERVED_CONTRACT, Throttled
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote, suggest

from .bidder import Bidder
from .client_config import ClientConfig
from .connection import Connection
from .enrolment import Enrolment
from .pacer import Call, Pacer
from .program_rule import ProgramRule

_LARGEST = 1e100
_log = logging.getLogger("apportion.share")


class Share:
    """A program's share of a quota that `apportion serve` runs.

    Get one from `Share.join`, enter it in a `with` or an `async with`, and call `acquire` before each use of a
    resource. Any thread and any event loop may use it.
    """

    def __init__(
        self,
        file: Path,
        client: ClientConfig,
        rule: ProgramRule,
        homes: tuple[str, ...],
        fallback: float | Mapping[str, float],
        timeout: float | None,
    ) -> None:
        """Do not call the constructor directly."""
        self._file, self._client, self._timeout = file, client, timeout
        pacers = [Pacer() for _ in rule.resources]
        self._pacers = {name: each for name, each in zip(rule.resources, pacers, strict=True) if rule.cost.names(name)}
        fallbacks = fallback if isinstance(fallback, Mapping) else dict.fromkeys(self._pacers, fallback)
        for resource, amount in fallbacks.items():
            self._pacer(resource)
            _check("a fallback", amount)
        self._enrolments = {
            server: Enrolment(
                fallback=[float(fallbacks.get(rule.resources[j], 0)) for j in own],
                has_lease=client.has_lease,
                patience_seconds=client.patience_seconds,
            )
            for server, own in client.servers.items()
        }
        self._server_of = {rule.resources[j]: server for server, own in client.servers.items() for j in own}
        warn = self._warn
        self._config = RoleConfig(
            name=f"{client.name or 'program'}/{secrets.token_hex(8)}",  # unique even if programs share a file or a key
            kind=Kind.AGENT,
            role=Bidder,
            contract=SERVED_CONTRACT,
            calls=dict.fromkeys(client.servers, Kind.SERVER),
            settings={"rule": rule, "pacers": pacers, "enrolments": self._enrolments, "homes": homes, "warn": warn},
        )
        self._connection: Connection | None = None
        self._process, self._has_left, self._failure = os.getpid(), False, ""

    @classmethod
    def join(
        cls,
        file: str | os.PathLike[str],
        *,
        weight: float | None = None,
        cost: str | None = None,
        server: str | Sequence[str] = (),
        fallback: float | Mapping[str, float] = 0.0,
        timeout: float | None = None,
    ) -> Self:
        """Returns a `Share` of the quota. The program takes part while it is inside a `with` or an `async with` on it.

        Neither this call nor entering the block waits for the service.

        - `file` is the agent's file that `apportion serve` wrote.
        - `weight` w is short for the cost x²/2w of each resource. It is 1 by default.
        - `cost` is a convex formula in the resources' names, to use instead of `weight`. The weight and the cost never
          leave this process.
        - `server` names the nested limit that the program is under, or is a list with one for each top server.
        - `fallback` is the rate that the program asks to keep while it is cut off from the service. It is one number
          for all resources, or a dictionary by resource.
        - `timeout` is the default for `acquire` and `acquire_blocking`, in seconds. With None they wait indefinitely.

        Raises `ValueError` for a bad file or argument.
        """
        client = ClientConfig.read(Path(file))
        homes = (server,) if isinstance(server, str) else tuple(server or ())
        if not all(isinstance(name, str) for name in homes):
            raise ValueError(f"server must be a name or a list of names, not {server!r}")
        rule = ProgramRule.of(client.capacity, client.servers, weight, cost)
        return cls(Path(file), client, rule, homes, fallback, _checked_timeout(timeout))

    def __enter__(self) -> Self:
        if self._connection:
            raise RuntimeError("a Share is entered only once. Call Share.join again")
        self._process = os.getpid()
        try:
            self._connection = Connection(self._config, self._client, functools.partial(setattr, self, "_failure"))
        except (RoleError, KeyError) as error:
            raise ValueError(f"{self._file}: its addresses or keys cannot be used: {error}") from None
        return self

    def __exit__(self, *exception: object) -> None:
        if self._connection and not self._has_left and self._process == os.getpid():
            self._has_left = True
            self._connection.close(self._stop_calls)

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, *exception: object) -> None:
        self.__exit__()

    @property
    def connected(self) -> bool:
        """Whether every server has answered within the last `lease`, or within `patience` if there is no lease."""
        now = self._now()
        return not self._has_left and all(now < each.connected_until for each in self._enrolments.values())

    def rate(self, resource: str) -> float:
        """Returns the program's current share of `resource`, in units per second."""
        return self._pacer(resource).rates.at(self._now())

    async def acquire(self, resource: str, amount: float = 1.0, *, timeout: float | None = None) -> None:
        """Waits until the program may use `amount` units of `resource`.

        Calls are served in order, at the rate of the program's share. Raises `TimeoutError` after `timeout` seconds,
        which defaults to the `timeout` given to `join`. Raises `ConnectionRefusedError` while the service refuses the
        program. In both cases no units are taken.
        """
        seconds = self._timeout if timeout is None else _checked_timeout(timeout)
        if not self._take(resource, amount):
            loop, woken = asyncio.get_running_loop(), asyncio.Event()
            call = Call(float(amount), functools.partial(_wake_in, loop, woken.set))
            with self._waiting(resource, call, seconds), contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await woken.wait()

    def acquire_blocking(self, resource: str, amount: float = 1.0, *, timeout: float | None = None) -> None:
        """Does the same as `acquire`, but blocks the calling thread. Use it where there is no event loop."""
        seconds = self._timeout if timeout is None else _checked_timeout(timeout)
        if not self._take(resource, amount):
            woken = threading.Event()
            with self._waiting(resource, Call(float(amount), woken.set), seconds):
                woken.wait(seconds)

    def refund(self, resource: str, amount: float) -> None:
        """Gives back `amount` of `resource` that was acquired but not used. The program's next calls get it."""
        self._pacer(resource).refund(self._now(), _check("an amount", amount))
        self._joined().serve_calls()

    def throttled(self, resource: str) -> None:
        """Reports that the real backend refused a call for its rate limit. The quota then shrinks for a while."""
        self._pacer(resource)
        self._joined().send(self._server_of[resource], Throttled(resource))

    def _take(self, resource: str, amount: float) -> bool:
        return self._pacer(resource).take(self._now(), _check("an amount", amount), self._joined().serve_calls)

    @contextlib.contextmanager
    def _waiting(self, resource: str, call: Call, seconds: float | None) -> Iterator[None]:
        pacer = self._pacers[resource]
        try:
            if pacer.queue(self._now(), call):
                self._joined().serve_calls()
            yield
            if call.error:
                raise call.error
            if not call.is_served:
                state = f"its share is {self.rate(resource):.4g} a second" if self.connected else "it is not connected"
                raise TimeoutError(f"{call.amount:g} of {quote(resource)} was not available in {seconds:g} s: {state}")
        except BaseException:
            pacer.withdraw(self._now(), call)
            self._joined().serve_calls()
            raise

    def _pacer(self, resource: str) -> Pacer:
        if resource not in self._pacers:
            raise ValueError(f"this share has no resource named {quote(resource)}. {suggest(resource, self._pacers)}")
        return self._pacers[resource]

    def _joined(self) -> Connection:
        if self._connection is None:
            raise RuntimeError("use the result of Share.join in a `with` or an `async with` statement")
        if self._process != os.getpid():
            raise RuntimeError("a Share does not survive a fork. Call Share.join in the new process")
        return self._connection

    def _now(self) -> float:
        return perf_counter() - self._joined().started_at

    def _stop_calls(self) -> None:
        for pacer in self._pacers.values():
            pacer.fail(functools.partial(RuntimeError, "this program has left the quota"))

    def _warn(self, text: str) -> None:
        cause, self._failure = self._failure, ""
        _log.warning("%s: %s%s", self._file, text, cause and f". The last connection that failed: {cause}")


def _check(what: str, amount: float) -> float:
    if not 0 <= amount <= _LARGEST:
        raise ValueError(f"{what} must be a number, 0 or more, not {amount!r}")
    return float(amount)


def _checked_timeout(seconds: float | None) -> float | None:
    """Validates a timeout. Returns None if there is none, or if it is too long ever to expire."""
    return None if seconds is None or seconds > threading.TIMEOUT_MAX else _check("a timeout", seconds)


def _wake_in(loop: asyncio.AbstractEventLoop, wake: Callable[[], None]) -> None:
    with contextlib.suppress(RuntimeError):  # the caller's loop has closed, so nothing is waiting
        loop.call_soon_threadsafe(wake)
