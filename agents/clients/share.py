"""Shares a quota among programs that keep their costs to themselves."""

import asyncio
import contextlib
import math
import os
import secrets
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Self

import numpy as np
import zmq

from apportion.formulas.arrays import Floats
from apportion.formulas.convexity import find_flaw
from apportion.formulas.cost import Cost, weighted_template
from apportion.formulas.formula import Formula
from apportion.formulas.price_search import HEADROOM
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.messages.quota import QUOTA_CONTRACT
from apportion.protocol.roles.clocks import WallClock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote, suggest
from apportion.protocol.transport.curve import Curve, Socket
from apportion.protocol.transport.loop import RoleLoop

from .bidder import Bidder
from .client_config import ClientConfig
from .pacer import Pacer

_FAREWELL_SECONDS = 0.02


class Share:
    """A program's share of the quota that `apportion serve` runs. Get one from `Share.join`, for that event loop."""

    def __init__(self, resources: list[str]) -> None:
        self._pacers = {resource: Pacer() for resource in resources}
        self._has_left = False

    @classmethod
    @contextlib.asynccontextmanager
    async def join(
        cls, file: str | os.PathLike[str], *, weight: float | None = None, cost: str | None = None
    ) -> AsyncIterator[Self]:
        """`weight` w is short for the cost x²/2w of each resource, and is 1 by default. Neither leaves this process.

        It does not wait for the quota's servers. Until they answer, its share is nothing.
        Raises `ValueError` for a bad file, weight or cost.
        """
        client = ClientConfig.read(Path(file))
        own_cost = _read_cost(client.capacity, weight, cost)
        share = cls([resource for resource in client.capacity if own_cost.names(resource)])
        resources = list(client.capacity)

        def appetite(offered: Floats) -> Floats:
            pairs = zip(resources, offered.tolist(), strict=True)
            return np.array(
                [share._pacers[name].appetite(rate) if name in share._pacers else 0.0 for name, rate in pairs]
            )

        def pace(rates: Floats) -> None:
            for name, pacer in share._pacers.items():
                pacer.set_rate(float(rates[resources.index(name)]))

        config = RoleConfig(
            name=client.name or f"program-{secrets.token_hex(6)}",
            kind=Kind.AGENT,
            role=Bidder,
            contract=QUOTA_CONTRACT,
            calls=dict.fromkeys(client.servers, Kind.SERVER),
            follows={CONTROL_UNIT: Kind.CONTROL_UNIT},
            settings={
                "cost": own_cost,
                "ceiling": [HEADROOM * amount for amount in client.capacity.values()],
                "servers": client.servers,
                "patience": client.patience_seconds * client.speed,
                "first_number": time.time_ns() // 1000,
                "appetite": appetite,
                "on_share": pace,
            },
        )
        context: zmq.Context[Socket] = zmq.Context()
        with contextlib.ExitStack() as stack:
            stack.callback(context.destroy)
            try:
                curve = Curve(context, client.keys) if client.keys else None
                role = RoleLoop(context, config, client.addresses, curve, WallClock(client.speed))
            except (RoleError, KeyError) as error:
                raise ValueError(f"{file}: its addresses or keys cannot be used: {error}") from None
            stack.callback(role.close)
            role.start(time.perf_counter())
            try:
                yield share
            finally:
                role.stop()
                share._leave()
                await asyncio.sleep(_FAREWELL_SECONDS)

    async def acquire(self, resource: str, amount: float = 1.0) -> None:
        """Returns when the program may use that much. Calls are served in order, at the rate of its share."""
        if not 0 <= amount < math.inf:
            raise ValueError(f"an amount must be a number, 0 or more, not {amount!r}")
        if self._has_left:
            raise RuntimeError("this program has left the quota")
        await self._pacer(resource).take(amount)

    def rate(self, resource: str) -> float:
        """Its share just now, in units a second."""
        return self._pacer(resource).rate

    def _pacer(self, resource: str) -> Pacer:
        if resource not in self._pacers:
            raise ValueError(f"this share has no resource named {quote(resource)}. {suggest(resource, self._pacers)}")
        return self._pacers[resource]

    def _leave(self) -> None:
        self._has_left = True
        for pacer in self._pacers.values():
            pacer.close(RuntimeError("this program has left the quota"))


def _read_cost(capacity: dict[str, float], weight: float | None, text: str | None) -> Cost:
    resources = list(capacity)
    if text is None:
        if weight is not None and not 0 < weight < math.inf:
            raise ValueError(f"weight must be a number above 0, not {weight!r}")
        return Cost(weighted_template(resources), resources, [[weight or 1.0]])
    if weight is not None:
        raise ValueError("give a weight or a cost, and not both")
    template, blanks = Formula(text).template(resources)
    for name in (blank for blank in blanks if isinstance(blank, str)):
        raise ValueError(f"cost: no resource is named {quote(name)}. {suggest(name, resources)}")
    cost = Cost(template, resources, [blanks])
    if cost.has_kinks and not cost.separable:
        raise ValueError("cost: with a max, it must be a sum with a term for each resource")
    named = np.array([cost.names(resource) for resource in resources])
    wanted = f"cost: {quote(text)} must name a resource, and be defined and convex up to the capacity"
    if not named.any():
        raise ValueError(wanted)
    high = np.array([list(capacity.values())])
    if flaw := find_flaw(lambda rows: Cost(template, resources, [blanks] * len(rows)), np.arange(1), 0 * high, high):
        raise ValueError(f"{wanted}. It {flaw.what} near {flaw.place(resources, named)}")
    return cost
