"""Plays a quota's servers and control unit in one process, until it is told to stop."""

import asyncio
import contextlib
import signal
from collections.abc import Callable
from time import perf_counter
from typing import Any

import zmq

from apportion.protocol.roles.clocks import WallClock
from apportion.protocol.transport.curve import Curve, Socket
from apportion.protocol.transport.loop import RoleLoop

from .setup import ServedRole

_NEWS_SECONDS = 0.25

News = dict[str, dict[str, Any]]
"""The latest of each role, with its last sample."""


async def serve(hubs: list[ServedRole], speed: float, news: News, on_ready: Callable[[], None]) -> None:
    """Keeps `news` up to date. Raises `RoleError` if a role cannot listen."""
    over, roles = asyncio.Event(), []
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, over.set)
    with contextlib.ExitStack() as stack:
        for hub in hubs:
            context: zmq.Context[Socket] = zmq.Context()  # each list of keys needs one of its own
            stack.callback(context.destroy)
            curve = Curve(context, hub.keys) if hub.keys else None
            if curve:
                stack.callback(curve.close)
            roles.append(
                stack.enter_context(
                    contextlib.closing(RoleLoop(context, hub.config, hub.addresses, curve, WallClock(speed)))
                )
            )
        started_at = perf_counter()
        for role in roles:
            role.start(started_at)
        on_ready()
        while not over.is_set():
            for role in roles:
                latest, name = role.news(), role.gate.config.name
                sample = latest["reports"][-1][2] if latest["reports"] else news.get(name, {}).get("sample")
                news[name] = {"sample": sample, "traffic": latest["traffic"], "dropped": latest["dropped"]}
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(over.wait(), _NEWS_SECONDS)
