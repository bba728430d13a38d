"""The report, in a real browser."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from apportion.problems.words import Table
from apportion.report.charts import Chart
from apportion.report.marks import best, failing
from apportion.report.page import Page, Section, render

from support import TESTS, apportion, buffers, placement, rows, share, simulate

pytestmark = pytest.mark.long

HOSTILE = ["<script>alert(1)</script>", "=1+1", '<a href="x">[red]{{7*7}}</a>', "</script><img src=x>"]
SVG = "{http://www.w3.org/2000/svg}"
LOG_TICKS = """() => [...document.querySelectorAll(".chart")].flatMap(chart => ["x", "y"]
    .filter(axis => chart.layout[axis + "axis"].type == "log")
    .map(axis => [...chart.querySelectorAll(`.${axis}tick text`)].map(tick => tick.textContent)))"""


@pytest.fixture
def look(browser):
    """Opens a report, and checks what must hold of every one."""
    page, trouble = browser.new_page(offline=True), []
    page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: None if request.is_navigation_request() else trouble.append(request.url))

    def open_report(folder):
        file = Path(folder, "report.html").absolute()
        page.goto(file.as_uri(), timeout=120_000)
        charts = page.locator(".chart").count()
        axes = page.locator(".xtitle, .ytitle").all_text_contents()
        assert (trouble, len(axes)) == ([], 2 * charts)
        assert charts > 0
        assert [title for title in axes if not re.fullmatch(r".+ \(.+\)", title)] == []
        assert file.stat().st_size < 10e6
        assert page.locator("button:text-is('SVG')").count() == page.locator("figure").count()
        for name in ("CSV", "Markdown", "LaTeX"):
            assert page.locator(f"button:text-is('{name}')").count() == page.locator("table").count()
        for ticks in page.evaluate(LOG_TICKS):
            assert len(ticks) > 1
            assert all(re.fullmatch("1|10(−?[0-9]+)?", tick.replace("\u200b", "")) for tick in ticks), ticks
        return page

    yield open_report
    page.close()
    assert trouble == []


def saved(page, button):
    """The name and the text of the file that a click on the button saves."""
    with page.expect_download(timeout=120_000) as download:
        button.click()
    return download.value.suggested_filename, download.value.path().read_text(encoding="utf-8-sig")


def saved_texts(page, figure):
    """Of the figure's SVG file, which must hold nothing that runs or links."""
    name, text = saved(page, figure.locator(".save button"))
    svg = ElementTree.fromstring(text)
    assert (Path(name).suffix, svg.tag, svg.get("width")) == (".svg", f"{SVG}svg", "640")
    assert not {f"{SVG}{tag}" for tag in ("script", "a", "image", "img")} & {each.tag for each in svg.iter()}
    assert figure.locator("figcaption").inner_text().startswith(svg.find(f"{SVG}title").text)
    return {"".join(each.itertext()) for each in svg.iter(f"{SVG}text")}


def titles(page):
    return "\n".join(page.locator("figcaption").all_text_contents())


def test_it_opens_with_the_verdict_marks_faults_and_keeps_names_as_text(look):
    agents = [{"name": name, "cost": f"{weight} * x^2"} for weight, name in enumerate(HOSTILE, start=1)]
    file = share(agents, name=HOSTILE[0], faults={"crash": [{"name": HOSTILE[2], "at": 50, "back_at": 80}]})
    printed = apportion("run", file, "--sim", "--out", "out").stdout
    page = look("out")
    assert page.locator("h1").inner_text().startswith(HOSTILE[0])
    assert page.locator("h1 + p").inner_text() == "Converged in its last phase"
    assert set(HOSTILE) <= set(page.locator(".legendtext").all_text_contents())
    assert f"crash: {HOSTILE[2]}" in page.locator(".shapelayer text").all_text_contents()
    assert page.locator("a, img").count() == 0
    assert all(
        words in titles(page) for words in ("Share of x", "Marginal costs", "Use of x", "by plane", "Who talked")
    )
    assert HOSTILE[0] in printed
    assert "'=1+1" in {row["from"] for row in rows("out/links.csv")}
    assert set(HOSTILE) <= saved_texts(page, page.locator("figure", has_text="Share of x"))
    assert {"=1+1", "x-pool", "signal"} <= saved_texts(page, page.locator("figure", has_text="Who talked"))
    assert "optimum" in saved_texts(page, page.locator("figure", has_text="Cost over time"))
    assert (
        HOSTILE[2] in next(csv.DictReader(io.StringIO(saved(page, page.locator("[data-file='faults.csv']"))[1])))["who"]
    )


def test_any_page_saves_its_charts_and_whole_tables_and_shows_its_marks(look):
    narrow = Chart("Narrow", "x (m)", "y (m)", log_x=True, log_y=True)
    narrow.line("only", [2, 3], [20, 70], 0)
    wide = Chart("Wide", "x (name)", "y (m)", log_y=True)
    wide.bars("α & <b>β</b> &amp;", ["a&b", "<i>"], [1e-20, 1e9], 0)
    wide.optimum(["a&b", "<i>"], [5, 5])
    cells = [[HOSTILE[3], best("0.1%"), failing("9%")], *([f"row {i}", "1,234", "-5"] for i in range(300))]
    section = Section("All", [narrow, wide], tables=[Table(("name", "α", "b"), cells, title="../Scores: α")])
    Path("report.html").write_bytes(b"".join(render(Page(title="Any", sections=[section]))))
    page = look(".")
    assert {"α & <b>β</b> &amp;", "a&b", "<i>", "optimum"} <= saved_texts(page, page.locator("figure").nth(1))
    assert "The optimum is 5." in titles(page)
    assert page.locator("td .best, td .failing").all_text_contents() == ["0.1%\xa0★", "9%\xa0✗"]
    assert "★ best. ✗ failing." in page.locator(".note").all_text_contents()
    files = dict(saved(page, button) for button in page.locator(".table button").all())
    assert list(files) == ["scores-α.csv", "scores-α.md", "scores-α.tex"]
    assert all("row 299" in text for text in files.values())
    assert list(csv.reader(io.StringIO(files["scores-α.csv"])))[1] == [HOSTILE[3], "0.1%", "9%", "best", "failing"]


@pytest.mark.parametrize(
    ("scenario", "keys", "words"),
    [
        (lambda: "parking", {"rounds": 250}, "20 of 900 agents"),
        (lambda: "tandem", {"duration": 10}, "Jobs waiting, by server"),
        (lambda: "parallel", {"duration": 200, "parameters": {"max_delay": 0.75}}, "Throughput against delay"),
        (lambda: buffers([2, 4], [0.8, 0.2]), {"duration": 3000}, "Summed loss over time"),
        (lambda: placement(["log(x)"] * 3, [{"x": 1}, {"x": 2}]), {"rounds": 20}, "Utility over time"),
    ],
    ids=["900 agents", "flow", "routing", "buffers", "placement"],
)
def test_each_problem_has_its_papers_plots(scenario, keys, words, look):
    assert words in titles(look(simulate(scenario(), saved=True, **keys).folder))


def test_runs_lie_side_by_side_and_stored_ones_still_open(look):
    fresh = simulate("cloud", rounds=50).folder
    apportion("report", fresh, *sorted((TESTS / "stored").glob("*/*")), "--out", "both")
    page = look("both")
    assert page.locator(".columns section").count() == 1 + len(list((TESTS / "stored").glob("*/*")))
    assert "A: aimd" in page.locator("th").all_text_contents()


@pytest.mark.parametrize(
    "arguments",
    [["overhead", "--agents", "2,4"], ["audit", "--seeds", 1], ["sweep", "--vary", "faults.loss=0,0.2", "--seeds", 2]],
    ids=lambda arguments: arguments[0],
)
def test_every_study_has_a_page(arguments, look):
    apportion(*arguments, share(["x^2", "2 * x^2"], rounds=30, name=HOSTILE[3]), "--out", "out")
    page = look("out")
    assert HOSTILE[3] in page.locator("body").inner_text()
    assert saved_texts(page, page.locator("figure").first)
    assert saved(page, page.locator("button:text-is('LaTeX')").first)[1].startswith("\\begin{table}")
