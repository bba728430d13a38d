"""The example in C, compiled and run against the command line."""

import re
import subprocess
from pathlib import Path

import pytest

from support import TESTS, TIMEOUT, finish, share, simulate, table, until

SOURCE = TESTS.parent / "examples" / "c_agent" / "agent.c"
AGENTS = [
    {"cost": "x^2 + y^2"},
    {"cost": "exp(x/2) + x*y/4 + y^2 + sqrt(1 + y^4) - log(1 + x)"},
    {"cost": "x^2/2 + 3*y^2"},
]


@pytest.fixture(scope="module")
def agent(c_compiler, tmp_path_factory):
    program = tmp_path_factory.mktemp("c") / "agent"
    strictly = ["-std=c11", "-pedantic", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([c_compiler, *strictly, "-o", program, SOURCE, "-lzmq", "-lm"], check=True)
    return program


def played(launch, agent, file, *options):
    """Returns the summary, and the last and the average shares as the program itself reports them."""
    launcher = launch("run", file, "--outside", "b", "--processes", 1, "--out", "run", "--json", *options)
    until(lambda: Path("run/outside/b.toml").exists() or launcher.poll() is not None)
    done = subprocess.run([agent, "run/outside/b.toml"], capture_output=True, text=True, timeout=TIMEOUT)
    assert done.returncode == 0, done.stderr
    last, average = zip(*re.findall(r"last share (\S+), average (\S+)", done.stdout), strict=True)
    summary = finish(launcher)
    assert (summary["lost"], summary["outside"][0]["refused"]) == ([], 0)
    return summary, list(map(float, last)), list(map(float, average))


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("one-bit-price", []),
        ("dual-gradient", ["--secure"]),
        pytest.param("one-bit-price", ["--secure", "--host", "localhost"], marks=pytest.mark.exhaustive),
    ],
)
def test_it_reaches_the_optimum_with_the_traffic_of_a_built_in_agent(launch, agent, algorithm, options):
    file = share(AGENTS, {"x": 6, "y": 3}, algorithm, rounds=300, patience=30)
    summary, last, _ = played(launch, agent, file, *options)
    assert summary["secure"] == bool(options)
    assert last == pytest.approx(table(summary["optimum"])[1], rel=1e-3)
    assert last == pytest.approx(table(summary["allocation"])[1])
    assert summary["converged"]
    assert summary["traffic"]["demand"]["payload_bytes"] == simulate(file).summary["traffic"]["demand"]["payload_bytes"]


@pytest.mark.exhaustive
@pytest.mark.realtime
@pytest.mark.parametrize("options", [[], ["--clock", "wall", "--speed", 100, "--secure"]])
def test_it_plays_aimd_on_both_clocks(launch, agent, options):
    summary, _, average = played(launch, agent, share(AGENTS, {"x": 6, "y": 3}, "aimd", rounds=400), *options)
    assert average == pytest.approx(table(summary["allocation"])[1])


@pytest.mark.exhaustive
def test_it_joins_late_and_leaves_early(launch, agent):
    agents = [AGENTS[0], AGENTS[1] | {"join": 100, "leave": 300}, AGENTS[2]]
    summary, last, _ = played(launch, agent, share(agents, {"x": 6, "y": 3}, rounds=400))
    assert last == pytest.approx(table(summary["phases"][1]["optimum"])[1], rel=1e-3)
