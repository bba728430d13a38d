"""The code that both placement servers share: learning agents' utilities, and dividing resources among guests."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.placement import Utility
from apportion.protocol.roles.role import SAMPLE, Effects, Report, Role

from .division import Division, Guest

_REMEMBERED_GROUPS = 8192
_WORST = 1e140  # its negative replaces a total that is not finite, so that no agent's formula can crash the server

_guest = functools.lru_cache(maxsize=4096)(Guest)  # in the simulator many servers are told the same utility


@dataclass(kw_only=True)
class Host(Role):
    """The base class of a placement server."""

    resources: list[str]
    capacity: list[float]

    def __post_init__(self) -> None:
        self.known: dict[str, Guest] = {}
        self._division = Division(self.capacity)
        self.utility = functools.lru_cache(maxsize=_REMEMBERED_GROUPS)(self._utility)

    def learn(self, agent: str, utility: Utility) -> None:
        if agent not in self.known:
            try:
                guest = _guest(utility.formula, utility.coefficients, tuple(self.resources))
                alone = self._division.utility([guest])
            except (ValueError, LookupError, ArithmeticError) as error:
                raise BadMessageError("not a utility of this server's resources") from error
            if not abs(alone) <= _WORST:
                raise BadMessageError("the utility is not finite here")
            self.known[agent] = guest

    def report(self, at: float, guests: Iterable[str]) -> Effects:
        """Reports each guest's amounts to the observer."""
        names = sorted(guests)
        amounts = self._division.amounts([self.known[name] for name in names]).tolist()
        yield Report(SAMPLE, at, (dict(zip(names, amounts, strict=True)),))

    def _utility(self, guests: tuple[str, ...]) -> float:
        utility = self._division.utility([self.known[name] for name in guests])
        return utility if abs(utility) <= _WORST else -_WORST
