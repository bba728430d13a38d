"""Errors for bad input. Each names the file, the key and the cause."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from apportion.protocol.text import printable, quote, suggest

EVERY = "*"
"""The dictionary key for a number that applies to every resource."""


class InputError(ValueError):
    """Raised when a file or an option cannot be used. The message says where and why. No process has been started."""


class Strict(BaseModel):
    """A model that rejects unknown keys, NaN, infinity, and a string or a boolean in place of a number."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True, defer_build=True)


Model = TypeVar("Model", bound=Strict)
Complain = Callable[[str, str], InputError]
"""A function that builds the error, given the key and the cause."""

_CAUSES = {
    "dict_type": "must be a table such as { name = 1 }",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "list_type": "must be a list",
    "string_type": "must be text in quotes",
    "too_short": "must not be empty",
}


@functools.cache
def _keys_of(model: type[Strict]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def validate(model: type[Model], values: Mapping[str, Any], complain: Complain) -> Model:
    keys = _keys_of(model)
    for key in values:
        if key not in keys:
            raise complain(key, f"unknown key. {suggest(key, keys)}")
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in first["loc"] if step != EVERY)
        key = "".join(steps).removeprefix(".")
        if first["type"] == "missing":
            raise complain(key, "is missing") from None
        cause = _CAUSES.get(first["type"], first["msg"].replace("Input should", "must").removeprefix("Value error, "))
        raise complain(key, cause if first["type"] == "too_short" else f"{cause}, not {show(first['input'])}") from None


def show(value: object) -> str:
    if isinstance(value, str):
        return quote(value)
    return str(value).lower() if isinstance(value, bool) else printable(str(value))[:120]
