"""The rows of the scorecard: what each cell says, and which cells are marked as the best or as failing."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from apportion.problems.words import count, number, size
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane
from apportion.report.marks import best, failing

from .audit_experiments import BROKEN, HEALTHY, LOSSES, OWN_CLOCKS, name_of
from .outcome import WITHIN

Column = dict[str, Any]

NOT_APPLICABLE, NOT_TRIED = "–", "not tried"
NOTABLE = 0.01  # an overshoot, or a loss to a cheater, above this is marked as failing
EXPOSED = 0.25  # a leak is marked as failing if its error is below this fraction of the blind guess's

_LEAST_SHOWN = 1e-4
_TIE = 0.03  # figures that differ by less than this fraction are equally good


def percent(value: float) -> str:
    return "<0.01%" if 0 < abs(value) < _LEAST_SHOWN else f"{number(100 * value, 2)}%"


def median(column: Column, figure: str) -> float | None:
    value: float | None = column["figures"].get(figure, {}).get("median")
    return value


def interval(column: Column, figure: str) -> tuple[float, float]:
    """The median's confidence interval, in which None is infinite. An older stored audit has only `min` and `max`."""
    own = column["figures"][figure]
    low, high = own.get("low", own["min"]), own.get("high", own["max"])
    return math.inf if low is None else low, math.inf if high is None else high


@dataclass
class Row:
    """A label, and a cell for each column. `rank` gives an interval, in which less is better."""

    label: str
    text: Callable[[Column], str]
    rank: Callable[[Column], tuple[float, float] | None] = lambda column: None
    fails: Callable[[Column], bool] = lambda column: False
    central: Callable[[dict[str, Any]], str] = lambda central: ""  # the cell of the central planner

    def cells(self, columns: Sequence[Column]) -> list[str]:
        """A cell is marked as the best if its interval overlaps the leader's. If all of them do, none is marked."""
        ranks = [self.rank(column) for column in columns]
        ranked = [rank for rank in ranks if rank]
        lead = min((high + _TIE * abs(high) for _, high in ranked), default=math.inf)
        is_decided = any(low > lead for low, _ in ranked)
        return [
            failing(text) if self.fails(column) else best(text) if is_decided and rank and rank[0] <= lead else text
            for column, rank, text in zip(columns, ranks, map(self.text, columns), strict=True)
        ]


def _figure(
    label: str,
    figure: str,
    show: Callable[[float], str] = percent,
    *,
    none: str = NOT_APPLICABLE,
    untried: str = NOT_APPLICABLE,
    is_ranked: bool = True,
    fails: Callable[[Column], bool] | None = None,
) -> Row:
    """`none` stands for a seed that has no value, and `untried` for an experiment that was not made."""

    def text(column: Column) -> str:
        if figure not in column["figures"]:
            return untried
        values = (median(column, figure), *interval(column, figure))
        middle, low, high = (none if value in (None, math.inf) else show(value or 0.0) for value in values)
        if low == high:
            return middle
        is_noise = values[0] is not None and abs(values[0]) < values[2] - values[1] < math.inf
        return f"{low} to {high}" if is_noise else f"{middle} ({low} to {high})"

    def rank(column: Column) -> tuple[float, float] | None:
        if (
            not is_ranked
            or figure not in column["figures"]
            or (median(column, figure) is None and none == NOT_APPLICABLE)
        ):
            return None
        low, high = interval(column, figure)
        return max(low, _LEAST_SHOWN), max(high, _LEAST_SHOWN)

    def has_no_value(column: Column) -> bool:
        return none != NOT_APPLICABLE and figure in column["figures"] and median(column, figure) is None

    return Row(label, text, rank, fails or has_no_value)


def _amount(value: float) -> str:
    return number(value, 3)


def _power(exponent: float) -> str:
    return f"n^{round(exponent, 1) + 0.0:.1f}"


def _messages(label: str, end: str, kind: Kind) -> Row:
    def text(column: Column) -> str:
        links = [link for link in column["links"] if link[end] == kind and link["plane"] != Plane.UPKEEP]
        return ", ".join(dict.fromkeys(link["message"] for link in links)) or (
            "nothing" if kind in column["given"] else "there is none"
        )

    return Row(label, text)


def _to_reach(within: float, step: str) -> list[Row]:
    goal = f"{100 * within:g}%"
    time = _figure(f"{step}s to within {goal}", f"time to {goal}", _amount, none="not reached")
    spent = _figure("  wire bytes until then", f"bytes to {goal}", size, none="not reached")
    time.central = lambda central: "not solved" if central["distance"] is None else "at once"
    spent.central = lambda central: "not solved" if central["distance"] is None else size(central["wire_bytes"])
    return [time, spent]


def is_broken(column: Column, figure: str) -> bool:
    if figure not in column["figures"]:
        return False
    return (distance := median(column, figure)) is None or distance > interval(column, HEALTHY)[1] + BROKEN


def _distance(label: str, figure: str) -> Row:
    return _figure(label, figure, none="no result", fails=lambda column: is_broken(column, figure))


def level(fault: str, value: float, unit: str) -> str:
    return f"{value:.0%}" if fault == "loss" else count(value, "round" if unit == "round" else "job gap")


def _limit(fault: str) -> Row:
    def text(column: Column) -> str:
        if not (own := column.get("limits", {}).get(fault)):
            return NOT_APPLICABLE
        holds, breaks = (own[key] and level(fault, own[key], column["unit"]) for key in ("holds_at", "breaks_at"))
        return f"not at {holds}" if not breaks else f"{breaks}, not {holds.split()[0]}" if holds else breaks

    def rank(column: Column) -> tuple[float, float] | None:
        own = column.get("limits", {}).get(fault)
        return (-(own["holds_at"] or 0),) * 2 if own else None

    return Row(f"breaks at a {fault} of", text, rank)


def _exceeds(figure: str) -> Callable[[Column], bool]:
    return lambda column: median(column, figure) is not None and interval(column, figure)[0] > NOTABLE


def _cheater() -> Row:
    def text(column: Column) -> str:
        taken, due = median(column, "cheater takes"), median(column, "cheater's honest share")
        return NOT_TRIED if taken is None or due is None else f"{_amount(taken)} in place of {_amount(due)}"

    return Row("a cheater takes", text)


def is_exposed(column: Column, figure: str) -> bool:
    error, blind = median(column, figure), median(column, "leak: blind guess")
    return error is not None and blind is not None and error < EXPOSED * blind


def _leak(label: str, who: str) -> Row:
    def text(column: Column) -> str:
        return _figure(label, f"leak: {who}").text(column) if "leak: blind guess" in column["figures"] else NOT_TRIED

    return Row(label, text, fails=lambda column: is_exposed(column, f"leak: {who}"))


def scorecard_rows(columns: Sequence[Column]) -> list[Row]:
    """The rows that apply to at least one of the columns. The columns share a scenario."""
    unit, is_bound = columns[0]["unit"], columns[0]["bound"]
    step = "round" if unit == "round" else "time unit"
    rows = [
        _messages("agents send", "from", Kind.AGENT),
        _messages("agents hear", "to", Kind.AGENT),
        _messages("control unit hears", "to", Kind.CONTROL_UNIT),
        Row("set centrally", lambda column: ", ".join(column["common_knowledge"]) or "nothing"),
        _figure(f"signal bits per {unit}", "signal bits", _amount),
        *[_figure("  uplink bits", "uplink bits", _amount, is_ranked=False)]
        * any(median(c, "uplink bits") for c in columns),
        _figure(f"wire bytes per {unit}", "wire bytes", _amount),
        _figure("  if masked", "masked wire bytes", _amount, is_ranked=False),
        Row("busiest process", lambda column: column["busiest"]),
        _figure(f"  its bytes per {step}", "busiest bytes", _amount),
        _figure("  growth with n agents", "busiest growth", _power, is_ranked=False),
        *(row for within in WITHIN for row in _to_reach(within, step)),
        _figure("distance from a bound" if is_bound else "distance, healthy", HEALTHY),
        *(_distance(f"  at {loss:.0%} loss", name_of("loss", loss)) for loss in LOSSES[1:]),
        _distance("  with no shared clock", OWN_CLOCKS),
        _limit("loss"),
        _limit("delay"),
    ]
    for kind in Kind:
        rows += [
            _figure(f"distance, {kind.replace('-', ' ')} down", f"{kind} down: worst"),
            _figure(f"  {step}s to recover", f"{kind} down: recovery", _amount, none="not recovered", is_ranked=False),
        ]
    rows += [
        _figure("overshoot, healthy", "overshoot", fails=_exceeds("overshoot")),
        _figure("  worst under faults", "worst overshoot", fails=_exceeds("worst overshoot")),
        _cheater(),
        _figure("  the others lose", "others lose", untried=NOT_TRIED, is_ranked=False, fails=_exceeds("others lose")),
    ]
    if any("leak: blind guess" in column["figures"] for column in columns):
        rows += [
            _leak("leak: a blind guess is off by", "blind guess"),
            _leak("  a server's estimate", Kind.SERVER),
            _leak("  the same if masked", "masked server"),
            _leak("  the control unit's", Kind.CONTROL_UNIT),
            _leak("  an agent's", Kind.AGENT),
        ]
    return [row for row in rows if any(row.text(column) != NOT_APPLICABLE for column in columns)]
