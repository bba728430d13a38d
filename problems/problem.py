"""The base class of all problems. Each has agents, which are present from `join` until just before `leave`."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from apportion.formulas.arrays import Floats
from apportion.inputs.row import Row


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem:
    """The base class of the problems. Only the launcher holds one, and no role ever sees it."""

    kind: ClassVar[str]
    own_keys: ClassVar[tuple[str, ...]] = ()  # top-level scenario keys that only this kind of problem accepts

    agents: list[str]
    join: Floats
    leave: Floats  # infinite for an agent that stays

    @property
    def added_servers(self) -> list[str]:
        """The names of servers that the run adds to those of the scenario."""
        return []


def per_agent(rows: Sequence[Row[Any]], values: Sequence[Any]) -> NDArray[Any]:
    """Repeats each row's value once for every agent of that row, as its `count` may make several."""
    return np.repeat(np.array(values), [len(row.names) for row in rows], axis=0)


def read_agents(rows: Sequence[Row[Any]]) -> dict[str, Any]:
    """Returns the fields of `Problem` from the agents' rows: `agents`, `join` and `leave`."""
    for row in rows:
        if row.fields.leave is not None and row.fields.leave <= row.fields.join:
            raise row.error("leave", f"must come after join, but {row.fields.leave:g} is not after {row.fields.join:g}")
    return {
        "agents": [name for row in rows for name in row.names],
        "join": per_agent(rows, [float(row.fields.join) for row in rows]),
        "leave": per_agent(rows, [float(row.fields.leave or math.inf) for row in rows]),
    }
