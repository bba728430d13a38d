import json

import pytest

from apportion.control_unit.placement.sampling import sample_count
from apportion.deploy import load, run
from apportion.scenarios.catalog import built_in_files

from support import apportion, placement, rows, simulate, table, write

SMALL = (
    ["log(x) + 2 * log(y)", "3 * sqrt(x)", "log(1 + x) + sqrt(y)", "2 * log(x)"],
    [{"x": 1, "y": 4}, {"x": 5, "y": 1}, {"x": 2, "y": 2}],
)


@pytest.mark.parametrize(
    ("level", "risk", "samples"),
    [
        (0.01, 0.01, 459),
        (0.01, 0.005, 528),
        (0.005, 0.01, 919),
        (0.005, 0.005, 1058),
        (0.005, 0.001, 1379),
        (0.001, 0.005, 5296),
        (0.001, 0.001, 6905),
    ],
)
def test_the_sample_counts_are_those_of_table_1(level, risk, samples):
    assert sample_count(level, risk) == samples


def test_sampling_on_hosts_lands_where_the_best_of_6905_placements_does():
    result = simulate("hosts", saved=True)
    summary = result.summary
    assert summary["rounds"] == 6905
    assert -96 <= summary["objective"] <= -82
    assert (summary["bound"], summary["error"], summary["converged"], summary["unsettled"]) == (True, None, None, [])
    assert summary["traffic"]["totals"]["information_bits"] == 64 * 40 * 6905  # one number a server and sample
    trajectory = [float(row["objective"]) for row in rows(result.folder / "series.csv")]
    assert trajectory == sorted(trajectory)
    assert trajectory[-1] == pytest.approx(summary["objective"])
    for figures in summary["servers"].values():
        assert figures["guests"] == 0 or figures["used"] == pytest.approx(figures["capacity"])


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=pytest.mark.long if seed == 1 else pytest.mark.exhaustive) for seed in range(1, 6)],
)
def test_migration_on_hosts_reaches_minus_60(seed):
    summary = simulate("hosts", algorithm="migration", seed=seed).summary
    assert -60 <= summary["objective"] <= summary["optimal_objective"]
    assert summary["unsettled"] == []


@pytest.mark.exhaustive
def test_migration_with_four_neighbours_reaches_minus_64(tmp_path):
    for name, content in built_in_files("hosts").items():
        (tmp_path / name).write_bytes(content)
    servers = [
        {
            "name": host.pop("name"),
            "capacity": {resource: float(amount) for resource, amount in host.items()},
            "neighbours": [f"host-{(i + step) % 40 + 1}" for step in (-2, -1, 1, 2)],
        }
        for i, host in enumerate(rows("hosts.csv"))
    ]
    file = write({"algorithm": "migration", "servers": servers, "agents": load("hosts").document["agents"]})
    assert simulate(file).summary["objective"] >= -64


def test_sampling_gives_the_simulators_placement_on_the_cluster():
    scenario = load(placement(*SMALL, algorithm="sampling", parameters={"level": 0.01, "risk": 0.01}))
    real, simulated = run(scenario).summary, run(scenario, sim=True).summary
    assert (real["status"], real["processes"], real["converged"]) == ("finished", 8, True)
    assert real["placement"] == simulated["placement"]
    assert table(real["allocation"]) == pytest.approx(table(simulated["allocation"]), abs=1e-9)


@pytest.mark.realtime
def test_migration_runs_on_the_cluster_with_no_control_unit_and_finds_a_small_optimum():
    summary = json.loads(
        apportion("run", placement(*SMALL), "--algorithm", "migration", "--rounds", 200, "--json").stdout
    )
    assert (summary["status"], summary["processes"], summary["unsettled"]) == ("finished", 7, [])
    assert summary["gap"] <= 0.05
    assert set(summary["traffic"]) == {"hello", "utility", "ask", "quote", "claim", "receipt"}


def test_a_sampling_run_folder_repeats_its_run_and_takes_another_level():
    first = simulate(placement(*SMALL, algorithm="sampling", parameters={"level": 0.1, "risk": 0.1}))
    again = simulate(first.folder, {"parameters.level": 0.05}).summary
    assert (first.summary["rounds"], again["rounds"], again["warnings"]) == (22, 45, [])
