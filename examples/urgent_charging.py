"""Cars give way to each other by their urgency, under the price of `dual_ascent`."""

from dataclasses import dataclass
from typing import ClassVar

from dual_ascent import DualAscent, Prices

from apportion.problems import Parameter, RoleSpec, RoundAgent


@dataclass(kw_only=True)
class UrgentCar(RoundAgent):
    """x = P·(1 + w·u + p), kept between 0 and P, where P is `high`, p is `price` and w is `priority`.

    The urgency u is the fraction of its remaining stay that the car would have to spend at P.
    """

    signal = Prices
    priority: float
    price: float = 0.0

    def hear(self, signal):
        self.price = signal.values[0]

    def step(self):
        most = self.high[0]
        urgency = min(self.remaining_need(0) / (most * self.rounds_left()), 1.0)
        self.share = [most * min(max(1 + self.priority * urgency + self.price, 0.0), 1.0)]


class UrgentCharging(DualAscent):
    name = "urgent-charging"
    parameters: ClassVar = {"gain": Parameter(float, 0.1, above=0), "priority": Parameter(float, 1.0, at_least=0)}
    vectorized = False

    def agent(self, parameters):
        return RoleSpec(UrgentCar)
