"""On the wire a message is one frame: the msgpack array `[code, field, ...]`.

Each field is checked against its annotation when it is sent and when it is received, so a NaN is never sent. A payload
that fails the check is decoded a second time, allowing for the forms that another language's encoder may use (see
`foreign.py`). Messages that apportion encoded never need the second attempt.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any

import msgspec
import numpy as np

from apportion.formulas.arrays import Floats

from .foreign import as_declared
from .message import LARGEST, Amounts, Message, Number, Whole, Words, code_of

_ONE: dict[Any, str] = {
    Whole: "a whole number, 0 or more",
    Number: f"a finite number, within ±{LARGEST:g}",
    str: "text",
}
_WANTED: dict[Any, str] = {
    **_ONE,
    **{tuple.__class_getitem__((each, ...)): f"a tuple, each {words}" for each, words in _ONE.items()},
    Amounts: f"finite float64 values, within ±{LARGEST:g}",
    Words: "bytes",
}
_FEW_BYTES = 4096  # for fewer bytes than this, the overhead of calling numpy outweighs its speed
# Maps the last byte of a little-endian float64 to an ASCII byte if, and only if, the number is within ±2⁴⁹⁷.
_ASCII_IF_SMALL = bytes(0 if byte & 0x7F < 0x5F else 0xFF for byte in range(256))


class BadMessageError(ValueError):
    """Raised for a message that does not match its declaration, or that its receiver cannot accept.

    A role may raise this while it handles a received message, before it changes any state. The message is then dropped
    and counted as `malformed`, and the run continues.
    """

    reason = "malformed"  # the key under which the dropped message is counted


class StaleMessageError(BadMessageError):
    """The message repeats one that was already received, or is older than one that was."""

    reason = "stale"


class FloodError(BadMessageError):
    """The sender has more messages waiting than it is allowed."""

    reason = "flood"


def _plain(value: object) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, float):
        return float(value)
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


_pack = msgspec.msgpack.Encoder(enc_hook=_plain).encode


class Codec:
    """Encodes and decodes a set of declared messages, and checks their fields in both directions."""

    def __init__(self, declarations: Iterable[type[Message]]) -> None:
        """If several declarations have the same code, the last one is used."""
        self._declarations = {code_of(each): each for each in declarations}
        self._decoder, self._amounts = _decoder(frozenset(self._declarations.values()))

    def encode(self, message: Message) -> tuple[bytes, Message]:
        """Returns the payload and a copy decoded from it. Decoding applies the same check that the receiver will."""
        try:
            payload = _pack(message)
            copy = self._decoder.decode(payload)
        except (TypeError, ValueError, OverflowError) as error:
            raise BadMessageError(_first_bad_field(message)) from error
        if self._amounts and type(copy) in self._amounts:
            self._check_amounts(copy)
        return payload, copy

    def decode(self, payload: bytes) -> Message:
        try:
            message = self._decoder.decode(payload)
        except ValueError:
            message = self._decode_foreign(payload)
        if type(message) in self._amounts:
            self._check_amounts(message)
        return message

    def _decode_foreign(self, payload: bytes) -> Message:
        try:
            return self._decoder.decode(_pack(as_declared(payload, self._declarations)))
        except (TypeError, ValueError, OverflowError, RecursionError) as error:
            raise BadMessageError(str(error)) from error

    def _check_amounts(self, message: Message) -> None:
        for name in self._amounts[type(message)]:
            data = getattr(message, name)
            is_small = len(data) < _FEW_BYTES and data[7::8].translate(_ASCII_IF_SMALL).isascii()
            if len(data) % 8 or not (is_small or _is_within_bounds(np.frombuffer(data, "<f8"))):
                raise BadMessageError(f"{name} must be {_WANTED[Amounts]}")


def _is_within_bounds(values: Floats) -> bool:
    return bool(values.min() >= -LARGEST and values.max() <= LARGEST)  # a NaN makes both comparisons false


def size_of(message: Message) -> int:
    """Returns the size of the encoded message in bytes."""
    return len(_pack(message))


def check_declaration(declaration: type[Message]) -> None:
    """Raises `TypeError` unless the message has a code, and only fields that can be checked on the wire."""
    code_of(declaration)
    for field in msgspec.structs.fields(declaration):
        if field.type not in _WANTED:
            raise TypeError(
                f"the field {declaration.__qualname__}.{field.name} has a type that a message cannot carry. "
                "Use Whole, Number or str, or a tuple of one of them, such as tuple[Number, ...]"
            )


@functools.cache
def _decoder(
    declarations: frozenset[type[Message]],
) -> tuple[msgspec.msgpack.Decoder[Message], dict[type[Message], list[str]]]:
    """Returns a decoder, and each message's `Amounts` fields, whose content msgspec cannot check."""
    amounts: dict[type[Message], list[str]] = {}
    for declaration in declarations:
        check_declaration(declaration)
        for field in msgspec.structs.fields(declaration):
            if field.type is Amounts:
                amounts.setdefault(declaration, []).append(field.name)
    any_of_them: Any = functools.reduce(operator.or_, declarations)
    return msgspec.msgpack.Decoder(any_of_them), amounts


def _first_bad_field(message: Message) -> str:
    for field in msgspec.structs.fields(message):
        try:
            msgspec.msgpack.decode(_pack(getattr(message, field.name)), type=field.type)
        except (TypeError, ValueError, OverflowError):
            return f"{field.name} must be {_WANTED[field.type]}"
    return "it is not a known message"
