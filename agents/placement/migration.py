"""Placement by a softmax whose temperature falls over the run."""

import math
from dataclasses import dataclass

from .moving_agent import MovingAgent

# The temperature falls to 0 over this fraction of the run. It falls slowest at the end, where it matters most.
_COOLING = 0.93


@dataclass(kw_only=True)
class Migrant(MovingAgent):
    """Moves to a random server, and favours those where it would add more utility.

    In sweep k it picks server s with a probability in proportion to exp(gₛ/T), where T = T₀·max(0, 1 − k/(0.93·K))².
    gₛ is the server's entry in `gains`, T₀ is `temperature` and K is `sweeps`.
    """

    temperature: float

    def choose(self, home: str, gains: dict[str, float]) -> str:
        temperature = self.temperature * max(0.0, 1 - self.sweep / (_COOLING * self.sweeps)) ** 2
        # Taking the largest gain after adding Gumbel noise is a draw from the softmax.
        noisy = {name: gain - temperature * math.log(self.random.expovariate(1) or 1.0) for name, gain in gains.items()}
        best = max(noisy, key=noisy.__getitem__)
        return best if noisy[best] > noisy[home] else home
