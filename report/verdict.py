"""A run's summary, or a solution, as a heading, some facts and some tables."""

from typing import Any

from apportion.problems.registry import KINDS
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scoring.certificate import LIMIT
from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.traffic import COUNTS
from apportion.protocol.text import some


def report_of(summary: Summary) -> ProblemReport:
    kind = KINDS[summary["problem"]]
    return next((report for key, report in kind.special_reports.items() if key in summary), kind.report)


def heading(summary: Summary) -> str:
    length = count(summary["rounds"], "round") if "rounds" in summary else count(summary["duration"], "time unit")
    agents = count(summary["agents"], "agent")
    return f"{summary['scenario']}: {summary['algorithm']}, {agents}, {length}, seed {summary['seed']}"


def is_proven(summary: Summary) -> bool:
    """A stored summary may have no certificate, and is then shown as it was written."""
    return all(figure is not None and figure <= LIMIT for figure in summary.get("certificate", {}).values())


def _certificate_facts(summary: Summary) -> list[Fact]:
    figures = summary.get("certificate", {})
    words = ", ".join(f"{key} {'not known' if value is None else f'{value:.1g}'}" for key, value in figures.items())
    return [("Certificate", f"{'holds' if is_proven(summary) else 'fails'}: {words}")] if figures else []


def outcome(summary: Summary) -> tuple[str, str]:
    """In words, and as a colour."""
    if summary["status"] == "failed":
        return "failed", "red"
    words = ["interrupted"] * (summary["status"] == "interrupted")
    if summary["converged"] is not None:
        scope = " in its last phase" * ("phases" in summary)
        words.append(f"{'' if summary['converged'] else 'not '}converged{scope}")
    elif not is_proven(summary):
        words.append("not judged, as the optimum is not proven")
    if summary["lost"]:
        words.append(f"{len(summary['lost']):,} lost")
    is_well = summary["status"] == "finished" and summary["converged"] is not False and not summary["lost"]
    is_well = is_well and is_proven(summary)
    return ", ".join(words) or "finished", "green" if is_well else "yellow"


def run_facts(summary: Summary) -> list[Fact]:
    seconds = summary["seconds"]
    packing = "agents packed" if summary["packed"] else "one for each role"
    ran = f"as {summary['processes']:,} processes ({packing}), in {seconds['start']:.1f} + {seconds['run']:.1f} s"
    facts = [("Ran", f"in the simulator, in {seconds['run']:.1f} s" if summary["runtime"] == "simulator" else ran)]
    if summary.get("secure"):
        facts.append(("Encryption", "CURVE, whose bytes are counted"))
    if outside := summary.get("outside"):
        names = some(each["name"] for each in outside)
        facts.append(("Played outside", f"{names}, whose use is known only from the {outside[0]['scored_by']}"))
    if summary["allocation"] is not None or summary["servers"]:
        facts += _score_facts(summary)
    if summary["common_knowledge"]:
        facts.append(("Set centrally", ", ".join(summary["common_knowledge"])))
    return facts


def _score_facts(summary: Summary) -> list[Fact]:
    best = "bound" if summary.get("bound") else "optimum"
    report = report_of(summary)
    names = {"error": "error", "gap": report.gap_name}
    distances = [f"{name} {percent(summary[key])}" for key, name in names.items() if summary[key] is not None]
    facts = [(f"From the {best}", ", ".join(distances) or "not known")]
    for label, key in report.compared(summary).items():
        against = f"against {number(summary[f'optimal_{key}'], 7)} at the {best}"
        facts.append(
            (label.capitalize(), f"{'not defined' if summary[key] is None else number(summary[key], 7)}, {against}")
        )
    return facts + report.run_facts(summary) + _certificate_facts(summary)


def result_tables(summary: Summary) -> list[Table]:
    servers = [report_of(summary).servers_table(summary["servers"])] if summary["servers"] else []
    own = report_of(summary).own_tables(summary)
    return [_faults(summary.get("faults", [])), _phases(summary.get("phases", [])), *servers, *own]


def names_in(fault: dict[str, Any]) -> str:
    return (" to " if fault["kind"] == "cut" else ", ").join(fault["names"])


def _faults(faults: list[dict[str, Any]]) -> Table:
    def ending(fault: dict[str, Any]) -> list[str]:
        if fault["back_at"] is None:
            return ["the end", percent(fault["worst_distance"]), ""]
        recovery = "never" if fault["recovered_after"] is None else number(fault["recovered_after"], 4)
        return [number(fault["back_at"]), percent(fault["worst_distance"]), recovery]

    rows = [[fault["kind"], names_in(fault), number(fault["at"]), *ending(fault)] for fault in faults]
    return Table(("fault", "who", "from", "until", "worst distance", "recovered after"), rows, names=2)


def _phases(phases: list[dict[str, Any]]) -> Table:
    key, header = ("error", "error at its end") if any("error" in phase for phase in phases) else ("gap", "gap")
    rows = [
        [f"{number(phase['start'], 6)} to {number(phase['end'], 6)}", f"{phase['agents']:,}", percent(phase.get(key))]
        for phase in phases
    ]
    return Table(("phase", "agents", header), rows)


def traffic_table(summary: Summary) -> Table:
    rows = []
    for plane in Plane:
        if kinds := {kind: tally for kind, tally in summary["traffic"].items() if tally["plane"] == plane}:
            messages, bits, payload, wire = (sum(tally[key] for tally in kinds.values()) for key in COUNTS)
            rows.append([plane.value, ", ".join(kinds), f"{messages:,}", f"{bits:,}", size(payload), size(wire)])
    uplink = sum(tally.get("uplink_bits", 0) for tally in summary["traffic"].values())
    note = f"The servers' readings took {uplink:,} bits more, which the papers do not count." * bool(uplink)
    return Table(("plane", "kinds", "messages", "papers' bits", "payload", "on the wire"), rows, names=2, note=note)


def solution_facts(solution: Summary) -> list[Fact]:
    report = report_of(solution)
    objective, value = report.objective(solution)[0], number(solution["optimal_objective"], 9)
    facts = [(f"Optimal {objective}", value + ("" if solution.get("complete", True) else ", the best so far"))]
    if solution.get("bound"):
        facts = [("Upper bound", f"{value} on the {objective}")]
    facts += report.solution_facts(solution)
    if solution.get("unique") is False:
        facts.append(("Not unique", f"other allocations have the same {objective}"))
    if "phases" in solution:
        facts.append(("The optimum moves", f"so these are {report.phase_allocation}; --json gives each phase"))
    return facts + _certificate_facts(solution)
