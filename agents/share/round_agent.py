"""The base class of a rule whose agents receive a broadcast from the control unit."""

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
    """The base class of an agent's rule in a share algorithm that has a control unit.

    A subclass sets `signal`, and defines `hear` and `step`. It needs no code for clocks, sockets or faults. The role
    that runs the rule joins and leaves the run, sends `share` to the servers after each step, and switches to a safe
    share when signals stop arriving.

    One object computes for a single agent, or for a pack of agents that share a process. A *column* holds one value for
    each of those agents: it is a float for a single agent, and an array for a pack. A rule can use these attributes:

    - `share` is what the agents take in this round, and `average` is its running average. `low` and `high` are the
      bounds. Each is a list with a column for each resource.
    - `round` is the number of the current round, and `rounds` is the length of the run.
    - `names` lists the names of the agents, and `resources` those of the resources.
    - `cost.of_columns(shares, j)` returns the marginal cost of resource `j` at `shares`.
    - `each.minimum`, `each.maximum` and `each.where` work on both kinds of column.
    """

    signal: ClassVar[type[Message]]
    """The class of the broadcast that opens a round."""

    @abstractmethod
    def hear(self, signal: Any) -> None:
        """Called with each broadcast from the control unit, so that the rule can store what `step` needs.

        On the wall clock there may be no broadcast between two steps, or several. Raise `BadMessageError` to have the
        message dropped and counted.
        """

    def messages(self) -> Iterable[Message]:
        """Returns the rule's own messages of this round. By default there are none.

        They are sent to each of the agent's servers just before the round's demand, and arrive at `Meter.hear`.
        """
        return ()

    def stand_by(self) -> None:
        """Called in place of `step` in a lock-step round whose signal did not arrive. By default `share` is kept."""

    def fall_back(self, least: list[Column]) -> None:
        """Called in place of `step` once the control unit is presumed gone, or while a server does not hear this agent.

        `least` is the agent's smallest share of each resource in recent rounds, and by default it becomes `share`. If
        the total was within the capacity in one of those rounds, it is within it again when every agent takes `least`.
        """
        self.share = least

    def rising_marginal_cost(self, j: int, *, falls: bool) -> Column:
        """Returns the marginal cost f′ of resource `j` at `average`, for a rule that needs it to be above 0.

        Pass `falls=True` if the cost falls as the share grows, as it does for a utility. The result is then −1/f′. Like
        f′, that rises with the share, and it is equal for two agents exactly when their marginal costs are equal.
        """
        marginal = self.marginal_cost(j)
        return -1 / self.each.minimum(marginal, -_LEAST_SLOPE) if falls else marginal

    def ignoring(self, signal: Any) -> Message | None:
        return (
            type(signal)(signal.round, (0,) * len(signal.bits)) if isinstance(signal, Capacity | BitHistory) else None
        )
