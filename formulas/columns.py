"""A column holds one value for each agent of a role. It is an array in a pack, and a plain float for a single agent.

A rule is written once, in terms of columns. A single agent uses plain floats for speed: its process starts each round
with cold caches, and a few numpy calls then take longer than its socket calls do.
"""

import math
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np
from numpy import asarray

from .arrays import WIRE, Floats

Column = Any


@dataclass(frozen=True, slots=True)
class Arithmetic:
    """The operations on columns that differ between plain floats and arrays."""

    minimum: Callable[[Column, Column], Column]
    maximum: Callable[[Column, Column], Column]
    where: Callable[[Column, Column, Column], Column]
    all_finite: Callable[[Column], bool]
    constant: Callable[[float], Column]  # converts a number to the type that is quickest to combine with a column
    columns: Callable[[Floats], list[Column]]  # splits a table into its columns
    to_bytes: Callable[[Sequence[Column]], bytes]  # encodes the table that these columns form


def lesser(first: float, second: float) -> float:
    """Returns the same as `min`, in less than half the time."""
    return second if second < first else first


def greater(first: float, second: float) -> float:
    """Returns the same as `max`, in less than half the time."""
    return second if second > first else first


def picker(positions: Sequence[int]) -> Callable[[Sequence[Column]], Sequence[Column]]:
    """Returns a function that picks the columns at these positions."""
    if len(positions) > 1:
        return itemgetter(*positions)
    return itemgetter(slice(positions[0], positions[0] + 1) if positions else slice(0))


def _all_finite(column: Column) -> bool:
    values = asarray(column)
    return math.isfinite(values.dot(values)) or bool(np.isfinite(values).all())


_ONE_NUMBER = struct.Struct("<d").pack
_LONE = Arithmetic(
    minimum=lesser,
    maximum=greater,
    where=lambda condition, yes, no: yes if condition else no,
    all_finite=math.isfinite,
    constant=float,
    columns=lambda table: table[0].tolist(),
    to_bytes=lambda columns: b"".join(map(_ONE_NUMBER, columns)),
)
_PACK = Arithmetic(
    minimum=np.minimum,
    maximum=np.maximum,
    where=np.where,
    all_finite=_all_finite,
    constant=np.array,
    columns=lambda table: list(table.T),
    to_bytes=lambda columns: asarray(columns[0] if len(columns) == 1 else columns, WIRE).tobytes("F"),
)


def arithmetic_for(agents: int) -> Arithmetic:
    return _LONE if agents == 1 else _PACK


def as_table(columns: Sequence[Column]) -> Floats:
    return np.array(columns, dtype=np.float64).reshape(len(columns), -1).T
