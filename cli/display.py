"""Prints results on the terminal: a heading, the answer as labelled lines, and then the tables.

Everything is printed as plain text, so a user's name for something is never read as markup.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from apportion.problems.words import Fact, Table, count
from apportion.protocol.text import printable
from apportion.report import verdict
from apportion.report.marks import full_note
from apportion.studies.pages import study_page

_COLUMN_WIDTH = 19  # a table with more columns of words than fit is printed in parts
_ROW_LABEL_WIDTH = 24  # the room that each of those parts keeps for its first column
_FACT_LABEL_WIDTH = 18


def show_catalog(catalog: dict[str, list[dict[str, str]]]) -> None:
    scenarios, algorithms = (len(catalog[key]) for key in ("scenarios", "algorithms"))
    _line(f"{scenarios} built-in scenarios and {algorithms} algorithms", "bold")
    _line("  Run one with: apportion run SCENARIO [--algorithm ALGORITHM]")
    for key, header in (("scenarios", ("scenario", "algorithm")), ("algorithms", ("algorithm", "problem"))):
        rows = [list(row.values()) for row in catalog[key]]
        _table(Table((*header, "description"), rows, names=3, most=len(rows)))


def show_solution(solution: dict[str, Any], folder: Path | None) -> None:
    _line(verdict.solution_heading(solution), "bold")
    _facts(verdict.solution_facts(solution))
    report = verdict.report_of(solution)
    for table in (report.solution_table(solution), *report.own_tables(solution)):
        _table(table)
    if folder:
        _line("")
        _line(f"Results are in {folder}: {', '.join(sorted(file.name for file in folder.glob('*.csv')))}")


def show_run(summary: dict[str, Any], folder: Path) -> None:
    words, colour = verdict.outcome(summary)
    _line(verdict.heading(summary), "bold")
    _facts([("Outcome", words)], colour)
    _facts(verdict.run_facts(summary))
    for table in (*verdict.result_tables(summary), verdict.traffic_table(summary)):
        _table(table)
    _where(folder)


def show_study(document: dict[str, Any], folder: Path) -> None:
    page = study_page(document)
    _line(page.title, "bold")
    _facts(page.facts)
    for table in (table for section in page.sections if not section.is_detail for table in section.tables):
        split = {"audit": _parts, "sweep": _unwrapped_parts}.get(document["study"])
        _table(table, list(split(table)) if split else None)
    for warning in page.warnings:
        _line(f"warning: {warning}", "yellow")
    _where(folder, sum(bool(table.rows) for section in page.sections if section.is_detail for table in section.tables))


def show_report(runs: Table, path: Path) -> None:
    if runs.rows:
        _table(runs)
        _line("")
    _line(f"The report is {path}")


def _where(folder: Path, more_tables: int = 0) -> None:
    more = f" and {count(more_tables, 'more table')}" if more_tables else ""
    _line("")
    _line(f"Results are in {folder}. Open report.html there for the plots{more}")


def _line(text: str, style: str = "") -> None:
    Console().print(Text(printable(text), style), soft_wrap=True)


def _facts(facts: list[Fact], style: str = "") -> None:
    """On a terminal, a long text wraps beside its label. In a pipe or a file, each fact stays on one line."""
    console = Console()
    width = max([_FACT_LABEL_WIDTH, *(len(printable(label)) for label, _ in facts)])
    for label, text in facts:
        shown, room = Text(printable(text), style), console.width - width - 3
        lines = shown.wrap(console, room) if console.is_terminal and room >= _COLUMN_WIDTH else [shown]
        for position, line in enumerate(lines):
            console.print(Text.assemble(f"  {'' if position else printable(label):<{width}} ", line), soft_wrap=True)


def _table(table: Table, parts: list[Table] | None = None) -> None:
    if not table.rows:
        return
    for part in parts or [table]:
        _rows(part)
    if note := full_note(table):
        Console().print(Text(printable(note), "dim"))


def _parts(table: Table) -> Iterator[Table]:
    """Splits a table by columns to fit the terminal. Each part repeats the first column, and omits its empty rows."""
    fitting = max(1, (Console().width - _ROW_LABEL_WIDTH) // _COLUMN_WIDTH)
    for first in range(1, len(table.header), fitting):
        header, *rows = ([row[0], *row[first : first + fitting]] for row in (table.header, *table.rows))
        title = table.title + " (continued)" * (first > 1)
        yield table._replace(header=header, rows=[row for row in rows if any(row[1:])], title=title)


def _unwrapped_parts(table: Table) -> Iterator[Table]:
    """Splits a table by columns so that no cell has to wrap. Each part repeats the columns of names."""
    widths = [2 + max(map(len, column)) for column in zip(table.header, *table.rows[: table.most], strict=True)]
    room, groups = Console().width - sum(widths[: table.names]), list[list[int]]()
    for column in range(table.names, len(widths)):
        if not groups or sum(widths[each] for each in (*groups[-1], column)) > room > widths[groups[-1][0]]:
            groups.append([])
        groups[-1].append(column)
    for group in groups:
        header, *rows = ([*row[: table.names], *(row[each] for each in group)] for row in (table.header, *table.rows))
        yield table._replace(header=header, rows=rows)


def _rows(table: Table) -> None:
    drawn = rich.table.Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 0, 0, 1), pad_edge=True)
    for position, header in enumerate(table.header):
        justify: Any = "left" if position < table.names else "right"
        drawn.add_column(Text(printable(header)), justify=justify, overflow="fold")
    for row in table.rows[: table.most]:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    _line("")
    if table.title:
        _line(table.title, "bold")
    Console().print(drawn)
    if len(table.rows) > table.most:
        _line(f"  and {count(len(table.rows) - table.most, 'more row')}, which --json gives")
