"""Users' own algorithms."""

import asyncio
import json
import os
import shutil
import sys
import types
from pathlib import Path

import pytest

from apportion.deploy import InputError, load, run

from support import TESTS, apportion, refusal, share

EXAMPLE = TESTS.parent / "examples" / "dual_ascent.py"


@pytest.fixture
def mine():
    Path("mine").mkdir()
    shutil.copy(EXAMPLE, "mine/rule.py")
    return Path(share(["x^2", "2 * x^2"], algorithm="rule:DualAscent", rounds=1000)).rename("mine/case.toml")


def test_it_runs_in_both_drivers_after_saying_that_it_loads_code(mine):
    cluster, simulated = (apportion("run", mine, "--json", *options) for options in ([], ["--sim"]))
    assert cluster.stderr.startswith("warning: mine/case.toml names Python code, which is now loaded and run")
    summary = json.loads(cluster.stdout)
    assert (summary["algorithm"], summary["processes"], summary["error"] < 1e-3) == ("dual-ascent", 4, True)
    assert summary["allocation"] == json.loads(simulated.stdout)["allocation"]


@pytest.mark.long
def test_it_is_measured_like_any_other(mine):
    overhead = json.loads(apportion("overhead", mine, "--agents", "2,8", "--rounds", 50, "--json").stdout)
    assert overhead["sizes"][1]["per_unit"]["signal"]["information_bits"] == pytest.approx(64, abs=1)
    (column,) = json.loads(apportion("audit", mine, "--seeds", 1, "--json").stdout)["columns"]
    assert (column["failures"], column["figures"]["loss 10%"]["median"] < 0.01) == ([], True)


@pytest.mark.parametrize(
    "command", [["solve", "--algorithm", "rule:DualAscent"], ["sweep", "--vary", "algorithm=aimd,rule:DualAscent"]]
)
def test_code_from_an_option_is_not_blamed_on_the_scenario_and_a_bare_parameter_is_explained(command):
    shutil.copy(EXAMPLE, "rule.py")
    warning, error = apportion(*command, "cloud", "--set", "gain=0.3", status=2).stderr.splitlines()
    assert warning.startswith("warning: the algorithm that you chose is Python code")
    assert error.endswith('Did you mean "parameters.gain", which is a parameter of rule:DualAscent?')


def test_an_entry_point_gives_it_a_name(mine):
    Path("mine/rule-1.dist-info").mkdir()
    Path("mine/rule-1.dist-info/METADATA").write_text("Name: rule\nVersion: 1\n")
    Path("mine/rule-1.dist-info/entry_points.txt").write_text("[apportion.algorithms]\nascent = rule:DualAscent\n")
    done = apportion(
        "run", "cloud", "--algorithm", "ascent", "--sim", "--rounds", 5, env=os.environ | {"PYTHONPATH": "mine"}
    )
    assert done.stdout.startswith("cloud: dual-ascent")


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("nowhere:Rule", 'cannot import "nowhere:Rule": ModuleNotFoundError'),
        ("rule.py", 'names a file. Write module:Class, such as "rule:MyAlgorithm"'),
        ("mine/rule.py:Rule", 'names a file. Write module:Class, such as "rule:Rule"'),
        ("rule", "For an algorithm of your own, write module:Class"),
        ("json:dumps", "is not a subclass of an algorithm"),
        ("apportion.scenarios:ShareAlgorithm", "lacks name, agent, control_unit"),
    ],
)
def test_a_bad_name_is_refused(name, words):
    assert words in refusal(share(["x^2"], algorithm=name))


def test_in_a_notebook_run_works_inside_the_loop_and_names_what_processes_cannot_import(monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", notebook := types.ModuleType("__main__"))
    exec(EXAMPLE.read_text(), vars(notebook))
    file = share(["x^2", "2 * x^2"], rounds=1000)

    async def cell():
        return run(load(file, rounds=60)).allocation, run(
            load(file, algorithm=notebook.DualAscent), sim=True
        ).allocation

    for allocation in asyncio.run(cell()):
        assert allocation[:, 0] == pytest.approx([4, 2], rel=1e-3)
    with pytest.raises(
        InputError, match="defined in a script or a notebook, so the cluster's processes cannot import it"
    ):
        run(load(file, algorithm=notebook.DualAscent))
