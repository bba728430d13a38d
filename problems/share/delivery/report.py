"""The report of a run with needs: how close it came to the limit, what each agent got, and who went short."""

from collections import defaultdict

from apportion.problems.report import Line, Plot, ReadRows, Summary
from apportion.problems.share.report import ShareReport
from apportion.problems.words import Fact, Table, count, number, percent

_MOST_BARS = 80
_MOST_SERVERS = 4  # this many servers get a chart by time of day
_IDENTITY = ("log_record", "arrival", "departure")
_AMOUNTS = ("need", "delivered", "possible")
_UNIT = "unit-hours"
_UNIT_FACT = ("Unit-hour", "one unit of a resource for one hour, which is a kWh if shares are in kW")


class DeliveryReport(ShareReport):
    """The report of a share problem whose agents have needs."""

    error_subject = "the amount delivered"
    use_note = "Use is the mean over the run."
    tables = ("delivery", "time_of_day")
    long_keys = ("shortfalls",)
    compares_allocations = False

    def objective(self, summary: Summary) -> tuple[str, str]:
        return "delivery", _UNIT

    def unit_of(self, summary: Summary, key: str) -> str:
        return _UNIT

    def run_facts(self, summary: Summary) -> list[Fact]:
        asked, delivered = summary["delivery"]["asked"], summary["delivery"]["delivered"]
        met = f"{number(asked, 7)} {_UNIT}, of which {percent(delivered / asked if asked else None)} was delivered"
        overdrawn = [each for own in summary["servers"].values() for each in own.get("rounds_overdrawn", {}).values()]
        over = f"in {percent(max(overdrawn) / (summary['rounds'] + 1))} of the rounds"
        return [
            ("Asked for", met),
            ("Went short", count(summary["went_short"], "agent") if summary["went_short"] else "nobody"),
            (
                "Over the limit",
                f"{over}, by up to {percent(summary['overshoot'])}" if summary["overshoot"] else "never",
            ),
            _UNIT_FACT,
        ]

    def own_tables(self, summary: Summary) -> list[Table]:
        table = _agents_table(summary.get("shortfalls", []))
        note = f"These agents lack more than 1% of their need, worst first. {table.note} delivery.csv has every agent."
        return [table._replace(title="Who went short", note=note, most=10)]

    def plots(self, summary: Summary, read: ReadRows) -> list[Plot]:
        by_server, by_resource = defaultdict(list), defaultdict(list)
        for row in read("time_of_day.csv"):
            by_server[row["server"], row["quantity"]].append(row)
        for row in read("delivery.csv"):
            by_resource[row["quantity"]].append(row)
        uses = [_by_time_of_day(*key, rows) for key, rows in list(by_server.items())[:_MOST_SERVERS]]
        return uses + [_against_needs(resource, rows) for resource, rows in by_resource.items()]

    def solution_facts(self, solution: Summary) -> list[Fact]:
        return [("Asked for", f"{number(solution['delivery']['asked'], 9)} {_UNIT}"), _UNIT_FACT]

    def solution_table(self, solution: Summary) -> Table:
        return super().solution_table(solution)._replace(note="Each share is a mean over the agent's stay.")


def _agents_table(listed: list[Summary]) -> Table:
    """Tabulates rows that have the keys of `delivery.csv`. The resource gets a column only if there are several."""
    resources = {each["quantity"] for each in listed}
    words = {"name": "agent"} | ({"quantity": "resource"} if len(resources) > 1 else {})
    words |= {key: key.replace("_", " ") for key in _IDENTITY if any(each.get(key) for each in listed)}
    rows = [[*(each[key] for key in words), *(number(each[key], 4) for key in _AMOUNTS)] for each in listed]
    note = f"Amounts{f' of {min(resources)}' if len(resources) == 1 else ''} are in {_UNIT}. "
    note += '"Possible" is what the agent\'s stay and its own max would allow with no shared limit.'
    return Table((*words.values(), *_AMOUNTS), rows, names=len(words), note=note)


def _column(rows: list[dict[str, str]], key: str) -> list[float]:
    return [float(row[key]) for row in rows]


def _by_time_of_day(server: str, resource: str, rows: list[dict[str, str]]) -> Plot:
    lines = [Line(key, _column(rows, "hour"), _column(rows, key), key == "limit") for key in ("mean", "peak", "limit")]
    title = f"Use of {resource} on {server}, by time of day"
    note = "Each point covers six minutes, on all days of the run."
    return Plot(title, "time of day (hours)", f"amount (units of {resource})", lines, note)


def _against_needs(resource: str, rows: list[dict[str, str]]) -> Plot:
    title, axis = f"Each agent's {resource} against its need", f"amount ({resource} times hours)"
    if len(rows) <= _MOST_BARS:
        names = [row["name"] for row in rows]
        return Plot(
            title, "agent (name)", axis, [Line(key, names, _column(rows, key)) for key in ("delivered", "need")]
        )
    rows = sorted(rows, key=lambda row: float(row["need"]))
    ranks = [float(rank) for rank in range(1, len(rows) + 1)]
    lines = [Line(key, ranks, _column(rows, key), key == "need") for key in ("delivered", "need")]
    return Plot(title, "agent (rank by need)", axis, lines)
