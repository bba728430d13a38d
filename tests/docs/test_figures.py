"""The tables that docs/write_figures.py writes into the manual are up to date."""

import re
import sys

import pytest

from support import TESTS, public_data

sys.path.append(str(TESTS.parent / "docs"))

from marked_blocks import with_block, write_block
from write_figures import TABLES, measured, settled_from

QUICK = {"baselines", "cloud", "curve-bytes", "flow", "masked-bytes", "parking"}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in QUICK)) for name in TABLES]
)
def test_the_table_is_current(name):
    page, _ = TABLES[name]
    pglib = public_data("power") if name == "power-systems" else None
    current = with_block(page, name, measured(name, pglib))
    assert page.read_text(encoding="utf-8") == current, f"run: python docs/write_figures.py {name}"


def test_each_table_has_a_block_that_is_not_empty():
    for name, (page, _) in TABLES.items():
        assert f"<!-- {name} -->\n\n|" in page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("errors", "expected"),
    [([0, 0, 0], 0), ([1, 0, 1, 0], 3), ([0, 0, 1], None), ([0, float("nan"), 0], 2)],
)
def test_a_run_settles_in_the_round_after_its_last_large_error(errors, expected):
    assert settled_from(range(len(errors)), errors) == expected


@pytest.mark.parametrize("old", ["", "old\n"])
def test_writing_a_block_changes_nothing_outside_it(old, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"<!-- a -->\n{old}<!-- end -->\ntext\n<!-- b -->\n<!-- end -->\n")
    write_block(page, "a", r"\1")
    assert page.read_text() == "<!-- a -->\n\n\\1\n\n<!-- end -->\ntext\n<!-- b -->\n<!-- end -->\n"
    with pytest.raises(LookupError, match=re.escape("needs one block from <!-- c -->")):
        write_block(page, "c", "")
