"""Puts a run's summary, or a solution, into words: a heading, labelled facts and tables. The answer comes first."""

from typing import Any

from apportion.problems.registry import KINDS
from apportion.problems.report import ProblemReport, Summary
from apportion.problems.scoring.certificate import LIMIT
from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.protocol.messages.message import Plane
from apportion.protocol.messages.traffic import COUNTS
from apportion.protocol.text import some

SIGNAL_BITS_NOTE = "Signal bits count only the information in the signals, and a broadcast only once."

_PLANES_NOTE = "Signals steer the algorithm, use is what a real plant would meter, and upkeep is the rest."


def report_of(summary: Summary) -> ProblemReport:
    kind = KINDS[summary["problem"]]
    return next((report for key, report in kind.special_reports.items() if key in summary), kind.report)


def heading(summary: Summary) -> str:
    length = count(summary["rounds"], "round") if "rounds" in summary else count(summary["duration"], "time unit")
    agents = count(summary["agents"], "agent")
    return f"{summary['scenario']}: {summary['algorithm']}, {agents}, {length}, seed {summary['seed']}"


def best_known(summary: Summary) -> str:
    """What the run is compared with: the optimum, or a bound on it."""
    return "bound" if summary.get("bound") else "optimum"


def is_proven(summary: Summary) -> bool:
    """Whether the certificate holds. An older stored summary has none, and counts as proven."""
    return all(figure is not None and figure <= LIMIT for figure in summary.get("certificate", {}).values())


def _certificate_facts(summary: Summary) -> list[Fact]:
    if not (figures := summary.get("certificate")):
        return []
    listed = (f"relative {key} {'not known' if value is None else f'{value:.1g}'}" for key, value in figures.items())
    proof = f"the {best_known(summary)} is {'proven' if is_proven(summary) else 'not proven'}"
    return [("Certificate", f"{proof} ({', '.join(listed)})")]


def outcome(summary: Summary) -> tuple[str, str]:
    """How the run ended, in words, and the colour to show those words in."""
    if summary["status"] == "failed":
        return "failed", "red"
    words = ["interrupted"] * (summary["status"] == "interrupted")
    if summary["converged"] is not None:
        scope = " in its last phase" * ("phases" in summary)
        words.append(f"{'' if summary['converged'] else 'not '}converged{scope}")
    elif not is_proven(summary):
        words.append("not judged, as the optimum is not proven")
    elif summary.get("bound"):
        words.append("not judged, as only a bound on the optimum is known")
    if summary["lost"]:
        words.append(f"{count(len(summary['lost']), 'role')} lost")
    is_well = summary["status"] == "finished" and summary["converged"] is not False and not summary["lost"]
    is_well = is_well and is_proven(summary)
    return ", ".join(words) or "finished", "green" if is_well else "yellow"


def run_facts(summary: Summary) -> list[Fact]:
    """The scores come first, then what they depend on, and last how the run was made."""
    facts = _score_facts(summary) if summary["allocation"] is not None or summary["servers"] else []
    if outside := summary.get("outside"):
        names = some(each["name"] for each in outside)
        facts.append(("Played outside", f"{names}, whose use is known only from the {outside[0]['scored_by']}"))
    if known := summary["common_knowledge"]:
        facts.append(("Set centrally", f"{', '.join(known)} (worked out from the whole problem)"))
    if summary.get("secure"):
        facts.append(("Encryption", "CURVE; the bytes that it adds are counted"))
    return [*facts, ("Ran", _how_it_ran(summary))]


def _how_it_ran(summary: Summary) -> str:
    seconds = summary["seconds"]
    if summary["runtime"] == "simulator":
        return f"in the simulator, in {seconds['run']:.1f} s"
    packing = "agents share processes" if summary["packed"] else "one for each role"
    took = f"{seconds['start']:.1f} s to start and {seconds['run']:.1f} s to run"
    return f"as {summary['processes']:,} processes ({packing}), with {took}"


def _score_facts(summary: Summary) -> list[Fact]:
    best, report = best_known(summary), report_of(summary)
    subjects = {"error": report.error_subject, "gap": report.gap_subject(summary)}
    distances = [f"{key} {percent(summary[key])} in {of}" for key, of in subjects.items() if summary[key] is not None]
    facts = [(f"From the {best}", ", ".join(distances) or "not known")]
    for label, key in report.compared(summary).items():
        value = "not defined" if summary[key] is None else f"{number(summary[key], 7)} {report.unit_of(summary, key)}"
        facts.append((label.capitalize(), f"{value}, against {number(summary[f'optimal_{key}'], 7)} at the {best}"))
    if summary["gap"] is not None and report.gap_note:
        facts.append(("Gap", report.gap_note))
    if "tolerance" in summary:  # an older stored summary has none
        facts.append(("Tolerance", f"{100 * summary['tolerance']:g}% {report.tolerance_subject(summary)}"))
    return facts + report.run_facts(summary) + _certificate_facts(summary)


def result_tables(summary: Summary) -> list[Table]:
    report, unit = report_of(summary), "rounds" if "rounds" in summary else "time units"
    servers = [report.servers_table(summary["servers"])._replace(title="Servers")] if summary["servers"] else []
    faults, phases = _faults(summary.get("faults", []), unit), _phases(summary.get("phases", []), unit)
    return [faults, phases, *servers, *report.own_tables(summary)]


def names_in(fault: dict[str, Any]) -> str:
    return (" to " if fault["kind"] == "cut" else ", ").join(fault["names"])


def _faults(faults: list[dict[str, Any]], unit: str) -> Table:
    def ending(fault: dict[str, Any]) -> list[str]:
        if fault["back_at"] is None:
            return ["the end", percent(fault["worst_distance"]), ""]
        recovery = "never" if fault["recovered_after"] is None else number(fault["recovered_after"], 4)
        return [number(fault["back_at"]), percent(fault["worst_distance"]), recovery]

    rows = [[fault["kind"], names_in(fault), number(fault["at"]), *ending(fault)] for fault in faults]
    header = ("fault", "who", "from", "until", "worst distance", "recovered after")
    note = f"Times are in {unit}. The worst distance is from the optimum, while the fault lasted."
    return Table(header, rows, names=2, title="Faults", note=note)


def _phases(phases: list[dict[str, Any]], unit: str) -> Table:
    key, header = ("error", "error at its end") if any("error" in phase for phase in phases) else ("gap", "gap")
    rows = [
        [f"{number(phase['start'], 6)} to {number(phase['end'], 6)}", f"{phase['agents']:,}", percent(phase.get(key))]
        for phase in phases
    ]
    note = "Within a phase the agents and the limits stay the same, and so does the optimum."
    return Table((f"phase ({unit})", "agents", header), rows, title="Phases", note=note)


def traffic_table(summary: Summary) -> Table:
    rows = []
    for plane in Plane:
        if kinds := {kind: tally for kind, tally in summary["traffic"].items() if tally["plane"] == plane}:
            messages, bits, payload, wire = (sum(tally[key] for tally in kinds.values()) for key in COUNTS)
            rows.append([plane.value, ", ".join(kinds), f"{messages:,}", f"{bits:,}", size(payload), size(wire)])
    uplink = sum(tally.get("uplink_bits", 0) for tally in summary["traffic"].values())
    note = f"Totals for the run. {_PLANES_NOTE} {SIGNAL_BITS_NOTE}"
    note += f" The servers' readings took {uplink:,} bits more." * bool(uplink)
    header = ("plane", "kinds", "messages", "signal bits", "payload", "on the wire")
    return Table(header, rows, names=2, title="Traffic by plane", note=note)


def solution_heading(solution: Summary) -> str:
    return f"{solution['scenario']}: {'a bound on ' * bool(solution.get('bound'))}the central optimum"


def solution_facts(solution: Summary) -> list[Fact]:
    report = report_of(solution)
    objective = report.objective(solution)[0]
    value = f"{number(solution['optimal_objective'], 9)} {report.unit_of(solution, 'objective')}"
    facts = [(f"Optimal {objective}", value + ("" if solution.get("complete", True) else ", the best so far"))]
    if solution.get("bound"):
        facts = [(f"{objective.capitalize()} at most", value)]
    facts += report.solution_facts(solution)
    if solution.get("unique") is False:
        facts.append(("Not unique", f"other allocations have the same {objective}"))
    if "phases" in solution:
        facts.append(("The optimum moves", f"so the {objective} is a mean over time; --json gives each phase"))
        facts.append(("The table shows", report.phase_allocation))
    return facts + _certificate_facts(solution)
