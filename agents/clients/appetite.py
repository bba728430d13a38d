"""Estimates from a program's calls what rate it can use, so that the rest of its share can go to others."""

from collections import deque

_WINDOW_SECONDS = 0.5  # the period over which use is measured
_SAVING_SECONDS = 0.4  # the target time for saving up the next request
_BACKLOG_SECONDS = 0.2  # the target time for serving the calls that are waiting
_WHEN_EMPTY, _WHEN_FULL = 1.25, 0.9  # multiples of the steady use that are bid when the bucket is empty or full
_GROWTH = (1.0, 1.1, 1.3, 1.6, 2.0, 3.0)  # factors between bids, by how many bids calls have waited through


class Appetite:
    """A program's demand: its steady use plus a rate that saves up its next request, and more while calls wait.

    The steady use excludes one request. So a program that calls only occasionally stops bidding once it has saved up
    the next one.
    """

    def __init__(self) -> None:
        self.latest_use = 0.0  # in units, since the last bid
        self._uses: deque[tuple[float, float]] = deque()  # the start and the units of each interval between bids
        self._bid_at = self._wanted = 0.0
        self._shortfall: float | None = None  # the most that waiting calls have lacked since the last bid
        self._waits = 0  # consecutive intervals in which some call waited

    def note_use(self, units: float) -> None:
        self.latest_use += units

    def note_wait(self, shortfall: float) -> None:
        self._shortfall = max(self._shortfall or 0.0, shortfall)

    def rate(self, now: float, most: float, saved: float, request: float, room: float) -> float:
        """Returns the rate that the program can use. Call this once for each bid.

        The bucket holds `saved` units, and its size is one `request` plus `room`. `most` is the highest rate that the
        program could be granted.
        """
        self._uses.append((self._bid_at, self.latest_use))
        while len(self._uses) > 1 and self._uses[1][0] <= now - _WINDOW_SECONDS:
            self._uses.popleft()
        seconds = max(now - self._uses[0][0], _WINDOW_SECONDS)
        steady = max(sum([units for _, units in self._uses]) - request, 0.0) / seconds
        fullness = min(saved / (request + room), 1.0) if request + room else 0.0
        wanted = steady * (_WHEN_EMPTY + fullness * (_WHEN_FULL - _WHEN_EMPTY))
        if saved < request:
            wanted += request / max(_SAVING_SECONDS, 4 * (now - self._bid_at))
        self._waits = 0 if self._shortfall is None else self._waits + 1
        if self._shortfall is not None:
            growth = _GROWTH[min(self._waits, len(_GROWTH)) - 1]
            wanted = max(wanted, growth * self._wanted, self._shortfall / _BACKLOG_SECONDS)
        self._wanted = min(wanted, most)
        self.latest_use, self._bid_at, self._shortfall = 0.0, now, None
        return wanted
