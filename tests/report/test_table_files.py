"""A saved table is read back by the kind of program that it is meant for."""

import csv
import html
import io
import re
import shutil
import string
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from apportion.problems.words import Table
from apportion.report.latex import needs_unicode_font, to_latex
from apportion.report.marks import best, failing
from apportion.report.table_files import as_csv, as_latex, as_markdown

from support import TIMEOUT

TEXTS = st.text(string.punctuation + "ab1 α", min_size=1).map(str.strip).filter(bool)
SCORES = Table(("", "aimd", "admm"), [["error", failing("3.5%"), best("0.1%")], ["  bytes", "1,234,567", best("-12")]])


def test_csv_keeps_numbers_as_numbers_and_marks_beside_them():
    frame = pd.read_csv(io.BytesIO(as_csv(SCORES._replace(rows=SCORES.rows[1:])).encode()), index_col=0)
    assert frame.to_dict("index") == {"  bytes": {"aimd": 1234567, "admm": -12, "admm mark": "best"}}


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+A1", "@SUM(A1)", "  =A1", "'quoted", "-2 ± 1"])
def test_csv_keeps_a_formula_as_text(name):
    text = as_csv(Table(("1,000", name), [["1,000", name], [name, best(name)]])).removeprefix("\ufeff")
    kept = f"'{name}"
    assert list(csv.reader(io.StringIO(text))) == [
        ["1,000", kept, f"{kept} mark"],
        ["1,000", kept, ""],
        [kept, kept, "best"],
    ]


def rendered(markdown):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown)


@given(TEXTS)
@example(r"a\|b")
@example("[x](y) <b>`c`</b> &amp; ~~d~~")
@example("1. a")
@example("- a")
@example("---")
def test_markdown_shows_any_text_as_it_is(text):
    page = rendered(as_markdown(Table((text, "b"), [[text, best(text)]], note=text), text))
    assert set(re.findall("<([a-z0-9]+)", page)) == {"p", "strong", "table", "thead", "tbody", "tr", "th", "td"}
    parts = [html.unescape(re.sub("<.*?>", "", part)) for part in re.findall("<(?:p|t[hd])(?: .*?)?>(.*)", page)]
    assert parts == [text, text, "b", text, f"{text} ★", f"★ best. {text}"]
    assert f"<p>{html.escape(text, quote=False)}</p>" in rendered(
        as_markdown(Table("a", ["b"], note=text), "t")
    ).replace("&quot;", '"')


def test_markdown_and_latex_show_marks_and_indents():
    page, latex = rendered(as_markdown(SCORES, "Scores")), as_latex(SCORES, "Scores")
    assert all(part in page for part in ("<em>3.5%</em> ✗", "<strong>0.1%</strong> ★", "\u2003bytes", "★ best."))
    assert r"error & \textit{3.5\%} $\times$ & \textbf{0.1\%} $\star$ \\" in latex
    assert r"\quad bytes & 1,234,567 & \textbf{$-$12} $\star$ \\" in latex


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("a_b & 5% #1 $2", r"a\_b \& 5\% \#1 \$2"),
        ("Ω, λ and Α", r"$\Omega$, $\lambda$ and $\mathrm{A}$"),
        ("10⁻³ ± x₁", r"10$^{-3}$ $\pm$ x$_{1}$"),
        ("gen-1 --x (-2)", r"gen-1 -{}-x ($-$2)"),
        ("Zu\u0308rich", "Zürich"),
    ],
)
def test_latex_spells_out_signs_and_greek(text, latex):
    assert to_latex(text) == latex


def test_latex_says_when_it_needs_another_engine():
    assert as_latex(Table(["Москва"], [["東京"]]), "t").startswith("% Some of these characters may need XeLaTeX")


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdfLaTeX is not installed")
def test_pdflatex_sets_every_character_for_which_no_other_engine_is_asked():
    characters = [char for char in map(chr, range(33, 0x2800)) if not needs_unicode_font(to_latex(char))]
    assert set(string.punctuation + "αβγδεζηθικλμνξοπρστυφχψωΓΔΘΛΞΠΣΦΨΩéüñßł±≤") <= set(characters)
    cells = [[char, best(f"{char}{char}x")] for char in characters]
    tables = (Table(("[a]", "*"), cells[i : i + 30], note=string.punctuation) for i in range(0, len(cells), 30))
    body = "\\clearpage\n".join(as_latex(table, string.punctuation) for table in tables)
    Path("paper.tex").write_text(rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}", "utf-8")
    command = ["pdflatex", "-halt-on-error", "-no-shell-escape", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, errors="replace", timeout=TIMEOUT)
    assert done.returncode == 0, done.stdout[-800:]
