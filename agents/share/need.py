"""Tracks how much one agent still needs. Only the agent knows this, and no message carries it."""

from collections.abc import Sequence

_ROUNDING = 1e-9  # as a fraction of a need


class Need:
    """Limits an agent's shares to what it has yet to receive. Each list has an amount for each resource.

    A need is measured in units times rounds. A need of 0 means that the agent takes whatever its rule says of that
    resource.
    """

    def __init__(self, amounts: Sequence[float], min_on: Sequence[float], uses: Sequence[bool]) -> None:
        """`min_on` is the smallest allowed share above 0."""
        self.remaining = {j: amount for j, amount in enumerate(amounts) if amount}  # at the start of this round
        self.min_on = min_on
        self._least = {j: max(min_on[j] * (1 - _ROUNDING), _ROUNDING * amounts[j]) for j in self.remaining}
        self.is_all_it_uses = sum(uses) == len(self.remaining)
        self._taken: Sequence[float] = [0.0] * len(amounts)
        self._round = 0

    def lacks(self, j: int) -> bool:
        """Returns whether the agent still needs resource j. Less than one round at `min_on` does not count."""
        return self.remaining[j] >= self._least[j]

    def begin_round(self, round_number: int) -> bool:
        """Subtracts what the agent took since its last round. Returns whether it will never take anything again."""
        rounds, self._round, is_met = round_number - self._round, round_number, self.is_all_it_uses
        for j, left in self.remaining.items():
            self.remaining[j] = left = left - self._taken[j] * rounds
            is_met = is_met and left < self._least[j]
        return is_met

    def take(self, shares: Sequence[float]) -> list[float]:
        """Returns what the agent takes in this round, given the `shares` that its rule allows."""
        self._taken = taken = list(shares)
        for j, left in self.remaining.items():
            allowed, min_on = taken[j], self.min_on[j]
            if left < self._least[j] or allowed < min_on:
                taken[j] = 0.0
            elif allowed >= left:
                taken[j] = max(left, min_on)  # `left` can be below `min_on` only by a rounding error
            # Leave exactly `min_on`, so that one more round can take the rest.
            elif allowed + min_on > left >= 2 * min_on:
                taken[j] = left - min_on
        return taken
