"""The arithmetic of `aimd` on the costs of `cloud`, as one would write it in numpy, with no roles and no checks.

python benchmarks/yardsticks/bare_aimd.py AGENTS RESOURCES ROUNDS      prints the seconds that a round takes
"""

import sys
from time import perf_counter

import numpy as np

RESOURCES = [(0.25, 0.01, 0.85), (1 / 3, 0.012, 0.8)]  # the capacity for each agent, α and β
NORMALIZATION = 1 / 35


def round_seconds(agents: int, resources: int, rounds: int) -> float:
    chance = np.random.default_rng(1)
    a, b = chance.uniform(1, 25, agents), chance.uniform(1, 10, agents)
    shares, averages = list(np.zeros((resources, agents))), list(np.zeros((resources, agents)))
    overdrawn, held = [False] * resources, [False] * resources
    began_at = perf_counter()
    for number in range(1, rounds + 1):
        for j, (capacity, increase, decrease) in enumerate(RESOURCES[:resources]):
            share, average = shares[j], averages[j]
            if overdrawn[j]:
                probability = NORMALIZATION * (a * average + b * (average * average * average)) / average
                share = np.where(chance.random(agents) < probability, np.maximum(decrease * share, 0.0), share)
            else:
                share = np.minimum(share + increase, np.inf)
            average += (share - average) / (number + 1)
            shares[j], overdrawn[j], held[j] = share, held[j], share.sum() > capacity * agents
    return (perf_counter() - began_at) / rounds


if __name__ == "__main__":
    print(round_seconds(*map(int, sys.argv[1:])))
