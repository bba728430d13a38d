import pytest

from apportion.deploy import load
from apportion.protocol.messages.placement import SETTLED

from support import placement, play_roughly


@pytest.mark.parametrize(("loss", "seed"), [(0.0, 1), (0.1, 2), (0.3, 3), (0.5, 4)])
def test_no_agent_is_ever_lost_or_in_two_places_whatever_befalls_messages(loss, seed):
    ring = [[f"s{(i + 1) % 4}"] for i in range(4)]
    file = placement([f"{w} * log(x)" for w in range(1, 7)], [{"x": c} for c in (1, 2, 3, 4)], neighbours=ring)
    scenario = load(file, {"parameters.temperature": 5.0}, rounds=1000, seed=seed)
    housed, homes, moves = set(), {}, 0
    for roles in play_roughly(scenario, loss, seed):
        for agent in "abcdef":
            home = roles[agent].handshake.home
            places = {f"s{i}": roles[f"s{i}"].places.get(agent) for i in range(4)}
            settled = [server for server, standing in places.items() if standing == SETTLED]
            assert len(settled) <= 1
            housed.update([agent] * len(settled))
            assert agent not in housed or places[home]
            moves += homes.get(agent, home) != home
            homes[agent] = home
    assert moves > 20
    assert housed == set("abcdef")
