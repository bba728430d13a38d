"""The pace of a served quota."""

import math
from dataclasses import dataclass

_BIDS_A_SECOND = 4000  # beyond which the turns come less often
_MOST_BIDS_A_SECOND = 8000
_LONGEST_TURN_SECONDS = 0.5
_TURNS_IN_A_LEASE = 4
_SILENT_TURNS, _SILENT_SECONDS = 3, 0.4


@dataclass(frozen=True, kw_only=True)
class Timing:
    """A *turn* is a round in which the servers answer the bids. With few active programs every round is one."""

    speed: float  # rounds a second
    lease_seconds: float  # 0 for none
    patience_seconds: float
    fallback_lease_seconds: float
    hold: int  # the rounds for which a silent program's share is kept for it
    fallback_hold_seconds: float  # and the time for which its fallback is
    recovery: int  # the first rounds, in which programs may hold what an earlier process granted

    @property
    def most_programs(self) -> int:
        """Whose leases one process can renew in time."""
        return int(_MOST_BIDS_A_SECOND * self._longest_turn_seconds)

    def turn(self, programs: int) -> int:
        """The rounds from one turn to the next."""
        return max(int(min(programs / _BIDS_A_SECOND, self._longest_turn_seconds) * self.speed), 1)

    def silence(self, programs: int) -> int:
        """The rounds after which the price moves on without a program's bid."""
        return max(_SILENT_TURNS * self.turn(programs), math.ceil(_SILENT_SECONDS * self.speed))

    @property
    def _longest_turn_seconds(self) -> float:
        return min((self.lease_seconds or self.patience_seconds) / _TURNS_IN_A_LEASE, _LONGEST_TURN_SECONDS)
