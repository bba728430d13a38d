"""What one agent still needs. It is the agent's own knowledge, and no message carries it."""

from collections.abc import Sequence

_ROUNDING = 1e-9  # of a need


class Need:
    """Holds an agent's shares to what it has yet to get. Each list has an amount for each resource.

    A need is in units times rounds, and is 0 for a resource of which the agent takes whatever its rule says.
    """

    def __init__(self, amounts: Sequence[float], min_on: Sequence[float], uses: Sequence[bool], leave: int) -> None:
        """`min_on` is the least share above 0, and `leave` the first round in which the agent is gone."""
        self.remaining = {j: amount for j, amount in enumerate(amounts) if amount}  # before this round
        self.min_on, self._leave = min_on, leave
        self._least = {j: max(min_on[j] * (1 - _ROUNDING), _ROUNDING * amounts[j]) for j in self.remaining}
        self.is_all_it_uses = sum(uses) == len(self.remaining)
        self._taken: Sequence[float] = [0.0] * len(amounts)
        self._round = 0

    @property
    def rounds_left(self) -> int:
        return self._leave - self._round

    def lacks(self, j: int) -> bool:
        """What is too little for one round at `min_on` does not count."""
        return self.remaining[j] >= self._least[j]

    def begin_round(self, round_number: int) -> bool:
        """Counts what it has held since its last round. Returns whether it will never take anything again."""
        rounds, self._round, is_met = round_number - self._round, round_number, self.is_all_it_uses
        for j, left in self.remaining.items():
            self.remaining[j] = left = left - self._taken[j] * rounds
            is_met = is_met and left < self._least[j]
        return is_met

    def take(self, shares: Sequence[float]) -> list[float]:
        """What it takes in this round, of the shares that its rule allows."""
        self._taken = taken = list(shares)
        for j, left in self.remaining.items():
            allowed, min_on = taken[j], self.min_on[j]
            if left < self._least[j] or allowed < min_on:
                taken[j] = 0.0
            elif allowed >= left:
                taken[j] = max(left, min_on)  # which differ only by rounding
            elif allowed + min_on > left >= 2 * min_on:  # so that it can take the rest in one more round
                taken[j] = left - min_on
        return taken
