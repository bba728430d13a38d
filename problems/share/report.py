"""The words and tables that the share problem adds to a report."""

import math
from collections.abc import Iterator
from typing import ClassVar

from apportion.problems.report import Line, Plot, ProblemReport, ReadRows, Summary, use_table
from apportion.problems.share.sums.report import sum_facts, sum_plots, sum_tables
from apportion.problems.words import Fact, Table, number, percent

_MOST_SERVERS = 8  # whose prices are shown
_MOST_AGENTS = 3  # in a plot of the last rounds
_MOST_RESOURCES = 4


class ShareReport(ProblemReport):
    """The report of a share problem whose aim is the least total cost."""

    error_subject = "the shares"
    gap_note = "compares the two costs after valuing unused or exceeded capacity at the optimal price"
    use_note = "Use is the last round's, or the run's mean if the algorithm is scored by averages or the optimum moves."
    tables: ClassVar[tuple[str, ...]] = ("sums", "lines", "buses", "last_rounds")
    long_keys: ClassVar[tuple[str, ...]] = ("sums", "lines", "bus_prices")

    def objective(self, summary: Summary) -> tuple[str, str]:
        return "cost", "the scenario's units"

    def tolerance_subject(self, summary: Summary) -> str:
        if summary["error"] is None:
            return "for each resource's total, and its square (at least 0.01%) for the excess cost"
        subject = " and ".join(f"for the {key}" for key in self.distance_parts(summary) or ["error"])
        if summary["converged"] and "phases" not in summary and summary["distance"] > summary["tolerance"]:
            return f"{subject}, but the run has converged because its cost and its totals are within 0.01%"
        return subject

    def distance_parts(self, summary: Summary) -> tuple[str, ...]:
        return ("error", "overload") if "overload" in summary and summary["error"] is not None else ()

    def series_label(self, summary: Summary, quantity: str, who: str) -> tuple[str, str]:
        unit = summary.get("unit_name", f"units of {quantity}")
        return f"{'Share' if who == 'agent' else 'Use'} of {quantity}", f"amount ({unit})"

    def column_label(self, quantity: str) -> str:
        return f"units of {quantity}"

    def run_facts(self, summary: Summary) -> list[Fact]:
        why = summary.get("below_optimum")
        return _sign(summary) + sum_facts(summary) + ([("Below the optimum", f"only because {why}")] if why else [])

    def own_tables(self, summary: Summary) -> list[Table]:
        return sum_tables(summary)

    def plots(self, summary: Summary, read: ReadRows) -> list[Plot]:
        return [*sum_plots(summary), *self._last_rounds(summary, read("last_rounds.csv"))]

    def _last_rounds(self, summary: Summary, rows: list[dict[str, str]]) -> Iterator[Plot]:
        """A few agents' shares round by round, beside their averages."""
        paths: dict[str, dict[str, list[dict[str, str]]]] = {}
        for row in rows:
            paths.setdefault(row["quantity"], {}).setdefault(row["agent"], []).append(row)
        for resource, agents in list(paths.items())[:_MOST_RESOURCES]:
            takers = [name for name, own in agents.items() if float(own[-1]["average"])] or list(agents)
            shown, lines = takers[:: math.ceil(len(takers) / _MOST_AGENTS)], []
            for key in ("share", "average"):
                for name in shown:
                    rounds, values = ([float(row[column]) for row in agents[name]] for column in ("round", key))
                    lines.append(Line(name if key == "share" else f"average: {name}", rounds, values, key == "average"))
            note = f"{len(shown)} of {summary['agents']:,} agents. " * (len(shown) < summary["agents"])
            title, axis = self.series_label(summary, resource, "agent")
            yield Plot(
                f"{title} in the last rounds", "time (rounds)", axis, lines, f"{note}Dashed: the running average."
            )

    def servers_table(self, servers: Summary) -> Table:
        def peak(own: Summary, key: str) -> list[str]:
            return [percent(own["fullest"][key] if "fullest" in own else own["peak"][key] / own["capacity"][key])]

        note = f"Amounts are in units of the resource. {self.use_note}"
        note += " A capacity that changes is given as its mean."
        return use_table(servers, ("peak/capacity",), peak, note)

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return ([] if "bus_prices" in solution else _price_facts(solution)) + _sign(solution) + sum_facts(solution)


def _price_facts(solution: Summary) -> list[Fact]:
    """One line of prices. If servers nest, there is a line for each different price, at the highest server with it."""

    def listed(prices: Summary) -> str:
        return ", ".join(f"{number(price, 7)} per unit of {resource}" for resource, price in prices.items())

    nested, highest = solution.get("server_prices", {}), dict[str, str]()
    for server, prices in nested.items():
        highest.setdefault(listed(prices), server)
    lines = [f"{prices} at {server}" for prices, server in highest.items()][:_MOST_SERVERS]
    if len(nested) > len(lines):
        lines.append(f"--json gives the prices at all {len(nested):,} servers")
    first, *others = lines or [listed(solution["prices"])]
    return [
        ("Mean marginal cost" if "phases" in solution else "Marginal cost", first),
        *(("", text) for text in others),
    ]


def _sign(summary: Summary) -> list[Fact]:
    text = "count as costs with the opposite sign, so costs and prices can be negative"
    return [("Utilities", text)] if "negated_utility" in summary else []
