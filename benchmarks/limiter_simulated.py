"""Measures how fairly `Limiter`s share a backend, and what errors and a few very slow calls cost one of them.

python benchmarks/limiter_simulated.py

It runs the limiter's rules on virtual time, against the tests' model of a backend, so it needs pytest and does not
depend on the machine's speed. A run's miss is the largest relative difference between a program's fraction of the
replies and its fraction of the `queue_limit`s. Time is counted in mean service times.
"""

import itertools
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from backend_model import Backend, Simulation

WORKERS = (4, 8, 16, 32)
QUEUE_LIMITS = ((4, 4), (2, 4, 8), (2, 2, 4, 8))
SEEDS, MORE_SEEDS = range(4), range(15)
SHAPES = {"vary by up to 5%": "jitter", "are exactly equal": "uniform"}
ERRORS = {"fail after their work": "error_fraction", "are refused at random": "refused_fraction"}
WINDOW = 300


def misses(workers: int, limits: tuple[int, ...], shape: str, seed: int) -> list[float]:
    """The miss in each of the first three windows. The programs start a few service times apart."""
    backend = Backend(workers, 1.0, shape, seed)
    simulation, programs = Simulation(backend), []
    for limit in limits:
        simulation.run(backend.chance.uniform(0, 10))
        programs.append(simulation.join(limit))
    found = []
    for _ in range(3):
        simulation.run(WINDOW)
        shares = [simulation.successes[program] / simulation.successes.total() for program in programs]
        found.append(max(abs(share * sum(limits) / limit - 1) for share, limit in zip(shares, limits, strict=True)))
    return found


def busy_despite_errors(kind: str, fraction: float, seed: int) -> float:
    """How busy one program keeps 32 workers, when this fraction of its calls fails for reasons other than load."""
    simulation = Simulation(Backend(32, 1.0, "exponential", seed))
    setattr(simulation.backend, kind, fraction)
    simulation.join(4)
    simulation.run(WINDOW)
    return simulation.run(WINDOW).busy


def early_wait(seed: int) -> float:
    """The mean wait at 16 workers in the first window, when a tenth of the calls take 200 times as long as the rest."""
    simulation = Simulation(Backend(16, 1.0, "few slow", seed))
    simulation.join(4)
    return simulation.run(WINDOW).wait


def main() -> None:
    print(
        "| service times | measured from | median miss | nine runs in ten are within | worst miss |\n"
        + "|---" * 5
        + "|"
    )
    for label, shape in SHAPES.items():
        cases = itertools.product(WORKERS, QUEUE_LIMITS, SEEDS)
        runs = [misses(workers, limits, shape, seed) for workers, limits, seed in cases]
        for window in (0, 2):
            found = [run[window] for run in runs]
            figures = statistics.median(found), statistics.quantiles(found, n=10)[-1], max(found)
            when = f"{window * WINDOW} to {(window + 1) * WINDOW}"
            print(f"| {label} | {when} |", " | ".join(f"{figure:.0%}" for figure in figures), "|", flush=True)
    print(f"\nOne program, with {len(MORE_SEEDS)} seeds:")
    for (label, kind), fraction in itertools.product(ERRORS.items(), (0.2, 0.3, 0.5)):
        busy = [busy_despite_errors(kind, fraction, seed) for seed in MORE_SEEDS]
        print(f"{fraction:.0%} of calls {label}: median busy {statistics.median(busy):.0%}, least {min(busy):.0%}")
    waits = [early_wait(seed) for seed in MORE_SEEDS]
    print(f"A few slow calls: median early wait {statistics.median(waits):.1f}, longest {max(waits):.1f}")


if __name__ == "__main__":
    main()
