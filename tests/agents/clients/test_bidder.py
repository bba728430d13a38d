"""A served quota's roles, with messages passed by hand."""

import random
from collections import deque

import numpy as np
import pytest

from apportion.agents.clients.bidder import Bidder
from apportion.control_unit.share.quota import QuotaPricer
from apportion.formulas.cost import Cost, weighted_template
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.roles.role import Broadcast, Send
from apportion.servers.share.quota import Quota


class Market:
    """A quota of 100. Each message is late by a round with the chance `lateness`, and keeps its order."""

    def __init__(self, lateness=0.0):
        self.hubs = {
            "api": Quota(capacity=[100.0], patience=40, warm_up=0),
            "control-unit": QuotaPricer(servers={"api": [0]}),
        }
        self.agents, self.wants, self.round, self.most = {}, {}, 0, 0.0
        self._lines, self._late = {}, lambda chance=random.Random(1): chance.random() < lateness  # noqa: B008

    def join(self, name, weight, wants=np.inf):
        self.wants[name] = wants
        self.agents[name] = Bidder(
            cost=Cost(weighted_template(["x"]), ["x"], [[weight]]),
            ceiling=[101.0],
            servers={"api": [0]},
            patience=40,
            first_number=0,
            appetite=lambda offered: np.array([self.wants[name]]),
            on_share=lambda share: None,
        )
        self._post(name, self.agents[name].start(self.round))

    def play(self, rounds):
        for _ in range(rounds):
            self.round += 1
            self._post("api", self.hubs["api"].wake(self.round, "round"))
            for _ in range(3):
                for (sender, receiver), line in list(self._lines.items()):
                    while line and not self._late() and (role := (self.hubs | self.agents).get(receiver)):
                        try:
                            self._post(receiver, role.receive(self.round, sender, line.popleft()))
                        except BadMessageError:
                            continue
                        self.most = max(self.most, sum(self.shares()))
        return self.shares()

    def shares(self):
        return [float(agent.share[0]) for agent in self.agents.values()]

    def _post(self, sender, effects):
        for effect in effects:
            for receiver in (
                list(self.agents) if type(effect) is Broadcast else [effect.to] if type(effect) is Send else []
            ):
                self._lines.setdefault((sender, receiver), deque()).append(effect.message)


def test_shares_follow_the_weights_and_what_one_leaves_goes_to_the_others():
    market = Market()
    market.join("a", 1), market.join("b", 3)
    assert market.play(40) == pytest.approx([25, 75], rel=0.03)
    market.wants["b"] = 10
    assert market.play(40) == pytest.approx([90, 10], rel=0.03)


def test_a_long_quiet_spell_does_not_wind_the_price_up():
    market = Market()
    market.join("a", 1, wants=0), market.join("b", 1, wants=1)
    market.play(2000)
    assert market.hubs["control-unit"]._searches[0].prices[0] < 3
    market.wants = {"a": np.inf, "b": np.inf}
    assert market.play(30) == pytest.approx([50, 50], rel=0.05)


@pytest.mark.parametrize("lateness", [0.0, 0.3])
def test_the_shares_never_add_up_to_more_than_the_quota_while_programs_come_go_and_crash(lateness):
    market, chance = Market(lateness), random.Random(2)
    for number in range(60):
        market.join(f"p{number}", chance.uniform(0.1, 10), chance.choice([np.inf, 5, 40]))
        if len(market.agents) > 4:
            leaver = market.agents.pop(name := chance.choice(list(market.agents)))
            market._post(name, leaver.stop(0) if number % 2 else ())
        market.play(chance.randrange(1, 30))
    assert 95 < market.most <= 100 + 1e-9


def test_a_program_that_stood_still_gives_up_its_share():
    market = Market()
    market.join("a", 1)
    assert market.play(60)[0] > 95
    list(market.agents["a"].wake(market.round + 41, "quiet"))
    assert market.shares() == [0]
