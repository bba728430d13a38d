"""Checks an answer to a flow problem, without searching for a better one.

κ is an agent's `queue_limit` and M is its `max_rate`. Its delay is the sum of the waits along its route. The dual value
at those waits is Σ wait · rate over the servers, plus each agent's maximum of κ ln y − delay · y, which is at y =
min(M, κ/delay). No allocation has more utility than that. The dual value exceeds the objective by one term for each
agent and one for each server. An agent's term is what it would gain by changing its rate to that y. A server's term is
its wait times its idle rate.

An agent's term is divided by its own κ. A server's term is divided by what its whole rate is worth to the visiting
agent that values it least. The gap is the largest of these ratios, so it depends neither on the size of the objective
nor on the largest κ.
"""

import numpy as np

from apportion.formulas.arrays import Floats, Mask
from apportion.problems.scoring.certificate import UNPROVEN, Certificate

from .model import FlowProblem


def flow_certificate(
    problem: FlowProblem, present: Mask, allocation: Floats, objective: float, waits: Floats
) -> Certificate:
    """Returns the certificate of an answer. `allocation` has each agent's rate and its number of waiting jobs."""
    agents = np.flatnonzero(present)
    rates, queued = allocation[agents].T
    if not (all(np.isfinite(each).all() for each in (allocation, objective, waits)) and (rates > 0).all()):
        return UNPROVEN
    queue_limit, max_rate = problem.queue_limit[agents], problem.max_rate[agents]
    routes = [problem.routes[agent] for agent in agents]
    servers, visitors = np.concatenate(routes), np.repeat(np.arange(len(agents)), [len(route) for route in routes])

    idle = 1 - np.bincount(servers, rates[visitors], len(waits)) / problem.rates
    of_absent = np.abs(allocation[~present]).max(initial=0.0) / rates.min()
    violation = float(max(0.0, -idle.min(), (rates / max_rate).max() - 1, of_absent))

    delays = np.bincount(visitors, waits[servers])
    if (waits < 0).any() or (np.isinf(max_rate) & (delays == 0)).any():  # such waits give no bound
        return Certificate(violation, np.inf)
    worth = queue_limit / rates
    least_worth = np.full(len(waits), np.inf)
    np.minimum.at(least_worth, servers, worth[visitors])
    least_worth[np.isinf(least_worth)] = worth.min()  # for a server that nobody visits
    with np.errstate(all="ignore"):
        best = np.minimum(max_rate, queue_limit / delays)
        gaps = [
            np.log(best / rates) - delays * (best - rates) / queue_limit,
            waits * idle / least_worth,
            (queued - rates * delays) / queue_limit,  # Little's law
            [(objective - queue_limit @ np.log(rates)) / queue_limit.sum()],
        ]
    gap = float(np.abs(np.concatenate(gaps)).max())
    return Certificate(violation, np.inf if np.isnan(gap) else gap)
