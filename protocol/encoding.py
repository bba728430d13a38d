"""On the wire a message is one frame: the msgpack array `[code, field, ...]`.

Each field is checked against its annotation on the way out and on the way in, so no NaN ever travels.
"""

import math
import typing
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import msgpack
import numpy as np

from .messages import Amounts, Message

_Check = Callable[[Any], bool]


class BadMessageError(ValueError):
    """A message is not what its declaration, or its receiver, says it must be."""


def _are_amounts(value: Any) -> bool:
    if type(value) is not bytes or len(value) % 8:
        return False
    values = np.frombuffer(value, "<f8")
    return math.isfinite(sum(values.tolist()) if len(values) < 64 else values.sum())


_CHECKS: dict[Any, tuple[_Check, str]] = {
    int: (lambda value: type(value) is int and 0 <= value < 2**63, "a whole number, 0 or more"),
    float: (lambda value: (isinstance(value, float) or type(value) is int) and math.isfinite(value), "a finite number"),
    str: (lambda value: type(value) is str, "text"),
    Amounts: (_are_amounts, "finite float64 values"),
}


def _check_for(annotation: Any) -> tuple[_Check, str]:
    if typing.get_origin(annotation) is not tuple:
        return _CHECKS[annotation]
    check, wanted = _check_for(typing.get_args(annotation)[0])
    return lambda values: type(values) is tuple and all(map(check, values)), f"a tuple, each {wanted}"


class _Layout:
    def __init__(self, declaration: type[Message]) -> None:
        annotations = typing.get_type_hints(declaration)
        self.declaration = declaration
        self.names = [field.name for field in fields(declaration)]
        self.checks = [_check_for(annotations[name]) for name in self.names]

    def verify(self, values: typing.Sequence[Any]) -> None:
        if len(values) != len(self.names):
            raise BadMessageError(f"{self.declaration.kind} has {len(self.names)} fields, not {len(values)}")
        for position, (check, wanted) in enumerate(self.checks):
            if not check(values[position]):
                raise BadMessageError(f"{self.declaration.kind}.{self.names[position]} must be {wanted}")


class Codec:
    def __init__(self, declarations: Iterable[type[Message]]) -> None:
        self._layouts: dict[int, _Layout] = {}
        for declaration in declarations:
            if self._layouts.setdefault(declaration.code, _Layout(declaration)).declaration is not declaration:
                raise ValueError(f"two messages have the code {declaration.code}")
        self._pack = msgpack.Packer(buf_size=256).pack

    def encode(self, message: Message) -> bytes:
        layout = self._layouts[message.code]
        values = [getattr(message, name) for name in layout.names]
        layout.verify(values)
        payload: bytes = self._pack([message.code, *values])
        return payload

    def decode(self, payload: bytes) -> Message:
        try:
            items = msgpack.unpackb(payload, use_list=False)
        except (ValueError, TypeError, msgpack.UnpackException) as error:
            raise BadMessageError("not msgpack") from error
        if type(items) is not tuple or not items or type(items[0]) is not int or items[0] not in self._layouts:
            raise BadMessageError("not a known message")
        layout, values = self._layouts[items[0]], items[1:]
        layout.verify(values)
        return layout.declaration(*values)
