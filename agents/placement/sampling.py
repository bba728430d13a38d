"""An agent of `sampling`. It tells the servers its utility, and waits to be told which server it is placed on."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import Introduce, Utility
from apportion.protocol.roles.role import SAMPLE, Effects, Finish, Report, Role, Send, SetTimer


@dataclass(kw_only=True)
class SampledGuest(Role):
    """An agent that makes no decisions, because the control unit picks the best of the sampled placements."""

    formula: str
    coefficients: list[float]
    samples: int
    until: float  # when it stops waiting

    def start(self, now: float) -> Effects:
        yield SetTimer("end", self.until)

    def wake(self, now: float, timer: str) -> Effects:
        yield Finish()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Introduce):
            yield Send(sender, Utility(self.formula, tuple(self.coefficients)))
        else:
            yield Report(SAMPLE, self.samples, (sender,))
            yield Finish()
