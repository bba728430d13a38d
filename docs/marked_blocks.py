"""The parts of the manual that scripts write. Each stands between the lines `<!-- NAME -->` and `<!-- end -->`."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parent


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Returns a table whose cells are taken as Markdown, with nothing escaped."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def with_block(page: Path, name: str, content: str) -> str:
    """Returns the text of the page, with `content` in place of its block of that name."""
    block = re.compile(rf"^<!-- {re.escape(name)} -->\n.*?^<!-- end -->$", re.DOTALL | re.MULTILINE)
    filled = f"<!-- {name} -->\n\n{content}\n\n<!-- end -->"
    text, found = block.subn(lambda _: filled, page.read_text(encoding="utf-8"))
    if found != 1:
        raise LookupError(f"{page}: needs one block from <!-- {name} --> to <!-- end -->, and has {found}")
    return text


def write_block(page: Path, name: str, content: str) -> None:
    page.write_text(with_block(page, name, content), encoding="utf-8")
