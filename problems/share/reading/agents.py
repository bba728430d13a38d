"""Reads the cost and the bounds of one agent of a share problem."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from apportion.formulas.arrays import Floats
from apportion.formulas.columns import Column
from apportion.formulas.cost import weighted_template
from apportion.formulas.points import Point, template_of
from apportion.inputs.entries import Entry, Name, Names, PerResource, Positive
from apportion.inputs.errors import EVERY
from apportion.inputs.formulas import parse, read_formula
from apportion.inputs.points import FormulaOrPoints, gives_points, read_points
from apportion.inputs.row import Row
from apportion.problems.problem import per_agent
from apportion.protocol.text import quote, suggest

_Round = Annotated[int, Field(ge=0, le=10**15)]

OWN_PARAMETERS = ("increase", "normalization")
"""The parameters for which an agent may have a value of its own."""

Corners = dict[str, list[Point]]
"""The points of a cost or utility that is given as points, by resource. It is empty for a formula."""


class ShareAgent(Entry):
    """The keys of an `[[agents]]` entry of the share problem."""

    has_coefficients = True
    yielding_keys = frozenset({"utility", "server", "fallback", "need", "min_on", "log_record", "bus", *OWN_PARAMETERS})

    cost: FormulaOrPoints | None = None  # or else `utility`, or the coefficient `weight`
    utility: FormulaOrPoints | None = None
    server: Names | None = None
    bus: str | int | None = None
    fallback: PerResource[float] = Field(default_factory=dict)
    min: PerResource[float] = Field(default_factory=dict)
    max: PerResource[float] = Field(default_factory=dict)
    need: PerResource[Positive] = Field(default_factory=dict)
    min_on: PerResource[Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    log_record: Name | None = None  # where an agent with a need came from; it is only shown in the results
    increase: PerResource[Positive] = Field(default_factory=dict)
    normalization: PerResource[Positive] = Field(default_factory=dict)
    join: _Round = 0
    leave: _Round | None = None


def formula_key(row: Row[ShareAgent]) -> str:
    return "cost" if row.fields.utility is None else "utility"


def read_corners(row: Row[ShareAgent], resources: list[str]) -> Corners:
    key = formula_key(row)
    if row.fields.cost is not None and key == "utility":
        raise row.error("utility", "is given together with a cost. Give only one of them")
    return read_points(row, key, resources, concave=key == "utility") if gives_points(getattr(row.fields, key)) else {}


def read_cost(
    row: Row[ShareAgent], corners: Corners, resources: list[str], is_limited: list[bool], round_seconds: float
) -> tuple[str, list[Column]]:
    """Returns the agent's cost as a template and its coefficients. A utility is negated to make a cost.

    `is_limited` says for each resource whether its top server has a limit.
    """
    key = formula_key(row)
    if (text := getattr(row.fields, key)) is not None:
        if row.gives("weight") and (corners or "weight" not in text):
            raise row.error("weight", f"is short for a {key}, and this agent has one. Give only one of them")
        template, coefficients = _by_points(corners) if corners else read_formula(row, key, resources)
        return template if key == "cost" else f"-({template})", coefficients
    if row.fields.need and not row.gives("weight"):
        return _by_need(row, resources, round_seconds)
    if not row.gives("weight"):
        meaning = "w·log(x)" if all(is_limited) else "x²/2w"
        advice = ". A column of needs is read only if the scenario gives round_seconds" * row.gives("need")
        raise row.error("cost", f"is missing. Give a cost, a utility, or a weight w for {meaning}{advice}")
    weight = row.coefficients("weight", (), "cost")
    for i in np.flatnonzero(np.less_equal(weight, 0)).tolist():
        raise row.apart(i).error("weight", f"must be greater than 0, not {np.ravel(weight)[i]:g}")
    logarithms = [f"-_0*log({resource})" for resource, limited in zip(resources, is_limited, strict=True) if limited]
    squared = [resource for resource, limited in zip(resources, is_limited, strict=True) if not limited]
    return (weighted_template(squared) if squared else "") + "".join(logarithms), [weight]


def _by_points(corners: Corners) -> tuple[str, list[Column]]:
    terms, coefficients = [], list[Column]()
    for resource, own in corners.items():
        term, values = template_of(resource, own, len(coefficients))
        terms.append(term)
        coefficients += values
    return "+".join(terms), coefficients


def _by_need(row: Row[ShareAgent], resources: list[str], round_seconds: float) -> tuple[str, list[Column]]:
    """Returns the cost −w·log(x) for an agent that has only a need.

    The weight w is the constant share that would meet the need. For an agent that never leaves, it is the share that
    would meet the need in one day.
    """
    fields = row.fields
    hours = 24.0 if fields.leave is None else max(fields.leave - fields.join, 1) * round_seconds / 3600
    needs = {name: need for name in resources if (need := fields.need.get(name, fields.need.get(EVERY)))}
    return "".join(f"-_{i}*log({name})" for i, name in enumerate(needs)), [need / hours for need in needs.values()]


def check_resource_names(row: Row[ShareAgent], resources: list[str]) -> None:
    for key in ("min", "max", "fallback", "need", "min_on", *OWN_PARAMETERS):
        for name in getattr(row.fields, key):
            if name != EVERY and name not in resources:
                raise row.error(f"{key}.{name}", f"no resource is named {quote(name)}. {suggest(name, resources)}")


def read_own_parameters(rows: list[Row[ShareAgent]], resources: list[str]) -> dict[str, Floats]:
    """Returns each parameter that some agent sets for itself, by agent and resource. NaN means the scenario's value."""
    tables = {key: [getattr(row.fields, key) for row in rows] for key in OWN_PARAMETERS}
    return {
        key: per_agent(rows, [[own.get(name, own.get(EVERY, math.nan)) for name in resources] for own in given])
        for key, given in tables.items()
        if any(given)
    }


def used_resources(row: Row[ShareAgent], template: str, resources: list[str]) -> list[bool]:
    """Returns for each resource whether the agent's cost, bounds or need name it. If they name none, it uses all."""
    named = {*parse(template).names, *row.fields.min, *row.fields.max, *row.fields.need}
    return [resource in named or named.isdisjoint(resources) for resource in resources]


def read_bounds(
    row: Row[ShareAgent], corners: Corners, uses: list[bool], resources: list[str], limits: list[tuple[float, float]]
) -> list[tuple[float, float, float]]:
    """Returns the least share, the greatest share and the fallback for each resource.

    If the cost is given as points, the default bounds are the first point and the last.
    """
    bounds = []
    for resource, used, (least, most) in zip(resources, uses, limits, strict=True):
        first, last = (corners[resource][0][0], corners[resource][-1][0]) if resource in corners else (0.0, math.inf)
        low = row.fields.min.get(resource, row.fields.min.get(EVERY, first)) if used else 0.0
        high = row.fields.max.get(resource, row.fields.max.get(EVERY, last)) if used else 0.0
        if low > high and resource in corners and (low == first or high == last):
            key, bound, other = ("max", high, "min") if low == first else ("min", low, "max")
            cause = f"is {bound:g}, but the points go from {first:g} to {last:g}. To go beyond them, give a {other} too"
            raise row.error(f"{key}.{resource}", cause)
        if low > high:
            raise row.error(f"max.{resource}", f"is {high:g}, which is below the min of {low:g}")
        if not least <= low <= most:
            given = f"is {low:g}" + ", where the points begin" * (resource in corners and low == first)
            raise row.error(f"min.{resource}", f"{given}, but this algorithm's shares lie in [{least:g}, {most:g}]")
        fallback = row.fields.fallback.get(resource, row.fields.fallback.get(EVERY, low) if used else 0.0)
        if not low <= fallback <= high:
            raise row.error(
                f"fallback.{resource}", f"is {fallback:g}, but must lie from {low:g} to {high:g}, as a share does"
            )
        bounds.append((low, min(high, most), fallback))
    return bounds
