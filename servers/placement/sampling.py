"""A server of `sampling`. It tells the control unit its total utility in each sample, but no single guest's."""

import itertools
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import Award, Housed, Introduce, Totals, Trial, Utility
from apportion.protocol.roles.role import Effects, Finish, Send, SetTimer

from .host import Host


@dataclass(kw_only=True)
class SampledHost(Host):
    """A server that works out its guests' total utility in each placement that the control unit draws."""

    agents: list[str]
    samples: int
    until: float  # when it stops waiting for an award

    def __post_init__(self) -> None:
        super().__post_init__()
        self._pending: Trial | Award | None = None
        self._strangers: set[str] = set()  # the guests whose utility has not arrived yet

    def start(self, now: float) -> Effects:
        yield SetTimer("end", self.until)

    def wake(self, now: float, timer: str) -> Effects:
        yield Finish()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Utility):
            self.learn(sender, message)
            self._strangers.discard(sender)
        else:
            assert isinstance(message, Trial | Award)
            if max(message.guests, default=0) >= len(self.agents):
                raise BadMessageError("no such agent")
            if isinstance(message, Trial) and sum(message.sizes) != len(message.guests):
                raise BadMessageError("the sizes do not add up")
            self._pending = message
            self._strangers = {self.agents[guest] for guest in message.guests} - self.known.keys()
            yield from (Send(agent, Introduce()) for agent in sorted(self._strangers))
        if self._pending and not self._strangers:
            order, self._pending = self._pending, None
            yield from self._answer(order)

    def _answer(self, order: Trial | Award) -> Effects:
        guests = [self.agents[guest] for guest in order.guests]
        if isinstance(order, Trial):
            cuts = itertools.pairwise(itertools.accumulate(order.sizes, initial=0))
            yield Send(CONTROL_UNIT, Totals(order.first, tuple(self.utility(tuple(guests[a:b])) for a, b in cuts)))
            return
        yield from (Send(name, Housed()) for name in (*guests, CONTROL_UNIT))
        yield from self.report(self.samples, guests)
        yield Finish()
