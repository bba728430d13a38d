"""What `run` returns, with a folder and without one."""

import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from apportion.deploy import RunError, load, run, solve

from support import TIMEOUT, buffers, placement, share

CAR = {"need": 2, "max": 3, "leave": 20}


@pytest.fixture
def leftovers(tmp_path, monkeypatch):
    """Lists what has appeared in the current folder and in the system's temporary one, apart from the scenario."""
    (tmp_path / "temporary").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "temporary"))
    monkeypatch.setattr(tempfile, "tempdir", None)
    return lambda: {path.name for path in tmp_path.rglob("*")} - {"temporary", "case.toml"}


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: load("cloud", rounds=100),  # whose agents' series is longer than one chunk
        lambda: load(share([CAR, CAR], {"x": 4}, "safe-price", rounds=30, round_seconds=360)),
        lambda: load("tandem", duration=2),
        lambda: load(buffers([2, 4], [0.8, 0.2]), duration=300),
        lambda: load(placement(["log(x)"] * 3, [{"x": 1}, {"x": 2}]), rounds=10),
        pytest.param(lambda: load("parallel", {"parameters.max_delay": 0.75}, duration=50), marks=pytest.mark.long),
    ],
    ids=["share", "needs", "flow", "buffers", "placement", "routing"],
)
def test_with_no_folder_the_result_has_all_that_the_files_would(scenario, leftovers):
    bare = pickle.loads(pickle.dumps(run(loaded := scenario(), sim=True, out=False)))
    assert (bare.folder, leftovers()) == (None, set())
    saved = run(loaded, sim=True)
    assert bare.summary | {"seconds": None} == saved.summary | {"seconds": None}
    np.testing.assert_array_equal([bare.allocation, bare.optimum], [saved.allocation, saved.optimum])
    assert bare.series is bare.tables["series"]
    assert {file.stem for file in saved.folder.glob("*series.csv")} <= bare.tables.keys()
    for name, columns in bare.tables.items():
        written = pd.read_csv(saved.folder / f"{name}.csv")
        assert len(written) > 0
        pd.testing.assert_frame_equal(pd.DataFrame(columns), written, check_exact=True)
        pd.testing.assert_frame_equal(pd.DataFrame(saved.tables[name]), written, check_exact=True)


async def test_a_cluster_leaves_nothing_behind_inside_an_event_loop(leftovers):
    scenario = load(share(["x^2", "2 * x^2"], rounds=40))
    result = run(scenario, out=False)
    assert (result.summary["runtime"], result.folder, leftovers()) == ("cluster", None, set())
    assert result.allocation.ravel() == pytest.approx([4, 2], rel=1e-3)
    np.testing.assert_array_equal(result.series["error"], run(scenario, sim=True, out=False).series["error"])


def test_a_cluster_that_fails_names_no_log_that_is_gone(leftovers, monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with pytest.raises(RunError, match=r"failed to start.*with a folder to keep its logs") as caught:
        run(load(share(["x^2"])), out=False)
    assert (pd.DataFrame(caught.value.result.series).empty, leftovers()) == (True, set())


def test_solve_takes_the_same_option(leftovers):
    assert solve(load(share(["x^2"])), out=False)["optimal_objective"] == 36
    assert leftovers() == set()


@pytest.mark.long
def test_the_product_does_not_load_pandas():
    code = "import sys; from apportion.deploy import *; run(load('cloud', rounds=5), sim=True, out=False).series\n"
    code += "sys.exit('pandas' in sys.modules)"
    subprocess.run([sys.executable, "-P", "-c", code], check=True, timeout=TIMEOUT)
    assert not Path("runs").exists()
