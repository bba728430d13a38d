"""Reads the agents' needs in a share problem, and the keys that relate its rounds to real time."""

from dataclasses import replace
from datetime import time

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.inputs.errors import EVERY
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.problem import per_agent
from apportion.problems.share.model import Needs
from apportion.problems.share.tree import Tree
from apportion.protocol.text import quote

from .agents import ShareAgent


def needed_resources(rows: list[Row[ShareAgent]], resources: list[str]) -> list[bool]:
    named = {name for row in rows for name in row.fields.need}
    return [resource in named or EVERY in named for resource in resources]


def with_limits(source: Source, tree: Tree, resources: list[str], is_needed: list[bool]) -> Tree:
    """Turns the capacity of each needed resource into a limit, because agents stop once their needs are met."""
    if not any(is_needed):
        return tree
    for j in np.flatnonzero(np.any(tree.exact & np.array(is_needed), axis=0)).tolist():
        source.warnings.append(
            f"the capacity of {quote(resources[j])} counts as a limit, as agents with a need stop when they have it"
        )
    return replace(tree, servers=[replace(each, exact=each.exact & ~np.array(is_needed)) for each in tree.servers])


def read_needs(
    source: Source,
    rows: list[Row[ShareAgent]],
    resources: list[str],
    uses: list[list[bool]],
    bounds: Floats,
    unit_name: str | None,
) -> Needs | None:
    """Returns the needs, or None if no agent has one. `bounds` has (min, max, fallback) by row and resource."""
    starts_at_seconds = _read_time_of_day(source)
    needy = [row for row in rows if row.fields.need or row.fields.min_on]
    if not needy:
        return None
    pairs = np.array([_read_row(row, resources, used, own) for row, used, own in zip(rows, uses, bounds, strict=True)])
    if (round_seconds := source.document.get("round_seconds")) is None:
        advice = "Give the length of a round at the top of the file, such as round_seconds = 10"
        raise needy[0].error("need", f"is in units times hours, and so requires round_seconds. {advice}")
    return Needs(
        amounts=per_agent(rows, list(pairs[:, :, 0])),
        min_on=per_agent(rows, list(pairs[:, :, 1])),
        round_seconds=float(round_seconds),
        starts_at_seconds=starts_at_seconds,
        unit_name=unit_name,
        log_records={name: row.fields.log_record for row in needy if row.fields.log_record for name in row.names},
    )


def _read_row(
    row: Row[ShareAgent], resources: list[str], uses: list[bool], bounds: Floats
) -> list[tuple[float, float]]:
    """Returns the agent's `need` and `min_on` for each resource."""
    pairs = []
    for resource, used, (low, high, *_) in zip(resources, uses, bounds.tolist(), strict=True):
        need = row.fields.need.get(resource, row.fields.need.get(EVERY, 0.0)) * used
        min_on = row.fields.min_on.get(resource, row.fields.min_on.get(EVERY, 0.0)) * used
        if min_on and not need:
            raise row.error("min_on", f"applies to an agent with a need for {quote(resource)}, and this one has none")
        if min_on > high:
            raise row.error("min_on", f"is {min_on:g}, which is above the max of {high:g}")
        if need and low:
            advice = "For a charger that is either off or above some least power, use min_on"
            raise row.error("min", f"must be 0 for an agent with a need, which takes nothing once it is full. {advice}")
        pairs.append((need, min_on))
    return pairs


def _read_time_of_day(source: Source) -> float | None:
    if (text := source.document.get("time_of_day")) is None:
        return None
    try:
        moment = time.fromisoformat(text.zfill(5) if len(text) < 5 else text)
    except ValueError:
        raise source.error("time_of_day", f'must be the time of round 0, such as "08:30", not {quote(text)}') from None
    return 3600.0 * moment.hour + 60 * moment.minute + moment.second
