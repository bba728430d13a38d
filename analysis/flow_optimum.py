"""The central optimum of a flow problem: the most Σ κ ln x within the servers' rates."""

import numpy as np
from scipy import sparse

from ..protocol.arrays import Mask
from ..scenarios.flow import FlowProblem
from .interior_point import minimise
from .optimum import Optimum


def flow_optimum(problem: FlowProblem, present: Mask) -> Optimum:
    """Each agent's rate and waiting jobs. A server's price is the time that a job waits there."""
    allocation = np.zeros((len(problem.agents), 2))
    agents = np.flatnonzero(present)
    waits = np.zeros(len(problem.servers))
    if not len(agents):
        return Optimum(allocation, 0.0, waits)
    stops = np.array([(server, column) for column, agent in enumerate(agents) for server in problem.routes[agent]])
    used, rows = np.unique(stops[:, 0], return_inverse=True)  # a map has many links that no route takes
    servers, capacity = len(used), problem.rates[used]
    visits = sparse.csr_array((np.ones(len(stops)), (rows, stops[:, 1])), shape=(servers, len(agents)))
    even = problem.rates / np.maximum(np.bincount(stops[:, 0], minlength=len(waits)), 1)
    rates = np.minimum([even[problem.routes[agent]].min() for agent in agents], problem.max_rate[agents]) / 2

    # After the agents' rates comes each server's idle capacity, which has no utility.
    weights = np.concatenate([problem.queue_limit[agents], np.zeros(servers)])[:, None]
    start = np.concatenate([rates, capacity - visits @ rates])[:, None]
    solution, prices = minimise(
        lambda at: -weights / at,
        lambda at: (weights / at**2)[:, :, None],
        sparse.csr_array(sparse.hstack([visits, sparse.eye_array(servers)])),
        start,
        np.zeros_like(start),
        np.concatenate([problem.max_rate[agents], np.full(servers, np.inf)])[:, None],
    )
    rates, idle = np.split(solution[:, 0], [len(agents)])
    waits[used] = np.where(idle < 1e-4 * capacity, -prices, 0.0)
    allocation[agents] = np.column_stack([rates, rates * (visits.T @ waits[used])])
    return Optimum(allocation, float(problem.queue_limit[agents] @ np.log(rates)), waits)
