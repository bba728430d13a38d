import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from apportion.control_unit.buffers.slot_exchange import SlotExchange
from apportion.deploy import load
from apportion.protocol.messages.buffers import Estimate

from support import buffers, play_roughly


def loss(load, slots):
    """Returns the loss probability of an M/M/1/n queue."""
    return load**slots / sum(load**jobs for jobs in range(slots + 1))


def exchange_without_noise(loads, slots, weights=()):
    slots = dict(enumerate(slots))
    while True:
        here = {i: [loss(loads[i], n + change) for change in (-1, 0, 1)] for i, n in slots.items()}
        move = SlotExchange(slots=slots, interval=1, until=1, loss_weights=dict(enumerate(weights))).exchange(
            {i: Estimate(slots[i], fewer - now, now - more) for i, (fewer, now, more) in here.items()}
        )
        if move is None:
            return list(slots.values())
        slots[move[0]] -= 1
        slots[move[1]] += 1


def test_with_no_noise_the_hot_spot_gets_its_eight_slots():
    assert sorted(exchange_without_noise([0.91, 0.13, 0.13, 0.13], [4, 4, 4, 4])) == [2, 3, 3, 8]


@given(
    st.lists(
        st.tuples(st.floats(0.05, 2), st.integers(1, 4), st.sampled_from([0, 0.3, 1, 1, 20])), min_size=2, max_size=4
    )
)
def test_with_no_noise_the_exchange_ends_at_the_exact_optimum(servers):
    loads, slots, weights = zip(*servers, strict=True)

    def objective(division):
        return sum(weight * each for weight, each in zip(weights, map(loss, loads, division), strict=True))

    cuts = itertools.combinations(range(1, sum(slots)), len(slots) - 1)
    divisions = ([b - a for a, b in itertools.pairwise((0, *cut, sum(slots)))] for cut in cuts)
    least = min(map(objective, divisions))
    assert objective(exchange_without_noise(loads, slots, weights)) == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize("lost", [0.0, 0.1, 0.4])
def test_no_slot_is_made_or_lost_and_no_job_thrown_out_whatever_befalls_messages(lost):
    scenario = load(buffers([2, 5, 5], [0.8, 0.1, 0.1], rate=2, duration=6000, parameters={"interval": 40}))
    divisions = set()
    for roles in play_roughly(scenario, lost, seed=1):
        unit, servers = roles["control-unit"], [roles[f"s{i}"] for i in range(3)]
        assert sum(unit.held.values()) + unit.spare == 12
        assert unit.spare >= 0
        assert all(server.jobs <= server.slots <= unit.held[server.name] for server in servers)
        divisions.add(tuple(server.slots for server in servers))
    assert len({division for division in divisions if sum(division) == 12}) > 5
    assert sum(server.slots for server in servers) >= 11  # one may be on its way as the run ends
