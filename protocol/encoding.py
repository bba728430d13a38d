"""On the wire a message is one frame: the msgpack array `[code, field, ...]`.

Each field is checked against its annotation on the way out and on the way in, so no NaN ever travels.
"""

import functools
import struct
import typing
from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Any, cast

import msgpack
import numpy as np

from .messages import Amounts, Message

LARGEST = 1e150
"""Of a number's size in a message, so that a product of two is still finite."""

_WANTED: dict[Any, str] = {
    int: "a whole number, 0 or more",
    float: f"a finite number, within ±{LARGEST:g}",
    str: "text",
    Amounts: f"finite float64 values, within ±{LARGEST:g}",
}

_Field = tuple[str, Any, bool]  # its name, one of the types above, and whether it is a tuple of those


class BadMessageError(ValueError):
    """A message is not what its declaration, or its receiver, says it must be."""

    reason = "malformed"  # under which it is counted


class StaleMessageError(BadMessageError):
    """A message repeats one that has been heard, or has been overtaken."""

    reason = "stale"


class FloodError(BadMessageError):
    """The sender has more under way than it may."""

    reason = "flood"


class Codec:
    def __init__(self, declarations: Iterable[type[Message]]) -> None:
        self._layouts: dict[int, tuple[type[Message], list[_Field]]] = {}
        for declaration in declarations:
            if (
                self._layouts.setdefault(declaration.code, (declaration, _fields(cast(Any, declaration))))[0]
                is not declaration
            ):
                raise ValueError(f"two messages have the code {declaration.code}")
        self._pack = msgpack.Packer(buf_size=256).pack

    def encode(self, message: Message) -> bytes:
        layout = self._layouts[message.code][1]
        items = [message.code]
        for field in layout:
            items.append(getattr(message, field[0]))
        _verify(items, layout)
        payload: bytes = self._pack(items)
        return payload

    def decode(self, payload: bytes) -> Message:
        try:
            items = msgpack.unpackb(payload, use_list=False)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise BadMessageError("not msgpack") from error
        if type(items) is not tuple or not items or type(items[0]) is not int or items[0] not in self._layouts:
            raise BadMessageError("not a known message")
        declaration, layout = self._layouts[items[0]]
        if len(items) != 1 + len(layout):
            raise BadMessageError(f"{declaration.kind} has {len(layout)} fields")
        _verify(items, layout)
        return declaration(*items[1:])


@functools.cache
def _fields(declaration: Any) -> list[_Field]:
    annotations = typing.get_type_hints(declaration)
    layout = []
    for field in fields(declaration):
        annotation = annotations[field.name]
        many = typing.get_origin(annotation) is tuple
        layout.append((field.name, typing.get_args(annotation)[0] if many else annotation, many))
        if layout[-1][1] not in _WANTED:
            raise TypeError(f"{declaration.kind}.{field.name} must be int, float, str, Amounts or a tuple of one")
    return layout


def _verify(items: Sequence[Any], layout: list[_Field]) -> None:
    """One flat loop, as every message passes here twice and a call for each field would cost more than the rest."""
    for position, (name, wanted, many) in enumerate(layout, 1):
        item = items[position]
        if many and type(item) is not tuple:
            raise BadMessageError(f"{name} must be a tuple")
        for value in item if many else (item,):
            if wanted is int:
                sound = type(value) is int and 0 <= value < 2**63
            elif wanted is float:
                sound = (type(value) is int or isinstance(value, float)) and -LARGEST <= value <= LARGEST
            elif wanted is str:
                sound = type(value) is str
            elif type(value) is not bytes or len(value) % 8:
                sound = False
            elif len(value) < 512:
                sound = sum(map(abs, struct.unpack(f"<{len(value) // 8}d", value))) <= LARGEST
            else:
                sound = bool(np.abs(np.frombuffer(value, "<f8")).sum() <= LARGEST)
            if not sound:
                raise BadMessageError(f"{name} must be {_WANTED[wanted]}")
