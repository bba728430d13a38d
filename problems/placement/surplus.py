"""Computes an agent's surplus at given prices: the maximum of its utility minus what it pays.

The placement certificate relies on this, so it evaluates the formulas itself and uses none of the solver's tables.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.formulas.cost import Cost

from .model import PlacementProblem

_SMALLEST_PART = 1e-60  # the smallest amount that is considered, as a fraction of a capacity
_HALVINGS = 58  # bisection steps on the logarithm of an amount, which determine it to 15 digits
_CHORD = 1e-8  # the relative step of a finite difference
_OFFERS_AT_ONCE = 16_384


def surpluses(problem: PlacementProblem, agents: Indices, prices: Floats, capacities: Floats) -> Floats:
    """Returns the surplus for each row, in which one agent may buy up to those capacities at those prices.

    A result may be slightly too high, but is never too low.
    """
    by_template: dict[str, list[int]] = {}
    for agent, (template, _) in enumerate(problem.utilities):
        by_template.setdefault(template, []).append(agent)
    result = np.empty(len(agents))
    for template, members in by_template.items():
        coefficients = np.array([problem.utilities[agent][1] for agent in members])
        offers = np.flatnonzero(np.isin(agents, members))
        for first in range(0, len(offers), _OFFERS_AT_ONCE):
            rows = offers[first : first + _OFFERS_AT_ONCE]
            utility = Cost(template, problem.resources, coefficients[np.searchsorted(members, agents[rows])])
            named = [j for j, resource in enumerate(problem.resources) if utility.names(resource)]
            result[rows] = _surplus(utility, named, prices[rows], capacities[rows])
    return result


def _surplus(utility: Cost, named: list[int], prices: Floats, capacities: Floats) -> Floats:
    """Brackets the best amount of each resource, and evaluates the surplus at the upper end.

    A concave utility lies below its tangent at that end. That bounds what a smaller amount in the bracket could gain,
    and the bound is added to the result.
    """
    amounts, allowance = np.zeros_like(capacities), np.zeros(len(capacities))
    for j in named:
        point = np.array(capacities, order="F")
        high, span = capacities[:, j], _SMALLEST_PART
        for _ in range(_HALVINGS):
            span **= 0.5
            point[:, j] = high * span
            high = np.where(_slope(utility, point, j) <= prices[:, j], point[:, j], high)
        amounts[:, j] = point[:, j] = high
        width = np.where(high < 2 * _SMALLEST_PART * capacities[:, j], high, high * (1 - span))
        allowance += np.where(width > 0, width * np.fmax(prices[:, j] - _slope(utility, point, j), 0), 0)
    surplus: Floats = utility.derivative(amounts) - (prices * amounts).sum(axis=1) + allowance
    return surplus


def _slope(utility: Cost, point: Floats, j: int) -> Floats:
    """Returns the derivative, or a finite difference where that is NaN, as at a kink or after an overflow."""
    slope = utility.derivative(point, j)
    if not (undefined := np.isnan(slope) & (point[:, j] > 0)).any():
        return slope
    further = point.copy()
    further[:, j] *= 1 + _CHORD
    chord = (utility.derivative(further) - utility.derivative(point)) / (_CHORD * point[:, j])
    return np.where(undefined, chord, slope)
