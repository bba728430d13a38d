"""A cost with a square term added, which keeps the best share unique and near a given point."""

from .arrays import Floats
from .cost import Cost


class Penalized:
    """A cost plus, for each resource, half its penalty times the squared distance from `centre`."""

    def __init__(self, cost: Cost, penalty: Floats, centre: Floats) -> None:
        """`centre` has a row for each agent. `penalty` has a row for each agent, or one row for all of them."""
        self.separable, self._cost, self._penalty, self._centre = cost.separable, cost, penalty, centre

    def derivative(self, shares: Floats, *resources: int) -> Floats:
        """Like `Cost.derivative`, with the penalty included."""
        total = self._cost.derivative(shares, *resources)
        if not resources:
            total = total + (self._penalty * (shares - self._centre) ** 2).sum(axis=1) / 2
        elif len(resources) == 1:
            j = resources[0]
            total = total + self._penalty[:, j] * (shares[:, j] - self._centre[:, j])
        elif resources[0] == resources[1]:
            total = total + self._penalty[:, resources[0]]
        return total

    def hessian_and_gradient(self, amounts: Floats) -> Floats:
        """Like `Cost.hessian_and_gradient`, with the penalty included."""
        system, penalties = self._cost.hessian_and_gradient(amounts), self._penalty.T
        system[:, -1] += penalties * (amounts - self._centre.T)
        for j, penalty in enumerate(penalties):
            system[j, j] += penalty
        return system
