"""Draws the README's picture, three charts from the report on `cloud`: python docs/draw_picture.py

It needs Chromium, and Playwright from the `test` extra.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from apportion.deploy import load, run

PICTURE = Path(__file__).with_name("report.png")
WIDTH = 1360  # room for three charts side by side
CHARTS = ("Share of cpu, by agent", "Allocation against the optimum", "Distance from the optimum")
KEEP_ONLY = """titles => {
    const figures = titles.map(title => document.querySelector(`.chart[aria-label="${title}"]`).closest("figure"));
    document.querySelector(".charts").replaceChildren(...figures);
    document.querySelectorAll(".save").forEach(buttons => buttons.remove());
}"""


def main() -> None:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("Chromium is not installed")
    with tempfile.TemporaryDirectory() as scratch:
        report = run(load("cloud"), sim=True, out=Path(scratch, "run")).folder / "report.html"
        with sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=chromium).new_page(
                viewport={"width": WIDTH, "height": 1000}
            )
            page.goto(report.as_uri(), wait_until="networkidle")
            page.evaluate(KEEP_ONLY, list(CHARTS))
            page.locator(".charts").first.screenshot(path=PICTURE)


if __name__ == "__main__":
    main()
