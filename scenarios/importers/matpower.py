"""A MATPOWER case as economic dispatch: an agent for each generator in service, and the load as the capacity.

The file is read as text and never run. Column numbers are those of MATPOWER's case format, version 2, less one.
"""

import itertools
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import decode, read_bytes
from apportion.protocol.text import quote

from .imported import Imported, plural

_BUS_TYPE, _LOAD, _ISOLATED = 1, 2, 4
_STATUS, _MAX, _MIN = 7, 8, 9
_MODEL, _TERMS, _PIECEWISE, _POLYNOMIAL = 0, 3, 1, 2
_ROUNDED = 1e-4  # by how much, as a part of its span, a curve's printed points may fall short of convex
_MOST_SEGMENTS = 200  # which fit into a formula
_ROUNDS = 100

_COMMENT = re.compile(r"(\.\.\.).*|[%#].*")
_REASSIGNED = re.compile(r"^[ \t]*+mpc[ \t]*+=", re.MULTILINE)
# The one statement that is understood. MATPOWER's distribution cases end with it.
_KILOWATTS = re.compile(r"^(mpc\.bus\(:, ?\[PD,? QD\]\)) = \1 ?/ ?(?:1e3|1000);$", re.MULTILINE)


class _Row(NamedTuple):
    place: str  # for messages
    cells: list[str]  # only those in use need be plain numbers

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def at(self, column: int, what: str, *, may_be: float | None = None) -> float:
        if column >= len(self.cells):
            raise self.error(f"has {len(self.cells)} columns, but {what} is column {column + 1}")
        try:
            value = float(self.cells[column].lower().replace("d", "e").replace("_", "?"))  # MATLAB has 1d3, not 1_000
        except ValueError:
            raise self.error(f"{quote(self.cells[column])} is not a number") from None
        if not math.isfinite(value) and value != may_be:
            raise self.error(f"{what} must be a finite number, not {value}")
        return value


def import_matpower(path: Path) -> Imported:
    notes: list[str] = []
    code = "\n".join(_code_lines(decode(read_bytes(path), path).content))  # only comments can be in a code page
    code, conversions = _KILOWATTS.subn("", code)
    if whole := _REASSIGNED.search(code, max(code.find(".bus"), 0)):
        raise _computed(code, whole, "mpc is", path)
    buses, generators, costs = (_matrix(code, name, path) for name in ("bus", "gen", "gencost"))
    if len(costs) not in (len(generators), 2 * len(generators)):
        raise InputError(f"{path}: mpc.gencost has {len(costs)} rows for {len(generators)} generators")

    loads = [bus.at(_LOAD, "the load") / 1000**conversions for bus in buses]
    load = round(math.fsum(loads), 9)
    agents = [
        _agent(number, generator, cost)
        for number, (generator, cost) in enumerate(zip(generators, costs, strict=False), start=1)
        if generator.at(_STATUS, "the status") > 0
    ]
    if not agents:
        raise InputError(f"{path}: mpc.gen has no generator in service")
    if load <= 0:
        raise InputError(f"{path}: the loads in mpc.bus add up to {load:g} MW, so there is nothing to dispatch")

    notes.append(f"Used {len(agents):,} generators in service and {load:,.2f} MW of load on {len(buses):,} buses.")
    if conversions:
        notes.append("Took the loads in mpc.bus to be in kW, as the file goes on to divide them by 1,000.")
    if idle := len(generators) - len(agents):
        notes.append(f"Left out {idle:,} out of service.")
    kinds = [bus.at(_BUS_TYPE, "the type") for bus in buses]
    if isolated := math.fsum(each for each, kind in zip(loads, kinds, strict=True) if kind == _ISOLATED):
        notes.append(f"The load includes {isolated:,.2f} MW on isolated buses.")
    if negative := [each for each in loads if each < 0]:
        notes.append(f"The load is net of {-math.fsum(negative):,.2f} MW in {plural(len(negative), 'negative load')}.")
    if consuming := sum(agent["min"]["power"] < 0 for agent in agents):
        notes.append(f"Kept {plural(consuming, 'generator')} with a minimum below 0, which can also take power.")
    if piecewise := sum(agent["cost"].startswith("max") for agent in agents):
        notes.append(
            f"Wrote {plural(piecewise, 'piecewise-linear cost')} as the max of lines, which go on past the ends."
        )
    if len(costs) > len(generators):
        notes.append(f"Left out {plural(len(generators), 'row')} of reactive-power costs.")
    notes.append("Left out the network's limits and losses, reactive power, and start-up and shut-down costs.")
    document = {
        "algorithm": "one-bit-price",
        "seed": 1,
        "rounds": _ROUNDS,
        "servers": [{"name": "grid", "capacity": {"power": load}}],
        "agents": agents,
    }
    return Imported(f"Economic dispatch of {path.name}: power in MW, cost per hour", document, notes)


def _agent(number: int, generator: _Row, cost: _Row) -> dict[str, Any]:
    low, high = generator.at(_MIN, "the minimum"), generator.at(_MAX, "the maximum", may_be=math.inf)
    if low > high:
        raise generator.error(f"the minimum of {low:g} is above the maximum of {high:g}")
    agent = {"name": f"gen-{number}", "cost": _formula(cost), "min": {"power": low}}
    return agent if math.isinf(high) else agent | {"max": {"power": high}}


def _formula(cost: _Row) -> str:
    model, terms = cost.at(_MODEL, "the model"), cost.at(_TERMS, "the number of coefficients")
    if model not in (_PIECEWISE, _POLYNOMIAL):
        raise cost.error(f"has cost model {model:g}. The models are 1 (piecewise linear) and 2 (polynomial)")
    if terms < 0 or not terms.is_integer():
        raise cost.error(f"the number of coefficients must be a whole number, not {terms:g}")
    count = int(terms) * (2 if model == _PIECEWISE else 1)
    values = [cost.at(_TERMS + 1 + position, f"cost figure {position + 1}") for position in range(count)]
    return _polynomial(values) if model == _POLYNOMIAL else _piecewise(cost, values)


def _polynomial(coefficients: list[float]) -> str:
    """Highest power first."""
    formula = ""
    for power, value in zip(reversed(range(len(coefficients))), coefficients, strict=True):
        factor = {0: "", 1: " * power"}.get(power, f" * power^{power}")
        formula += f" {'-' if value < 0 else '+'} {abs(value)!r}{factor}" if formula else f"{value!r}{factor}"
    return formula or "0"


def _piecewise(cost: _Row, values: list[float]) -> str:
    """A convex curve is the greatest of the lines through its segments."""
    points = list(dict.fromkeys(zip(values[::2], values[1::2], strict=True)))
    if len(points) < 2:
        return _polynomial(values[1:2])
    lines = []
    for (power, price), (next_power, next_price) in itertools.pairwise(points):
        if next_power <= power:
            raise cost.error(f"the points of the cost must rise in power, but {next_power:g} follows {power:g}")
        slope = (next_price - price) / (next_power - power)
        lines.append((float(f"{slope:.14g}"), float(f"{price - slope * power:.14g}")))
    span = max(values[1::2]) - min(values[1::2])
    if len(lines) > _MOST_SEGMENTS:
        raise cost.error(f"has more than the limit of {_MOST_SEGMENTS} segments")
    for (power, price), (slope, constant) in itertools.product(points, lines):
        if slope * power + constant - price > _ROUNDED * span + 1e-12 * abs(price):
            raise cost.error(f"the cost is not convex near {power:g} MW: its slope must not fall as the power rises")
    terms = [_polynomial(list(line)) for line in dict.fromkeys(lines)]
    return terms[0] if len(terms) == 1 else f"max({', '.join(terms)})"


def _code_lines(text: str) -> Iterator[str]:
    """Each line without its comment. Blocks of comment may hold each other."""
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        yield "" if depth else _COMMENT.sub(r"\1", line).rstrip()
        depth -= depth > 0 and line.strip() in ("%}", "#}")


def _matrix(code: str, name: str, path: Path) -> list[_Row]:
    """The one literal assignment to the field. Code that goes on to change it would be misread, so it is refused."""
    assignments = list(
        re.finditer(
            rf"\b\w++\.{name}\b\s*+(\([^=\n]{{0,999}}\))?\s*+=(?!=)(?:\s|\.\.\.)*+(?:\[([^][]*+)\]\s*?(?:[;,]|$))?",
            code,
            re.MULTILINE,
        )
    )
    if not assignments:
        raise InputError(f"{path}: has no mpc.{name}. A MATPOWER case with costs has mpc.bus, mpc.gen and mpc.gencost")
    found = assignments[-1]
    if len(assignments) > 1 or found[1] or found[2] is None:
        raise _computed(code, found, f"mpc.{name} is cut short, or", path)
    rows: list[_Row] = []
    carried = ""
    for line, text in enumerate(found[2].split("\n"), start=code.count("\n", 0, found.start(2)) + 1):
        if text.endswith("..."):
            carried += text.removesuffix("...") + " "
            continue
        for cells in filter(None, (row.replace(",", " ").split() for row in (carried + text).split(";"))):
            place = f"{path}: line {line}: mpc.{name} row {len(rows) + 1}"
            rows.append(_Row(place, cells))
            if name != "gencost" and len(cells) != len(rows[0].cells):
                raise rows[-1].error(f"has {len(cells)} columns, but the first row has {len(rows[0].cells)}")
        carried = ""
    return rows


def _computed(code: str, found: re.Match[str], what: str, path: Path) -> InputError:
    line = code.count("\n", 0, found.start()) + 1
    advice = "Write the numbers out, by hand or with MATPOWER's savecase"
    return InputError(f"{path}: line {line}: {what} computed by code, which is never run here. {advice}")
