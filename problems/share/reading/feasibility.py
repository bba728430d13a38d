"""Refuses a share problem whose bounds cannot meet its capacities and limits in some round."""

import math
from collections.abc import Callable

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.inputs.errors import InputError
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.tree import TOP, Server
from apportion.protocol.text import quote

_ROUNDING = 1e-12

Complain = Callable[[Server, str, str], InputError]
"""A function that builds the error, given a server, one of its keys and the cause."""


def check_bounds_fit(problem: ShareProblem, complain: Complain, most: float) -> None:
    """Raises `InputError` if the bounds do not fit. `most` is the algorithm's own upper bound on a share, in units."""
    tree, agents = problem.tree, len(problem.agents)
    times, when = np.unique(np.concatenate([problem.join, problem.leave, [0], tree.changes_at]), return_inverse=True)
    stays_the_same = not problem.join.any() and bool(np.isinf(problem.leave).all())
    for j, resource in enumerate(problem.resources):
        if not problem.uses[:, j].any() and (top := tree.servers[tree.top_of[j]]).exact[j]:
            cause = "no agent's cost or bounds name this resource, so its capacity cannot be met"
            raise complain(top, f"capacity.{resource}", cause)
        # For each server, three rows over time: the sums of `min`, of `fallback` and of `max` beneath it.
        sums: dict[int, Floats] = {}
        for position, server in reversed(list(enumerate(tree.servers))):
            if j not in server.resources:
                continue
            own = np.flatnonzero(tree.home[:, j] == position)
            moves = np.concatenate([when[own], when[agents + own]])
            direct = [
                np.cumsum(np.bincount(moves, np.concatenate([bound[own, j], -bound[own, j]]), len(times)))
                for bound in (problem.low, problem.fallback, problem.reach)
            ]
            low, fallback, high = sums.pop(position, 0.0) + np.array(direct, dtype=np.float64)
            amount, key = server.amounts_at(times)[:, j], "capacity" if server.exact[j] else "limit"
            for what, needed in (("min", low), ("fallback", fallback)):
                if (over := np.where(needed > amount + _ROUNDING * problem.most[j], needed - amount, 0.0)).any():
                    i = int(over.argmax())
                    whose = "and the capacities beneath it " * _has_capacity_beneath(problem, position, j)
                    cause = f"the agents' {what} {whose}add up to {needed[i]:.10g}{_since(times[i])}, more than"
                    raise complain(server, f"{key}.{resource}", f"{cause} {_amount(server, key, amount[i])}")
            # While agents come and go, some capacity may lie idle.
            is_short = (high < amount * (1 - _ROUNDING)) & np.isfinite(times)
            if server.exact[j] and stays_the_same and is_short.any():
                i, cap = int(is_short.argmax()), most * problem.unit[j]
                is_capped = cap < math.inf and problem.high[:, j].max() == cap
                cause = f"the agents' max {'and the limits beneath it ' * tree.is_nested}add up to {high[i]:.10g}"
                cause += f" (this algorithm gives an agent {cap:g} at most)" * bool(is_capped)
                amount_text = _amount(server, key, amount[i]) + _since(times[i])
                raise complain(server, f"{key}.{resource}", f"{cause}, less than {amount_text}")
            if server.parent != TOP:
                high = np.minimum(high, amount)
                sums[server.parent] = sums.get(server.parent, 0.0) + np.array(
                    [high if server.exact[j] else low, fallback, high]
                )


def _has_capacity_beneath(problem: ShareProblem, position: int, j: int) -> bool:
    tree = problem.tree
    return any(server.exact[j] and position in tree.path(server.parent) for server in tree.servers)


def _since(round_number: float) -> str:
    return f" from round {round_number:g}" if round_number else ""


def _amount(server: Server, key: str, amount: float) -> str:
    return f"the {key} of {amount:.10g} on {quote(server.name)}"
