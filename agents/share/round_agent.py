"""The base class of a rule whose agents hear a broadcast from the control unit."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from apportion.formulas.columns import Column
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.share import BitHistory, Capacity

from .rule import ShareRule

_LEAST_SLOPE = 1e-100


@dataclass(kw_only=True)
class RoundAgent(ShareRule):
    """An agent's rule in a share algorithm. Name the `signal` that opens a round, and write `hear` and `step`.

    The rule sees no clock, socket or fault. Its role joins and leaves, sends `share` to the servers after each step,
    and holds a safe share when the signal stays away.
    """

    signal: ClassVar[type[Message]]

    @abstractmethod
    def hear(self, signal: Any) -> None:
        """Takes note of a broadcast. On the wall clock there may be none between two steps, or several."""

    def messages(self) -> Iterable[Message]:
        """Its own messages, which go to each of its servers just before the demand of this round."""
        return ()

    def stand_by(self) -> None:
        """Comes in place of `step`, in a lock-step round whose signal did not come."""

    def fall_back(self, least: list[Column]) -> None:
        """Comes in place of `step`, once the control unit is taken to be gone, or a server does not hear this agent.

        `least` is the least that it has had lately. The total was within the capacity in some recent round, so it is
        again if every agent holds that.
        """
        self.share = least

    def rising_marginal_cost(self, j: int, *, falls: bool) -> Column:
        """For a rule that needs marginal costs above 0. Where the cost `falls`, as a utility's does, it is −1/f′.

        That rises with the share as f′ does, and it is equal among agents just where their marginal costs are.
        """
        marginal = self.marginal_cost(j)
        return -1 / self.each.minimum(marginal, -_LEAST_SLOPE) if falls else marginal

    def ignoring(self, signal: Any) -> Message | None:
        return (
            type(signal)(signal.round, (0,) * len(signal.bits)) if isinstance(signal, Capacity | BitHistory) else None
        )
