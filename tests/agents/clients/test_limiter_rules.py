"""The rules of `Limiter`, on families of modelled backends. Times are in mean service times unless stated."""

import math
import statistics

import pytest

from apportion.agents.clients.sampling import excess

from backend_model import SHAPES, Backend, FixedWindow, Simulation, TokenBucket


def settled(backend, seconds=60, **options):
    simulation = Simulation(backend)
    program = simulation.join(4, **options)
    simulation.run(seconds)
    return simulation, program


def test_a_wait_added_to_every_call_is_measured_exactly_whatever_the_tail():
    times = [0.1, 0.2, 0.5, 1.0]
    assert excess([*(seconds + 0.3 for seconds in times), 1e6], [*times, 50], 1.0).value == pytest.approx(0.3)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("workers", "seeds"), [(24, 3), *[pytest.param(size, 10, marks=pytest.mark.exhaustive) for size in (12, 64, 300)]]
)
def test_the_backend_is_busy_with_a_short_queue(shape, workers, seeds):
    tallies = [settled(Backend(workers, 1.0, shape, seed), 80)[0].run(120) for seed in range(seeds)]
    assert statistics.median(tally.busy for tally in tallies) >= 0.85
    assert statistics.median(tally.wait for tally in tallies) < 1


@pytest.mark.parametrize("knows", ["nothing", "the unloaded time", "each wait"])
@pytest.mark.parametrize("workers", [1, 2, 8])
def test_about_queue_limit_calls_wait(knows, workers):
    backend = Backend(workers, 1.0)
    backend.reports_waits = knows == "each wait"
    simulation, _ = settled(backend, 200, unloaded_seconds=1.0 if knows == "the unloaded time" else None)
    assert simulation.run(200).wait_seconds / 200 == pytest.approx(4, abs=1)  # Little's law


@pytest.mark.parametrize("shape", ["uniform", "jitter", "lognormal"])
@pytest.mark.parametrize("factor", [0.3, 1.5, 4])
def test_it_follows_a_backend_that_changes_speed_for_good(shape, factor):
    simulation, _ = settled(Backend(32, 1.0, shape))
    simulation.backend.seconds = factor
    simulation.run(60 * factor)
    tally = simulation.run(100 * factor)
    assert tally.busy >= 0.85
    assert tally.wait < 1


@pytest.mark.parametrize("workers", [12, 64])
def test_it_follows_a_change_in_the_number_of_workers(workers):
    simulation, program = settled(Backend(32, 1.0, "jitter"))
    simulation.backend.set_workers(workers, simulation.now)
    simulation.run(50)
    assert simulation.run(50).busy >= 0.85
    assert program.delay_limit.size == pytest.approx(workers + 4, rel=0.15)


@pytest.mark.parametrize("lucky", [0, 3, 50, 500])
def test_one_lucky_reply_does_not_starve_the_backend(lucky):
    backend = Backend(8, 1.0)
    backend.shape = lambda chance: 0.005 if backend.tally.served == lucky and simulation.now < 150 else 1.0
    (simulation := Simulation(backend)).join()
    simulation.run(150)
    assert simulation.run(100).busy >= 0.9


@pytest.mark.parametrize("kind", ["error_fraction", "refused_fraction"])
@pytest.mark.parametrize("fraction", [0.05, 0.2])
def test_failures_that_have_nothing_to_do_with_load_do_not_starve_it(kind, fraction):
    setattr(backend := Backend(24, 0.1), kind, fraction)
    assert settled(backend, 5)[0].run(10).busy >= 0.85


@pytest.mark.parametrize("kind", ["bucket", "window"])
@pytest.mark.parametrize("retry_after", [lambda seconds: None, lambda seconds: seconds], ids=["bare", "Retry-After"])
@pytest.mark.parametrize("rate", [1, 20, 200])
def test_it_gets_most_of_a_rate_limit_with_fewer_refusals_than_successes(kind, retry_after, rate):
    backend, seconds = Backend(100, 0.05, "jitter"), max(15, 100 / rate)
    backend.rate_limit = TokenBucket(rate, max(2, rate)) if kind == "bucket" else FixedWindow(rate, 1)
    backend.retry_after = retry_after
    tally = settled(backend, seconds)[0].run(seconds)
    assert tally.served >= 0.85 * rate * seconds
    assert tally.refused < tally.served


@pytest.mark.parametrize("workers", [1, 8, 40])
def test_it_finds_how_many_a_backend_with_no_queue_will_hold(workers):
    backend = Backend(workers, 0.1, "lognormal")
    backend.most_held = workers
    tally = settled(backend, 5)[0].run(10)
    assert tally.busy >= 0.85
    assert tally.refused < tally.served / 2


def test_a_long_outage_gets_few_calls_and_its_end_is_seen():
    simulation, program = settled(Backend(8, 0.05), 3)
    simulation.backend.refused_fraction = 1
    assert simulation.run(120).refused < 2 * 12 + math.log2(4 / 0.002) + 120 / 4  # two windows, doubling, then 4 s each
    assert (program.limit(simulation.now), program.delay_limit.unloaded_seconds) == (1, pytest.approx(0.05))
    simulation.backend.refused_fraction = 0
    simulation.run(5)
    assert simulation.run(2).busy >= 0.9


def test_shares_follow_queue_limit_when_a_program_joins_late():
    misses = []
    for seed in range(5):
        simulation, limits = Simulation(Backend(8, 1.0, "jitter", seed)), (2, 2, 4, 8)
        programs = [simulation.join(limit) for limit in limits[:-1]]
        simulation.run(100)
        programs.append(simulation.join(limits[-1]))
        simulation.run(300)
        simulation.run(400)
        shares = [simulation.successes[program] / simulation.successes.total() for program in programs]
        misses.append(max(abs(share * 16 / limit - 1) for share, limit in zip(shares, limits, strict=True)))
    assert statistics.median(misses) < 0.1
