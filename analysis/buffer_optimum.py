"""The best division of slots, from the loss probabilities of the M/M/1/n and M/D/1/n queues."""

import heapq
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..protocol.arrays import Floats, Mask
from ..scenarios.buffers import BufferProblem
from .optimum import Optimum

_TIE = 1e-12
_SWAMPED = 30.0  # a load at which a server with two slots is never idle, to 13 digits


def losses(load: float, *, exponential: bool) -> Iterator[float]:
    """With 1, 2, 3, … slots. `load` is ρ, the rate of arrivals over that of service."""
    loss = load / (1 + load)
    yield loss
    while exponential or load == 0:
        loss = load * loss / (1 + load * loss)
        yield loss
    while load > _SWAMPED:
        yield 1 - 1 / load
    # The jobs that a departure leaves behind have the same odds whatever the number of slots, up to a factor.
    # Each level's follow from those below, as it is crossed upwards as often as downwards.
    beyond = special.pdtrc(np.arange(1, 200), load)  # more than 1, 2, … arrivals in one service
    empty, recent = 1.0, np.zeros(len(beyond))  # the levels above 0, the highest first
    for level in range(2**63):
        from_empty = -math.expm1(-load) if level == 0 else beyond[level - 1] if level <= len(beyond) else 0.0
        top = float(empty * from_empty + recent @ beyond) * math.exp(load)
        empty, recent = empty / (1 + top), np.concatenate([[top], recent[:-1]]) / (1 + top)
        yield max(1 - 1 / (empty + load), 0.0)


def _curves(problem: BufferProblem, present: Mask) -> list[Iterator[float]]:
    loads = (problem.offered[present].sum(axis=0) / problem.rates).tolist()
    return [losses(load, exponential=kind) for load, kind in zip(loads, problem.exponential, strict=True)]


def expected_losses(problem: BufferProblem, present: Mask, slots: Floats) -> Floats:
    pairs = zip(_curves(problem, present), slots.tolist(), strict=True)
    return np.array([next(itertools.islice(curve, count - 1, None)) if count else 1.0 for curve, count in pairs])


def buffer_optimum(problem: BufferProblem, present: Mask) -> Optimum:
    """Loss is convex in the slots, so it is best to give each in turn where it saves most. `prices` are the losses."""
    curves = _curves(problem, present)
    slots, loss = np.ones(len(curves)), np.array([next(curve) for curve in curves])
    last_saving = np.full(len(curves), np.inf)

    def offer(server: int) -> tuple[float, float, int, float]:
        lower = next(curves[server])
        return lower - loss[server], slots[server], server, lower  # among equals, the server with fewest comes first

    offers = sorted(map(offer, range(len(curves))))
    for _ in range(int(problem.slots.sum()) - len(curves)):
        change, _, server, lower = offers[0]
        slots[server], loss[server], last_saving[server] = slots[server] + 1, lower, -change
        heapq.heapreplace(offers, offer(server))
    swaps = (np.delete(last_saving, server).min(initial=np.inf) + change for change, _, server, _ in sorted(offers)[:2])
    return Optimum(slots[:, None], float(loss.sum()), loss, unique=bool(min(swaps) > _TIE))
