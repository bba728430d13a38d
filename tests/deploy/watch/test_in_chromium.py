"""The live page in a real browser, beside a real cluster."""

import os
import re
import signal
from pathlib import Path

import pytest
from playwright.sync_api import expect

from support import TIMEOUT, finish, share

pytestmark = pytest.mark.long

NAMES = ["<script>alert(1)</script>", '<a href="x">{{7*7}}</a>', "</script><img src=x>", "<!-- plotly.js -->"]
expect.set_options(timeout=1000 * TIMEOUT / 3)


@pytest.fixture
def page(browser):
    page, trouble = browser.new_page(), []
    page.set_default_timeout(1000 * TIMEOUT / 3)
    page.on("pageerror", trouble.append)
    page.on("dialog", lambda dialog: (trouble.append(dialog.message), dialog.dismiss()))
    yield page
    page.close()
    assert trouble == []


def address(process):
    return re.fullmatch(r"Watch the run at (http://127\.0\.0\.1:\d+/)\n", process.stderr.readline())[1]


def test_it_shows_a_crash_in_mid_run_and_becomes_the_report(page, launch):
    agents = [{"name": name, "cost": f"{weight} * x^2"} for weight, name in enumerate(NAMES, start=1)]
    file = share(agents, algorithm="dual-gradient", name=NAMES[2], rounds=20_000, clock="wall", speed=10, patience=20)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
    process = launch("run", file, "--watch", "--json", "--out", "out")
    page.goto(url := address(process))

    expect(page.locator("#status")).to_contain_text("6 up")
    expect(page.locator("#status")).to_contain_text(re.compile(r"%, as scored up to round \d+.*[\d.]+ kB on the wire"))
    expect(page.locator(".edge", has_text=f"{NAMES[1]} → x-pool: use")).to_have_count(1)
    expect(page.locator(".ytitle")).to_have_text(["distance (%)", "amount (units of x)"])
    assert page.locator("#roles bdi").all_text_contents() == ["control-unit", "x-pool", *NAMES]
    assert page.title() == page.locator("h1").inner_text() == f"{NAMES[2]}: dual-gradient, 4 agents, seed 1"
    assert page.locator("a, img, button:visible").count() == 0

    started = dict(line.split(" ", 1)[::-1] for line in Path("out/logs/processes.log").read_text().splitlines())
    os.kill(int(started[NAMES[0]]), signal.SIGKILL)
    expect(page.locator("#roles .lost bdi")).to_have_text([NAMES[0]])
    expect(page.locator("#status")).to_contain_text("1 lost, 5 up")
    expect(page.locator("#links circle", has_text=f"{NAMES[0]}: lost")).to_have_count(1)

    process.send_signal(signal.SIGINT)
    assert [loss["name"] for loss in finish(process, 130)["lost"]] == [NAMES[0]]
    expect(page.locator(".verdict")).to_have_text(re.compile("Interrupted.*1 role lost"))
    expect(page.locator(".xtitle")).to_have_count(page.locator(".chart").count())
    with page.expect_download() as download:
        page.locator("button:text-is('SVG')").first.click()
    assert download.value.suggested_filename == "distance-from-the-optimum.svg"
    assert (errors, [each for each in requests if not each.startswith("blob:")]) == ([], [url, f"{url}events"])

    texts = "h1, dl, .warning, figcaption, table"
    shown = page.title(), page.locator(texts).all_text_contents()
    page.goto(Path("out/report.html").absolute().as_uri())
    assert shown == (page.title(), page.locator(texts).all_text_contents())


def test_it_says_so_when_the_launcher_is_killed(page, launch):
    process = launch("run", share(["x^2"], rounds=10**7), "--sim", "--watch")
    page.goto(address(process))
    expect(page.locator(".verdict")).to_have_text("Running")
    expect(page.locator("#trouble")).to_be_hidden()
    process.kill()
    expect(page.get_by_role("alert")).to_contain_text("The run no longer answers")
