"""A window of jobs in flight, sized so that a set number of them wait in queues."""

_GAIN = 0.2
_SMOOTHING = 0.1


class Window:
    """The number of jobs to keep in flight.

    On each return:  W ← max(1, W + γ(κ − Wτ/T) / W),  where Wτ/T is the number that wait, by Little's law.
    W is `size`, κ is `queue_limit` and γ is 0.2. τ is `waited` and T is `round_trip`, both smoothed.
    """

    __slots__ = ("queue_limit", "round_trip", "size", "waited")

    def __init__(self, queue_limit: float) -> None:
        self.queue_limit = queue_limit
        self.size = max(1.0, queue_limit)
        self.waited = self.round_trip = 0.0

    def on_return(self, waited: float, round_trip: float, is_full: bool) -> None:
        """Updates the size. A window that is not full does not grow, as nothing shows that more jobs would pass."""
        weight = _SMOOTHING if self.round_trip else 1.0
        self.waited += weight * (waited - self.waited)
        self.round_trip += weight * (round_trip - self.round_trip)
        has_waited = self.waited > 0.0 and self.round_trip > 0.0
        queued = self.size * self.waited / self.round_trip if has_waited else 0.0  # Little's law
        if is_full or queued > self.queue_limit:
            size = self.size + _GAIN * (self.queue_limit - queued) / self.size
            self.size = size if size > 1.0 else 1.0

    def places(self, draw: float) -> int:
        """Returns the size as a whole number. The uniform `draw` decides whether it is rounded up or down."""
        return int(self.size + draw)
