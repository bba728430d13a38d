"""The best division of slots. Loss is convex in the slots, so giving each in turn where it saves most is optimal."""

import heapq
import math

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.problems.scoring.optimum import Optimum

from .certificate import certify_slots
from .model import BufferProblem
from .queues import Queue, new_queue

_TIE = 1e-10  # two savings that differ by less than this fraction are equal
_ROUNDING = 1e-12  # the relative error in the logarithm of a saving, whose size can reach millions


def _queues(problem: BufferProblem, present: Mask) -> list[Queue]:
    pairs = zip(problem.loads(present).tolist(), problem.exponential, strict=True)
    return [new_queue(load, exponential=exponential) for load, exponential in pairs]


def expected_losses(problem: BufferProblem, present: Mask, slots: Floats) -> Floats:
    queues = _queues(problem, present)
    for queue, count in zip(queues, slots.tolist(), strict=True):
        while queue.slots < count:
            queue.add_slot()
    return np.where(slots > 0, [queue.loss for queue in queues], 1.0)


def buffer_optimum(problem: BufferProblem, present: Mask) -> Optimum:
    """Every server keeps at least one slot. `prices` are the losses, without their weights."""
    queues = _queues(problem, present)
    last_savings: dict[int, float] = {}  # of the servers that have a slot to spare
    log_weights = [math.log(weight) if weight else -math.inf for weight in problem.weights.tolist()]

    def log_saving(server: int) -> float:
        return log_weights[server] + queues[server].log_saving

    def offer(server: int) -> tuple[float, int, int]:
        """Among equal savings, the server with the fewest slots comes first."""
        return -log_saving(server), queues[server].slots, server

    offers = sorted(map(offer, range(len(queues))))
    for _ in range(int(problem.slots.sum()) - len(queues)):
        server = offers[0][-1]
        last_savings[server] = -offers[0][0]
        queues[server].add_slot()
        heapq.heapreplace(offers, offer(server))

    is_tied = any(
        math.isclose(saving, log_saving(taker), rel_tol=_ROUNDING, abs_tol=_TIE)
        for *_, taker in heapq.nsmallest(2, offers)
        for giver, saving in last_savings.items()
        if giver != taker
    )
    slots, losses = np.array([float(queue.slots) for queue in queues]), np.array([queue.loss for queue in queues])
    certificate = certify_slots(problem, present, slots, losses)
    return Optimum(slots[:, None], problem.weighted(losses), losses, unique=not is_tied, certificate=certificate)
