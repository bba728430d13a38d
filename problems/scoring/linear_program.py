"""Linear programs, by the simplex method of HiGHS with tight tolerances."""

from typing import Any

import numpy as np
from scipy import optimize

from apportion.formulas.arrays import Floats

_TOLERANCES = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-10}


def least_cost(costs: Floats, matrix: Any, targets: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
    """Minimises `costs @ x` subject to `matrix @ x == targets` and `low <= x <= high`. The matrix is sparse.

    Returns x and the dual price of each target, or None if there is no such x or the solver does not find it.
    """
    program: dict[str, Any] = {"A_eq": matrix, "b_eq": targets, "bounds": np.column_stack([low, high])}
    most_steps = {"maxiter": 1000 + 5 * sum(matrix.shape)}  # at these tolerances the simplex method may cycle
    for options in (_TOLERANCES | most_steps, {}):
        program["options"] = options
        result = optimize.linprog(costs, method="highs-ds", **program)
        if result.status == 0 and result.x is not None:
            return result.x, result.eqlin.marginals
    return None
