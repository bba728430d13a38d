"""The round-based rules, driven one message at a time."""

import struct

import numpy as np
import pytest

from apportion.agents.share.aimd import Aimd
from apportion.agents.share.omega import UnitDemand
from apportion.agents.share.one_bit_price import OneBitPrice
from apportion.agents.share.turns import LockStepAgent, WallClockAgent
from apportion.control_unit.share.one_bit_price import PriceSignal
from apportion.control_unit.share.turns import LockStepUnit
from apportion.protocol.messages.rounds import Join, Leave
from apportion.protocol.messages.share import BitHistory, Capacity, Demand, Omega, SearchState
from apportion.protocol.roles.role import Finish, RoleError, Send


def make(rule, agents=1, formula="x^2/2", low=0.0, high=np.inf, role=LockStepAgent, join=0, leave=1001, **settings):
    own = {
        "rounds": 1000,
        "names": [f"agent-{i}" for i in range(agents)],
        "seed": 1,
        "resources": ["x"],
        "formula": formula,
        "coefficients": [[]] * agents,
        "minimum": [[low]] * agents,
        "maximum": [[high]] * agents,
    }
    return role(
        rule=rule(**own | settings),
        rounds=1000,
        sample_every=1000,
        servers={"pool": [0]},
        join=join,
        leave=leave,
        tracing={"totals_every": 1, "every": 0, "of_average": True},
    )


def aimd(normalization=1.0, **settings):
    return make(Aimd, increase=[1.0], decrease=[0.5], normalization=[normalization], **settings)


def taken(effects):
    (demand,) = [each.message for each in effects if isinstance(each, Send) and isinstance(each.message, Demand)]
    return np.frombuffer(demand.amounts)


def hear(agent, *messages):
    """The demand that follows the last message."""
    return taken([list(agent.receive(0, "control-unit", message)) for message in messages][-1])


@pytest.mark.parametrize("agents", [1, 3])
def test_aimd_adds_on_0_and_multiplies_on_1_within_its_bounds(agents):
    agent = aimd(agents=agents, low=1.0, high=3.5)  # the probability is Γ·x̄/x̄ = 1
    shares = [taken(agent.start(0))] + [hear(agent, Capacity(k, (bit,))) for k, bit in enumerate([0, 0, 0, 1, 1], 1)]
    assert np.transpose(shares).tolist() == [[1, 2, 3, 3.5, 1.75, 1]] * agents


def test_aimd_backs_off_with_the_papers_probability_and_otherwise_stands_still():
    agent = aimd(normalization=0.1, agents=10_000, formula="x^3")
    list(agent.start(0))
    shares = hear(agent, Capacity(1, (0,)), Capacity(2, (0,)), Capacity(3, (1,)))  # x̄ = 1, so Γ·3x̄²/x̄ = 0.3
    assert set(shares) == {1.0, 2.0}
    assert (shares == 1).mean() == pytest.approx(0.3, abs=0.02)


def test_on_the_wall_clock_a_bit_counts_once_and_silence_means_0():
    agent = aimd(role=WallClockAgent)
    list(agent.start(0))
    shares = [taken(agent.wake(k, "turn"))[0] for k in range(3)]
    assert list(agent.receive(2.75, "control-unit", Capacity(3, (1,)))) == []
    shares += [taken(agent.wake(k, "turn"))[0] for k in (3, 4)]
    assert shares == [0, 1, 2, 1, 2]


def test_an_agent_is_silent_before_it_joins_and_says_when_it_leaves():
    agent = aimd(join=2, leave=4)
    assert list(agent.start(0)) == [Send("pool", Join(2))]
    assert list(agent.receive(0, "control-unit", Capacity(1, (0,)))) == []
    assert list(agent.receive(0, "control-unit", Capacity(2, (0,)))) == [Send("pool", Demand(2, struct.pack("<d", 0)))]
    assert hear(agent, Capacity(3, (0,))) == [1]
    first, *_, last = agent.receive(0, "control-unit", Capacity(4, (0,)))
    assert (first, last) == (Send("pool", Leave(4)), Finish())


def test_a_nan_names_its_agent_even_in_a_pack():
    agent = aimd(agents=3, formula="-sqrt(_0-x)", coefficients=[[9], [0.1], [9]])
    list(agent.start(0))
    with pytest.raises(RoleError, match=r'agent "agent-1": .* is nan in round 2'):
        hear(agent, Capacity(1, (0,)), Capacity(2, (1,)))


def test_omega_starts_with_a_unit_and_asks_with_the_papers_probability():
    agent = make(UnitDemand, agents=10_000, formula="x^4", high=1.0, unit_sizes=[1.0])
    assert set(taken(agent.start(0))) == {1.0}
    asked = hear(agent, Omega(1, (1.0,)))  # y = 1, so Ω·y/4y³ = 0.25
    assert set(asked) == {0.0, 1.0}
    assert asked.mean() == pytest.approx(0.25, abs=0.02)


def price_story(rounds, refresh):
    """What the control unit broadcasts in each round, for an irregular run of bits."""
    rule = PriceSignal(rounds=rounds, servers={"pool": [0]}, initial=[1.0], refresh=refresh)
    unit = LockStepUnit(rule=rule, rounds=rounds, sample_every=1, opening_kind=BitHistory.kind)
    return [[each.message for each in unit.receive(0, "pool", Capacity(k, (k % 3 // 2,)))] for k in range(rounds)]


def price_agent():
    agent = make(OneBitPrice, initial=[1.0], ceiling=[1000.0])
    list(agent.start(0))
    return agent


def test_repeated_bits_fill_a_gap_of_six_rounds():
    story, attentive, deaf = price_story(10, refresh=100), price_agent(), price_agent()
    shares = [hear(attentive, *messages) for messages in story]
    assert hear(deaf, *story[0], *story[7]) == pytest.approx(shares[7], rel=1e-12)


def test_after_a_longer_gap_an_agent_holds_its_share_until_the_refresh():
    story, attentive, deaf = price_story(14, refresh=12), price_agent(), price_agent()
    shares = [hear(attentive, *messages)[0] for messages in story]
    after_gap = [hear(deaf, *story[k])[0] for k in (0, 9, 10, 11, 12)]
    assert after_gap == pytest.approx([shares[0]] * 3 + shares[11:13], rel=1e-12)


def test_a_flat_marginal_cost_spreads_its_range_over_a_thousandth_of_the_price():
    def share_at(price):
        agent = make(OneBitPrice, formula="20*x", high=100.0, initial=[1.0], ceiling=[1000.0])
        list(agent.start(0))
        return hear(agent, SearchState(1, (float(np.arcsinh(100 * price)), 0.1)), BitHistory(1, (0,)))[0]

    assert [share_at(p) for p in (19.98, 19.995, 20, 20.005, 20.02)] == pytest.approx([0, 25, 50, 75, 100], abs=0.05)


@pytest.mark.parametrize("agents", [1, 3])
@pytest.mark.parametrize(("price", "penalty", "best"), [(3, 0, 3), (3, 2, 7 / 3), (99, 0, 5), (-1, 0, 0), (-1, 9, 1.7)])
def test_the_best_share_at_a_price_with_and_without_a_penalty_for_moving(agents, price, penalty, best):
    """x²/2 − px + ρ(x − 2)²/2 is least at (p + 2ρ)/(1 + ρ)."""
    rule = aimd(agents=agents, high=5.0).rule
    rule.share = [rule.share[0] + 2]
    assert np.atleast_1d(rule.best_share([price], penalty)[0]) == pytest.approx([best] * agents)


def test_a_linear_cost_has_a_best_share_only_with_a_penalty_or_a_bound():
    assert aimd(formula="2*x").rule.best_share([3], penalty=0.5) == pytest.approx([2])
    assert aimd(formula="2*x", high=7.0).rule.best_share([3]) == pytest.approx([7])
    with pytest.raises(RoleError, match="which a `max` or a penalty would limit"):
        aimd(formula="2*x").rule.best_share([3])
