"""Reads the formula of an entry, and checks the names of resources that formulas use."""

import functools
from typing import Any

from apportion.formulas.columns import Column
from apportion.formulas.expression import FUNCTIONS
from apportion.formulas.formula import NAME, Formula, FormulaError

from .limits import MAX_FORMULA_CHARACTERS
from .row import Row
from .source import Source

parse = functools.lru_cache(maxsize=64)(Formula)


def names_in_formulas(source: Source, key: str) -> list[str]:
    """Returns the names in the agents' formulas, so that headers can be matched to them in any letter case."""
    return NAME.findall(" ".join(str(entry.get(key, "")) for entry in source.document["agents"]))


def check_resource_name(row: Row[Any], resource: str, key: str = "capacity") -> None:
    if not NAME.fullmatch(resource) or resource.startswith("_") or resource in FUNCTIONS:
        cause = "this name cannot be used in a formula. Use a letter, then letters, digits or _"
        raise row.error(f"{key}.{resource}", cause)


def read_formula(row: Row[Any], key: str, resources: list[str]) -> tuple[str, list[Column]]:
    """Returns the template of the formula under `key`, and the coefficients that fill it.

    Each coefficient is a float. If the row represents a group of rows, it may be an array with a value for each.
    """
    text = getattr(row.fields, key)
    if len(text) > MAX_FORMULA_CHARACTERS:
        raise row.error(key, f"has {len(text):,} characters, and the limit is {MAX_FORMULA_CHARACTERS:,}")
    try:
        template, blanks = _template(text, tuple(resources))
    except FormulaError as error:
        raise row.error(key, str(error)) from None
    return template, [row.coefficients(b, resources, key) if isinstance(b, str) else b for b in blanks]


@functools.lru_cache(maxsize=64)
def _template(text: str, resources: tuple[str, ...]) -> tuple[str, list[str | float]]:
    return parse(text).template(resources)
