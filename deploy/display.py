"""Results for a person to read at a glance. Every cell is plain text, so a name is never taken for markup."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Table
from rich.text import Text

from ..protocol.messages import Plane
from ..protocol.text import printable

_MAX_ROWS = 20
_OBJECTIVES = {"share": "cost", "flow": "utility"}


def show_catalog(catalog: dict[str, list[dict[str, str]]]) -> None:
    _table(("scenario", "algorithm", ""), [list(row.values()) for row in catalog["scenarios"]], names=3)
    _table(("algorithm", "problem", ""), [list(row.values()) for row in catalog["algorithms"]], names=3)


def show_solution(summary: dict[str, Any]) -> None:
    objective = _OBJECTIVES[summary["problem"]]
    _line(f"{summary['scenario']}: the central optimum", "bold")
    _fact(f"Optimal {objective}", _number(summary["optimal_objective"], 9))
    if "prices" in summary:
        _fact("Marginal cost", ", ".join(f"{name} {_number(price, 7)}" for name, price in summary["prices"].items()))
    if summary.get("unique") is False:
        _fact("Not unique", f"other allocations have the same {objective}")
    if "phases" in summary:
        _fact("Agents come and go", "so these are means while present; --json gives each phase")
    if optimum := summary["optimum"]:
        rows = [[name, *(_number(value, 6) for value in values.values())] for name, values in optimum.items()]
        _table(("", *next(iter(optimum.values()))), rows, most=100)


def show_run(summary: dict[str, Any], folder: Path) -> None:
    length = f"{summary['rounds']:,} rounds" if "rounds" in summary else f"{summary['duration']:,.4g} time units"
    setting = f"{summary['algorithm']}, {summary['agents']:,} agents, {length}, seed {summary['seed']}"
    _line(f"{summary['scenario']}: {setting}", "bold")
    _fact("Ran", _runtime(summary))
    _fact("Outcome", *_outcome(summary))
    if summary["allocation"] is not None or summary["servers"]:
        _show_score(summary)
    if summary["common_knowledge"]:
        _fact("Set centrally", ", ".join(summary["common_knowledge"]))
    _show_phases(summary.get("phases", []))
    _show_servers(summary["servers"])
    _show_traffic(summary["traffic"])
    _line("")
    _line(f"Results are in {folder}")


def _runtime(summary: dict[str, Any]) -> str:
    seconds = summary["seconds"]
    if summary["runtime"] == "simulator":
        return f"in the simulator, in {seconds['run']:.1f} s"
    packing = "agents packed" if summary["packed"] else "one for each role"
    return f"as {summary['processes']:,} processes ({packing}), in {seconds['start']:.1f} + {seconds['run']:.1f} s"


def _outcome(summary: dict[str, Any]) -> tuple[str, str]:
    if summary["status"] == "failed":
        return "failed", "red"
    words = ["converged" if summary["converged"] else "not converged"]
    if summary["status"] == "interrupted":
        words.insert(0, "interrupted")
    if summary["lost"]:
        words.append(f"{len(summary['lost']):,} lost")
    return ", ".join(words), "green" if words == ["converged"] else "yellow"


def _show_score(summary: dict[str, Any]) -> None:
    distances = [f"error {_percent(summary['error'])}" if summary["error"] is not None else "no unique optimum"]
    if summary["gap"] is not None:
        distances.append(f"cost gap {_percent(summary['gap'])}")
    _fact("From the optimum", ", ".join(distances))
    objectives = (
        f"{_number(summary['objective'], 7)}, against {_number(summary['optimal_objective'], 7)} at the optimum"
    )
    _fact(_OBJECTIVES[summary["problem"]].capitalize(), objectives)
    if "peak_in_flight" in summary:
        _fact("Most in flight", f"{summary['peak_in_flight']:,} jobs")


def _show_phases(phases: list[dict[str, Any]]) -> None:
    rows = [
        [f"{phase['start']:,.6g} to {phase['end']:,.6g}", f"{phase['agents']:,}", _percent(phase.get("error"))]
        for phase in phases
    ]
    _table(("phase", "agents", "error at its end"), rows)


def _show_servers(servers: dict[str, Any]) -> None:
    queues = any("queued" in figures for figures in servers.values())
    rows = []
    for server, figures in servers.items():
        for resource, used in figures.get("used", {}).items():
            capacity = figures["capacity"][resource]
            row = [server, resource, _number(capacity), _number(used), _percent(used / capacity)]
            if queues:
                rows.append([*row, f"{figures['queued']:,.1f}", f"{figures['peak']['queued']:,}"])
            else:
                rows.append([*row, _percent(figures["peak"][resource] / capacity)])
    _table(
        ("server", "", "capacity", "used", "of capacity", *(("waiting", "at most") if queues else ("peak",))),
        rows,
        names=2,
    )


def _show_traffic(traffic: dict[str, Any]) -> None:
    rows = []
    for plane in Plane:
        if kinds := {kind: tally for kind, tally in traffic.items() if tally["plane"] == plane}:
            messages, bits, payload, wire = (
                sum(tally[key] for tally in kinds.values())
                for key in ("messages", "information_bits", "payload_bytes", "wire_bytes")
            )
            rows.append([plane.value, ", ".join(kinds), f"{messages:,}", f"{bits:,}", decimal(payload), decimal(wire)])
    _table(("plane", "", "messages", "papers' bits", "payload", "on the wire"), rows, names=2)


def _number(value: float | None, digits: int = 5) -> str:
    if value is None:
        return "none"
    return f"{value:,.0f}" if 10**digits <= abs(value) < 1e15 else f"{value:,.{digits}g}"


def _percent(value: float | None) -> str:
    if value is None:
        return "none"
    return f"{value:,.1%}" if value >= 0.01 else "under 0.000001%" if 0 < value < 1e-8 else f"{value * 100:.2g}%"


def _line(text: str, style: str = "") -> None:
    Console().print(Text(printable(text), style), soft_wrap=True)


def _fact(label: str, text: str, style: str = "") -> None:
    Console().print(Text.assemble(f"  {label:<19}", (printable(text), style)), soft_wrap=True)


def _table(headers: Sequence[str], rows: Sequence[Iterable[str]], *, names: int = 1, most: int = _MAX_ROWS) -> None:
    """The first `names` columns are words, and the rest numbers."""
    if not rows:
        return
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=True)
    for position, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if position < names else "right", overflow="fold")
    for row in rows[:most]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    _line("")
    Console().print(table)
    if len(rows) > most:
        _line(f"  and {len(rows) - most:,} more, which --json gives")
