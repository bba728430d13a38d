"""The site of `make docs` needs no network, shows linked source files, and refuses to build with a broken link."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from support import TESTS, TIMEOUT

ROOT = TESTS.parent
pytestmark = pytest.mark.long


def build_with(addition):
    """Builds a copy of the manual, with this added to its tutorial."""
    if not importlib.util.find_spec("mkdocs"):
        (pytest.fail if os.environ.get("APPORTION_TEST_EVERYTHING") else pytest.skip)("`make docs` installs MkDocs")
    for path in ROOT.iterdir():
        if path.name == "docs":
            shutil.copytree(path, path.name)
        elif path.is_file():
            shutil.copy(path, path.name)
        elif path.name != "build":
            Path(path.name).symlink_to(path)
    with Path("docs/tutorial.md").open("a", encoding="utf-8") as page:
        page.write(f"\n{addition}\n")
    return subprocess.run([sys.executable, "-m", "mkdocs", "build"], capture_output=True, text=True, timeout=TIMEOUT)


def test_the_site_has_the_readme_the_docstrings_and_linked_files_and_loads_nothing_from_the_network():
    done = build_with("[An example](../examples/dual_ascent.py)")
    assert done.returncode == 0, done.stderr
    site = Path("build/site")
    pages = {path.relative_to(site).as_posix(): path.read_text(encoding="utf-8") for path in site.rglob("*.html")}
    assert 'id="which-one-to-choose"' in pages["index.html"]
    assert 'href="../examples/dual_ascent.py.html"' in pages["docs/tutorial.html"]
    assert "PriceSetter" in pages["examples/dual_ascent.py.html"]
    names = re.findall(r"(?m)^::: (\S+)", Path("docs/reference/python.md").read_text(encoding="utf-8"))
    assert [name for name in names if f'id="{name}"' not in pages["docs/reference/python.html"]] == []
    remote = re.compile(r'<(?:script|link|img)\b[^>]*\b(?:src|href)="(?:https?:)?//')
    assert [name for name, page in pages.items() if remote.search(page)] == []


def test_each_kind_of_broken_link_fails_the_build():
    links = [
        "no-page.md",
        "guides/quota.md#no-heading",
        "#no-heading-here",
        "../examples/no_file.py",
        "no.png",
        "/x.md",
    ]
    done = build_with(" ".join(f"[text]({link})" for link in links))
    warnings = "\n".join(line for line in done.stderr.splitlines() if line.startswith("WARNING"))
    assert (done.returncode, [link for link in links if f"'{link}'" not in warnings]) == (1, [])
