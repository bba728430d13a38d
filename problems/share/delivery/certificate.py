"""Checks that a flow is a maximum flow, without searching for a larger one.

A cut is a set of nodes that contains the source but not the sink. No flow exceeds the capacity of the arcs that leave
any cut. For a maximum flow, the nodes to which the source could still send more form a cut at which the two are equal.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from apportion.formulas.arrays import Floats
from apportion.problems.scoring.certificate import Certificate

from .network import SINK, SOURCE, Network

_ROUNDING = 1e-9


def flow_certificate(network: Network, flows: Floats) -> Certificate:
    tails, heads, capacities = network.tails, network.heads, network.capacities
    entering, leaving = np.bincount(heads, flows, network.nodes), np.bincount(tails, flows, network.nodes)
    total, through = float(entering[SINK]), np.maximum(entering, leaving)
    least = _ROUNDING * total / len(flows) + np.finfo(float).tiny
    lost = (np.abs(entering - leaving) / (through + 1e3 * least))[SINK + 1 :]
    beyond = np.maximum(flows - capacities, -flows) / (np.abs(flows) + least)

    has_room, is_used = capacities - flows > _ROUNDING * flows + least, flows > least
    starts, ends = np.concatenate([tails[has_room], heads[is_used]]), np.concatenate([heads[has_room], tails[is_used]])
    residual = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(network.nodes, network.nodes))
    is_reached = np.zeros(network.nodes, dtype=np.bool_)
    is_reached[breadth_first_order(residual, SOURCE, return_predecessors=False)] = True
    is_reached[SINK] = False
    bound = float(capacities[is_reached[tails] & ~is_reached[heads]].sum())
    gap = max(1 - total / bound, 0.0) if bound > 0 else 0.0
    return Certificate(float(np.max(np.concatenate([lost, beyond, [0.0]]))), gap)
