"""Charts, as the plain data that plotly.js draws."""

import html
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a51a3", "#555555")
"""Okabe and Ito's, which most colour-blind readers can tell apart."""

_MOST_POINTS = 260  # of a line
_MOST_IN_LEGEND = 6
_LONGEST_NAME = 40

Numbers = Sequence[float | None]


def _text(text: str) -> str:
    """plotly.js reads some tags in any label."""
    return html.escape(text, quote=False)


def _rounded(values: Numbers) -> list[float | None]:
    return [float(f"{value:.6g}") if value is not None and math.isfinite(value) else None for value in values]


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
        """A `guide` is a dashed line to compare with. A long line keeps the extremes of each stretch."""
        if all(value is None for value in y):
            return
        kept = list(range(len(x)))
        if len(set(y)) == 1 and not marked:
            kept = [0, len(x) - 1]
        elif len(x) > _MOST_POINTS and not marked:
            step = math.ceil(2 * len(x) / _MOST_POINTS)
            stretches = (range(first, min(first + step, len(x))) for first in range(0, len(x), step))
            kept = sorted(
                {len(x) - 1, *(pick(each, key=lambda i: y[i] or 0) for each in stretches for pick in (min, max))}
            )
        style = {"width": 1 if guide else 1.6, "dash": "dash" if guide else "solid"}
        self._add(name, [x[i] for i in kept], [y[i] for i in kept], colour, "lines+markers" if marked else "lines")
        self._traces[-1]["line"] |= style
        self._traces[-1] |= {"showlegend": listed} | ({"opacity": 0.4} if faint else {})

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
        """Marks a stretch of the x axis."""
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
        def axis(title: str, *, log: bool) -> dict[str, Any]:
            scale = {"type": "log", "exponentformat": "power"} if log else {}
            return {
                "title": {"text": _text(title)},
                "automargin": True,
                "gridcolor": "#eceff1",
                "zeroline": False,
            } | scale

        listed = sum(trace.get("showlegend", True) for trace in self._traces)
        layout = {
            "xaxis": axis(self.x, log=self.log_x) | ({"type": "category"} if self._traces[0]["type"] == "bar" else {}),
            "yaxis": axis(self.y, log=self.log_y),
            "shapes": self._shapes,
            "showlegend": 1 < listed <= _MOST_IN_LEGEND,
            "legend": {"orientation": "h", "y": 1.02, "yanchor": "bottom"},
            "margin": {"t": 12, "r": 12, "b": 48, "l": 56},
            "font": {"family": "system-ui, sans-serif", "size": 12},
        }
        return {"data": self._traces, "layout": layout}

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
