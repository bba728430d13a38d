"""The central optimum of a flow problem: the rates x that maximise Σ κ ln x within the servers' rates."""

import numpy as np
from scipy import sparse

from apportion.formulas.arrays import Floats, Mask
from apportion.problems.scoring.certificate import EXACT
from apportion.problems.scoring.optimum import Optimum

from .certificate import flow_certificate
from .model import FlowProblem
from .waits import find_waits

_ROUNDING = 1e-12  # of a server's rate


def flow_optimum(problem: FlowProblem, present: Mask) -> Optimum:
    """Each agent's rate and waiting jobs. A server's price is the time that a job waits there.

    The rates are unique, but the waits need not be. A server that can serve the `max_rate` of all its agents is given
    no wait, and servers with the same rate and the same agents are given the same wait.
    """
    allocation = np.zeros((len(problem.agents), 2))
    agents = np.flatnonzero(present)
    waits = np.zeros(len(problem.servers))
    if not len(agents):
        return Optimum(allocation, 0.0, waits, certificate=EXACT)
    queue_limit, max_rate = problem.queue_limit[agents], problem.max_rate[agents]
    stops = np.array([(server, column) for column, agent in enumerate(agents) for server in problem.routes[agent]])
    visits = sparse.csr_array((np.ones(len(stops)), (stops[:, 0], stops[:, 1])), shape=(len(waits), len(agents)))
    if bottlenecks := _possible_bottlenecks(visits, problem.rates, max_rate):
        firsts = [servers[0] for servers in bottlenecks]
        found = find_waits(visits[firsts], problem.rates[firsts], queue_limit, max_rate)
        for servers, wait in zip(bottlenecks, found.tolist(), strict=True):
            waits[servers] = wait / len(servers)
    delays = np.asarray(visits.T @ waits)
    rates = np.minimum(max_rate, queue_limit / delays)
    allocation[agents] = np.column_stack([rates, rates * delays])
    objective = float(queue_limit @ np.log(rates))
    return Optimum(allocation, objective, waits, True, flow_certificate(problem, present, allocation, objective, waits))


def _possible_bottlenecks(visits: sparse.csr_array, capacity: Floats, max_rate: Floats) -> list[list[int]]:
    """The servers that their agents could overload, in groups with the same rate and the same agents."""
    alike: dict[tuple[float, bytes, bytes], list[int]] = {}
    for server in np.flatnonzero(visits @ max_rate > capacity * (1 + _ROUNDING)).tolist():
        row = slice(*visits.indptr[server : server + 2])
        alike.setdefault((capacity[server], visits.indices[row].tobytes(), visits.data[row].tobytes()), []).append(
            server
        )
    return list(alike.values())
