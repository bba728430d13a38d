"""Imports the branches of a MATPOWER case as the lines of a DC optimal power flow, in either of two models.

`powermodels` gives a line the susceptance x/(r² + x²). `matpower` gives it 1/(x·tap), and includes its phase shift.
Both enforce the line's first rating and its limits on the angle difference.
"""

import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from apportion.inputs.errors import InputError
from apportion.problems.scoring.certificate import LIMIT
from apportion.problems.share.model import ShareProblem
from apportion.problems.share.solver.optimum import share_optimum

from .imported import Imported, plural
from .matpower_file import CaseFile, Row

MODELS = ("powermodels", "matpower")

_FROM, _TO, _RESISTANCE, _REACTANCE, _RATING, _TAP, _SHIFT, _STATUS, _LEAST_ANGLE, _MOST_ANGLE = (
    0,
    1,
    2,
    3,
    5,
    *range(8, 13),
)
_FULL_TURN = 360
_ROUNDS = 2000
_OPTION = "--lines powermodels or --lines matpower"


def bus_name(row: Row, column: int = 0) -> str:
    return f"{row.at(column, 'the bus'):.15g}"


def with_lines(
    dispatch: Imported,
    case: CaseFile,
    model: str,
    buses: list[tuple[Row, float]],
    generators: list[Row],
    isolated: Collection[str],
) -> Imported:
    """Adds the network to `dispatch`. `buses` pairs each bus with its load, and `generators` has each agent's row."""
    if not case.has("branch"):
        raise InputError(f"{case.path}: has no mpc.branch, so it has no lines")
    loads: dict[str, float] = {}
    for bus, load in buses:
        if bus_name(bus) in loads:
            raise bus.error(f"bus {bus_name(bus)} is listed twice")
        loads[bus_name(bus)] = load

    def known(row: Row, column: int = 0) -> str:
        if (name := bus_name(row, column)) not in loads and name not in isolated:
            raise row.error(f"bus {name} is not in mpc.bus")
        return name

    base, branches, lines = case.base_power(), case.matrix("branch"), []
    for number, branch in enumerate(branches, start=1):
        start, end = known(branch, _FROM), known(branch, _TO)
        if branch.at(_STATUS, "the status") > 0 and start in loads and end in loads:
            lines.append({"name": f"line-{number}", "from": start, "to": end} | _figures(branch, model, base))
    (server,), agents = dispatch.document["servers"], dispatch.document["agents"]
    listed = [{"name": name} | ({"load": float(f"{load:.15g}")} if load else {}) for name, load in loads.items()]
    document = dispatch.document | {
        "algorithm": "admm",
        "rounds": _ROUNDS,
        "servers": [server | {"buses": listed, "lines": lines}],
        "agents": [agent | {"bus": known(row)} for agent, row in zip(agents, generators, strict=True)],
    }
    limited = sum(not line.keys().isdisjoint({"limit", "min", "max"}) for line in lines)
    notes = [f"Used {plural(len(lines), 'line')} in the DC model of {model}, {limited:,} of them with a limit."]
    if len(lines) < len(branches):
        notes.append(f"Left out {plural(len(branches) - len(lines), 'line')} out of service, or at an isolated bus.")
    if case.has("dcline") and case.matrix("dcline"):
        notes.append("Warning: the high-voltage DC links in mpc.dcline are left out, so the flows may differ.")
    description = f"DC optimal power flow of {case.path.name}, as in {model}: power in MW, cost per hour"
    return Imported(description, document, [*dispatch.notes[:1], *notes, *dispatch.notes[1:]])


def _figures(branch: Row, model: str, base: float) -> dict[str, Any]:
    """Returns a line's susceptance in MW per radian, its shift in degrees, and the bounds on its flow in MW."""
    resistance, reactance = branch.at(_RESISTANCE, "the resistance"), branch.at(_REACTANCE, "the reactance")
    if not reactance and (model == "matpower" or not resistance):
        raise branch.error(
            "the reactance is 0, so the DC model gives it no flow. Merge its buses, or use a small reactance"
        )
    if model == "matpower":
        susceptance, shift = base / (reactance * (branch.at(_TAP, "the tap") or 1.0)), branch.at(_SHIFT, "the shift")
    else:
        susceptance, shift = base * reactance / (resistance**2 + reactance**2), 0.0
    if (rating := branch.at(_RATING, "the rating", may_be=math.inf) or math.inf) < 0:
        raise branch.error(f"the rating must be 0, for no limit, or above that, and not {rating:g}")
    at_limits = sorted(susceptance * math.radians(angle - shift) for angle in _angles(branch)) if susceptance else []
    low, high = (max(-rating, at_limits[0]), min(rating, at_limits[1])) if at_limits else (-rating, rating)
    bounds = {"limit": high} if low == -high else {"min": low, "max": high}
    figures = {"susceptance": susceptance} | ({"shift": shift} if shift else {}) | bounds
    return {key: float(f"{value:.15g}") for key, value in figures.items() if math.isfinite(value)}


def _angles(branch: Row) -> tuple[float, float]:
    """Returns the limits on the angle difference, in degrees. Two zeros mean no limits, and so does ±360."""
    if len(branch.cells) <= _MOST_ANGLE:
        return -math.inf, math.inf
    low = branch.at(_LEAST_ANGLE, "the least angle", may_be=-math.inf)
    high = branch.at(_MOST_ANGLE, "the greatest angle", may_be=math.inf)
    is_open = not (low or high)
    return -math.inf if is_open or low <= -_FULL_TURN else low, math.inf if is_open or high >= _FULL_TURN else high


def overload_warnings(dispatch: Imported, case: CaseFile, networked: Callable[[str], Imported]) -> list[str]:
    """Returns a warning for each line that the optimum of `dispatch` would overload in either model."""
    problem, worst, failures = dispatch.problem(case.path), dict[str, tuple[float, str]](), []
    assert isinstance(problem, ShareProblem)
    with np.errstate(all="ignore"):
        shares = share_optimum(problem, np.ones(len(problem.agents), dtype=np.bool_)).allocation[:, 0]
    for model in MODELS:
        try:
            grid = networked(model).problem(case.path)
        except InputError as error:
            failures.append(f"Warning: the lines could not be checked for overloads. {error}")
            continue
        assert isinstance(grid, ShareProblem)
        assert grid.sums is not None
        assert grid.sums.grid is not None
        sums, ends = grid.sums, grid.sums.grid.ends
        values = sums.values(shares)
        for k in np.flatnonzero((breaches := sums.breaches(values)) > LIMIT).tolist():
            name, bound = sums.names[k], np.clip(values[k], sums.low[k], sums.high[k])
            if k < len(ends):
                text = f"put {abs(values[k]):,.5g} MW on {name}, from bus {ends[k][0]} to bus {ends[k][1]}, whose limit"
            else:
                text = f"generate {values[k]:,.5g} MW on {name}, whose load"
            worst.setdefault(name, (breaches[k], f"Warning: this dispatch would {text} is {abs(bound):,.5g} MW."))
    advice = [f"To keep to the lines' limits, import with {_OPTION}."] * bool(worst)
    return (
        failures[:1] * (len(failures) == len(MODELS))
        + [text for _, text in sorted(worst.values(), reverse=True)]
        + advice
    )
