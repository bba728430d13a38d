"""The timing of a served quota."""

import math
from dataclasses import dataclass

_BIDS_A_SECOND = 4000  # above this rate of bids, turns become less frequent
_MOST_BIDS_A_SECOND = 8000
_LONGEST_TURN_SECONDS = 0.5
_TURNS_IN_A_LEASE = 4
_SILENT_TURNS, _SILENT_SECONDS = 3, 0.4


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The timing of turns. A *turn* is a round in which bids are answered, as every round is with few programs."""

    speed: float  # rounds per second
    lease_seconds: float  # 0 means no lease
    patience_seconds: float
    fallback_lease_seconds: float
    hold: int  # the rounds for which a silent program's share is kept for it
    fallback_hold_seconds: float  # how long a silent program's fallback is kept for it
    recovery: int  # the number of initial rounds in which programs may hold what an earlier process granted

    @property
    def most_programs(self) -> int:
        """The most programs whose leases one process can renew in time."""
        return int(_MOST_BIDS_A_SECOND * self._longest_turn_seconds)

    def turn(self, programs: int) -> int:
        """Returns the number of rounds from one turn to the next."""
        return max(int(min(programs / _BIDS_A_SECOND, self._longest_turn_seconds) * self.speed), 1)

    def silence(self, programs: int) -> int:
        """Returns the number of rounds after which the price stops waiting for a program's bid."""
        return max(_SILENT_TURNS * self.turn(programs), math.ceil(_SILENT_SECONDS * self.speed))

    @property
    def _longest_turn_seconds(self) -> float:
        return min((self.lease_seconds or self.patience_seconds) / _TURNS_IN_A_LEASE, _LONGEST_TURN_SECONDS)
