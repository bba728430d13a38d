"""`apportion.studies`, as a notebook or a script uses it."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from apportion.deploy import InputError, load
from apportion.studies import audit, overhead, sweep

from support import TESTS, TIMEOUT, share, simulate

COSTS = ["x^2", "2 * x^2"]


@pytest.fixture
def one_core(monkeypatch):
    monkeypatch.setattr("apportion.studies.workers._cores", lambda: 1)


@pytest.mark.usefixtures("one_core")
def test_a_sweep_gives_a_record_for_each_run_and_writes_nothing():
    file = share(COSTS, algorithm="aimd", rounds=30)
    frame = pd.DataFrame(sweep(load(file), {"servers.x-pool.capacity.x": np.array([3.0, 6.0])}, seeds=2))
    assert frame["seed"].tolist() == [1, 2, 1, 2]
    assert frame["optimal_objective"].tolist() == pytest.approx([6, 6, 24, 24])
    # The defaults that follow from the capacity are worked out again for each value.
    assert frame["error"][1] == simulate(file, {"servers.x-pool.capacity.x": 3}, seed=2).error
    assert [path.name for path in Path().iterdir()] == [file]


@pytest.mark.usefixtures("one_core")
def test_overhead_and_audit_give_flat_records():
    file = share(COSTS, algorithm="dual-gradient", rounds=20)
    sizes = pd.DataFrame(overhead(file, [2, 8], out="saved"))
    assert sizes[["agents", "information_bits"]].to_numpy().tolist() == [[2, 64], [8, 64]]
    assert Path("saved/report.html").exists()
    figures = pd.DataFrame(audit(file, ["dual-gradient", "gossip"], seeds=1)).pivot(
        index="figure", columns="algorithm", values="median"
    )
    assert figures.loc["signal bits", "dual-gradient"] == 64
    assert figures.loc["overshoot", "gossip"] == 0


@pytest.mark.long
def test_a_script_needs_no_main_guard_and_may_define_its_own_algorithm():
    example = (TESTS.parent / "examples" / "dual_ascent.py").read_text(encoding="utf-8")
    calls = "".join(
        f"print(len(sweep('cloud', seeds=2, rounds=5, algorithm={each})))\n" for each in ("'admm'", "DualAscent")
    )
    Path("script.py").write_text(f"{example}\nfrom apportion.studies import sweep\n{calls}", encoding="utf-8")
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, timeout=TIMEOUT)
    assert done.stdout.split() == ["2", "2"], done.stderr


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sweep("cloud", {"algorithm": "aimd"}), "must be a list"),
        (lambda: sweep("cloud", {"rounds": []}), "at least one value"),
        (lambda: sweep("cloud", {"seed": [1, 2]}), "cannot be varied"),
        (lambda: sweep("cloud", seeds=0), "seeds: must be a whole number"),
        (lambda: overhead("cloud", [2.5]), "agents: must be a whole number"),
        (lambda: audit("cloud", "migration"), "cloud: "),
        (lambda: audit("cloud", ["aimd", "aimdd"]), "Did you mean"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(call, words):
    with pytest.raises(InputError, match=words):
        call()


@pytest.mark.usefixtures("one_core")
@pytest.mark.parametrize("changes", [{"parameters.increase": 0.05}, {"parameters": {"increase": 0.05}}])
@pytest.mark.parametrize("own", ["aimd", "admm", "one-bit-price"])
def test_a_parameter_applies_to_the_varied_algorithms_that_have_it(own, changes):
    file = share(COSTS, algorithm=own, rounds=20)
    runs = sweep(file, {"algorithm": ["aimd", "admm"]}, seeds=1, changes=changes)
    tuned, default = (simulate(file, each, algorithm="aimd").error for each in (changes, {}))
    assert [run["error"] for run in runs] == [tuned, simulate(file, algorithm="admm").error]
    assert tuned != default


@pytest.mark.usefixtures("one_core")
def test_an_algorithm_that_lacks_a_varied_parameter_runs_once():
    vary = {"parameters.increase": [0.05, 0.1], "algorithm": ["aimd", "admm"]}
    runs = sweep(share(COSTS, rounds=20), vary, seeds=1, out="out")
    assert [(run["algorithm"], run["parameters.increase"]) for run in runs] == [
        ("aimd", 0.05),
        ("admm", None),
        ("aimd", 0.1),
    ]
    assert "applied to aimd; not a parameter of admm" in Path("out/report.html").read_text(encoding="utf-8")


def test_a_parameter_that_no_varied_algorithm_has_is_refused():
    with pytest.raises(
        InputError, match=r'parameters.increse: .* this sweep \(.*aimd.*admm.*\). Did you mean "increase"'
    ):
        sweep("cloud", {"algorithm": ["aimd", "admm"]}, changes={"parameters.increse": 1})
