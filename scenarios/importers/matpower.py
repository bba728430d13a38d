"""Imports a MATPOWER case as economic dispatch. Each generator in service is an agent, and the load is the capacity.

The column numbers here count from 0, so each is one less than in MATPOWER's case format, version 2.
"""

import itertools
import math
from pathlib import Path
from typing import Any

from apportion.formulas.points import PointsError, join
from apportion.inputs.errors import InputError
from apportion.protocol.text import quote

from .imported import Imported, plural
from .matpower_file import CaseFile, Row
from .matpower_lines import MODELS, bus_name, overload_warnings, with_lines

_BUS_TYPE, _LOAD, _SHUNT, _ISOLATED = 1, 2, 4, 4
_STATUS, _MAX, _MIN = 7, 8, 9
_MODEL, _TERMS, _PIECEWISE, _POLYNOMIAL = 0, 3, 1, 2
_NO_LIMIT = 1e9  # MW. Without a max, a generator would stop at the last point of its cost.
_ROUNDS = 100


def import_matpower(path: Path, *, lines: str | None = None) -> Imported:
    if lines is not None and lines.lower() not in MODELS:
        raise InputError(f"--lines must be {' or '.join(MODELS)}, not {quote(lines)}")
    case = CaseFile(path)
    every_bus, generators, costs = map(case.matrix, ("bus", "gen", "gencost"))
    if len(costs) not in (len(generators), 2 * len(generators)):
        raise InputError(f"{path}: mpc.gencost has {len(costs)} rows for {len(generators)} generators")
    buses = [bus for bus in every_bus if bus.at(_BUS_TYPE, "the type") != _ISOLATED]
    isolated = {bus_name(bus): _load(case, bus) for bus in every_bus if bus.at(_BUS_TYPE, "the type") == _ISOLATED}
    running = [(i, each) for i, each in enumerate(generators) if each.at(_STATUS, "the status") > 0]
    used = [(i, each) for i, each in running if not isolated or bus_name(each) not in isolated]
    agents = [_agent(i + 1, generator, costs[i]) for i, generator in used]
    loads = [_load(case, bus) for bus in buses]
    load = round(math.fsum(loads), 9)
    _check_balance(path, load, agents)

    notes = [f"Used {plural(len(agents), 'generator')} in service and {load:,.2f} MW of load on {len(buses):,} buses."]
    if case.conversions:
        notes.append("Took the loads in mpc.bus to be in kW, as the file goes on to divide them by 1,000.")
    if idle := len(generators) - len(running):
        notes.append(f"Left out {idle:,} out of service.")
    if isolated:
        held = f"{plural(len(running) - len(used), 'generator')} and {math.fsum(isolated.values()):,.2f} MW of load"
        notes.append(f"Left out {len(isolated):,} isolated bus{'es' * (len(isolated) > 1)} of type 4, with {held}.")
    if shunts := math.fsum(map(_shunt, buses)):
        notes.append(f"The load includes {shunts:,.2f} MW that shunts draw at the nominal voltage.")
    if negative := [each for each in loads if each < 0]:
        notes.append(f"The load is net of {-math.fsum(negative):,.2f} MW in {plural(len(negative), 'negative load')}.")
    notes += _cost_notes(agents, reactive_rows=len(costs) - len(generators))
    left_out = "losses" if lines else "the network's limits and losses"
    notes.append(f"Left out {left_out}, reactive power, and start-up and shut-down costs.")
    document = {
        "algorithm": "one-bit-price",
        "seed": 1,
        "rounds": _ROUNDS,
        "servers": [{"name": "grid", "capacity": {"power": load}}],
        "agents": agents,
    }
    dispatch = Imported(f"Economic dispatch of {path.name}: power in MW, cost per hour", document, notes)

    def networked(model: str) -> Imported:
        return with_lines(
            dispatch, case, model, list(zip(buses, loads, strict=True)), [row for _, row in used], isolated
        )

    return (
        networked(lines.lower())
        if lines
        else dispatch._replace(notes=notes + overload_warnings(dispatch, case, networked))
    )


def _shunt(bus: Row) -> float:
    return bus.at(_SHUNT, "the shunt conductance") if len(bus.cells) > _SHUNT else 0.0


def _load(case: CaseFile, bus: Row) -> float:
    return bus.at(_LOAD, "the load") / 1000.0**case.conversions + _shunt(bus)


def _check_balance(path: Path, load: float, agents: list[dict[str, Any]]) -> None:
    if not agents:
        raise InputError(f"{path}: mpc.gen has no generator in service")
    if load <= 0:
        raise InputError(f"{path}: the loads in mpc.bus add up to {load:g} MW, so there is nothing to dispatch")
    least, most = (
        math.fsum(agent.get(key, {"power": math.inf})["power"] for agent in agents) for key in ("min", "max")
    )
    if not least - 1e-12 * load <= load <= most + 1e-12 * load:
        given = f"at most {most:.10g}" if load > most else f"at least {least:.10g}"
        raise InputError(f"{path}: the load is {load:.10g} MW, and the generators in service give {given} MW")


def _cost_notes(agents: list[dict[str, Any]], *, reactive_rows: int) -> list[str]:
    notes = []
    if consuming := sum(agent["min"]["power"] < 0 for agent in agents):
        notes.append(f"Kept {plural(consuming, 'generator')} with a minimum below 0, which can also take power.")
    if piecewise := sum(isinstance(agent["cost"], list) for agent in agents):
        notes.append(f"Wrote {plural(piecewise, 'piecewise-linear cost')} as points. The end segments are extended.")
    if reactive_rows:
        notes.append(f"Left out {plural(reactive_rows, 'row')} of reactive-power costs.")
    return notes


def _agent(number: int, generator: Row, cost: Row) -> dict[str, Any]:
    low, high = generator.at(_MIN, "the minimum"), generator.at(_MAX, "the maximum", may_be=math.inf)
    if low > high:
        raise generator.error(f"the minimum of {low:g} is above the maximum of {high:g}")
    agent = {"name": f"gen-{number}", "cost": _cost(cost), "min": {"power": low}}
    if math.isinf(high) and isinstance(agent["cost"], list):
        high = _NO_LIMIT
    return agent if math.isinf(high) else agent | {"max": {"power": high}}


def _cost(cost: Row) -> str | list[list[float]]:
    model, terms = cost.at(_MODEL, "the model"), cost.at(_TERMS, "the number of coefficients")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise cost.error(f"has cost model {model:g}. The models are 1 (piecewise linear) and 2 (polynomial)")
    if terms < 0 or not terms.is_integer():
        raise cost.error(f"the number of coefficients must be a whole number, not {terms:g}")
    count = int(terms) * (2 if model == _PIECEWISE else 1)
    values = [cost.at(_TERMS + 1 + position, f"cost figure {position + 1}") for position in range(count)]
    return _polynomial(values) if model == _POLYNOMIAL else _piecewise(cost, values)


def _polynomial(coefficients: list[float]) -> str:
    """Returns the polynomial as a formula. The coefficient of the highest power comes first."""
    formula = ""
    for power, value in zip(reversed(range(len(coefficients))), coefficients, strict=True):
        factor = {0: "", 1: " * power"}.get(power, f" * power^{power}")
        formula += f" {'-' if value < 0 else '+'} {abs(value)!r}{factor}" if formula else f"{value!r}{factor}"
    return formula or "0"


def _piecewise(cost: Row, values: list[float]) -> str | list[list[float]]:
    points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
    if len(points) < 2:
        return _polynomial(values[1:2])
    for (power, _), (next_power, _) in itertools.pairwise(points):
        if next_power <= power:
            raise cost.error(f"the points of the cost must rise in power, but {next_power:g} follows {power:g}")
    try:
        return [list(corner) for corner in join(points).corners]
    except PointsError as error:
        raise cost.error(f"the cost {error}") from None
