"""The score of a run in progress gives the use that the finished run's score gives for the same round."""

import pytest

from apportion.deploy import load
from apportion.deploy.hooks import LauncherHooks
from apportion.deploy.runner import Options, Run
from apportion.deploy.simulator.simulator import Simulator

from limits import feeders
from support import share, simulate, write

AGENTS = [{"cost": "x^2", "leave": 70}, {"cost": "2 * x^2", "join": 35}, "3 * x^2", "4 * x^2"]


def use_by_round(score):
    return {row[:3]: row[3] for row in score.sheets["server_series.csv"].rows}


def assert_same_use(so_far, final):
    for use in so_far:
        assert use == pytest.approx({key: final[key] for key in use}, abs=1e-9)


def cars():
    agents = [{"name": "a", "max": 5, "need": 2}, {"name": "b", "max": 5, "need": 3, "join": 35}]
    servers = [{"name": "site", "limit": {"x": 7}}]
    return write({"algorithm": "safe-price", "round_seconds": 36, "servers": servers, "agents": agents})


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: share(AGENTS, algorithm="aimd"),
        lambda: share(AGENTS, algorithm="admm", faults={"crash": [{"name": "c", "at": 20, "back_at": 50}]}),
        lambda: share(AGENTS[2:], algorithm="gossip"),
        feeders,
        cars,
    ],
    ids=["aimd", "crash", "gossip", "safe-price", "needs"],
)
def test_roles_that_have_reported_unequally_far(scenario):
    loaded = load(scenario(), rounds=100)
    run = Run(loaded, Options(sim=True))
    simulator, so_far = Simulator(run.plan, loaded.conditions), []
    simulator.start()
    assert run.score_so_far(simulator.recording) is None
    for turn, until in enumerate(range(5, 95, 5)):
        while simulator.recording.reached < until:
            simulator.step(11)
            simulator.tell()
        if turn % 3 == 0:
            simulator.snapshot()
            simulator.tell()
        score = run.score_so_far(simulator.recording)
        assert until - 17 <= score.length <= simulator.recording.reached
        so_far.append(use_by_round(score))
    simulator.step(10**9)
    simulator.stop()
    simulator.tell()
    assert_same_use(so_far, use_by_round(run.conclude(simulator.recording)[0]))


@pytest.mark.long
def test_on_the_cluster_where_servers_report_before_their_agents():
    """In lock-step a simulated run that ends in that round has the same use."""
    run, seen = Run(load(feeders(), rounds=50_000, patience=30), Options(processes=2)), {}

    def progress(recording):
        if (score := run.score_so_far(recording)) and score.length:
            seen.setdefault(score.length, score.figures["servers"])
            hooks.interrupted = len(seen) > 1

    hooks = LauncherHooks(progress)
    run.record_without_logs(hooks)
    assert len(seen) == 2
    for length, servers in seen.items():
        for name, server in simulate(feeders(), rounds=length).summary["servers"].items():
            assert servers[name]["used"] == pytest.approx(server["used"])
