"""Encodes and decodes a role's settings. They are plain data, in which a table of numbers may be a numpy array."""

from typing import Any

import msgpack
import numpy as np

from apportion.formulas.arrays import to_bytes

_TABLE = 1  # the msgpack extension type of a table: its shape, and then its numbers column by column


def pack(data: dict[str, Any]) -> bytes:
    packed: bytes = msgpack.packb(data, default=_pack_table, buf_size=4096)
    return packed


def unpack(packed: bytes) -> dict[str, Any]:
    data: dict[str, Any] = msgpack.unpackb(packed, ext_hook=_unpack_table)
    return data


def as_plain_data(data: Any) -> Any:
    """Returns the data with lists in place of arrays and tuples, and Python's numbers in place of numpy's."""
    if isinstance(data, dict):
        return {key: as_plain_data(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [as_plain_data(value) for value in data]
    return data.tolist() if isinstance(data, np.generic | np.ndarray) else data


def _pack_table(table: object) -> Any:
    if not isinstance(table, np.generic | np.ndarray):
        raise TypeError(f"a role's settings must be plain data, and cannot hold a {type(table).__name__}")
    if isinstance(table, np.generic) or table.ndim != 2:
        return table.tolist()
    return msgpack.ExtType(_TABLE, np.array(table.shape, "<u8").tobytes() + to_bytes(table.T))


def _unpack_table(code: int, data: bytes) -> Any:
    rows, columns = np.frombuffer(data, "<u8", count=2).tolist()
    return np.frombuffer(data, "<f8", offset=16).reshape(columns, rows).T.copy(order="F")
