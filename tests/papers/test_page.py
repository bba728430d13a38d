"""The page that `make papers` draws."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from apportion.control_unit.placement.sampling import sample_count
from apportion.studies.papers.placement import TABLE_I

from support import TIMEOUT

RESULT_FIGURES = {
    "Alam": {"2", "3", "4", "5", "6", "7", "8", "10", "11", "12"},
    "Dalalah": {"3", "4", "5"},
    "Piovesan": {"3", "4", "5", "6"},
    "Bovopoulos": {"5.1", "5.2", "5.4"},
    "Cassandras": {"3"},
}


def papers(*arguments):
    command = [sys.executable, "-P", "-m", "apportion.studies.papers", *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)


def test_figure_3_has_the_sample_sizes_of_table_1():
    assert [sample_count(*pair) for pair in TABLE_I] == [459, 528, 919, 1058, 1379, 5296, 6905]


@pytest.mark.long
def test_the_quick_page_draws_every_result_figure_from_runs(browser):
    done = papers("--quick", "--out", "out")
    assert (done.returncode, done.stdout.strip()) == (0, str(Path("out", "report.html"))), done.stderr
    assert [path.name for path in Path().rglob("*")] == ["out", "report.html"]
    assert "already holds results" in papers("--quick", "--out", "out").stderr

    page, trouble = browser.new_page(), []
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: None if request.is_navigation_request() else trouble.append(request.url))
    page.goto(Path("out", "report.html").absolute().as_uri(), timeout=120_000)
    assert trouble == []
    assert page.locator(".xtitle").count() == page.locator(".chart").count()

    def figures(author, title="Figure"):
        section = page.locator("section", has=page.locator("h2", has_text=author))
        return section.locator("figure", has=page.locator("figcaption", has_text=title))

    def lines(author, title):
        drawn = figures(author, title).first.locator(".chart").evaluate("chart => chart.data")
        return {line["name"]: line for line in drawn}

    for author, numbers in RESULT_FIGURES.items():
        captions = " ".join(figures(author).locator("figcaption").all_text_contents())
        assert set(re.findall(r"Figure (\d+(?:\.\d)?)", captions)) == numbers
    totals = lines("Alam", "Figure 8")["cpu"]["y"]
    assert len(totals) == 50
    assert min(totals) < 15 < max(totals)
    assert lines("Dalalah", "Figure 4")["agent-1"]["y"][-1] == pytest.approx(0.07222, rel=0.01)
    assert lines("Piovesan", "Figure 3")["mean"]["x"] == [459, 919]
    agents, fit = lines("Piovesan", "Figure 5").values()
    assert len(agents["x"]) == 50
    assert np.interp(np.mean(agents["x"]), fit["x"], fit["y"]) == pytest.approx(np.mean(agents["y"]), rel=1e-4)
    assert lines("Bovopoulos", "Figure 5.1")["parallel"]["y"] == pytest.approx([1.33333, 2.16684], rel=1e-5)
    assert lines("Cassandras", "Figure 3")["optimum"]["y"][0] == pytest.approx(0.09254, abs=5e-6)
