"""Reads what another language's msgpack encoder may reasonably have written for a message.

Many languages lack one of msgpack's distinctions: between a bit and a boolean, a whole number and a float, text and
bytes, or a number and an array of one. A value is converted only where it can have just one meaning. Anything else is
left as it is, for the usual check to refuse.
"""

import functools
import struct
import typing
from collections.abc import Callable, Mapping
from typing import Any

import msgpack
import msgspec

from .message import Amounts, Message, Number, Whole, Words

_ANY_BYTES = "surrogateescape"  # lets a string hold bytes that are not UTF-8


def as_declared(payload: bytes, declarations: Mapping[int, type[Message]]) -> list[Any]:
    """Returns the code and the fields, each converted to its declared type. `declarations` is keyed by code.

    Raises `ValueError` if the payload is not an array with a known code and the right number of fields.
    """
    try:
        items = msgpack.unpackb(payload, unicode_errors=_ANY_BYTES)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise ValueError("it is not one frame with one msgpack value") from None
    if type(items) is not list or not items or type(code := _without_fraction(items[0])) is not int:
        raise ValueError("it is not an array that begins with a code")
    if code not in declarations:
        raise ValueError(f"no message here has the code {code}")
    fields = _fields(declarations[code])
    required = len(fields) - len(declarations[code].__struct_defaults__)
    if not required <= len(items) - 1 <= len(fields):
        raise ValueError(f"{declarations[code].kind} is [{', '.join([str(code), *(name for name, _ in fields)])}]")
    return [code, *(convert(value) for (_, convert), value in zip(fields, items[1:], strict=False))]


@functools.cache
def _fields(declaration: type[Message]) -> list[tuple[str, Callable[[Any], Any]]]:
    """Returns each field's name and converter. A boolean is not accepted for a `round`, which is a count."""
    return [
        (field.name, _without_fraction if (field.name, field.type) == ("round", Whole) else _converter(field.type))
        for field in msgspec.structs.fields(declaration)
    ]


def _converter(annotation: Any) -> Callable[[Any], Any]:
    if annotation in _CONVERTERS:
        return _CONVERTERS[annotation]
    item = typing.get_args(annotation)[0]
    convert = _CONVERTERS[item]
    return lambda value: list(value) if item == Whole and type(value) is bytes else list(map(convert, _array(value)))


def _without_fraction(value: Any) -> Any:
    return int(value) if type(value) is float and value.is_integer() else value


def _whole(value: Any) -> Any:
    return int(value) if type(value) is bool else _without_fraction(value)


def _text(value: Any) -> Any:
    return value.decode(errors=_ANY_BYTES) if type(value) is bytes else value


def _array(value: Any) -> list[Any]:
    """Go writes nil for an empty array and Lua may write an empty map. R writes an array of one as its item."""
    if value is None or value == {}:
        return []
    return value if type(value) is list else [value]


def _words(value: Any) -> Any:
    """The first msgpack format had no binary type, only strings, and Rust by default writes bytes as an array."""
    if type(value) is str:
        return value.encode(errors=_ANY_BYTES)
    is_array_of_bytes = all(type(each) is int and 0 <= each < 256 for each in _array(value))
    return bytes(_array(value)) if is_array_of_bytes else value


def _amounts(value: Any) -> Any:
    numbers = _array(value)
    if all(type(each) in (int, float) for each in numbers):
        return struct.pack(f"<{len(numbers)}d", *numbers)
    return _words(value)


_CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    Whole: _whole,
    Number: lambda value: value,  # the usual check takes an integer and a float32 already
    str: _text,
    Amounts: _amounts,
    Words: _words,
}
