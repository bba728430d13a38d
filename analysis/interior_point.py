"""A barrier method for costs that are a sum over agents: least Σ f(x), with A·x fixed and x within bounds.

The Hessian has one small block for each agent, so a Newton step takes time in proportion to the agents.
General-purpose solvers treat it as dense or stop short of the digits that a yardstick needs.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..protocol.arrays import Floats

_LAST_BARRIER = 1e-11  # relative to a typical agent's marginal cost times its share
_MAX_STAGES = 400
_MAX_STEPS = 100


def minimise(
    gradient: Callable[[Floats], Floats],
    hessian: Callable[[Floats], Floats],
    constraints: sparse.csr_array,
    start: Floats,
    low: Floats,
    high: Floats,
) -> tuple[Floats, Floats]:
    """Returns the solution and each constraint's price.

    `start` has a row for each agent. It meets the constraints, which apply to it flattened, and lies strictly within
    the bounds except where they are equal.
    """
    free = low < high
    pairs = free[:, :, None] & free[:, None, :]
    diagonal = np.arange(start.shape[1])
    target = constraints @ start.ravel()
    point, prices = start.copy(), np.zeros(len(target))

    def stake() -> float:
        stakes = np.abs(gradient(point) * (point - low))[free]
        return float(np.median(stakes[stakes > 0])) if (stakes > 0).any() else 0.0

    def residual(at: Floats) -> Floats:
        pull = (constraints.T @ prices).reshape(at.shape)
        return np.where(free, gradient(at) - pull - barrier / (at - low) + barrier / (high - at), 0.0)

    barrier = first_barrier = stake() or 1.0
    for _ in range(_MAX_STAGES if free.any() else 0):
        for _ in range(_MAX_STEPS):
            blocks = np.where(pairs, hessian(point), 0.0)
            walls = barrier / (point - low) ** 2 + barrier / (high - point) ** 2
            # The slight excess on the diagonal keeps a singular Hessian invertible after rounding.
            blocks[:, diagonal, diagonal] = np.where(free, blocks[:, diagonal, diagonal] * (1 + 1e-13) + walls, 1.0)
            inverse = _block_diagonal(np.linalg.inv(blocks) * pairs)
            shortfall = target - constraints @ point.ravel()
            schur = (constraints @ inverse @ constraints.T).toarray()
            prices = prices + _solve(schur, shortfall + constraints @ (inverse @ residual(point).ravel()))
            slopes = residual(point)
            direction = -(inverse @ slopes.ravel()).reshape(point.shape)
            descent = -float((slopes * direction).sum())
            room = np.where(direction == 0, np.inf, (np.where(direction > 0, high, low) - point) / direction)
            length = min(1.0, 0.99 * float(room.min()))
            while length > 1e-12 and not (residual(point + length * direction) * direction).sum() <= descent / 2:
                length /= 2
            moved = point + length * direction
            point = np.where((low < moved) & (moved < high), moved, point)  # rounding must not land on a bound
            if descent < 1e-3 * barrier or length <= 1e-12:
                break
        if barrier <= _LAST_BARRIER * max(stake(), _LAST_BARRIER**2 * first_barrier):
            break
        barrier /= 10
    return point, prices


def _block_diagonal(blocks: Floats) -> sparse.csr_array:
    count = len(blocks)
    return sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """Copes with rows of very different size, and with constraints that repeat each other or bind nobody."""
    scale = np.where(matrix.diagonal() > 0, matrix.diagonal() ** -0.5, 0.0)
    solution: Floats = scale * np.linalg.lstsq(matrix * scale * scale[:, None], scale * vector, rcond=1e-15)[0]
    return solution
