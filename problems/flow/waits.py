"""Finds the waits at the optimum of a flow problem, by a primal-dual barrier method.

Let A count the visits of each agent to each server, and let C be the servers' rates. At the optimum, these pairs of
non-negative numbers have these products:

    rate x         · (Aᵀ·wait + hold) = κ    for each agent
    idle  C − A·x  · wait             = 0    for each server
    spare M − x    · hold             = 0    for each agent with a `max_rate` M

`hold` is the Lagrange multiplier of an agent's `max_rate`, which acts like a further delay. The method adds a barrier
parameter to every right-hand side, and takes Newton steps while it lowers that parameter to 0. Each pair is tested on
its own scale, so that the error of a small agent is not lost beside a large one.
"""

import numpy as np
from scipy import sparse

from apportion.formulas.arrays import Floats
from apportion.problems.scoring.interior_point import longest_step

_MAX_STEPS = 500
_SHRINK = 50.0  # the barrier is divided by this whenever the products are close to their targets
_NEGLIGIBLE = 1e-13
_MOST_DENSE = 20_000  # up to this many entries, a dense table of visits is faster than a sparse one


def find_waits(visits: sparse.csr_array, capacity: Floats, queue_limit: Floats, max_rate: Floats) -> Floats:
    """Returns the wait at each server.

    `visits` has a row for each server, and no row may be empty. An agent that visits no server must have a `max_rate`.
    """
    table = visits.toarray() if visits.shape[0] * visits.shape[1] <= _MOST_DENSE else visits
    capped = np.flatnonzero(np.isfinite(max_rate))
    agents, servers = len(queue_limit), len(capacity)
    parts = slice(0, agents), slice(agents, agents + servers), slice(agents + servers, None)

    def least_at_server(values: Floats) -> Floats:
        return np.minimum.reduceat(values[visits.indices], visits.indptr[:-1])

    # Both vectors hold the agents' numbers, then the servers', then those of the agents that have a `max_rate`.
    amounts = _start(visits, capacity, max_rate)
    barrier = float(queue_limit.max())
    delays = barrier / amounts
    products = np.concatenate([queue_limit, np.zeros(len(amounts) - agents)])
    for _ in range(_MAX_STEPS):
        rate, idle, spare = (amounts[part] for part in parts)
        delay, wait, hold = (delays[part] for part in parts)
        delay[:] = table.T @ wait
        delay[capped] += hold
        if (np.abs(amounts * delays / (products + barrier) - 1) <= 0.5).all():
            unused = np.concatenate([idle / least_at_server(rate), spare / rate[capped]])
            felt = np.concatenate([wait / least_at_server(delay), hold / delay[capped]])
            if max(np.minimum(unused, felt).max(), barrier / queue_limit.min()) <= _NEGLIGIBLE:
                break
            barrier /= _SHRINK

        # Newton's equations, reduced to one for each server. `response` is how far a rate falls as its delay grows.
        of_rate, of_idle, of_spare = np.split((products + barrier) / amounts - delays, [agents, agents + servers])
        stiffness, push = delay / rate, of_rate.copy()
        stiffness[capped] += hold / spare
        push[capped] -= of_spare
        response = 1 / stiffness
        overload = table @ rate + idle - capacity
        overload[np.abs(overload) <= 1e-15 * capacity] = 0.0
        coupling = (table * response) @ table.T
        matrix = (coupling.toarray() if isinstance(coupling, sparse.csr_array) else coupling) + np.diag(idle / wait)
        wait_change = _solve(matrix, overload + table @ (response * push) + of_idle * idle / wait)
        rate_change = response * (push - table.T @ wait_change)
        hold_change = of_spare + hold / spare * rate_change[capped]
        delay_change = table.T @ wait_change
        delay_change[capped] += hold_change

        amount_changes = np.concatenate([rate_change, (of_idle - wait_change) * idle / wait, -rate_change[capped]])
        delay_changes = np.concatenate([delay_change, wait_change, hold_change])
        length = min(longest_step(amounts, amount_changes), longest_step(delays, delay_changes))
        amounts, delays = amounts + length * amount_changes, delays + length * delay_changes
    delay, wait = delays[parts[0]], delays[parts[1]]
    return np.where(wait / least_at_server(delay) <= _NEGLIGIBLE, 0.0, wait)


def _start(visits: sparse.csr_array, capacity: Floats, max_rate: Floats) -> Floats:
    """Returns a feasible starting point, in which each agent takes half of an even share of its tightest server."""
    even = np.repeat(capacity / visits.sum(axis=1), np.diff(visits.indptr))
    rate = max_rate.copy()
    np.minimum.at(rate, visits.indices, even)
    rate /= 2
    return np.concatenate([rate, capacity - visits @ rate, (max_rate - rate)[np.isfinite(max_rate)]])


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """Solves a linear system whose rows may differ greatly in size, or be dependent because a limit is redundant."""
    scale = matrix.diagonal() ** -0.5
    scaled = matrix * scale * scale[:, None] + 1e-14 * np.eye(len(vector))
    solution: Floats = scale * np.linalg.solve(scaled, scale * vector)
    return solution
