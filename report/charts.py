"""Charts, as the plain data that plotly.js draws."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from apportion.problems.words import number

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a51a3", "#555555")
"""Based on Okabe and Ito's palette, whose colours most colour-blind readers can tell apart."""

FONT = "Helvetica, Arial, sans-serif"
"""Common fonts, so that other programs can show a chart that was saved."""

_MOST_POINTS = 260  # in one line
_MOST_DECADES = 8  # the most powers of ten that a log axis labels
_MOST_NAMED = 32  # up to this many bars all get a label
_LONGEST_NAME = 40

Numbers = Sequence[float | None]


def _text(text: str) -> str:
    """Escapes a label, because plotly.js interprets some HTML tags in any label."""
    return html.escape(text, quote=False)


def _rounded(values: Numbers) -> list[float | None]:
    return [float(f"{value:.6g}") if value is not None and math.isfinite(value) else None for value in values]


def _decades(traces: list[dict[str, Any]], key: str) -> dict[str, Any]:
    """A log axis with ticks at powers of ten alone. It is widened if it would have fewer than two ticks."""
    values = []
    for trace in traces:
        bars = trace.get(f"error_{key}", {})
        values += trace[key]
        for side, sign in (("array", 1), ("arrayminus", -1)):
            values += [at + sign * by for at, by in zip(trace[key], bars.get(side, ()), strict=False) if at and by]
    powers = [math.log10(value) for value in values if isinstance(value, float) and value > 0] or [0.0]
    has_bars = any(trace["type"] == "bar" for trace in traces)  # the shortest bar must still be visible
    low, high = min(powers), max(powers)
    if has_bars or high - low < 2:
        low = math.floor(low - 0.1 * has_bars)
    if high - low < 2:
        high = max(math.ceil(high), low + 1)
    margin = 0.03 * (high - low)
    return {
        "type": "log",
        "range": [low - margin * (not has_bars), high + margin],
        "tick0": 0,
        "dtick": math.ceil((high - low) / _MOST_DECADES),
        "exponentformat": "power",
    }


@dataclass
class Chart:
    """One figure with its axes, to which lines and marks are added."""

    title: str
    x: str  # the axis' name, with its unit
    y: str
    note: str = ""
    log_x: bool = False
    log_y: bool = False
    _traces: list[dict[str, Any]] = field(default_factory=list)
    _shapes: list[dict[str, Any]] = field(default_factory=list)
    most_in_legend: int = len(COLOURS)  # with more lines than this there is no legend

    def __bool__(self) -> bool:
        return bool(self._traces)

    def line(
        self,
        name: str,
        x: Numbers,
        y: Numbers,
        colour: int,
        *,
        guide: bool = False,
        faint: bool = False,
        marked: bool = False,
        listed: bool = True,
    ) -> None:
        """A `guide` is a dashed reference line. A long line is thinned to the extremes of each interval."""
        if all(value is None for value in y):
            return
        kept = [i for i in range(len(x)) if marked or i in (0, len(x) - 1) or not y[i - 1] == y[i] == y[i + 1]]
        if len(kept) > _MOST_POINTS and not marked:
            step = math.ceil(2 * len(x) / _MOST_POINTS)
            stretches = (range(first, min(first + step, len(x))) for first in range(0, len(x), step))
            kept = sorted(
                {len(x) - 1, *(pick(each, key=lambda i: y[i] or 0) for each in stretches for pick in (min, max))}
            )
        style = {"width": 1.2 if guide else 1.6, "dash": "dash" if guide else "solid"}
        self._add(name, [x[i] for i in kept], [y[i] for i in kept], colour, "lines+markers" if marked else "lines")
        self._traces[-1]["line"] |= style
        self._traces[-1] |= {"showlegend": listed} | ({"opacity": 0.4} if faint else {})

    def optimum(self, x: Numbers | Sequence[str], y: Numbers, name: str = "optimum") -> None:
        """Marks the optimum with a dashed line, or with short strokes if `x` names bars or has only one value.

        The note gives its value, because a run that has converged lies on the line and hides it.
        """
        if not (known := {number(value, 7) for value in y if value is not None}):
            return
        places = [each for each in x if not isinstance(each, str)]
        if len(places) > 1:
            self.line(name, places, y, -1, guide=True)
        else:
            self.points(name, places, y, -1)
            stroke = {"symbol": "line-ew", "size": 28, "line": {"width": 2, "color": COLOURS[-1]}}
            self._traces[-1] |= {"marker": stroke} | ({} if places else {"x": [_text(str(each)) for each in x]})
        value = f"The {name} is {known.pop()}." if len(known) == 1 else f"The {name} changes."
        self.note = f"{self.note} {value}".lstrip()

    def points(self, name: str, x: Numbers, y: Numbers, colour: int, labels: Sequence[str] = ()) -> None:
        self._add(name, x, y, colour, "markers")
        self._traces[-1]["text"] = [_text(label) for label in labels]

    def interval(self, below: Numbers, above: Numbers) -> None:
        """Error bars for the trace that was added last."""
        self._traces[-1]["error_y"] = {"symmetric": False, "array": _rounded(above), "arrayminus": _rounded(below)}

    def bars(self, name: str, x: Sequence[str], y: Numbers, colour: int) -> None:
        marker = {"color": COLOURS[colour % len(COLOURS)]}
        self._traces.append(
            {"type": "bar", "name": _text(name), "x": list(map(_text, x)), "y": _rounded(y), "marker": marker}
        )

    def shade(self, label: str, start: float, end: float) -> None:
        """Shades an interval of the x axis."""
        self._shapes.append(
            {"type": "rect", "x0": start, "x1": end, "yref": "paper", "y0": 0, "y1": 1, "layer": "below"}
            | {"fillcolor": "rgba(213,94,0,0.12)", "line": {"width": 0}}
            | {
                "label": {
                    "text": _text(label[:_LONGEST_NAME]),
                    "textposition": "middle center",
                    "textangle": -90,
                    "font": {"size": 10, "color": "#9c4a0b"},
                }
            }
        )

    def figure(self) -> dict[str, Any]:
        def axis(title: str, key: str, *, log: bool) -> dict[str, Any]:
            scale = _decades(self._traces, key) if log else {"exponentformat": "SI"}
            return {
                "title": {"text": _text(title), "font": {"size": 13}, "standoff": 10},
                "automargin": True,
                "gridcolor": "#eceff1",
                "zeroline": False,
            } | scale

        listed = sum(trace.get("showlegend", True) for trace in self._traces)
        layout = {
            "xaxis": axis(self.x, "x", log=self.log_x) | self._categories(),
            "yaxis": axis(self.y, "y", log=self.log_y),
            "shapes": self._shapes,
            "showlegend": 1 < listed <= self.most_in_legend,
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "margin": {"t": 12, "r": 12, "b": 48, "l": 56},
            "font": {"family": FONT, "size": 12},
        }
        return {"data": self._traces, "layout": layout}

    def _categories(self) -> dict[str, Any]:
        """The x axis of a bar chart. Every bar gets its label if a smaller font lets them all fit."""
        names = {name for trace in self._traces if trace["type"] == "bar" for name in trace["x"]}
        crowded = {"dtick": 1, "tickfont": {"size": 9}} if _MOST_NAMED // 2 < len(names) <= _MOST_NAMED else {}
        return {"type": "category"} | crowded if self._traces[0]["type"] == "bar" else {}

    def _add(self, name: str, x: Numbers, y: Numbers, colour: int, mode: str) -> None:
        paint = {"color": COLOURS[colour % len(COLOURS)]}
        trace = {
            "type": "scatter",
            "mode": mode,
            "name": _text(name[:_LONGEST_NAME]),
            "x": _rounded(x),
            "y": _rounded(y),
        }
        self._traces.append(trace | {"line": dict(paint), "marker": paint})
