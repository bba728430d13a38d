"""Reads a server's `sums`, and its `buses` and `lines`, from which further weighted sums are derived."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field

from apportion.formulas.arrays import Floats, Indices
from apportion.inputs.entries import Name
from apportion.inputs.errors import Strict, validate
from apportion.inputs.limits import MAX_SHARES
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.weighted_sums import Grid, WeightedSums
from apportion.protocol.text import quote, some, suggest

from .power_flow import PowerFlow

_ROUNDING = 1e-9  # relative to the capacity
_NEGLIGIBLE = 1e-12  # a weight that is derived from the lines counts as 0 below this

_Label = Annotated[Name, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


class _Bounded(Strict):
    name: _Label | None = None
    min: float = -math.inf
    max: float = math.inf


class _Sum(_Bounded):
    weights: Annotated[dict[str, float], Field(min_length=1)]


class _Line(_Bounded):
    start: _Label = Field(alias="from")
    to: _Label
    susceptance: float
    shift: float = 0.0  # in degrees
    limit: Annotated[float, Field(ge=0)] = math.inf  # in either direction


class _Bus(Strict):
    name: _Label
    load: float = 0.0


_Item = TypeVar("_Item", _Sum, _Line, _Bus)


def read_sums(source: Source, problem: ShareProblem, server: Row[Any], agents: list[Row[Any]]) -> WeightedSums:
    """Returns the weighted sums of `server`, which is the row that has `sums`, `buses` or `lines`."""
    _check_alone(problem, server)
    sums, lines = _items(server, "sums", _Sum), _items(server, "lines", _Line)
    if (len(sums) + len(lines)) * len(problem.agents) > MAX_SHARES:
        cause = f"{len(sums) + len(lines):,} sums and {len(problem.agents):,} agents make more than the limit of"
        raise server.error("lines" if lines else "sums", f"{cause} {MAX_SHARES:,} weights")
    positions = {name: position for position, name in enumerate(problem.agents)}
    weights = np.zeros((len(sums), len(positions)))
    for k, each in enumerate(sums):
        if each.min == -math.inf and each.max == math.inf:
            raise server.error(f"sums[{k}]", "needs a max, a min or both")
        for name, weight in each.weights.items():
            if name not in positions:
                raise server.error(f"sums[{k}].weights", f"no agent is named {quote(name)}. {suggest(name, positions)}")
            weights[k, positions[name]] = weight
    own = WeightedSums(
        names=list(_names(server, "sums", [each.name or f"sum-{k + 1}" for k, each in enumerate(sums)])),
        weights=weights,
        offset=np.zeros(len(sums)),
        **_bounds(server, "sums", [(each.min, each.max) for each in sums]),
        capacity=float(problem.capacity[0]),
        own=slice(0, len(sums)),
    )
    return _with_grid(source, own, server, lines, agents) if lines or server.fields.buses else own


def _check_alone(problem: ShareProblem, server: Row[Any]) -> None:
    is_grid = bool(server.fields.buses or server.fields.lines)
    obstacles = {
        "several resources or servers": len(problem.resources) > 1 or len(problem.tree.servers) > 1,
        "a fan_in, as the server must hear each agent's share": problem.fan_in,
        "agents that have a need": problem.needs,
        "a limit in place of a capacity, as the loads must be met": is_grid and not problem.tree.is_plain,
        "a schedule": is_grid and problem.tree.changes_at,
    }
    for obstacle in (obstacle for obstacle, applies in obstacles.items() if applies):
        raise server.error("lines" if is_grid else "sums", f"cannot be used in a scenario with {obstacle}")


def _with_grid(
    source: Source, own: WeightedSums, server: Row[Any], lines: list[_Line], agents: list[Row[Any]]
) -> WeightedSums:
    """Adds the grid's sums: first the lines, then a power balance for each further island, then the `own` sums."""
    buses = _items(server, "buses", _Bus)
    positions = {name: at for at, name in enumerate(_names(server, "buses", [bus.name for bus in buses]))}

    def bus_at(name: str | int | None, row: Row[Any], key: str) -> int:
        if name is None:
            raise row.error(key, "is missing. On a server with buses, each agent needs one")
        if str(name) not in positions:
            raise row.error(key, f"no bus is named {quote(str(name))}. {suggest(str(name), positions)}")
        return positions[str(name)]

    homes = np.array([bus_at(row.fields.bus, row, "bus") for row in agents for _ in row.names])
    ends = [
        (bus_at(line.start, server, f"lines[{k}].from"), bus_at(line.to, server, f"lines[{k}].to"))
        for k, line in enumerate(lines)
    ]
    try:
        flow = PowerFlow(
            len(buses), np.reshape(ends, (-1, 2)).astype(np.intp), np.array([x.susceptance for x in lines])
        )
    except ValueError as error:
        raise server.error("lines", str(error)) from None
    loads = _scaled_loads(source, server, np.array([bus.load for bus in buses]), own.capacity)
    islands = _further_islands(server, list(positions), flow.islands, homes, loads)
    in_island = (flow.islands == islands[:, None]).astype(np.float64)  # by further island and bus
    injections = np.zeros((len(buses), len(homes)))
    injections[homes, np.arange(len(homes))] = 1.0
    weights = flow.flows(injections)
    weights[np.abs(weights) < _NEGLIGIBLE] = 0.0
    bounds = _bounds(server, "lines", [(max(line.min, -line.limit), min(line.max, line.limit)) for line in lines])
    offset = flow.flows(-loads) + flow.shifted_flows(np.radians([line.shift for line in lines]))

    def bus_prices(price: float, prices: Floats) -> Floats:
        """Returns each bus's price, which is NaN on an island with no agent."""
        of_lines, of_islands = prices[: len(lines)], prices[len(lines) : len(lines) + len(islands)]
        is_served = np.isin(flow.islands, flow.islands[homes])
        return np.where(is_served, price + flow.by_bus(of_lines) + of_islands @ in_island, np.nan)

    names = list(_names(server, "lines", [line.name or f"line-{k + 1}" for k, line in enumerate(lines)]))
    names += [f"the island of bus {buses[row.argmax()].name}" for row in in_island]
    return replace(
        own,
        names=names + own.names,
        weights=np.vstack([weights, in_island[:, homes], own.weights]),
        offset=np.concatenate([offset, np.zeros(len(islands)), own.offset]),
        low=np.concatenate([bounds["low"], in_island @ loads, own.low]),
        high=np.concatenate([bounds["high"], in_island @ loads, own.high]),
        own=slice(len(names), None),
        grid=Grid(list(positions), [(line.start, line.to) for line in lines], bus_prices),
    )


def _scaled_loads(source: Source, server: Row[Any], loads: Floats, capacity: float) -> Floats:
    """Scales the loads to add up to the capacity, so that a change of the capacity changes every load in proportion."""
    if (total := math.fsum(loads.tolist())) <= 0:
        raise server.error("buses", f"their loads add up to {total:g}, but must add up to the capacity of {capacity:g}")
    if abs(total - capacity) > _ROUNDING * capacity + 1e-9:
        source.warnings.append(f"the buses' loads add up to {total:g}, and were scaled to the capacity of {capacity:g}")
    return loads * (capacity / total)


def _further_islands(server: Row[Any], buses: list[str], islands: Indices, homes: Indices, loads: Floats) -> Indices:
    """Returns the islands that need a power balance of their own.

    Those are the islands with agents, except the one with the most. Its balance follows from the others and the
    capacity.
    """
    agents, totals = np.bincount(islands[homes], minlength=islands.max() + 1), np.bincount(islands, loads)
    for island in np.flatnonzero((agents == 0) & (np.abs(totals) > _ROUNDING * np.abs(loads).sum())).tolist():
        listed = some([buses[bus] for bus in np.flatnonzero(islands == island)])
        raise server.error("buses", f"no line leads from any agent to {listed}, where the load is {totals[island]:g}")
    return np.setdiff1d(np.flatnonzero(agents), [agents.argmax()])


def _items(server: Row[Any], key: str, model: type[_Item]) -> list[_Item]:
    def checked(k: int, values: dict[str, Any]) -> _Item:
        return validate(model, values, lambda inner, cause: server.error(f"{key}[{k}].{inner}", cause))

    return [checked(k, values) for k, values in enumerate(getattr(server.fields, key))]


def _names(server: Row[Any], key: str, names: list[str]) -> Iterator[str]:
    firsts: dict[str, int] = {}
    for k, name in enumerate(names):
        if firsts.setdefault(name, k) != k:
            raise server.error(f"{key}[{k}].name", f"duplicate name: {quote(name)} is taken by {key}[{firsts[name]}]")
        yield name


def _bounds(server: Row[Any], key: str, pairs: list[tuple[float, float]]) -> dict[str, Any]:
    for k, (low, high) in enumerate(pairs):
        if low > high:
            raise server.error(f"{key}[{k}]", f"may be at most {high:g}, which is below its min of {low:g}")
    return dict(zip(("low", "high"), np.reshape(pairs, (-1, 2)).T, strict=True))
