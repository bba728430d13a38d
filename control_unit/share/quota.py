"""The price search of `one-bit-price` for agents that come and go. They cannot keep step, so they hear the price."""

from dataclasses import dataclass

from apportion.formulas.price_search import PriceSearch
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.quota import OVERDRAWN, SATED, Price, QuotaState
from apportion.protocol.roles.role import SAMPLE, Broadcast, Effects, Report, Role


@dataclass(kw_only=True)
class QuotaPricer(Role):
    """Moves each resource's price down when its server is overdrawn and up when it has room, and broadcasts it."""

    servers: dict[str, list[int]]  # the resources of each

    def __post_init__(self) -> None:
        self._searches = [PriceSearch([1.0]) for resources in self.servers.values() for _ in resources]
        self._unheard = set(self.servers)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        assert isinstance(message, QuotaState)
        if len(message.states) != len(self.servers[sender]):
            raise BadMessageError("the reading is for another number of resources")
        for resource, word in zip(self.servers[sender], message.states, strict=True):
            if word != SATED:  # or a quiet spell would wind the price up
                self._searches[resource].advance([word == OVERDRAWN])
                self._searches[resource].loosen()  # what programs want never stands still
        self._unheard.discard(sender)
        if not self._unheard:
            self._unheard = set(self.servers)
            prices = tuple(search.prices[0] for search in self._searches)
            yield from (Broadcast(Price(prices)), Report(SAMPLE, now, prices))
