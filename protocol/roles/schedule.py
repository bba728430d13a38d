"""The schedule of a server's limits or capacities, in the form that the server's role receives."""

from bisect import bisect_right
from collections.abc import Sequence


class Schedule:
    """Each row holds a round, and then the amount of each resource from that round on. The first is for round 0."""

    def __init__(self, rows: Sequence[Sequence[float]]) -> None:
        self._rounds = [float(row[0]) for row in rows]
        self._amounts = [[float(amount) for amount in row[1:]] for row in rows]

    def least(self, round_number: int, ahead: int = 0) -> list[float]:
        """Returns each resource's smallest amount from `round_number` to `ahead` rounds later, inclusive."""
        first, end = bisect_right(self._rounds, round_number), bisect_right(self._rounds, round_number + ahead)
        return list(self._amounts[first - 1]) if first == end else list(map(min, *self._amounts[first - 1 : end]))
