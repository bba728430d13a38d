"""The page of a run in progress. It has the report's style, and comes in parts that are replaced one by one."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from apportion.problems.plan import Plan
from apportion.problems.report import Summary
from apportion.problems.scoring.recording import Recording
from apportion.problems.scoring.scorer import Score, Solution
from apportion.problems.words import Fact, Table, count, number, percent, size
from apportion.report.conclusion import certificate_for
from apportion.report.graph import Graph
from apportion.report.page import Page, Section, plotly_js, template, with_plotly
from apportion.report.recovery import describe_faults
from apportion.report.verdict import best_known, names_in
from apportion.scenarios.scenario import Scenario

from .results import distance_chart, servers_table, use_charts
from .roles import Roles

_MOST_FAULTS = 20


class LivePage:
    """Draws the parts of one run's page, each as HTML under the id of its element. It never changes the recording."""

    def __init__(self, scenario: Scenario, plan: Plan, solution: Solution) -> None:
        self._scenario, self._solution = scenario, solution
        self._roles = Roles(plan, scenario.problem.agents)
        self._unit = "round" if scenario.algorithm.length_key == "rounds" else "time"
        agents = count(len(scenario.problem.agents), "agent")
        self.title = f"{scenario.name}: {scenario.algorithm.name}, {agents}, seed {scenario.conditions.seed}"
        # These are slow to work out, so they are kept for the parts that are drawn more often.
        self._distance: Fact = ("From the optimum", "not known yet")
        self._graph: Graph | None = None
        self._servers: Summary = {}

    def status(self, recording: Recording, stage: str) -> dict[str, str]:
        """The parts that are quick to draw: the run's progress, each role's state and the bytes sent."""
        states, length = self._roles.states(recording), self._scenario.conditions.length
        reached = min(recording.reached, length)
        facts = [
            ("Reached", f"{self._unit} {reached:,.0f} of {length:,.10g}, in {recording.run_seconds:,.0f} s"),
            ("Roles", self._roles.tally(states)),
            self._distance,
            ("Sent so far", _traffic(recording)),
        ]
        return {
            "status": _draw("status", self.title, stage, reached / length, facts, self._scenario.warnings),
            "roles": _draw("roles", *self._roles.entries(states), self._faults(recording)),
            "links": _draw("links", self._graph and self._roles.marked(self._graph, states)),
        }

    def results(self, score: Score | None) -> dict[str, str]:
        """The part that needs a score: the charts and the table of servers."""
        section = Section("Results so far")
        if score is None:
            self._distance = (self._distance[0], "not known yet")
        else:
            summary = {"problem": self._scenario.problem.kind, self._scenario.algorithm.length_key: score.length}
            summary |= score.figures
            self._servers = score.figures["servers"]
            words = "not judged, as the optimum is not proven"
            if certificate_for(self._solution, score).holds:
                figure = "not known" if score.distance is None else percent(score.distance)
                words = f"{figure}, as scored up to {self._unit} {score.length:,.0f}"
                section.charts.append(distance_chart(score, summary))
            self._distance = (f"From the {best_known(summary)}", words)
            section.charts += use_charts(score, summary)
            section.tables.append(servers_table(summary))
        return {"results": _draw("results", section)}

    def lay_out_links(self, recording: Recording) -> None:
        """Lays out the graph of links, which the next call of `status` shows."""
        self._graph = self._roles.graph(recording, self._servers)

    def _faults(self, recording: Recording) -> Table:
        faults = describe_faults(self._scenario, recording, [])
        rows = []
        for fault in faults[-_MOST_FAULTS:]:
            until = "now" if fault["back_at"] is None else number(fault["back_at"])
            rows.append([fault["kind"], names_in(fault), number(fault["at"]), until])
        note = f"The latest {_MOST_FAULTS} of {len(faults):,}." * (len(faults) > _MOST_FAULTS)
        return Table(("fault", "who", "from", "until"), rows, names=2, title="Faults", note=note)


def render_live(title: str, parts: dict[str, str]) -> Iterator[bytes]:
    return with_plotly(template("live/page.html").render(page=Page(title=title, sections=[]), parts=parts))


def report_for_open_page(report: Path) -> str:
    """The saved report without plotly.js, which an open page has already and which is most of the file.

    A line is added that says where the report is saved, because the live page cannot be reloaded after the run.
    """
    text = report.read_bytes().replace(plotly_js(), b"", 1).decode()
    return text.replace("<body>", f"<body>{_draw('saved', report.name, report.absolute().parent.name)}", 1)


def _draw(macro: str, *arguments: Any) -> str:
    return str(getattr(template("live/parts.html").module, macro)(*arguments))


def _traffic(recording: Recording) -> str:
    planes: dict[str, int] = {}
    for tally in recording.traffic().values():
        planes[tally.plane] = planes.get(tally.plane, 0) + tally.wire_bytes
    by_plane = ", ".join(f"{plane} {size(wire_bytes)}" for plane, wire_bytes in planes.items())
    return f"{size(sum(planes.values()))} on the wire" + f": {by_plane}" * bool(planes)
