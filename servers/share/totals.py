"""Exactly rounded sums of demands. Their order does not matter, so packing cannot push a total over the capacity."""

import math

import numpy as np

from apportion.formulas.arrays import WIRE, Floats, from_bytes, to_bytes
from apportion.protocol.messages.message import LARGEST

_IS_NATIVE = WIRE.isnative
MANY_BYTES = 4096  # from this size on, numpy is faster than a Python float for each amount
_BLOCK_BITS = 15  # a block of 2¹⁵ rows stays in the processor's cache


def totals_of(amounts: bytes, resources: int) -> list[float]:
    """Returns the sum of each column of an encoded table that has a column for each resource."""
    values = memoryview(amounts).cast("d") if _IS_NATIVE else np.frombuffer(amounts, WIRE)
    totals = []
    for j in range(resources):
        total = math.fsum(values[j::resources] if resources > 1 else values)
        totals.append(total if -LARGEST < total < LARGEST else math.copysign(LARGEST, total))
    return totals


def has_negative(amounts: bytes) -> bool:
    if len(amounts) < MANY_BYTES and amounts[7::8].isascii():  # the last byte of a little-endian number has its sign
        return False
    return bool(from_bytes(amounts, 1).min() < 0)


def condensed(amounts: bytes, resources: int) -> bytes:
    """Returns a table with few rows, whose columns have exactly the same sums as those of `amounts`."""
    if len(amounts) < MANY_BYTES * resources:
        return amounts
    columns = [_exact_parts(column) for column in from_bytes(amounts, resources).T]
    table = np.zeros((max(map(len, columns)), resources))
    for j, parts in enumerate(columns):
        table[: len(parts), j] = parts
    return to_bytes(table)


def _exact_parts(values: Floats) -> list[float]:
    """Returns a few numbers with exactly the same sum as `values`, by Rump, Ogita and Oishi's extraction.

    Adding a large power of 2 and subtracting it again leaves each value's leading bits on a common grid, where they add
    up with no rounding. The same is then done to the remainders.
    """
    parts = []
    first_pivot = math.ldexp(1, math.frexp(max(values.max(), -values.min()))[1] + _BLOCK_BITS + 1)
    for first in range(0, len(values), 2**_BLOCK_BITS):
        rest, pivot = values[first : first + 2**_BLOCK_BITS], first_pivot
        while True:
            leading = rest + pivot
            leading -= pivot
            parts.append(float(leading.sum()))
            if (leading == rest).all():
                break
            rest = np.subtract(rest, leading, out=leading)
            pivot *= 2.0 ** (_BLOCK_BITS + 1 - 53)  # because each remainder is at most 2⁻⁵³ times the last pivot
    return parts
