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
_OBJECTIVES = {"share": "cost", "flow": "utility", "placement": "utility", "buffers": "summed loss"}


def show_catalog(catalog: dict[str, list[dict[str, str]]]) -> None:
    _table(("scenario", "algorithm", ""), [list(row.values()) for row in catalog["scenarios"]], names=3)
    _table(("algorithm", "problem", ""), [list(row.values()) for row in catalog["algorithms"]], names=3)


def show_solution(summary: dict[str, Any], folder: Path | None) -> None:
    objective, value = _objective(summary), _number(summary["optimal_objective"], 9)
    _line(f"{summary['scenario']}: the central optimum", "bold")
    if summary.get("bound"):
        _fact("Upper bound", f"{value} on the {objective}, were agents free to split themselves over servers")
        _fact("This is a bound", "and not the optimum, as there are too many placements to try")
    else:
        _fact(objective.capitalize(), value + ("" if summary.get("complete", True) else ", the best so far"))
    if "prices" in summary:
        _fact("Marginal cost", ", ".join(f"{name} {_number(price, 7)}" for name, price in summary["prices"].items()))
    if summary.get("unique") is False:
        _fact("Not unique", f"other allocations have the same {objective}")
    if "phases" in summary:
        shown = "the last phase's slots" if summary["problem"] == "buffers" else "means while present"
        _fact("Agents come and go", f"so these are {shown}; --json gives each phase")
    if "states" in summary:
        _show_policy(summary)
    if (optimum := summary["optimum"]) and "spares" not in summary:
        homes = summary.get("placement")
        rows = [
            [name, *([homes[name]] if homes else []), *(_number(value, 6) for value in values.values())]
            for name, values in optimum.items()
        ]
        headers = ("", *(["server"] if homes else []), *next(iter(optimum.values())))
        _table(headers, rows, names=2 if homes else 1, most=100)
    if folder:
        _line("")
        _line(f"Results are in {folder}: {', '.join(sorted(file.name for file in folder.glob('*.csv')))}")


def _show_policy(summary: dict[str, Any]) -> None:
    for key, label in (("throughput", "Throughput"), ("mean_delay", "Mean delay"), ("spares", "Spares")):
        if key in summary and not key.endswith(summary["goal"]):
            _fact(label, _number(summary[key], 9))
    size = f"at most {summary['jobs']:,} jobs, {summary['states']:,} states, {summary['randomised_states']} randomised"
    _fact("Policy", size)
    costs = enumerate(summary.get("costs", []))
    rows = [[str(spares), _number(cost, 7), "best" * (spares == summary["spares"])] for spares, cost in costs]
    _table(("spares", "cost", ""), rows, names=0, most=100)


def _objective(summary: dict[str, Any]) -> str:
    name: str = summary.get("goal") or _OBJECTIVES[summary["problem"]]
    return name


def show_run(summary: dict[str, Any], folder: Path) -> None:
    length = f"{summary['rounds']:,} rounds" if "rounds" in summary else f"{_number(summary['duration'], 4)} time units"
    agents = f"{summary['agents']:,} agent{'s' * (summary['agents'] != 1)}"
    setting = f"{summary['algorithm']}, {agents}, {length}, seed {summary['seed']}"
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
    words = [{True: "converged", False: "not converged", None: "finished"}[summary["converged"]]]
    if summary["status"] == "interrupted":
        words = ["interrupted", *(word for word in words if word != "finished")]
    if summary["lost"]:
        words.append(f"{len(summary['lost']):,} lost")
    return ", ".join(words), "green" if words in (["converged"], ["finished"]) else "yellow"


def _show_score(summary: dict[str, Any]) -> None:
    best = "bound" if summary.get("bound") else "optimum"
    distances = [f"{key} {_percent(summary[key])}" for key in ("error", "gap") if summary[key] is not None]
    _fact(
        f"From the {best}", ", ".join(distances).replace("gap", "cost gap" if summary["problem"] == "share" else "gap")
    )
    compared = {_objective(summary): "objective"}
    compared |= {key.replace("_", " "): key for key in ("throughput", "mean_delay") if key in summary}
    for label, key in compared.items():
        if label != "delay":
            against = f"against {_number(summary[f'optimal_{key}'], 7)} at the {best}"
            _fact(label.capitalize(), f"{_number(summary[key], 7)}, {against}")
    if "spares" in summary:
        _fact("Spares", f"{summary['spares']:,}")
    if "peak_in_flight" in summary:
        _fact("Most in flight", f"{summary['peak_in_flight']:,} jobs")


def _show_phases(phases: list[dict[str, Any]]) -> None:
    key, header = ("error", "error at its end") if any("error" in phase for phase in phases) else ("gap", "gap")
    rows = [
        [f"{phase['start']:,.6g} to {phase['end']:,.6g}", f"{phase['agents']:,}", _percent(phase.get(key))]
        for phase in phases
    ]
    _table(("phase", "agents", header), rows)


def _show_servers(servers: dict[str, Any]) -> None:
    keys = {key for figures in servers.values() for key in figures}
    if "loss" in keys:
        rows = [
            [name, *(f"{f[key]:,}" for key in ("slots", "arrived", "lost")), _percent(f["loss"])]
            for name, f in servers.items()
        ]
        _table(("server", "slots", "arrived", "lost", "loss"), rows)
    elif "guests" in keys:
        rows = [
            [
                name,
                f"{f['guests']:,}",
                *(f"{_number(f['used'][r], 4)} of {_number(c, 4)}" for r, c in f["capacity"].items()),
            ]
            for name, f in servers.items()
        ]
        _table(("server", "agents", *next(iter(servers.values()))["capacity"]), rows, most=_MAX_ROWS // 2)
    else:
        _show_use(servers, queues="queued" in keys)


def _show_use(servers: dict[str, Any], *, queues: bool) -> None:
    rows = []
    for server, figures in servers.items():
        for resource, used in figures.get("used", {}).items():
            capacity = figures["capacity"][resource]
            row = [server, resource, _number(capacity), _number(used), _percent(used / capacity)]
            if queues:
                rows.append([*row, f"{figures['queued']:,.1f}", f"{figures['peak']['queued']:,}"])
            else:
                rows.append([*row, _percent(figures["peak"][resource] / capacity)])
    extras = ("waiting", "at most") if queues else ("peak",)
    _table(("server", "", "capacity", "used", "of capacity", *extras), rows, names=2)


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
