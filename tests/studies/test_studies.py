"""`overhead`, `audit` and `sweep`."""

import json
import os
import signal
from pathlib import Path

import psutil
import pytest

from apportion.problems.registry import ALGORITHMS, scorer_for
from apportion.problems.share.algorithms.aimd import AimdAlgorithm
from apportion.scenarios.scaling import resized
from apportion.studies.audit_runs import run_audit
from apportion.studies.overhead_runs import measure_overhead, overhead_trials
from apportion.studies.workers import Workers

from support import TIMEOUT, apportion, rows, scenario_data, share, simulate, until

pytestmark = pytest.mark.long


def study(*arguments):
    return json.loads(apportion(*arguments, "--json").stdout)


@pytest.mark.parametrize(
    ("name", "changes", "agents", "expected"),
    [
        ("cloud", {}, 180, 3 * 42.694065),
        ("parking", {}, 9, 228.249236 / 100),
        ("tandem", {}, 6, 2 * 10 * (2.813411 + 2 * 3.506558)),
        ("parallel", {"parameters.max_delay": 0.75}, 5, 5 * 2.16684),
        ("hotspot", {}, 8, 0.092541),
    ],
)
def test_a_scaled_scenario_has_the_scaled_optimum(name, changes, agents, expected):
    scenario = resized(scenario_data(name, **changes), agents).read()
    assert len(scenario.problem.agents) == agents
    assert scorer_for(scenario).solve().objective == pytest.approx(expected, rel=1e-5)


def test_one_bit_stays_one_bit_while_its_bytes_grow_with_the_agents():
    document = study(
        "overhead", "cloud", "--agents", "10,100,1000", "--algorithm", "one-bit-price", "--rounds", 40, "--out", "out"
    )
    assert document["growth"]["signal"]["information_bits"] == 0
    assert document["growth"]["busiest"]["wire_bytes"] == pytest.approx(1, abs=0.05)
    for size, agents in zip(document["sizes"], (10, 100, 1000), strict=True):
        # [7, round, [bits, bits]] to each agent and [7, round, [bit]] from each server, with two bytes of framing.
        assert size["total"]["signal"]["wire_bytes"] == 40 * agents * 8 + 41 * 2 * 7
        assert (size["per_unit"]["signal"]["information_bits"], size["busiest"]["kind"]) == (2, "server")
        assert (size["central"]["messages"], size["central"]["distance"]) == (
            3 * (agents + 2),
            pytest.approx(0, abs=1e-12),
        )
        reached = [(each["at"], each["wire_bytes"]) for each in size["to_reach"]]
        assert reached == sorted(reached)
        assert reached[-1][1] / size["total"]["all"]["wire_bytes"] == pytest.approx(reached[-1][0] / 41, abs=0.04)
    assert {file.name for file in Path("out").iterdir()} == {"summary.json", "overhead.csv", "report.html"}


def test_silence_saves_messages_on_the_wall_clock_and_a_goal_may_be_out_of_reach():
    (size,) = measure_overhead(overhead_trials(scenario_data("cloud", rounds=300), [20]), Workers())["sizes"]
    sent = {clock: figures["per_round"]["signal"]["messages"] for clock, figures in size["clocks"].items()}
    assert sent["wall"] < 0.9 * sent["lockstep"]
    assert size["to_reach"][-1] == {"within": 0.001, "at": None, "wire_bytes": None}


def test_queues_are_measured_by_the_job():
    printed = apportion("overhead", "tandem", "--agents", "3,6", "--duration", 10).stdout
    assert "on the wire per job" in printed
    assert "signal bits per job" in printed


def test_an_audit_goes_by_what_it_sees_and_not_by_a_name(monkeypatch):
    class Renamed(AimdAlgorithm):
        name = "mine"

    monkeypatch.setitem(ALGORITHMS, "mine", Renamed())
    monkeypatch.setattr("apportion.studies.workers._cores", lambda: 1)
    file = share(["x^2", "2 * x^2", "3 * x^2"], algorithm="aimd", rounds=120)
    known, mine = run_audit([scenario_data(file), scenario_data(file, algorithm="mine")], 2, Workers())["columns"]
    assert mine == known | {"algorithm": "mine"}  # and so they share a table
    assert {(link["from"], link["to"], link["message"]) for link in mine["links"] if link["plane"] != "upkeep"} == {
        ("agent", "server", "demand"),
        ("server", "control-unit", "capacity"),
        ("control-unit", "agent", "capacity"),
    }
    assert [kind for kind, settings in mine["given"].items() if "formula" in settings] == ["agent"]
    figures = mine["figures"]
    assert figures["healthy"]["seeds"] == pytest.approx([simulate(file, seed=seed).error for seed in (1, 2)])
    assert min(figures["cheater gains"]["min"], figures["others lose"]["min"]) > 0
    assert figures["busiest growth"]["median"] == pytest.approx(1, abs=0.3)


@pytest.mark.exhaustive
def test_the_audit_of_built_in_algorithms_tries_what_applies_to_each():
    names = ["omega", "delay-window", "sampling", "full-information", "fixed-slots"]
    document = study("audit", "--seeds", 1, *(part for name in names for part in ("--algorithm", name)))
    assert [column["algorithm"] for column in document["columns"]] == names
    for column in document["columns"]:
        assert column["failures"] == []
        assert ("control-unit down" in column["figures"]) == ("control-unit" in column["given"])
        assert ("loss 10%" in column["figures"]) == (column["algorithm"] != "fixed-slots")


SWEEP = ("--vary", "parameters.margin=0.5,1", "--vary", "algorithm=aimd,one-bit-price", "--seeds", 3)


def test_a_sweep_gives_each_combination_its_mean_and_interval():
    file = share(["x^2", "2 * x^2"], algorithm="aimd", rounds=100)
    apportion("sweep", file, *SWEEP, "--out", "out")
    found = {
        (row["parameters.margin"], row["algorithm"]): row for row in rows("out/sweep.csv") if row["metric"] == "error"
    }
    alone = [simulate(file, {"parameters.margin": 0.5}, seed=seed).error for seed in (1, 2, 3)]
    row = found["0.5", "aimd"]
    assert (len(found), row["n"], float(row["mean"])) == (4, "3", pytest.approx(sum(alone) / 3))
    assert float(row["ci_low"]) < float(row["mean"]) < float(row["ci_high"])
    assert float(found["0.5", "one-bit-price"]["mean"]) == pytest.approx(0.5, abs=1e-4)
    assert "never overwritten" in apportion("sweep", file, *SWEEP, "--out", "out", status=2).stderr


@pytest.mark.parametrize("harm", [signal.SIGINT, signal.SIGKILL])
def test_the_same_command_resumes_a_sweep_and_no_worker_is_left(harm, launch):
    command = ("sweep", share(["x^2", "2 * x^2"], algorithm="aimd", rounds=600), "--seeds", 16)
    first = launch(*command)
    journal = until(
        lambda: next((path for path in Path("runs").glob("*/runs.jsonl") if path.read_text().count("\n") > 2), None)
    )
    workers = psutil.Process(first.pid).children(recursive=True)
    os.killpg(first.pid, harm) if harm == signal.SIGINT else first.kill()
    assert "Traceback" not in first.communicate(timeout=TIMEOUT)[1]
    assert first.returncode == (130 if harm == signal.SIGINT else -9)
    until(lambda: not any(each.is_running() and each.status() != psutil.STATUS_ZOMBIE for each in workers))
    with journal.open("a") as file:
        file.write('{"point": 0, "se')
    document = study(*command)
    assert 2 <= document["resumed"] < 16
    assert sorted(json.loads(line)["seed"] for line in journal.read_text().splitlines()[1:]) == list(range(1, 17))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["overhead", "cloud", "--agents", "10,x"], "must be whole numbers"),
        (["overhead", "cloud", "--agents", "0"], "must each be from 1 to"),
        (["sweep", "cloud", "--vary", "parameters.margin=1,-1"], "parameters.margin: must be greater than 0"),
        (["sweep", "cloud", "--vary", "rounds"], "needs the form KEY=A,B,C"),
        (["report", "nowhere"], "nowhere: is not the folder of a run"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(arguments, words):
    assert words in apportion(*arguments, status=2).stderr
    assert not Path("runs").exists()
