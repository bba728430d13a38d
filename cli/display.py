"""Results on the terminal. Every cell is plain text, so a name is never taken for markup."""

from pathlib import Path
from typing import Any

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from apportion.problems.words import Fact, Table
from apportion.protocol.text import printable
from apportion.report import verdict
from apportion.report.marks import full_note
from apportion.studies.pages import study_page

_COLUMN_WIDTH = 19  # a table with more columns of words than fit is printed in parts
_LABEL_WIDTH = 24


def show_catalog(catalog: dict[str, list[dict[str, str]]]) -> None:
    for key, header in (("scenarios", ("scenario", "algorithm", "")), ("algorithms", ("algorithm", "problem", ""))):
        _table(Table(header, [list(row.values()) for row in catalog[key]], names=3, most=len(catalog[key])))


def show_solution(solution: dict[str, Any], folder: Path | None) -> None:
    _line(f"{solution['scenario']}: the central optimum", "bold")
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
        fitting = (
            max(1, (Console().width - _LABEL_WIDTH) // _COLUMN_WIDTH) if table.names == len(table.header) else 1000
        )
        for first in range(1, len(table.header), fitting):
            header, *rows = ([row[0], *row[first : first + fitting]] for row in (table.header, *table.rows))
            _table(table._replace(header=header, rows=rows))
        if (note := full_note(table)) and table.rows:
            Console().print(Text(note, "dim"))
    for warning in page.warnings:
        _line(f"warning: {warning}", "yellow")
    _where(folder)


def _where(folder: Path) -> None:
    _line("")
    _line(f"Results are in {folder}. Open report.html there for the plots")


def _line(text: str, style: str = "") -> None:
    Console().print(Text(printable(text), style), soft_wrap=True)


def _facts(facts: list[Fact], style: str = "") -> None:
    for label, text in facts:
        Console().print(Text.assemble(f"  {label:<18} ", (printable(text), style)), soft_wrap=True)


def _table(table: Table) -> None:
    if not table.rows:
        return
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
        _line(f"  and {len(table.rows) - table.most:,} more, which --json gives")
