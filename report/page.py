"""A report as one HTML file that needs no network. Its content security policy forbids any request.

The page saves each of its charts as SVG, and holds each of its tables as the files of `table_files.py`.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib import resources, util
from pathlib import Path

import jinja2

from apportion.problems.words import Fact, Table
from apportion.protocol.text import printable

from . import graph
from .charts import FONT, Chart
from .marks import full_note, mark_of
from .table_files import table_files

_MOST_ROWS = 200


@dataclass
class Section:
    """A heading of a page, with the charts and the tables beneath it."""

    title: str
    charts: list[Chart] = field(default_factory=list)
    graph: "graph.Graph | None" = None
    tables: list[Table] = field(default_factory=list)
    is_detail: bool = False  # shown on the page, but not printed on the terminal


@dataclass(kw_only=True)
class Page:
    """The content of a report, from its verdict to its last section."""

    title: str
    verdict: tuple[str, str] | None = None  # its words and its colour
    facts: list[Fact] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    sections: list[Section]
    columns: list[Section] = field(default_factory=list)  # side by side, below the sections


def render(page: Page) -> Iterator[bytes]:
    return with_plotly(template("page.html").render(page=page))


def with_plotly(text: str) -> Iterator[bytes]:
    before, _, after = text.rpartition("<!-- plotly.js -->")
    yield from (before.encode(errors="backslashreplace"), b"<script>", plotly_js(), b"</script>", after.encode())


def template(name: str) -> jinja2.Template:
    return _environment().get_template(name)


@functools.cache
def _environment() -> jinja2.Environment:
    loader = jinja2.FunctionLoader(lambda name: (resources.files(__package__) / name).read_text(encoding="utf-8"))
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters.update(printable=printable, file_stem=_file_stem, mark=mark_of, full_note=full_note)
    environment.globals.update(
        most_rows=_MOST_ROWS, planes=graph.PLANE_COLOURS, graph_width=graph.WIDTH, font=FONT, table_files=table_files
    )
    return environment


def _file_stem(title: str) -> str:
    return "-".join(re.findall(r"[^\W_]+", title.lower().replace("'", "")))[:60] or "unnamed"


def plotly_js() -> bytes:
    """Reads plotly.js from plotly's files, because importing plotly would take longer than writing the report."""
    spec = util.find_spec("plotly")
    assert spec is not None
    assert spec.origin is not None
    return (Path(spec.origin).parent / "package_data" / "plotly.min.js").read_bytes()
