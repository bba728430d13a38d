"""Runs a quota's roles in one process until it is told to stop, and applies changes to its scenario file."""

import asyncio
import contextlib
import dataclasses
import functools
import math
import resource
import signal
from collections.abc import Callable
from time import perf_counter

import zmq

from apportion.deploy.cluster.node.limits import allow_open_files
from apportion.inputs.errors import InputError
from apportion.problems.share.algorithms.lease_timing import LeaseTiming
from apportion.protocol.roles.clocks import WallClock
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote
from apportion.protocol.transport.curve import Curve, Socket
from apportion.protocol.transport.loop import RoleLoop
from apportion.protocol.transport.watched_sockets import WatchedSockets
from apportion.scenarios.quota import QuotaPlan
from apportion.servers.share.served.fallbacks import Fallbacks
from apportion.servers.share.served.timing import Timing
from apportion.servers.share.served.tree import ServerTree

from .lease_record import LeaseRecord
from .log import BoundedLog
from .metrics import Figures
from .scenario_file import ScenarioFile
from .setup import Setup

_NEWS_SECONDS = 0.25
_REDIAL_SECONDS = 1.0  # a program reconnects to a restarted service within this time
# The spare files are for the service itself, and for programs that are being refused.
_MOST_FILES, _SPARE_FILES = 65_536, 128


class _ServedLoop(RoleLoop):
    sockets_class = WatchedSockets
    sockets: WatchedSockets

    def _deliver(self, sender: str, payload: bytes) -> None:
        if sender:
            super()._deliver(sender, payload)
        else:
            self.gate.refuse("outside_contract", sender, "its routing id is not the ticket and the name of its key")


class Service:
    """The running quota service. Creating it raises `InputError` if an earlier `leases.json` cannot be read."""

    def __init__(self, scenario: ScenarioFile, quota: QuotaPlan, setup: Setup, write: Callable[[str], None]) -> None:
        self._scenario, self._quota, self._setup, self._log = scenario, quota, setup, BoundedLog(write)
        self._record = LeaseRecord(setup.out, quota.resources, self._log.note) if quota.lease_seconds else None
        self._timing = timing = plan_timing(quota, self._record.hold_seconds if self._record else 0.0)
        # After a restart the buckets start empty, because a burst may just have been spent.
        is_first = not any(path.exists() for path in setup.files)
        self._trees = {top: ServerTree(each, quota.speed, has_burst=is_first) for top, each in quota.trees.items()}
        self._servers = {name for tree in self._trees.values() for name in tree.rules}
        self._started_at = perf_counter()
        self.figures = Figures(quota.resources, self._trees)
        most_programs = min(timing.most_programs, max(_open_files() - _SPARE_FILES, 0) // len(self._trees))
        for top, tree in self._trees.items():
            setup.roles[top].config.settings = {
                "tree": tree,
                "resources": quota.resources[top],
                "all_servers": self._servers,
                "timing": timing,
                "most_programs": most_programs,
                "fallbacks": self._fallbacks(top),
                "log": self._log.note,
            }

    async def run(self, on_ready: Callable[[], None]) -> None:
        """Raises `RoleError` if a role cannot listen or fails, and `InputError` if a file cannot be written."""
        loop, over, errors = asyncio.get_running_loop(), asyncio.Event(), []

        def fail(loop: object, context: dict[str, object]) -> None:
            errors.append(context.get("exception") or context["message"])
            over.set()

        loop.set_exception_handler(fail)  # stop on any error, so that a server whose timer failed does not seem alive
        for number in (signal.SIGINT, signal.SIGTERM):
            loop.add_signal_handler(number, over.set)
        loop.add_signal_handler(signal.SIGHUP, self._reload)
        with contextlib.ExitStack() as stack:
            roles = {name: self._open(stack, name) for name in self._setup.roles}
            self._setup.write_files(self._quota)  # only after binding, because another service may hold these ports
            recovery_seconds = self._timing.recovery / self._timing.speed
            if self._record:
                if not self._record.save_hold(recovery_seconds):
                    raise InputError("a quota with a lease needs a folder that it can write to. Choose another --out")
                loop.call_later(recovery_seconds, self._record.save_hold, self._timing.hold / self._timing.speed)
            self._started_at = perf_counter()
            for role in roles.values():
                role.start(self._started_at)
                stack.callback(role.stop)
            self.figures.update({name: role.news() for name, role in roles.items()})
            on_ready()
            if self._record:
                self._log.write(f"No share rises for {recovery_seconds:.3g} s, as earlier leases may still run")
            while not over.is_set():
                with contextlib.suppress(TimeoutError):
                    await asyncio.wait_for(over.wait(), _NEWS_SECONDS)
                self.figures.update({name: role.news() for name, role in roles.items()})
                self._log.flush()
                if self._scenario.has_changed():
                    self._reload()
        if errors:
            raise RoleError(str(errors[0]))

    def _open(self, stack: contextlib.ExitStack, name: str) -> _ServedLoop:
        served, note = self._setup.roles[name], self._log.note
        context: zmq.Context[Socket] = zmq.Context()  # each list of admitted keys needs its own context
        stack.callback(context.destroy)
        curve = Curve(context, served.keys) if served.keys else None
        if curve:
            stack.callback(curve.close)
        role = _ServedLoop(context, served.config, served.addresses, curve, WallClock(self._quota.speed))
        stack.callback(role.close)
        role.sockets.on_failure = lambda cause: note(cause, f"{quote(name)} refused a connection: {cause}")
        role.gate.on_refusal = lambda reason, sender, cause: note(
            reason, f"{quote(name)} refused a message from {quote(sender)} ({reason}): {cause[:200]}"
        )
        return role

    def _fallbacks(self, top: str) -> Fallbacks:
        hold_seconds = self._timing.fallback_hold_seconds
        if self._record is None:
            return Fallbacks(hold_seconds, {}, lambda records: False)
        return Fallbacks(hold_seconds, self._record.fallbacks(top), functools.partial(self._record.save_fallbacks, top))

    def _reload(self) -> None:
        label = self._scenario.label
        try:
            quota, _ = self._scenario.read()
            if list(quota.resources.items()) != list(self._quota.resources.items()):
                raise InputError(f"{label}: the top servers and their resources cannot change while it is served")
        except InputError as error:
            self._log.write(f"The quota is unchanged. {error}")
            return
        if quota.trees != self._quota.trees:
            self._quota = dataclasses.replace(self._quota, trees=quota.trees)
            for top, tree in self._trees.items():
                tree.change(quota.trees[top], math.ceil((perf_counter() - self._started_at) * self._quota.speed))
            self._servers.clear()
            self._servers.update(name for tree in self._trees.values() for name in tree.rules)
            self._log.write(f"The limits of {label} now apply")
            try:
                self._setup.write_files(self._quota)
            except InputError as error:
                self._log.write(str(error))
        if quota != self._quota:
            self._log.write(f"The new timing of {label} applies once serve has been started again")


def plan_timing(quota: QuotaPlan, earlier_hold_seconds: float = 0.0) -> Timing:
    """Computes the service's timing.

    With a lease, the recovery after a start lasts until every earlier lease has expired. Without one, it only gives
    programs time to reconnect.
    """
    if quota.lease_seconds:
        hold = _hold(quota, quota.lease_seconds)
        recovery = max(hold, math.ceil(earlier_hold_seconds * quota.speed - 1e-6))
    else:
        hold, recovery = math.ceil(quota.patience_seconds * quota.speed), math.ceil(_REDIAL_SECONDS * quota.speed)
    return Timing(
        speed=quota.speed,
        lease_seconds=quota.lease_seconds,
        patience_seconds=quota.patience_seconds,
        fallback_lease_seconds=quota.fallback_lease_seconds,
        hold=hold,
        fallback_hold_seconds=_hold(quota, quota.fallback_lease_seconds) / quota.speed,
        recovery=recovery,
    )


def _hold(quota: QuotaPlan, lease_seconds: float) -> int:
    return LeaseTiming(math.ceil(lease_seconds * quota.speed), quota.drift).hold(0)


def _open_files() -> int:
    """Raises the soft limit on open files as far as is useful, and returns it."""
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        allow_open_files(_MOST_FILES if hard == resource.RLIM_INFINITY else min(hard, _MOST_FILES))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
