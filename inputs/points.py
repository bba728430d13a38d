"""Reads a cost or a utility that an entry gives as points, in place of a formula."""

import functools
import sys
from typing import Annotated, Any

from pydantic import BeforeValidator

from apportion.formulas.formula import FormulaError
from apportion.formulas.points import Joined, Point, join, spell
from apportion.inputs.reading.points import may_be_points, read_pairs
from apportion.protocol.text import quote, some, suggest

from .errors import EVERY, show
from .formulas import parse
from .limits import MAX_FORMULA_CHARACTERS, MAX_POINTS
from .row import Row


def _check_form(value: Any) -> Any:
    if not isinstance(value, str | list | dict):
        raise ValueError("must be text in quotes, or points such as [[0, 0], [10, 50]]")
    return value


FormulaOrPoints = Annotated[str | list[Any] | dict[str, Any], BeforeValidator(_check_form)]
"""Text, a list of points, or points for each of several resources."""


def gives_points(value: object) -> bool:
    if not isinstance(value, str):
        return value is not None
    return may_be_points(value) and (len(value) > MAX_FORMULA_CHARACTERS or not _is_formula(value))


def _is_formula(text: str) -> bool:
    try:
        parse(text)
    except FormulaError:
        return False
    return True


def read_points(row: Row[Any], key: str, resources: list[str], *, concave: bool) -> dict[str, list[Point]]:
    """Returns the breakpoints of the piecewise-linear function, for each resource that has points."""
    corners = _by_resource(row, key, resources, concave)
    row.restate(key, {name: list(map(list, own)) for name, own in corners.items()})
    return corners


def _by_resource(row: Row[Any], key: str, resources: list[str], concave: bool) -> dict[str, list[Point]]:
    given = getattr(row.fields, key)
    if not isinstance(given, dict):
        if len(resources) > 1:
            example = f"{key} = {{ {resources[0]} = [[0, 0], [10, 50]] }}, or in a column {key}.{resources[0]}"
            raise row.error(key, f"must say which of {some(resources)} its points are for, as in {example}")
        return {resources[0]: _corners(row, key, given, concave)}
    if not given:
        raise row.error(key, "must not be empty")
    if EVERY in given:
        named = some(name for name in given if name != EVERY)
        raise row.error(key, f"is given both for all resources and for {named}. Give only one of these")
    for name in given:
        if name not in resources:
            raise row.error(f"{key}.{name}", f"no resource is named {quote(name)}. {suggest(name, resources)}")
    return {name: _corners(row, f"{key}.{name}", given[name], concave) for name in resources if name in given}


def _corners(row: Row[Any], key: str, given: object, concave: bool) -> list[Point]:
    try:
        points = read_pairs(given, row.decimal) if isinstance(given, str) else _listed(given)
        if len(points) > MAX_POINTS:
            raise ValueError(f"has {len(points):,} points, and the limit is {MAX_POINTS:,}")
        corners, rounded = _join(tuple(points), concave)
    except ValueError as error:
        raise row.error(key, str(error)) from None
    if rounded:
        others = f" and {len(rounded) - 1:,} more" * (len(rounded) > 1)
        shape = "concave" if concave else "convex"
        row.warn_once(key, f"is not quite {shape}, probably because of rounding. Left out {spell(rounded[0])}{others}")
    return corners


@functools.lru_cache(maxsize=16)
def _join(points: tuple[Point, ...], concave: bool) -> Joined:
    return join(points, concave=concave)


def _listed(given: object) -> list[Point]:
    if not isinstance(given, list):
        raise ValueError(f"must be points such as [[0, 0], [10, 50]], not {show(given)}")
    for position, point in enumerate(given, start=1):
        if not (isinstance(point, list) and len(point) == 2 and all(map(_is_finite, point))):
            raise ValueError(f"point {position} must be two finite numbers, such as [10, 50], not {show(point)}")
    return [(float(amount), float(value)) for amount, value in given]


def _is_finite(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= sys.float_info.max
