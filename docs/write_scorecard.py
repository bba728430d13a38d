"""Writes scorecard.md and the README's table from a default audit: python docs/write_scorecard.py FOLDER"""

import json
import sys
import textwrap
from pathlib import Path

from marked_blocks import DOCS, markdown_table, write_block

from apportion.problems.words import number, size
from apportion.report.table_files import as_markdown
from apportion.studies.audit_page import audit_page
from apportion.studies.audit_rows import level, median, percent

PAGE = DOCS / "background" / "scorecard.md"
README = DOCS.parent / "README.md"
OPENING = """# The scorecard

The scorecard compares the built-in algorithms, first with no faults and then under lost messages, delays, crashes and
cheating. The cases are small, so the results for your problem may differ.
[Measuring](../guides/measuring.md#audit) describes the experiment behind each row, and the
[glossary](../reference/glossary.md) defines the terms.

`apportion audit --out audit` measures every figure here, and `python docs/write_scorecard.py audit` writes the page."""


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False)


def page_of(document: dict) -> str:
    page = audit_page(document)
    parts = [OPENING, "## What each algorithm depends on"]
    parts.append("\n".join(wrapped(f"- `{name}`: {sentences}", "  ") for name, sentences in page.facts))
    for section in (section for section in page.sections if not section.is_detail):
        (table,) = section.tables
        lines = as_markdown(table, table.title).strip().splitlines()
        parts += [f"## {section.title}", "\n".join(line if line.startswith("|") else wrapped(line) for line in lines)]
    return "\n\n".join(parts) + "\n"


def comparison(document: dict) -> str:
    """A row for each algorithm of the first table."""

    def shown(column: dict, figure: str, show, absent: str) -> str:
        return absent if (value := median(column, figure)) is None else show(value)

    def breaks(column: dict, fault: str) -> str:
        own = column["limits"][fault]
        return "not at " * (own["breaks_at"] is None) + level(fault, own["breaks_at"] or own["holds_at"], "round")

    columns = {
        "algorithm": lambda column: f"`{column['algorithm']}`",
        "ends off by": lambda column: shown(column, "healthy", percent, ""),
        "rounds to 1%": lambda column: shown(column, "time to 1%", number, "not reached"),
        "bytes to 1%": lambda column: shown(column, "bytes to 1%", size, "–"),
        "over capacity by": lambda column: shown(column, "overshoot", percent, ""),
        "breaks at a loss of": lambda column: breaks(column, "loss"),
        "or a delay of": lambda column: breaks(column, "delay"),
        "a server's guess at costs is off by": lambda column: shown(column, "leak: server", percent, "no server"),
    }
    rows = [[cell(column) for cell in columns.values()] for column in document["columns"] if column["table"] == 0]
    return markdown_table(list(columns), rows)


if __name__ == "__main__":
    document = json.loads(Path(sys.argv[1], "summary.json").read_text(encoding="utf-8"))
    PAGE.write_text(page_of(document), encoding="utf-8")
    write_block(README, "comparison", comparison(document))
