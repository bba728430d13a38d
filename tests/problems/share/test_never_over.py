"""`safe-price` under seeded mixes of every fault. What the agents hold is read from their rules after every event.

The leases are as short as the delays, and the clocks drift by all that is allowed, so that the margins are used up.
"""

import heapq
import inspect
import math
import random
import sys
import textwrap
from collections import defaultdict
from unittest import mock

import pytest

from apportion.agents.share.safe_price import SafePrice
from apportion.deploy import load
from apportion.deploy.simulator.simulator import Simulator
from apportion.problems.plan import make_plan
from apportion.problems.share.algorithms.lease_timing import LeaseTiming
from apportion.protocol.roles.faults.lossy_link import LossyLink
from apportion.protocol.roles.lease import Lease
from apportion.servers.share.reservations import Reservations
from apportion.servers.share.safe_price import SafePriceServer
from apportion.servers.share.secant_search import SecantSearch

from support import write

ROUNDS = 90


class Chance(random.Random):
    """Half of the schedules are crowded: their faults come close together, at a time when the shares are large."""

    def __init__(self, seed):
        super().__init__(seed)
        self.is_crowded = seed % 2

    def moment(self):
        return self.randint(22, 30) if self.is_crowded else self.randrange(1, ROUNDS - 10)

    def span(self, longest=45):
        at = self.moment()
        return {"at": at} | ({"back_at": at + self.randint(1, longest)} if self.random() < 0.85 else {})


def draw(chance):
    """Every agent would take a whole limit, and they come and go, so that shares keep changing hands."""
    resources, servers, agents = chance.choice([["x"], ["x"], ["x", "y"]]), [], []
    for i in range(chance.randint(1, 4)):
        server = {"name": f"s{i}", "limit": {each: chance.uniform(12, 20) for each in resources}}
        server |= {"parent": f"s{chance.randrange(max(i - 2, 0), i)}"} if i else {}
        if chance.random() < 0.4:
            changes = {chance.moment(): chance.choice([6, 6, 20]) for _ in range(chance.randint(1, 3))}
            server["schedule"] = [{"at": at, "x": amount} for at, amount in changes.items()]
            server["notice"] = chance.choice([0, 999])
        servers.append(server)
    for i in range(chance.randint(2, 5)):
        agent = {"name": f"a{i}", "server": chance.choice(servers)["name"], "fallback": chance.choice([0, 0, 1.1])}
        agent["utility"] = " + ".join(f"{10 ** chance.random()} * ({each} - {each}^2 / 60)" for each in resources)
        if i and not chance.is_crowded and chance.random() < 0.5:
            agent["join"] = chance.randrange(60)
            agent["leave"] = agent["join"] + chance.randint(5, 80)
        agents.append(agent)
    names = [entry["name"] for entry in (servers if chance.is_crowded else servers + agents)]
    most = {"loss": 0.5, "duplicate": 0.5, "delay": 2, "jitter": 5}
    faults = {key: chance.choice([0, 0, 0, amount * chance.random()]) for key, amount in most.items()}
    crashed = chance.sample(names, chance.randint(0, 1 if chance.is_crowded else 3))
    faults["crash"] = [{"name": name} | chance.span(chance.choice([2, 2, 45])) for name in crashed]
    parts = chance.randint(0, 0 if chance.is_crowded else 2)
    faults["partition"] = [{"names": chance.sample(names, chance.randint(1, 2))} | chance.span() for _ in range(parts)]
    clock, drift = chance.choice([("lockstep", 0), ("wall", 0), ("wall", 0.05), ("wall", 0.3)])
    keys = {"clock": clock, "rounds": ROUNDS, "seed": chance.randrange(10**6)}
    keys |= {"faults": faults | {"clock_drift": drift}, "parameters": {"lease": chance.randint(4, 16), "drift": drift}}
    keys |= {"fan_in": 2} if chance.random() < 0.15 else {}
    return write({"algorithm": "safe-price", "servers": servers, "agents": agents} | keys)


class Trial:
    def __init__(self, seed):
        self.chance = chance = Chance(seed)
        self.scenario = scenario = load(draw(chance))
        self.plan, self.problem = make_plan(scenario, 1), scenario.problem
        drift = scenario.faults.clock_drift
        for config in (planned.config for planned in self.plan.roles.values()):
            config.faults = config.faults or {"seed": 0, "cuts": {}}
            config.faults["pace"] = 1 + chance.choice([-drift, drift])
            for neighbour in config.calls | config.callers:
                if chance.random() < (0.25 if chance.is_crowded else 0.1):  # a cut in one direction
                    cut = chance.span()
                    config.faults["cuts"].setdefault(neighbour, []).append([cut["at"], cut.get("back_at", math.inf)])
        self.beneath = [
            [name for name, inside in zip(self.problem.agents, self.problem.tree.beneath(at), strict=True) if inside]
            for at in range(len(self.problem.tree.servers))
        ]
        self.simulator = Simulator(self.plan, scenario.conditions)

    def rule_of(self, agent):
        """Returns None while the agent is absent."""
        gate = self.simulator.ports[agent].gate
        link = gate._role._role
        rule = link._unwrapped.rule if isinstance(link, LossyLink) else None  # a crashed agent has no link
        return rule if rule and rule.round >= 0 and not gate.finished else None

    def breach(self, held, round_of):
        """A limit that fell without notice counts only once every lease from before has had time to end."""
        for server, agents in zip(self.problem.tree.servers, self.beneath, strict=True):
            now = round_of(server.name)
            holds = self.plan.roles[server.name].config.rule.settings["holds"]
            since = now - (0 if server.notice else max(holds.values(), default=0))
            rows = [
                row
                for row, end in zip(server.schedule, [*server.changes_at[1:], math.inf], strict=True)
                if row[0] <= now and end > since
            ]
            for j in server.resources:
                total, limit = sum(held[agent][j] for agent in agents if agent in held), max(row[1 + j] for row in rows)
                if total > limit * (1 + 1e-12):
                    return f"{server.name} has {total} of {limit} in round {now}"
        return None

    def on_the_wall_clock(self):
        simulator, held, checked = self.simulator, {}, None
        paces = {name: planned.config.faults["pace"] for name, planned in self.plan.roles.items()}
        paused = simulator.ports[self.chance.choice(self.problem.wiring.servers).name]
        pause = self.chance.span(self.chance.choice([10, 45])) if self.chance.random() < 0.5 else {"at": math.inf}
        simulator.start()
        while simulator.playing and simulator.now < ROUNDS / max(paces.values()):
            events = simulator.events
            if events and events[0][2] is paused and pause["at"] <= events[0][0] < pause.get("back_at", 0):
                heapq.heapreplace(events, (pause["back_at"], *events[0][1:]))
                continue
            simulator.step()
            held = {agent: tuple(rule.share) for agent in self.problem.agents if (rule := self.rule_of(agent))}
            if (state := (held, int(4 * simulator.now))) != checked:  # the same state needs no second check
                checked = state
                if breach := self.breach(held, lambda name: simulator.now * paces[name]):
                    return breach
        return None

    def in_lock_step(self):
        """Time is the round. Within one the agents move in any order, so each counts its larger share."""
        simulator, shares = self.simulator, defaultdict(dict)
        simulator.start()
        while simulator.playing:
            simulator.step()
            for agent in self.problem.agents:
                if rule := self.rule_of(agent):
                    shares[rule.round][agent] = tuple(rule.share)
        for at in range(ROUNDS):
            during = {agent: list(map(max, own, shares[at + 1].get(agent, own))) for agent, own in shares[at].items()}
            if breach := self.breach(during, lambda _, at=at: at):
                return breach
        return None


def breach_with(seed):
    """Safety must not depend on good prices. So in most trials they are random, and the bids vary widely."""
    trial = Trial(seed)

    def draw_a_price(search, total, limit):
        search.price = min(-(10 ** trial.chance.uniform(-1.5, 1)), search.cap)

    with mock.patch.object(SecantSearch, "observe", draw_a_price if seed % 5 else SecantSearch.observe):
        return trial.on_the_wall_clock() if trial.scenario.conditions.clock.has_deadlines else trial.in_lock_step()


@pytest.mark.parametrize(
    "first",
    [
        0,
        *(
            pytest.param(first, marks=pytest.mark.long if first < 400 else pytest.mark.exhaustive)
            for first in range(50, 5000, 50)
        ),
    ],
)
def test_no_limit_is_exceeded_at_any_instant(first):
    assert {seed: breach for seed in range(first, first + 50) if (breach := breach_with(seed))} == {}


STEPS = {
    "use no more than the bid": (Lease.bid, "list(map(min, self._granted, amounts))", "self._granted"),
    "rise only to the least of the later bids": (Lease._rise, "for bid in bids]", "for bid in [bids[0]]]"),
    "rise only on a bit of 1": (Lease._rise, "if bit and", "if"),
    "count a lease from the bid": (Lease.hear, "renewed + self._rounds", "self._round + 2 * self._rounds"),
    "fall back when the lease ends": (
        SafePrice.step,
        "if lease.is_valid else fallback",
        "if lease.is_valid else self.share[j]",
    ),
    "grant only what fits": (Reservations._grant_in_turn, "rise <= rooms[j]", "True"),
    "reserve what is granted": (Reservations._grant_in_turn, "account.reserved[j] = amount", "pass"),
    "reserve it also when every bid fits": (Reservations.grant, "list(account.bid.amounts)", "account.reserved"),
    "keep fallbacks free": (Reservations.total, "if name not in amounts", "if False"),
    "lend only what the parent granted": (SafePriceServer.step, "map(min, self._limit, above.usable)", "self._limit"),
    "renew nothing without a lease": (
        SafePriceServer.step,
        "reservations.grant(bidding, allowance) if may_lend else {}",
        "reservations.grant(bidding, allowance)",
    ),
    "wait for earlier leases after a restart": (SafePriceServer.restart, "set(self.holds)", "set()"),
    "cut when a limit falls": (Reservations.cut_factors, "1.0 if total <= most", "1.0 if True"),
    "keep to a limit ahead of time": (SafePriceServer.begin_round, "self.notice", "0"),
    "hold longer for each level": (LeaseTiming.hold, "if height else 0", "if False else 0"),
    "allow for drift": (LeaseTiming.__init__, "(1 + drift) / (1 - drift)", "1"),
}


@pytest.mark.parametrize(
    "step", [pytest.param(step, marks=[pytest.mark.long] * (i > 0)) for i, step in enumerate(STEPS)]
)
def test_without_any_one_step_the_same_schedules_find_a_breach(step, monkeypatch):
    method, kept, removed = STEPS[step]
    source, module = textwrap.dedent(inspect.getsource(method)), vars(sys.modules[method.__module__])
    assert source.count(kept) == 1
    owner, made = module[method.__qualname__.partition(".")[0]], {}
    exec(source.replace(kept, removed), module, made)
    monkeypatch.setattr(owner, method.__name__, made[method.__name__])
    assert any(map(breach_with, range(1000)))
