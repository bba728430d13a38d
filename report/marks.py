"""Marks a table's cell as the best of its kind or as failing: `Table(header, [["error", best("0.1%"), "3%"]])`."""

from typing import NamedTuple, Self

from apportion.problems.words import Table


class Mark(NamedTuple):
    """The word for a mark, and the sign that shows it without colour."""

    word: str
    sign: str


BEST, FAILING = Mark("best", "★"), Mark("failing", "✗")


class Marked(str):
    """A cell with a mark. Its string value is the text and then the sign, so a terminal shows the mark too.

    Joining it to other text gives a plain string, which `mark_of` does not recognise as marked.
    """

    __slots__ = ("mark", "text")
    mark: Mark
    text: str

    @classmethod
    def of(cls, text: str, mark: Mark) -> Self:
        cell = cls(f"{text_of(text)} {mark.sign}")
        cell.text, cell.mark = text_of(text), mark
        return cell


def best(text: str) -> Marked:
    return Marked.of(text, BEST)


def failing(text: str) -> Marked:
    return Marked.of(text, FAILING)


def text_of(cell: str) -> str:
    return cell.text if isinstance(cell, Marked) else cell


def mark_of(cell: str) -> Mark | None:
    return cell.mark if isinstance(cell, Marked) else None


def full_note(table: Table) -> str:
    """A legend of the marks that the table uses, followed by the table's own note."""
    used = {mark_of(cell) for row in table.rows for cell in row}
    keys = [f"{mark.sign} {mark.word}." for mark in (BEST, FAILING) if mark in used]
    return " ".join(filter(None, [*keys, table.note]))
