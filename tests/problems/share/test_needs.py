"""Agents with a `need`: the best delivery, what each algorithm takes, and what a role may know."""

import itertools
import random
from dataclasses import dataclass, replace
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from dual_ascent import DualAscent, PriceTaker

from apportion.deploy import load, run, solve
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems import RoleSpec
from apportion.problems.plan import make_plan
from apportion.problems.share.delivery import optimum
from apportion.problems.share.delivery.certificate import flow_certificate
from apportion.problems.share.delivery.network import delivery_network, interval_edges
from apportion.protocol.gate import Gate

from support import apportion, refusal, rows, share, simulate, write

ALGORITHMS = ["safe-price", "aimd", "omega", "one-bit-price"]


def site(cars, limit=10, **keys):
    """A round is 36 s, so a share of 1 for 100 rounds meets a need of 1."""
    servers = [{"name": "site", "limit": {"x": limit}, "unit_size": 5}]
    agents = [{"name": chr(ord("a") + i), "max": 5} | car for i, car in enumerate(cars)]
    document = {"algorithm": "safe-price", "round_seconds": 36, "rounds": 500, "servers": servers, "agents": agents}
    return write(document | keys)


CARS = [
    {"need": 4, "leave": 200},
    {"need": 9.013, "join": 20, "leave": 480},
    {"need": 6, "join": 50, "leave": 250},
    {"need": 30, "join": 300, "leave": 400},
]


def random_site(seed, rounds=40, **keys):
    """Whole numbers, with a round of an hour, on a tree whose limits change."""
    chance, servers, agents = random.Random(seed), [], []
    for i in range(chance.randint(1, 4)):
        schedule = [{"at": at, "x": chance.randint(0, 12)} for at in chance.sample(range(1, rounds), 2)]
        parent = {"parent": f"s{chance.randrange(i)}"} if i else {}
        servers.append({"name": f"s{i}", "limit": {"x": chance.randint(1, 12)}, "schedule": schedule} | parent)
    for i in range(chance.randint(1, 9)):
        join = chance.randrange(rounds)
        car = {
            "need": chance.randint(1, 2 * rounds),
            "max": chance.randint(1, 6),
            "server": chance.choice(servers)["name"],
        }
        agents.append(car | {"name": f"a{i}", "join": join, "leave": join + chance.randint(1, rounds)})
    document = {"algorithm": "safe-price", "round_seconds": 3600, "rounds": rounds}
    return document | {"servers": servers, "agents": agents} | keys


def most_by_networkx(document, last):
    """A maximum flow with a node for each server in each single round."""
    graph = nx.DiGraph()
    graph.add_nodes_from(["source", "sink"])
    for at in range(last + 1):
        for server in document["servers"]:
            changes = sorted((each["at"], each["x"]) for each in server["schedule"] if each["at"] <= at)
            above = (server["parent"], at) if "parent" in server else "sink"
            graph.add_edge((server["name"], at), above, capacity=changes[-1][1] if changes else server["limit"]["x"])
        for car in (car for car in document["agents"] if car["join"] <= at < car["leave"]):
            graph.add_edge("source", car["name"], capacity=car["need"])
            graph.add_edge(car["name"], (car["server"], at), capacity=car["max"])
    return nx.maximum_flow_value(graph, "source", "sink")


@pytest.mark.parametrize("seeds", [range(25), pytest.param(range(25, 1000), marks=pytest.mark.exhaustive)], ids=str)
def test_the_best_delivery_by_any_round_is_a_maximum_flow(seeds):
    for seed in seeds:
        document, rounds = random_site(seed), np.array([9, 25, 40])
        best = optimum.best_delivery(load(write(document)).problem, rounds)
        assert best.until == pytest.approx([most_by_networkx(document, last) for last in rounds], abs=1e-8), seed
        assert best.certificate.holds, seed


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_best_delivery_does_not_depend_on_the_unit(scale):
    cars = [car | {"need": car["need"] * scale, "max": 5 * scale} for car in CARS]
    solution = solve(load(site(cars, limit=4 * scale)))
    assert (solution["delivery"]["best"], solution["warnings"]) == (pytest.approx(19.2 * scale), [])


def test_the_certificate_refuses_a_flow_that_is_too_small_or_too_large():
    problem = load(site(CARS, limit=4)).problem
    network = delivery_network(problem, 0, interval_edges(problem, np.array([500])))
    flows = optimum._earliest_flows(network)
    assert flow_certificate(network, flows).holds
    assert flow_certificate(network, flows * 0.999).gap >= 0.001
    assert flow_certificate(network, flows * 1.001).violation > 0.0009
    roomier = replace(network, capacities=network.capacities * 1.01)
    assert flow_certificate(roomier, flows).gap > 0.009


def test_an_agent_with_no_need_is_held_to_its_min():
    building = {"name": "building", "cost": "0", "min": 7, "max": 7, "leave": 100}
    file = site([{"need": 50, "leave": 200}, building], rounds=200)
    assert solve(load(file))["delivery"] == pytest.approx({"asked": 50, "best": 3 + 5})
    assert simulate(file).summary["overshoot"] == 0


@pytest.mark.parametrize("clock", ["lockstep", "wall"])
@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_stops_at_the_need_and_is_scored_by_what_was_taken(algorithm, clock):
    result = simulate(site(CARS), algorithm=algorithm, clock=clock, saved=True)
    taken = dict.fromkeys("abcd", 0.0)
    for row in rows(result.folder / "agent_series.csv"):
        taken[row["agent"]] += float(row["value"]) / 100
    assert taken["b"] == pytest.approx(9.013, rel=1e-9)
    assert all(amount <= car["need"] * (1 + 1e-9) for amount, car in zip(taken.values(), CARS, strict=True))
    delivered = sum(taken.values())
    assert result.summary["delivery"] == pytest.approx({"asked": 49.013, "delivered": delivered, "best": 24.013})
    assert result.error == pytest.approx(1 - delivered / 24.013)
    assert sum(float(row["value"]) for row in rows(result.folder / "server_series.csv")) == pytest.approx(
        100 * delivered
    )
    assert {row["name"]: float(row["delivered"]) for row in rows(result.folder / "delivery.csv")} == pytest.approx(
        taken
    )
    worst = result.summary["shortfalls"][0]
    assert (worst["name"], worst["possible"]) == ("d", pytest.approx(5))


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_a_share_is_nothing_or_at_least_min_on(algorithm):
    result = simulate(site([car | {"min_on": 2} for car in CARS], limit=7), algorithm=algorithm)
    shares = {float(row["value"]) for row in rows(result.folder / "agent_series.csv")}
    assert min(shares - {0}) >= 2
    assert result.summary["bound"]
    assert result.summary["delivery"]["delivered"] > 15


def test_delivery_that_breaks_the_limit_has_not_converged():
    summary = simulate(site(CARS, limit=4), algorithm="omega").summary
    assert (summary["converged"], "it went over a limit" in summary["warnings"][0]) == (False, True)


def test_a_restarted_agent_gets_no_credit_beyond_its_need():
    """A restarted agent does not know how much it took before the crash."""
    crash = {"name": "a", "at": 60, "back_at": 70}
    result = simulate(site([{"need": 4, "leave": 200}], rounds=200, faults={"crash": [crash]}))
    assert result.allocation[0, 0] * 2 > 6
    assert result.summary["delivery"]["delivered"] == pytest.approx(4)


@pytest.mark.parametrize("seeds", [range(8), pytest.param(range(8, 300), marks=pytest.mark.exhaustive)], ids=str)
def test_safe_price_keeps_every_limit_and_never_beats_the_best_under_faults(seeds):
    for seed in seeds:
        faults = {"loss": 0.3, "jitter": 2, "duplicate": 0.1, "crash": [{"name": "s0", "at": 90, "back_at": 95}]}
        document = random_site(seed, 300, faults=faults, clock=["lockstep", "wall"][seed % 2])
        document["servers"] = [server | {"notice": 200} for server in document["servers"]]
        document["agents"] = [car | {"min_on": seed % 3 / 2} for car in document["agents"]]
        summary = simulate(write(document)).summary
        assert (summary["overshoot"], summary["error"] >= -1e-9) == (0, True), seed


def test_a_tree_of_limits_is_nearly_filled():
    servers = [{"name": "site", "limit": {"x": 12}}, {"name": "row", "parent": "site", "limit": {"x": 4}}]
    cars = [{"need": 40, "server": server} for server in ("row", "row", "site", "site")]
    assert 0 <= simulate(site(cars, servers=servers)).error < 0.03


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_no_other_role_is_told_a_need_or_a_departure(algorithm):
    def settings(car):
        given = {"safe-price": {"initial": -1}, "one-bit-price": {"initial": -1}, "omega": {"initial": 1, "gain": 1}}
        parameters = given.get(algorithm, {"normalization": 1})
        plan = make_plan(load(site([CARS[0] | car, *CARS[1:]], algorithm=algorithm, parameters=parameters)), 1)
        return {name: repr(planned.config) for name, planned in plan.roles.items()}

    before, after = settings({}), settings({"need": 5, "leave": 222})
    assert [name for name in before if before[name] != after[name]] == ["a"]


@pytest.mark.parametrize("algorithm", ["safe-price", "aimd"])
def test_the_work_in_a_round_does_not_grow_with_the_agents_that_are_absent(algorithm, monkeypatch):
    def events(cars):
        stays = [{"name": f"car-{i}", "need": 50, "join": 10 * i, "leave": 10 * i + 20} for i in range(cars)]
        scenario, counter, hear = load(site(stays, rounds=10 * cars), algorithm=algorithm), itertools.count(), Gate.hear
        with monkeypatch.context() as patch:
            patch.setattr(Gate, "hear", lambda *arguments: (next(counter), hear(*arguments)))
            simulator = Simulator(make_plan(scenario, 1), scenario.conditions)
            simulator.start()
            simulator.step(10**7)
        return next(counter) / cars

    assert events(100) < 1.1 * events(20)


@pytest.mark.parametrize("algorithm", ["safe-price", pytest.param("aimd", marks=pytest.mark.long)])
def test_the_cluster_gives_the_simulators_result(algorithm):
    scenario = load(site(CARS, limit=6, patience=20), algorithm=algorithm)
    cluster, simulated = run(scenario, processes=2), run(scenario, sim=True)
    for name in ("delivery.csv", "agent_series.csv", "time_of_day.csv"):
        assert rows(cluster.folder / name) == rows(simulated.folder / name)


def test_use_is_listed_by_the_time_of_day():
    result = simulate(site([{"need": 50, "leave": 100}], rounds=199, time_of_day="23:30"), saved=True)
    peaks = {round(float(row["hour"]), 1): float(row["peak"]) for row in rows(result.folder / "time_of_day.csv")}
    assert [peaks[hour] for hour in (23.5, 0.4, 0.5, 1.4)] == [5, 5, 0, 0]
    assert len(peaks) == 20
    page = (result.folder / "report.html").read_text(encoding="utf-8")
    assert [text for text in ("by time of day", "against its need", "Who went short") if text not in page] == []


def test_the_deliveries_end_with_clock_times_and_records_only_if_the_scenario_has_them():
    plain = ["name", "quantity", "need", "delivered", "possible", "join", "leave"]
    assert list(rows(simulate(site(CARS), saved=True).folder / "delivery.csv")[0]) == plain
    cars = [{"need": 50, "join": 25, "leave": 300, "log_record": "=1+1<script>"}, {"need": 50}]
    folder = simulate(site(cars, rounds=99, time_of_day="23:30"), saved=True).folder
    first, second = rows(folder / "delivery.csv")
    assert list(first) == [*plain, "arrival", "departure", "log_record"]
    assert list(first.values())[-4:] == ["100", "23:45", "02:30 (day 2)", "'=1+1<script>"]
    assert list(second.values())[-3:] == ["23:30", "", ""]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert ("=1+1&lt;script&gt;" in page, "=1+1<script>" in page) == (True, False)


def printed(*arguments):
    return " ".join(apportion(*arguments).stdout.split())


def named(unit):
    return site(CARS, servers=[{"name": "site", "limit": {"x": 4}, "unit_size": 5, "unit_name": unit}])


@pytest.mark.parametrize(("unit", "total"), [("kW", "kWh"), ("GPU", "GPU-hours")])
def test_results_are_in_the_unit_that_the_server_names(unit, total):
    said = printed("run", named(unit), "--sim", "--out", "out")
    wanted = [f"Asked for 49.013 {total},", f"Amounts are in {unit}.", f"Amounts are in {total}."]
    assert [text for text in wanted if text not in said] == []
    assert ("unit-hour" in said.lower(), "Negative error" in said) == (False, False)
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert [text for text in (f"amount ({unit})", f"amount ({total})", f"delivery ({total})") if text not in page] == []


def test_a_unit_name_must_be_the_same_everywhere_and_is_only_for_needs():
    top = {"name": "site", "limit": {"x": 4}, "unit_name": "kW"}
    branch = {"name": "branch", "parent": "site", "limit": {"x": 2}}
    assert solve(load(site(CARS, servers=[top, branch])))["unit_name"] == "kW"
    for other in (branch | {"unit_name": "MW"}, {"name": "tap", "limit": {"y": 1}}):
        assert 'servers[1].unit_name: must be "kW", as on "site"' in refusal(site(CARS, servers=[top, other]))
    assert "unit_name has no effect" in load(site([{"weight": 1}], servers=[top])).warnings[0]


def test_solve_lists_each_agents_delivery_against_its_need():
    """Agent a is present for an hour under a limit of 4, and b has time for its whole need."""
    cars = [{"need": 9, "leave": 100}, {"need": 2, "join": 100, "leave": 300}]
    said = printed("solve", site(cars, servers=[{"name": "site", "limit": {"x": 4}, "unit_name": "kW"}]))
    assert [text for text in ("Optimal delivery 6 kWh", "a 9 4 5 b 2 2 2 Amounts are in kWh") if text not in said] == []


def test_a_negative_error_is_explained():
    """A charger that `omega` switches on takes 5, which is over the limit of 4."""
    file = site([{"need": 5, "leave": 5}] * 4, limit=4, rounds=5, algorithm="omega")
    result, said = simulate(file), printed("run", file, "--sim")
    assert result.error < 0
    more = f"the run delivered {-result.error:.1%} more than the best plan that keeps to the limits"
    assert f"Negative error {more}, because it went over a limit" in said


def test_a_capacity_counts_as_a_limit():
    scenario = load(site(CARS, servers=[{"name": "site", "capacity": {"x": 4}}]))
    assert "counts as a limit" in scenario.warnings[0]
    assert solve(scenario)["delivery"]["best"] == pytest.approx(19.2)


@pytest.mark.parametrize(
    ("car", "cause"),
    [
        ({"need": 0}, "agents[0].need"),
        ({"need": 1, "log_record": "a\x1b"}, "must not contain control characters"),
        ({"need": {"y": 1}}, 'no resource is named "y"'),
        ({"need": 1, "min": 1}, "use min_on"),
        ({"need": 1, "min_on": 6}, "above the max of 5"),
        ({"weight": 1, "min_on": 1}, "this one has none"),
    ],
)
def test_a_need_that_makes_no_sense_is_refused(car, cause):
    assert cause in refusal(site([car]))


def test_a_need_requires_the_length_of_a_round_and_a_time_of_day_must_be_one():
    assert "requires round_seconds" in refusal(share([{"need": 1}]))
    assert '"noon"' in refusal(site(CARS, time_of_day="noon"))


@pytest.mark.parametrize("word", ["need", "min_on", "server", "fallback", "utility"])
def test_a_coefficient_may_have_the_name_of_a_key(word):
    agents = [{"cost": f"{word} * x^2", word: 2}, {"cost": "x^2"}]
    assert solve(load(share(agents)))["optimum"]["a"]["x"] == pytest.approx(2)


def test_a_column_of_remarks_may_have_the_name_of_a_key_that_the_scenario_does_not_use():
    Path("agents.csv").write_text("name,weight,need,server\na,1,urgent,rack 4\nb,2,low,rack 5\n")
    scenario = load(share([{"table": "agents.csv"}]), {"agents": [{"table": "agents.csv"}]})
    assert 'not used: "need", "server"' in scenario.warnings[0]


@dataclass(kw_only=True)
class EvenPace(PriceTaker):
    def step(self):
        self.share = [self.remaining_need(0) / self.rounds_left()]


class EvenPacing(DualAscent):
    def agent(self, parameters):
        return RoleSpec(EvenPace)


def test_a_users_rule_reads_its_own_need_and_deadline():
    """Its first round has no step, so a need of 400 rounds at a share of 1 is spread over the other 199 of its stay."""
    result = run(load(site([{"need": 4, "join": 20, "leave": 220}]), algorithm=EvenPacing), sim=True, out=False)
    assert result.summary["delivery"]["delivered"] == pytest.approx(4)
    assert result.summary["servers"]["site"]["peak"]["x"] == pytest.approx(400 / 199)


def test_the_examples_price_does_not_climb_while_a_site_is_empty():
    cars = [{"need": 9, "join": 400, "leave": 500}]
    simulator = Simulator(
        make_plan(scenario := load(site(cars, limit=6), algorithm=DualAscent), 1), scenario.conditions
    )
    simulator.start()
    unit = simulator.ports["control-unit"].gate.role.rule
    while unit.round < 400:
        simulator.step()
    assert unit.prices == [0.0]
