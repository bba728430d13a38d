"""The handshake by which an agent moves: reserve the new place, give up the old one, then settle.

Each step is repeated until it is answered, and only then does the next begin. Claims are numbered, and a server ignores
any that is older than the last it saw. So even if messages are lost, repeated or reordered:

- the agent has exactly one `home`, which changes only when the new server has confirmed a place;
- once the agent has first settled, its home always holds a place for it;
- at most one server counts it as settled.
"""

import itertools
from collections.abc import Iterable

from apportion.protocol.messages.placement import NONE, RESERVED, SETTLED, Claim, Receipt

_CLAIMS_PER_SWEEP = 8  # more than one sweep can make, so a restarted process numbers its claims above the old ones


class Handshake:
    """One agent's progress through a move. Whatever messages are lost, the agent has exactly one home."""

    def __init__(self, home: str) -> None:
        self.home = home
        self._numbers = itertools.count()
        self._open: dict[str, Claim] = {}  # the unanswered claims of the current step, by server
        self.settle_again()

    @property
    def at_rest(self) -> bool:
        return not self._open

    def claims(self) -> Iterable[tuple[str, Claim]]:
        """Returns the claims to send. Each must be repeated until it is answered."""
        return list(self._open.items())

    def unanswered(self) -> set[str]:
        return set(self._open)

    def move(self, to: str, gain: float) -> None:
        self._step([to], RESERVED, gain)

    def settle_again(self) -> None:
        self._step([self.home], SETTLED)

    def start_afresh(self, servers: list[str], sweep: float) -> None:
        """Gives up any place on every server and then settles, because after a crash the old place is unknown."""
        self._numbers = itertools.count(_CLAIMS_PER_SWEEP * (int(sweep) + 1))
        self._step(servers, NONE)

    def hear(self, server: str, receipt: Receipt) -> bool:
        """Handles a receipt. Returns True if a new step has begun, or the agent has settled and has its neighbours."""
        claim = self._open.get(server)
        if claim is None or claim.number != receipt.number:
            return False
        del self._open[server]
        if claim.standing == RESERVED:
            if receipt.standing != RESERVED:
                return False
            old, self.home = self.home, server
            self._step([old], NONE)
        elif claim.standing == NONE:
            if self._open:
                return False
            self.settle_again()
        return True

    def _step(self, servers: list[str], standing: int, gain: float = 0.0) -> None:
        self._open = dict.fromkeys(servers, Claim(next(self._numbers), standing, gain))
