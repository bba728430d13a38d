"""The certificate of a division of slots: a Lagrangian bound, from loss formulas other than the solver's.

Charge a price for each slot, and let each server choose the number of slots with the least weighted loss plus charge.
No division of K slots loses less than the sum of those least values, less the price of K slots. That holds at any
price, and whether or not loss is convex.

A server with a load ρ above 1 loses 1 − 1/ρ of its jobs however many slots it has. That constant could hide a wrong
division among the others, so the bound is on the rest of the loss, which is called avoidable here.
"""

import functools
import math

import numpy as np
from scipy import special

from apportion.formulas.arrays import Floats, Mask
from apportion.problems.scoring.certificate import Certificate

from .model import BufferProblem

_NEGLIGIBLE = 1e-280  # a total loss below this is too near the smallest float to be accurate
_LARGEST_BURST = 100  # the most arrivals in one service that are counted; more affect only a negligible loss
_LARGEST_EXPONENT = 700.0  # e to this power still fits in a float


def certify_slots(problem: BufferProblem, present: Mask, slots: Floats, losses: Floats) -> Certificate:
    """Checks that `slots` is the best division, and that it results in `losses`.

    The violation and the gap are both capped at 1.
    """
    total = int(problem.slots.sum())
    if not (np.isfinite(slots).all() and np.isfinite(losses).all()):
        return Certificate(1.0, 1.0)
    counts = np.clip(slots.round(), 1, total).astype(np.intp)
    violation = max(float(np.abs(slots - counts).max()), abs(float(slots.sum()) - total) / total)

    loads, weights = problem.loads(present), problem.weights / problem.weights.max()
    curve = functools.cache(_avoidable_losses)  # servers are often alike
    servers = list(zip(loads.tolist(), problem.exponential, counts.tolist(), weights, strict=True))
    with np.errstate(all="ignore"):
        curves = [(weight * curve(load, service, 2 * count + 2), count) for load, service, count, weight in servers]
    avoidable = np.array([values[count - 1] for values, count in curves])
    price = max(0.0, *(values[count - 1] - values[count] for values, count in curves))
    bound = sum(_least_charged(values, count, price) for values, count in curves) + price * (counts.sum() - total)

    actual = avoidable + weights * np.maximum(loads - 1, 0) / np.maximum(loads, 1)
    gap = max(
        abs(avoidable.sum() - bound) / max(avoidable.sum(), _NEGLIGIBLE),
        np.abs(weights * losses - actual).sum() / max(actual.sum(), _NEGLIGIBLE),
    )
    return Certificate(min(violation, 1.0), float(np.fmin(gap, 1.0)))


def _least_charged(avoidable: Floats, held: int, price: float) -> float:
    """Returns the least loss plus charge over all numbers of slots, where only slots beyond `held` are charged.

    For more slots than `avoidable` covers, 0 is used as a lower bound on the loss.
    """
    changes = np.arange(1, len(avoidable) + 1) - held
    return min(float((avoidable + price * changes).min()), price * (len(avoidable) + 1 - held))


def _avoidable_losses(load: float, exponential: bool, most: int) -> Floats:
    """Returns the avoidable loss of one server with 1, 2, …, `most` slots."""
    if load == 0:
        return np.zeros(most)
    return _with_exponential_service(load, most) if exponential else _with_fixed_service(load, most)


def _with_exponential_service(load: float, most: int) -> Floats:
    """The loss is ρⁿ(1 − ρ)/(1 − ρⁿ⁺¹). Above a load of 1, the avoidable part is 1/ρ times the loss at load 1/ρ."""
    slots = np.arange(1, most + 1)
    if load == 1:
        return 1 / (slots + 1)
    decay = -abs(math.log(load))
    losses: Floats = np.exp(slots * decay) * math.expm1(decay) / np.expm1((slots + 1) * decay) / max(load, 1)
    return losses


def _with_fixed_service(load: float, most: int) -> Floats:
    """The loss is N/(1 + ρQ), where Q is the mean number of jobs served in a busy period and N = 1 − (1 − ρ)Q.

    From two slots on, Q and N each obey a renewal equation with no negative term, so nothing cancels:
    e^−ρ · Qₙ = 1 + Σ tⱼ Qₙ₋ⱼ, and e^−ρ · Nₙ = (tₙ₋₁ + tₙ + …) + Σ tⱼ Nₙ₋ⱼ. The sums run from j = 1 to n − 2, and tⱼ is
    the chance of more than j arrivals in one service.
    """
    from scipy import signal  # slow to load, and most servers have exponential service

    tails = special.pdtrc(np.arange(1, _LARGEST_BURST), load)
    recurrence = np.concatenate([[math.exp(-min(load, _LARGEST_EXPONENT))], -tails[:most]])

    def solved(first: float, forcing: Floats) -> Floats:
        return np.concatenate([[first], signal.lfilter([1.0], recurrence, forcing)])

    served = solved(1.0, np.ones(most - 1))
    served[np.isnan(served)] = np.inf  # NaN here means that the recurrence overflowed
    if load >= 1:
        return 1 / (load * (1 + load * served))
    remaining: Floats = np.concatenate([np.cumsum(tails[::-1])[::-1], np.zeros(most)])
    return solved(load, remaining[: most - 1]) / (1 + load * served)
