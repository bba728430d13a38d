"""The keys that the `[[servers]]` and `[[agents]]` entries of every problem share, and common types of keys."""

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
        raise ValueError("must not contain control characters")
    return name


Name = Annotated[str, AfterValidator(check_name)]
MaybeNames = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Names = Annotated[MaybeNames, Field(min_length=1)]
"""The names of servers: a list, or one string that `Row.servers` splits."""
Positive = Annotated[float, Field(gt=0)]
PerResource = Annotated[
    dict[str, _T], BeforeValidator(lambda value: value if isinstance(value, dict) else {EVERY: value})
]
"""One number, or one for each resource."""


class Entry(Strict):
    """The keys that every entry may have. Each problem's entries extend it."""

    has_coefficients: ClassVar[bool] = False  # whether other keys and columns are coefficients of the entry's formula
    # Keys that are read as coefficients if the entry's `cost` uses them.
    yielding_keys: ClassVar[frozenset[str]] = frozenset()
    # If the entry lacks this key, a row's unmatched columns give its values by resource.
    spare_columns: ClassVar[str | None] = None
    # An alternative to that key, which turns `spare_columns` off if it is given.
    spare_unless: ClassVar[str | None] = None

    name: Name | None = None
    count: Annotated[int, Field(ge=1)] | None = None


EntryT = TypeVar("EntryT", bound=Entry)
