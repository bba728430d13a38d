"""What the `[[servers]]` and `[[agents]]` entries of every problem have in common, and the types of their keys."""

import re
from typing import Annotated, ClassVar, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

from .errors import EVERY, Strict
from .limits import MAX_NAME_BYTES

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f]")
_T = TypeVar("_T")


def check_name(name: str) -> str:
    if not name.strip() or len(name.encode()) > MAX_NAME_BYTES:
        raise ValueError(f"must have 1 to {MAX_NAME_BYTES} bytes")
    if _CONTROL.search(name):
        raise ValueError("must be free of control characters")
    return name


Name = Annotated[str, AfterValidator(check_name)]
MaybeNames = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Names = Annotated[MaybeNames, Field(min_length=1)]
"""Servers' names: a list, or one text that `Row.servers` takes apart."""
Positive = Annotated[float, Field(gt=0)]
PerResource = Annotated[
    dict[str, _T], BeforeValidator(lambda value: value if isinstance(value, dict) else {EVERY: value})
]
"""One number, or one for each resource."""


class Entry(Strict):
    """The keys that every entry may have. Each problem's entries extend it."""

    has_coefficients: ClassVar[bool] = False  # other keys and columns are numbers that its formula names
    yielding_keys: ClassVar[frozenset[str]] = frozenset()  # each is a coefficient if the entry's `cost` names it
    spare_columns: ClassVar[str | None] = None  # the key whose table a row's other columns make up, if it has none
    spare_unless: ClassVar[str | None] = None  # a key that stands in place of that one

    name: Name | None = None
    count: Annotated[int, Field(ge=1)] | None = None


EntryT = TypeVar("EntryT", bound=Entry)
