"""Array types. A table of shares has a row for each agent and a column for each resource."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

WIRE = np.dtype("<f8")


def to_bytes(values: Floats) -> bytes:
    """Encodes an array as it is sent: little-endian float64 values, row by row."""
    return np.asarray(values, WIRE).tobytes()


def from_bytes(data: bytes, columns: int) -> Floats:
    return np.frombuffer(data, WIRE).reshape(-1, columns)
