"""The scorecard of `apportion audit`."""

from collections.abc import Callable
from typing import Any

from apportion.problems.words import Table, count, number
from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.message import Plane
from apportion.report.charts import Chart
from apportion.report.page import Page, Section

from .audit_figures import CRASH, DELAY, DRIFT, GROWTH, HEALTHY, LOSSES

Column = dict[str, Any]

_NOT_TRIED = "–"


def _percent(value: float) -> str:
    return "<0.01%" if 0 < abs(value) < 1e-4 else f"{number(100 * value, 2)}%"


def _spread(name: str, window: Callable[[float], str] = _percent, absent: str = _NOT_TRIED) -> Callable[[Column], str]:
    def cell(column: Column) -> str:
        if name not in column["figures"]:
            return _NOT_TRIED
        median, low, high = (
            absent if (value := column["figures"][name][key]) is None else window(value)
            for key in ("median", "min", "max")
        )
        return median if low == high else f"{median} ({low.removesuffix('%')} to {high.removesuffix('%')})"

    return cell


def _messages(**ends: str) -> Callable[[Column], str]:
    def cell(column: Column) -> str:
        links = [link for link in column["links"] if all(link[end.rstrip("_")] == kind for end, kind in ends.items())]
        return ", ".join(dict.fromkeys(link["message"] for link in links if link["plane"] != Plane.UPKEEP)) or "nothing"

    return cell


def _case(column: Column) -> str:
    length = count(column["length"], "round" if column["unit"] == "round" else "time unit")
    return f"{column['scenario']}, {count(column['agents'], 'agent')}, {length}"


def _figure(value: float) -> str:
    return number(value, 3)


_ROWS: dict[str, Callable[[Column], str]] = {
    "scenario": _case,
    "agents send": _messages(from_=Kind.AGENT),
    "agents hear": _messages(to=Kind.AGENT),
    "servers hear": _messages(to=Kind.SERVER),
    "control unit hears": lambda c: (
        _messages(to=Kind.CONTROL_UNIT)(c) if Kind.CONTROL_UNIT in c["given"] else "there is none"
    ),
    "set centrally": lambda column: ", ".join(column["common_knowledge"]) or "nothing",
    "papers' bits": lambda column: f"{_spread('signal bits', _figure)(column)} a {column['unit']}",
    "wire bytes": lambda column: f"{_spread('wire bytes', _figure)(column)} a {column['unit']}",
    "busiest process": lambda column: column["busiest"],
    "  its bytes in unit time": _spread("busiest bytes", _figure),
    "  their growth": _spread("busiest growth", lambda exponent: f"n^{round(exponent, 1) + 0.0:.1f}"),
    "distance, healthy": lambda column: _spread(HEALTHY)(column) + " from a bound" * column["bound"],
    **{f"  {loss:.0%} loss": _spread(f"loss {loss:.0%}", absent="no result") for loss in LOSSES},
    "  delay": _spread("delay", absent="no result"),
    "  no shared clock": _spread("own clocks", absent="no result"),
    **{
        label: cell
        for kind in Kind
        for label, cell in {
            f"{kind.replace('-', ' ')} down, worst": _spread(f"{kind} down: worst"),
            f"  recovered after\0{kind}": _spread(f"{kind} down: recovery", _figure, "never"),
            f"  at the end\0{kind}": _spread(f"{kind} down", absent="no result"),
        }.items()
    },
    "overshoot, healthy": _spread("overshoot"),
    "  worst under faults": _spread("worst overshoot"),
    "a cheater gains": _spread("cheater gains"),
    "  the others lose": _spread("others lose"),
}


def audit_page(document: dict[str, Any]) -> Page:
    columns = document["columns"]
    names = [column["algorithm"] for column in columns]
    rows = [[label.partition("\0")[0], *map(cell, columns)] for label, cell in _ROWS.items()]
    method = (
        f"Medians over {count(document['seeds'], 'seed')}, with the least and the most. Distance is the error, or the "
        f"gap where that is not defined. Delay is {DELAY} rounds, or {DELAY} times the time between an agent's jobs. "
        f"With no shared clock each is up to {DRIFT:.0%} off. A role is down from {CRASH[0]:.0%} to {CRASH[1]:.0%} of "
        f"the run. Growth is from one run with {GROWTH} times the agents. {_NOT_TRIED} does not apply."
    )
    given = [[c["algorithm"], kind, ", ".join(settings)] for c in columns for kind, settings in c["given"].items()]
    links = [
        [column["algorithm"], link["from"], link["to"], link["message"], link["plane"], f"{link['messages']:,}"]
        for column in columns
        for link in column["links"]
    ]
    return Page(
        title="How decentralized each algorithm is",
        warnings=[f"{column['algorithm']}, {failure}" for column in columns for failure in column["failures"]],
        sections=[
            Section("Scorecard", tables=[Table(("", *names), rows, names=len(names) + 1, note=method, most=len(rows))]),
            Section(
                "As observed",
                charts=_charts(columns),
                tables=[
                    Table(("algorithm", "role", "settings"), given, names=3, title="What each process was given"),
                    Table(
                        ("algorithm", "from", "to", "message", "plane", "messages"),
                        links,
                        names=5,
                        title="Who talked to whom",
                    ),
                ],
            ),
        ],
    )


def _charts(columns: list[Column]) -> list[Chart]:
    def medians(name: str, scale: float) -> list[float | None]:
        return [scale * (column["figures"].get(name, {}).get("median") or 0) or None for column in columns]

    names = [f"{column['algorithm']} ({column['scenario']})" for column in columns]
    distance = Chart("Distance from the optimum", "algorithm (scenario)", "distance (%)", log_y=True)
    for colour, name in enumerate((HEALTHY, *(f"loss {loss:.0%}" for loss in LOSSES), "delay", "own clocks")):
        distance.bars(name, names, medians(name, 100), colour)
    traffic = Chart("What a signal costs", "algorithm (scenario)", "size (bytes per round or job)", log_y=True)
    traffic.bars("on the wire", names, medians("wire bytes", 1), 0)
    traffic.bars("papers' bits / 8", names, medians("signal bits", 1 / 8), 1)
    return [distance, traffic]
