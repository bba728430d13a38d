"""The report of a run with needs: how close it came to the limit, what each agent got, and who went short."""

import re
from collections import defaultdict

from apportion.problems.report import Line, Plot, ReadRows, Summary
from apportion.problems.share.report import ShareReport
from apportion.problems.words import Fact, Table, count, number, percent

_MOST_BARS = 80
_MOST_SERVERS = 4  # this many servers get a chart by time of day
_IDENTITY = ("log_record", "arrival", "departure")
_AMOUNTS = ("need", "delivered", "possible")
_ROUNDING = 1e-6  # an error that is closer to 0 than this needs no explanation
_UNIT_FACT = ("Unit-hour", "one unit of a resource for one hour, which is a kWh if shares are in kW")


class DeliveryReport(ShareReport):
    """The report of a share problem whose agents have needs."""

    error_subject = "the amount delivered"
    use_note = "Use is the mean over the run."
    tables = ("delivery", "time_of_day")
    long_keys = ("shortfalls",)
    compares_allocations = False

    def objective(self, summary: Summary) -> tuple[str, str]:
        return "delivery", _hours_unit(summary)

    def distance_parts(self, summary: Summary) -> tuple[str, ...]:
        return "error", "overshoot"

    def unit_of(self, summary: Summary, key: str) -> str:
        return _hours_unit(summary)

    def run_facts(self, summary: Summary) -> list[Fact]:
        asked, delivered = summary["delivery"]["asked"], summary["delivery"]["delivered"]
        part = percent(delivered / asked if asked else None)
        met = f"{number(asked, 7)} {_hours_unit(summary)}, of which {part} was delivered"
        overdrawn = [each for own in summary["servers"].values() for each in own.get("rounds_overdrawn", {}).values()]
        over = f"in {percent(max(overdrawn) / (summary['rounds'] + 1))} of the rounds"
        return [
            *_negative_error(summary),
            ("Asked for", met),
            ("Went short", count(summary["went_short"], "agent") if summary["went_short"] else "nobody"),
            (
                "Over the limit",
                f"{over}, by up to {percent(summary['overshoot'])}" if summary["overshoot"] else "never",
            ),
            *_unit_facts(summary),
        ]

    def own_tables(self, summary: Summary) -> list[Table]:
        table = _agents_table(summary.get("shortfalls", []), summary)
        note = f"These agents lack more than 1% of their need, worst first. {table.note} delivery.csv has every agent."
        return [table._replace(title="Who went short", note=note, most=10)]

    def plots(self, summary: Summary, read: ReadRows) -> list[Plot]:
        by_server, by_resource = defaultdict(list), defaultdict(list)
        for row in read("time_of_day.csv"):
            by_server[row["server"], row["quantity"]].append(row)
        for row in read("delivery.csv"):
            by_resource[row["quantity"]].append(row)
        uses = [_by_time_of_day(*key, rows, summary) for key, rows in list(by_server.items())[:_MOST_SERVERS]]
        return uses + [_against_needs(resource, rows, summary) for resource, rows in by_resource.items()]

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return [
            ("Asked for", f"{number(solution['delivery']['asked'], 9)} {_hours_unit(solution)}"),
            *_unit_facts(solution),
        ]

    def solution_table(self, solution: Summary) -> Table:
        table = _agents_table(solution["planned"], solution)
        note = f"{table.note} Other plans may deliver the same total, and leave other agents short. "
        note += "--json also gives each agent's mean share."
        return table._replace(title="Delivery in one of the best plans", note=note, most=100)

    def servers_table(self, servers: Summary) -> Table:
        table = super().servers_table(servers)
        unit = next((own.get("unit_name") for own in servers.values()), None)
        return table._replace(note=table.note.replace("units of the resource", unit, 1)) if unit else table


def _hours_unit(summary: Summary, unnamed: str = "unit-hours") -> str:
    """The unit of a need: "kWh" for shares in kW, "GPU-hours" for shares in GPU, or else `unnamed`."""
    if not (unit := summary.get("unit_name")):
        return unnamed
    return f"{unit}h" if re.fullmatch("[mkMGT]?(?:W|A|VA)", unit) else f"{unit}-hours"


def _unit_facts(summary: Summary) -> list[Fact]:
    return [] if "unit_name" in summary else [_UNIT_FACT]


def _negative_error(summary: Summary) -> list[Fact]:
    if (summary["error"] or 0.0) > -_ROUNDING:
        return []
    text = f"the run delivered {percent(-summary['error'])} more than the best plan that keeps to the limits"
    return [("Negative error", text + ", because it went over a limit" * bool(summary["overshoot"]))]


def _agents_table(listed: list[Summary], summary: Summary) -> Table:
    """Tabulates rows that have the keys of `delivery.csv`. The resource gets a column only if there are several."""
    resources = {each["quantity"] for each in listed}
    words = {"name": "agent"} | ({"quantity": "resource"} if len(resources) > 1 else {})
    words |= {key: key.replace("_", " ") for key in _IDENTITY if any(each.get(key) for each in listed)}
    rows = [[*(each[key] for key in words), *(number(each[key], 4) for key in _AMOUNTS)] for each in listed]
    of = f" of {min(resources)}" if len(resources) == 1 and "unit_name" not in summary else ""
    note = f"Amounts{of} are in {_hours_unit(summary)}. "
    note += '"Possible" is what the agent\'s stay and its own max would allow with no shared limit.'
    return Table((*words.values(), *_AMOUNTS), rows, names=len(words), note=note)


def _column(rows: list[dict[str, str]], key: str) -> list[float]:
    return [float(row[key]) for row in rows]


def _by_time_of_day(server: str, resource: str, rows: list[dict[str, str]], summary: Summary) -> Plot:
    lines = [Line(key, _column(rows, "hour"), _column(rows, key), key == "limit") for key in ("mean", "peak", "limit")]
    title = f"Use of {resource} on {server}, by time of day"
    note = "Each point covers six minutes, on all days of the run."
    unit = summary.get("unit_name", f"units of {resource}")
    return Plot(title, "time of day (hours)", f"amount ({unit})", lines, note)


def _against_needs(resource: str, rows: list[dict[str, str]], summary: Summary) -> Plot:
    unit = _hours_unit(summary, f"{resource} times hours")
    title, axis = f"Each agent's delivery of {resource} against its need", f"amount ({unit})"
    if len(rows) <= _MOST_BARS:
        names = [row["name"] for row in rows]
        return Plot(
            title, "agent (name)", axis, [Line(key, names, _column(rows, key)) for key in ("delivered", "need")]
        )
    rows = sorted(rows, key=lambda row: float(row["need"]))
    ranks = [float(rank) for rank in range(1, len(rows) + 1)]
    lines = [Line(key, ranks, _column(rows, key), key == "need") for key in ("delivered", "need")]
    return Plot(title, "agent (rank by need)", axis, lines)
