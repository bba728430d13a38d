"""A table as a file in CSV, Markdown or LaTeX. Each format has all the rows, and escapes the user's text."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from apportion.problems.words import Table
from apportion.protocol.text import printable

from .latex import needs_unicode_font, to_latex
from .marks import BEST, FAILING, Mark, full_note, mark_of, text_of
from .spreadsheet import as_text

_NUMBER = re.compile(r"-?[0-9]+(\.[0-9]+)?(e[-+]?[0-9]+)?%?")
_GROUPED = re.compile(r"-?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]+)?%?")
_MARKDOWN_SIGNS = re.compile(r"[\\`*_\[\]<>|&~$#@{}]|:(?=\S)|(?<=www)\.")  # the last two would make links or emoji
_LIST_START = re.compile(r"^([0-9]+(?=[.)](?: |$))|(?=[-+]))(.)")


class TableFile(NamedTuple):
    """A table in one format."""

    format: str
    suffix: str
    text: str


def table_files(table: Table, title: str) -> list[TableFile]:
    return [
        TableFile("CSV", ".csv", as_csv(table)),
        TableFile("Markdown", ".md", as_markdown(table, title)),
        TableFile("LaTeX", ".tex", as_latex(table, title)),
    ]


def as_csv(table: Table) -> str:
    """Marks go into further columns, so that a marked number is still a number.

    The byte-order mark is what tells Excel that the file is UTF-8.
    """
    marked = sorted({column for row in table.rows for column, cell in enumerate(row) if mark_of(cell)})
    header = [*table.header, *(f"{table.header[column]} mark" if table.header[column] else "mark" for column in marked)]
    writer = csv.writer(text := io.StringIO(), lineterminator="\n", quoting=csv.QUOTE_ALL)
    writer.writerow(as_text(printable(cell)) for cell in header)
    for row in table.rows:
        cells = [_csv_cell(text_of(cell), is_figure=column >= table.names) for column, cell in enumerate(row)]
        writer.writerow([*cells, *(mark.word if (mark := mark_of(row[column])) else "" for column in marked)])
    return "\N{BYTE ORDER MARK}" + text.getvalue()


def _csv_cell(text: str, *, is_figure: bool) -> str:
    if is_figure and _GROUPED.fullmatch(text):
        return text.replace(",", "")
    return text if _NUMBER.fullmatch(text) else as_text(printable(text))


def as_markdown(table: Table, title: str) -> str:
    """The table in GitHub's dialect of Markdown."""

    def escaped(text: str) -> str:
        return _MARKDOWN_SIGNS.sub(r"\\\g<0>", text)

    def line(row: Sequence[str]) -> str:
        return f"| {' | '.join(_cell(cell, escaped, '&emsp;', {BEST: '**{}**', FAILING: '*{}*'}) for cell in row)} |"

    rule = "|" + "".join("---|" if column < table.names else "---:|" for column in range(len(table.header)))
    lines = [f"**{escaped(printable(title).strip())}**", "", line(table.header), rule, *map(line, table.rows)]
    if note := full_note(table):
        lines += ["", _LIST_START.sub(r"\1\\\2", escaped(printable(note).strip()))]
    return "\n".join(lines) + "\n"


def as_latex(table: Table, title: str) -> str:
    """A `table` environment that needs no package."""

    def line(row: Sequence[str]) -> str:
        styles = {BEST: r"\textbf{{{}}}", FAILING: r"\textit{{{}}}"}
        return "    " + " & ".join(_cell(cell, to_latex, r"\quad ", styles) for cell in row) + r" \\"

    columns = "".join("l" if column < table.names else "r" for column in range(len(table.header)))
    lines = [
        r"\begin{table}",
        r"  \centering",
        rf"  \caption{{{to_latex(printable(title))}}}",
        rf"  \begin{{tabular}}{{{columns}}}",
        r"    \hline",
        line(table.header),
        r"    \hline",
        *map(line, table.rows),
        r"    \hline",
        r"  \end{tabular}",
    ]
    if note := full_note(table):
        lines.append(rf"  \par\smallskip{{\footnotesize {to_latex(printable(note))}\par}}")
    text = "\n".join([*lines, r"\end{table}", ""])
    advice = "% Some of these characters may need XeLaTeX or LuaLaTeX, with a font that has them.\n"
    return advice * needs_unicode_font(text) + text


def _cell(cell: str, escaped: Callable[[str], str], indent: str, styles: dict[Mark, str]) -> str:
    """Leading spaces become an indent, which shows that a row belongs to the one above it."""
    text = printable(text_of(cell))
    shown = escaped(text.strip())
    if mark := mark_of(cell):
        shown = f"{styles[mark].format(shown) if shown else ''} {escaped(mark.sign)}"
    return indent * text.startswith(" ") + shown
