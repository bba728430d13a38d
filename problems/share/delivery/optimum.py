"""The most that a planner who knew every arrival could deliver.

The amounts that the intervals can take form a polymatroid. So a linear program that values each interval above the
next delivers the most by the end of every interval at once, and one solution serves for any moment of a run.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.scoring.certificate import Certificate, worst_of
from apportion.problems.scoring.linear_program import least_cost
from apportion.problems.share.model import ShareProblem

from .certificate import flow_certificate
from .network import SINK, Network, delivery_network, interval_edges


class BestDelivery(NamedTuple):
    """The best plan's deliveries. Every amount is in units times hours."""

    amounts: Floats  # by agent and resource, in one of the best plans
    until: Floats  # the total delivered by the end of each of the rounds that were asked for
    certificate: Certificate


def best_delivery(problem: ShareProblem, rounds: Indices) -> BestDelivery:
    """The best delivery for a run that ends with the last of `rounds`."""
    assert problem.needs is not None
    edges = interval_edges(problem, rounds)
    amounts, by_interval, certificates = np.zeros_like(problem.low), np.zeros(len(edges) - 1), []
    for j in np.flatnonzero(problem.needs.amounts.any(axis=0)).tolist():
        network = delivery_network(problem, j, edges)
        flows, is_share = _earliest_flows(network), network.agents >= 0
        amounts[:, j] = np.bincount(network.agents[is_share], flows[is_share], len(amounts))
        by_interval += np.bincount(network.intervals[is_share], flows[is_share], len(by_interval))
        certificates.append(flow_certificate(network, flows))
    return BestDelivery(amounts, np.cumsum(by_interval)[np.searchsorted(edges, rounds + 1) - 1], worst_of(certificates))


def _earliest_flows(network: Network) -> Floats:
    is_share, arcs = network.agents >= 0, np.arange(len(network.tails))
    if not (useful := network.capacities[is_share & (network.capacities > 0)]).size:
        return np.zeros(len(arcs))
    unit = min(np.median(useful), np.median(network.capacities[: is_share.argmax()]))
    ends = np.concatenate([network.heads, network.tails]), np.tile(arcs, 2)
    balance = sparse.csr_array((np.repeat([1.0, -1.0], len(arcs)), ends), shape=(network.nodes, len(arcs)))[SINK + 1 :]
    worth = is_share * (2 - network.intervals / (network.intervals.max() + 1))
    found = least_cost(-worth, balance, np.zeros(balance.shape[0]), np.zeros(len(arcs)), network.capacities / unit)
    return np.clip(found[0] * unit, 0.0, network.capacities) if found else np.zeros(len(arcs))
