"""Passes a served quota's prices on to the agents that use the first release's messages."""

from dataclasses import dataclass

from apportion.protocol.messages.message import Message
from apportion.protocol.messages.quota import Price
from apportion.protocol.roles.role import Broadcast, Effects, Role


@dataclass(kw_only=True)
class PriceRelay(Role):
    """Broadcasts the top servers' prices as one message, each time that new prices have arrived from all of them."""

    servers: list[str]  # in the order of their resources

    def __post_init__(self) -> None:
        self._prices: dict[str, tuple[float, ...]] = {}

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, Price):
            self._prices[sender] = message.prices
        if len(self._prices) < len(self.servers):
            return ()
        return [Broadcast(Price(tuple([price for name in self.servers for price in self._prices.pop(name)])))]
