"""The manual's commands work, its links lead somewhere, and what it copies from the code is current.

A page's `sh` and `python` blocks run in order, in one shell. A block after "Save this as `NAME`" is written to that
file, and each line of a `text` block must have been printed.
"""

import contextlib
import json
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import apportion.problems

from support import TESTS, TIMEOUT, free_ports

ROOT = TESTS.parent
PAGES = {path.stem: path for path in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])}
BLOCK = re.compile(r"(?:Save\s+this\s+as\s+`(\S+)`[^`]*)?^```(\w+)\n(.*?)^```$", re.DOTALL | re.MULTILINE)

# What is run in place of what is written. Most only shorten a run.
STAND_INS = {
    "README": {
        "make run  ": "make -s -n run | sed 's/$/ --rounds 100/' | sh -e ",
        "make test": "make -n test",  # it would run itself
        "make compose": "make -n compose",  # the page on deploying runs it
    },
    "deploying": {
        "make compose": "make compose SCENARIO='cloud --rounds 100'",
        "--processes 6": "--processes 2 --rounds 100",
        "--host server-1=rack.example": "--host server-1=rack.example --help",  # there are no such hosts
        "sleep 5;": "until [ -d nodes ]; do sleep 1; done; sleep 2;",  # on a busy machine
    },
    "watching": {"--rounds 600": "--rounds 60", "at = 200, back_at = 400": "at = 20, back_at = 40"},
    "quota": {"--metrics 9400": "--metrics {port} --port $(({port} + 1)) &\nuntil [ -e agent.toml ]; do sleep 1; done"},
    "measuring": {
        "--agents 10,100,1000": "--agents 10,100,1000 --rounds 50",
        "apportion audit  ": "apportion audit --algorithm one-bit-price --seeds 1 --rounds 30 ",
        "one-bit-price --seeds 5": "one-bit-price --seeds 1 --rounds 30",
        "--rounds 500": "--rounds 50",
        "--seeds 10": "--seeds 2",
    },
    "adding-an-algorithm": {
        "--rounds 500": "--rounds 50",
        "--rounds 100": "--rounds 20",
        "audit --algorithm dual_ascent:DualAscent": "audit --algorithm dual_ascent:DualAscent --seeds 1 --rounds 30",
    },
}

# As in a notebook, a block may use `async with` outside a function.
RUN_PYTHON = """
import ast, asyncio, sys
result = eval(compile(sys.argv[1], "block", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), {"__name__": "__main__"})
result and asyncio.run(result)
"""


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def follow(page):
    """In a folder that looks like a checkout after `make run`."""
    for name, target in {"examples": ROOT / "examples", "Makefile": ROOT / "Makefile", ".venv": sys.prefix}.items():
        Path(name).symlink_to(target)
    text, port = text_of(page), free_ports(4)
    for written, instead in STAND_INS.get(page, {}).items():
        assert written in text
        text = text.replace(written, instead.format(port=port))
    script = ['make() { command make -o .venv/has-product -o .venv/has-tools "$@"; }', "source .venv/bin/activate"]
    promised = []
    for file, language, content in BLOCK.findall(text):
        if file:
            Path(file).write_text(content, encoding="utf-8")
        elif language == "sh":
            script.append(content)
        elif language == "python":
            script.append(shlex.join(["python", "-c", RUN_PYTHON, content]))
        elif language == "text":
            promised += content.splitlines()
    printed = {line.strip() for line in shell("\n".join(script)).splitlines()}
    assert [line for line in promised if line.strip() not in printed] == []
    for logs in Path().glob("**/logs"):  # the shell does not see a run fail in the background
        assert json.loads(logs.with_name("summary.json").read_text())["status"] == "finished"


def shell(script):
    """What it prints. Whatever it leaves running is ended."""
    with Path("printed.txt").open("w+", encoding="utf-8") as output:
        process = subprocess.Popen(["bash", "-ec", script], stdout=output, stderr=output, process_group=0)
        try:
            status = process.wait(2 * TIMEOUT)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    printed = Path("printed.txt").read_text(encoding="utf-8")
    assert status == 0, printed
    assert "Traceback" not in printed
    return printed


@pytest.mark.long
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != "deploying" and re.search("```(sh|python)", text_of(page))]
)
def test_a_newcomer_can_follow_the_page(page):
    follow(page)


@pytest.mark.containers
@pytest.mark.usefixtures("compose_command")
def test_a_newcomer_can_follow_the_page_on_deploying():
    follow("deploying")


def anchors(path):
    headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", path.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_each_link_leads_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text_of(page)):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_leads_to_every_page():
    assert [page for page in PAGES if page != "README" and f"{page}.md)" not in text_of("README")] == []


@pytest.mark.parametrize("name", ["dual_ascent", "urgent_charging", "price_consensus", "little_pacing"])
def test_the_guide_shows_each_example_algorithm_whole_in_under_80_lines(name):
    example = (ROOT / "examples" / f"{name}.py").read_text(encoding="utf-8")
    assert example in text_of("adding-an-algorithm")
    assert example.count("\n") < 80


def test_the_reference_has_every_name_that_an_algorithm_may_import():
    assert [name for name in apportion.problems.__all__ if not re.search(rf"`{name}\b", text_of("algorithms"))] == []


def test_the_table_of_messages_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "write_messages.py"))["current_page"]() == text_of("protocol")
