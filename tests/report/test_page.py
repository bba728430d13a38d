"""The report, in a real browser."""

import os
import re
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from support import TESTS, apportion, buffers, placement, rows, share, simulate

pytestmark = pytest.mark.long

HOSTILE = ["<script>alert(1)</script>", "=1+1", '<a href="x">[red]{{7*7}}</a>', "</script><img src=x>"]


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip)("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def look(browser):
    """Opens a report, and checks what must hold of every one."""
    page, trouble = browser.new_page(), []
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
        return page

    yield open_report
    page.close()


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
    assert HOSTILE[3] in look("out").locator("body").inner_text()
