"""The distance from the optimum and the servers' use, from the score of a run so far."""

from collections.abc import Iterator

from apportion.problems.report import Summary
from apportion.problems.scoring.scorer import Score, Sheet
from apportion.problems.words import Table
from apportion.report.charts import COLOURS, Chart
from apportion.report.run_charts import add_distance, distances, path_charts, time_axis
from apportion.report.stored import Series, Unread
from apportion.report.verdict import best_known, report_of

_MOST_SERVERS = len(COLOURS)  # in a chart
_MOST_BARS = 32
_MOST_ROWS = 40


def distance_chart(score: Score, summary: Summary) -> Chart:
    chart = Chart(f"Distance from the {best_known(summary)}", time_axis(summary), "distance (%)", log_y=True)
    series: Series = {
        "time": [point.at for point in score.trajectory],
        "error": [point.distance for point in score.trajectory],
    }
    for _, values in distances(series):
        add_distance(chart, "distance", series, values, 0)
    return chart


def use_charts(score: Score, summary: Summary) -> Iterator[Chart]:
    """The servers' use over time, as in the report. A problem with no such series gets bars of the current use."""
    if sheet := score.sheets.get("server_series.csv"):
        return path_charts(_by_quantity_and_server(sheet), "server", summary, _MOST_SERVERS)
    return iter([_use_now(summary["servers"])])


def servers_table(summary: Summary) -> Table:
    table = report_of(summary).servers_table(summary["servers"])
    note = f"These figures are what the report would give if the run ended now, so some are means. {table.note}".strip()
    if len(table.rows) > _MOST_ROWS:
        note += f" The first {_MOST_ROWS} of {len(table.rows):,} rows."
    return table._replace(rows=table.rows[:_MOST_ROWS], title="Servers", note=note)


def _by_quantity_and_server(sheet: Sheet) -> dict[tuple[str, ...], Unread]:
    groups: dict[tuple[str, ...], Unread] = {}
    quantity, server = sheet.header.index("quantity"), sheet.header.index("server")
    for row in sheet.rows:
        groups.setdefault((row[quantity], row[server]), (sheet.header, []))[1].append(row)
    return groups


def _use_now(servers: Summary) -> Chart:
    note = f"The first {_MOST_BARS} of {len(servers):,} servers." * (len(servers) > _MOST_BARS)
    chart = Chart("Use against capacity", "server (name)", "use (% of capacity)", note)
    shown = dict(list(servers.items())[:_MOST_BARS])
    for colour, resource in enumerate(dict.fromkeys(key for own in shown.values() for key in own.get("capacity", ()))):
        amounts = [(own["used"][resource], own["capacity"][resource]) for own in shown.values()]
        chart.bars(resource, list(shown), [100 * used / most if most else None for used, most in amounts], colour)
    return chart
