import pytest

from apportion.deploy import load, run

from support import buffers, simulate, table


@pytest.mark.long
def test_the_exchange_follows_the_hot_spot():
    summary = simulate("hotspot").summary
    assert summary["objective"] <= 0.108
    assert summary["optimal_objective"] == pytest.approx(0.09254, abs=5e-6)
    for hot, phase in enumerate(summary["phases"]):
        slots = table(phase["allocation"])[:, 0]
        assert slots.argmax() == hot
    assert slots.sum() == 16


@pytest.mark.exhaustive
def test_fixed_slots_lose_what_the_formula_says_and_send_no_signal():
    summary = simulate("hotspot", algorithm="fixed-slots").summary
    assert summary["objective"] == pytest.approx(0.1649, rel=0.03)
    assert summary["converged"] is False
    assert set(summary["traffic"]) == {"hello", "arrival"}


def test_the_exchange_needs_no_exponential_service():
    summary = simulate(buffers([2, 8], [0.75, 0.25], service="fixed", duration=40_000)).summary
    assert summary["objective"] == pytest.approx(summary["optimal_objective"], rel=0.2)


@pytest.mark.realtime
def test_slots_move_to_the_busy_server_on_the_cluster():
    summary = run(load(buffers([2, 5, 5], [0.8, 0.1, 0.1], duration=12_000, speed=2000))).summary
    slots = table(summary["allocation"])[:, 0]
    assert (summary["status"], summary["processes"], slots.sum()) == ("finished", 5, 12)
    assert slots[0] >= 6
