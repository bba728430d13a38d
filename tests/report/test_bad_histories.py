"""Seeded mixes of faults. Each verdict is compared with one worked out plainly from a trace of every message."""

import math
import random

import numpy as np
import pytest
from bad_history import Fault, History

from apportion.deploy import load

from support import TESTS, share

SPEED = 10
CAPACITY = {"x": 12, "y": 5}
UNIT = "control-unit"


def draw(seed):
    """The scenario's keys, the agents' weights, and the faults beneath it."""
    chance = random.Random(seed)
    weights = {name: chance.choice([1, 2, 3]) for name in "abcd"[: chance.randint(1, 4)]}
    resources = list(CAPACITY)[: chance.randint(1, 2)]
    rounds, servers = chance.choice([200, 200, 1100]), [f"{resource}-pool" for resource in resources]
    keys = {"algorithm": chance.choice(["aimd", "one-bit-price"]), "rounds": rounds, "seed": seed}
    keys |= chance.choice([{}, {"clock": "wall", "speed": SPEED}])
    links = [(agent, server) for agent in weights for server in servers]
    links += [(UNIT, agent) for agent in weights] + [(server, UNIT) for server in servers]
    faults, crashes, unharmed = [], [], [*weights, *servers, UNIT]
    for _ in range(chance.randint(1, 4)):
        kind = chance.choice(["cut", "cut", "two-way", "isolate", "pause", "kill", "crash", "stall"])
        at, seconds, link = chance.randint(5, rounds - 20), chance.choice([0.5, 5, 8]), chance.choice(links)
        name = chance.choice(unharmed)
        if kind in ("cut", "two-way"):
            faults += [Fault("cut", each, at, seconds) for each in [link, link[::-1]][: 1 + (kind == "two-way")]]
        elif kind == "isolate":
            faults += [Fault("cut", each, at, seconds) for each in links if each[0] in weights or each[1] in weights]
        elif kind == "stall":
            faults.append(Fault(kind, (), at, 15))
        elif len(unharmed) > 1 and (kind != "kill" or name in weights):
            unharmed.remove(name)
            if kind == "crash":
                crashes.append({"name": name, "at": at, "back_at": at + 15})
            else:
                faults.append(Fault(kind, (name,), at, math.inf if kind == "kill" else seconds))
    if crashes:  # the simulator hands over a crashed role's news at once, which a stalled observer could not take
        faults = [fault for fault in faults if fault.kind != "stall"]
    agents = [{"weight": weight} for weight in weights.values()]
    file = share(agents, {each: CAPACITY[each] for each in resources}, faults={"crash": crashes}, **keys)
    return load(file), weights, resources, faults, chance.choice([0, 0, 0, 0.02])


def took(history, name, resource, rounds):
    """In each round. An agent holds its share until it takes another, and takes nothing while it is down or lost."""
    demands, record = history.demands[name, f"{resource}-pool"], history.recording.roles[name]
    amounts, held = [], 0.0
    for number in range(rounds + 1):
        is_gone = record.is_down(number) or (record.loss and number >= record.loss.at)
        held = 0.0 if is_gone else demands.get(number, held)
        amounts.append(held)
    return np.array(amounts)


def check_use(history, weights, resources):
    """What a killed agent did after its last report cannot be known, so those rounds are left out."""
    rounds, records = history.summary["rounds"], history.recording.roles
    is_known = np.ones(rounds + 1, dtype=bool)
    for record in (records[name] for name in weights if records[name].loss):
        is_known[int(record.samples[-1][0]) + 1 if record.samples else 0 : int(record.loss.at)] = False
    rows, worst = list(history.score.sheets["server_series.csv"].rows), 0.0
    for resource in resources:
        total, before = sum(took(history, name, resource, rounds) for name in weights), -1
        for at, _, _, value, _, peak, _ in (row for row in rows if row[2] == resource):
            if is_known[before + 1 : at + 1].all():
                assert (value, peak) == pytest.approx((total[at], total[before + 1 : at + 1].max())), (resource, at)
            before = at
        worst = max(worst, total[is_known].max(initial=0) / CAPACITY[resource] - 1)
    assert history.summary["overshoot"] >= worst - 1e-9
    assert not is_known.all() or history.summary["overshoot"] == pytest.approx(worst)


def check_verdict(history, scenario, weights, resources):
    summary = history.summary
    left = [name for name in weights if name not in {loss["name"] for loss in summary["lost"]}]
    assert summary["status"] == ("finished" if left else "failed")
    if not left:
        assert summary["converged"] is False
        return
    apart = 0.0
    for name in left:
        outages = history.recording.roles[name].outages
        for resource in resources:
            demands = history.demands[name, f"{resource}-pool"]
            own = [amount for at, amount in demands.items() if not outages or at >= outages[-1].at]
            got = np.mean(own) if scenario.algorithm.name == "aimd" else own[-1]
            apart += abs(got - CAPACITY[resource] * weights[name] / sum(weights[each] for each in left))
    error = apart / sum(CAPACITY[resource] for resource in resources)
    assert summary["error"] == pytest.approx(error, abs=1e-9)
    assert summary["converged"] == (error <= scenario.tolerance)


def check_faults(history, scenario, loss):
    """Nothing is listed that did not happen. On the wall clock, with one fault, what did happen is listed on time."""
    summary, happened = history.summary, [fault for fault in history.faults if fault.began is not None]
    listed = {(fault["kind"], *fault["names"]): fault for fault in summary["faults"]}
    real = {({"pause": "silence"}.get(fault.kind, fault.kind), *fault.names) for fault in happened}
    real |= {("crash", crash.name) for crash in scenario.faults.crash}
    assert {key for key in listed if not (loss and key[0] == "cut")} <= real
    killed = {fault.names[0]: fault.at for fault in happened if fault.kind == "kill"}
    assert {each["name"] for each in summary["lost"]} == killed.keys()
    for each in summary["lost"]:
        assert each["at"] <= killed[each["name"]] + 1
        assert loss or len(real) > 1 or each["at"] >= killed[each["name"]]
    if (
        not scenario.conditions.clock.has_deadlines
        or loss
        or len({fault.at for fault in happened}) > 1
        or scenario.faults
    ):
        return
    for fault in (fault for fault in happened if fault.kind in ("cut", "pause") and fault.seconds >= 5):
        if (fault.kind == "pause" or fault.names in history.used_links) and fault.at < summary["rounds"] - 40:
            entry = listed["silence" if fault.kind == "pause" else "cut", *fault.names]
            assert entry["at"] == pytest.approx(fault.at, abs=4)  # a quiet link is tried every third round
            if entry["back_at"] is not None:
                assert entry["back_at"] == pytest.approx(fault.at + fault.seconds * SPEED, abs=11)


def check(seed):
    scenario, weights, resources, faults, loss = draw(seed)
    history = History(scenario, faults, loss, seed)
    check_faults(history, scenario, loss)
    check_verdict(history, scenario, weights, resources)
    if history.score:
        check_use(history, weights, resources)
    if history.summary["faults"] or history.summary["lost"]:
        assert not any("Try a higher" in warning for warning in history.summary["warnings"])


@pytest.mark.parametrize("seed", range(40))
def test_the_verdict_is_that_of_the_full_trace(seed):
    check(seed)


@pytest.mark.exhaustive
@pytest.mark.parametrize("seed", range(40, 1040))
def test_a_thousand_more(seed):
    check(seed)


@pytest.mark.parametrize("clock", [{}, {"clock": "wall", "speed": SPEED}], ids=["lock-step", "wall"])
def test_a_control_unit_that_is_stopped_in_round_31_falls_silent_at_31(clock):
    stop = Fault("pause", (UNIT,), 31, 20)
    (fault,) = History(load(TESTS / "cases" / "three-agents.toml", **clock), [stop]).summary["faults"]
    assert (fault["kind"], fault["names"], fault["at"]) == ("silence", [UNIT], 31)


def test_no_lock_step_round_passes_while_every_agent_is_cut_off_for_12_seconds():
    scenario = load(TESTS / "cases" / "three-agents.toml")
    links = [link for name in "abc" for link in ((name, "pool"), (UNIT, name))]
    history = History(scenario, [Fault("cut", link, 20, 12) for link in links])
    assert [list(demands) for demands in history.demands.values()] == [list(range(301))] * 3
    assert [(row[3], row[6] > 0) for row in list(history.score.sheets["server_series.csv"].rows)[19:]] == [
        (pytest.approx(sum(demands[at] for demands in history.demands.values())), True) for at in range(19, 301)
    ]
    assert history.summary["converged"]
