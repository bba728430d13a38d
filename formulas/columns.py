"""One value for each agent of a role: an array in a pack, and a plain float for a lone agent.

A rule is written once, over columns. Plain floats matter because a lone agent wakes to cold caches every round,
where a few numpy calls cost more than its sockets do.
"""

import math
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import Floats, to_bytes

Column = Any


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """The operations on columns that differ between plain floats and arrays."""

    minimum: Callable[[Column, Column], Column]
    maximum: Callable[[Column, Column], Column]
    where: Callable[[Column, Column, Column], Column]
    all_finite: Callable[[Column], bool]
    columns: Callable[[Floats], list[Column]]  # of a table
    to_bytes: Callable[[list[Column]], bytes]  # as their table


_ONE_NUMBER = struct.Struct("<d").pack
_LONE = Arithmetic(
    minimum=lambda first, second: second if second < first else first,  # as `min`, in half its time
    maximum=lambda first, second: second if second > first else first,
    where=lambda condition, yes, no: yes if condition else no,
    all_finite=math.isfinite,
    columns=lambda table: table[0].tolist(),
    to_bytes=lambda columns: b"".join(map(_ONE_NUMBER, columns)),
)
_PACK = Arithmetic(
    minimum=np.minimum,
    maximum=np.maximum,
    where=np.where,
    all_finite=lambda column: math.isfinite(np.dot(column, column)) or bool(np.isfinite(column).all()),
    columns=lambda table: list(table.T),
    to_bytes=lambda columns: to_bytes(columns[0] if len(columns) == 1 else as_table(columns)),
)


def arithmetic_for(agents: int) -> Arithmetic:
    return _LONE if agents == 1 else _PACK


def as_table(columns: list[Column]) -> Floats:
    return np.array(columns, dtype=np.float64).reshape(len(columns), -1).T
