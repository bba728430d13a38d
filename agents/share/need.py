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
    def is_met(self) -> bool:
        """The agent will never take anything again."""
        return self.is_all_it_uses and not any(map(self.lacks, self.remaining))

    @property
    def rounds_left(self) -> int:
        return self._leave - self._round

    def lacks(self, j: int) -> bool:
        """What is too little for one round at `min_on` does not count."""
        return self.remaining[j] >= self._least[j]

    def begin_round(self, round_number: int) -> None:
        """Counts what it has taken since its last round. It held that through any rounds that it skipped."""
        for j in self.remaining:
            self.remaining[j] -= self._taken[j] * (round_number - self._round)
        self._round = round_number

    def take(self, shares: Sequence[float]) -> list[float]:
        """What it takes in this round, of the shares that its rule allows."""
        self._taken = taken = list(shares)
        for j, left in self.remaining.items():
            share, min_on = min(taken[j], left), self.min_on[j]
            if share < left < share + min_on and left >= 2 * min_on:  # so that it can take the rest in one more round
                share = left - min_on
            taken[j] = max(share, min_on) if self.lacks(j) and taken[j] >= min_on else 0.0
        return taken
