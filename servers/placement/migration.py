"""A server of `migration`. It quotes the utility that an agent would add, and holds the places that agents claim."""

from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.placement import NONE, RESERVED, SETTLED, Ask, Claim, Quote, Receipt, Utility
from apportion.protocol.roles.role import Effects, Finish, Send, SetTimer

from .host import Host


@dataclass(kw_only=True)
class MigrationHost(Host):
    """A server whose guests decide for themselves when to move to one of its neighbours."""

    neighbours: list[int]
    sweeps: int
    until: float  # a little after the last sweep

    def __post_init__(self) -> None:
        super().__post_init__()
        self.places: dict[str, int] = {}  # for each agent with a place, whether that is reserved or settled
        self._last_claim: dict[str, int] = {}

    def start(self, now: float) -> Effects:
        yield SetTimer("end", self.until)

    def wake(self, now: float, timer: str) -> Effects:
        yield from self.stop(now)
        yield Finish()

    def stop(self, now: float) -> Effects:
        return self.report(min(now, self.sweeps), self.places)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Utility):
            self.learn(sender, message)
        elif isinstance(message, Claim):
            yield from self._consider(sender, message)
        elif sender in self.known:  # otherwise the lack of a reply makes the agent send its utility again
            assert isinstance(message, Ask)
            yield Send(sender, Quote(message.sweep, self._gain(sender), self.places.get(sender, NONE)))

    def _gain(self, agent: str) -> float:
        """Returns the utility that the agent adds. Reserved places count, so simultaneous moves affect each other."""
        others = tuple(sorted(name for name in self.places if name != agent))
        return self.utility((*others, agent)) - self.utility(others)

    def _consider(self, agent: str, claim: Claim) -> Effects:
        if claim.standing > SETTLED:
            raise BadMessageError("no such standing")
        if claim.standing != NONE and agent not in self.known:
            return
        if claim.number > self._last_claim.get(agent, -1):  # a repeat gets the same answer, and changes nothing
            self._last_claim[agent] = claim.number
            if claim.standing == NONE:
                self.places.pop(agent, None)
            elif claim.standing != RESERVED or self._gain(agent) >= claim.gain:
                self.places[agent] = claim.standing
        standing = self.places.get(agent, NONE)
        yield Send(agent, Receipt(claim.number, standing, tuple(self.neighbours) if standing == SETTLED else ()))
