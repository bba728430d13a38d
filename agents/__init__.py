"""The agents' rules, and the classes `Limiter` and `Share` for use in your own programs."""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.agents.clients.limiter import Limiter, Overloaded
    from apportion.agents.clients.share import Share
    from apportion.agents.share.round_agent import RoundAgent

__all__ = ["Limiter", "Overloaded", "RoundAgent", "Share"]

__getattr__ = lazily(
    __name__, {".clients.limiter": "Limiter Overloaded", ".clients.share": "Share", ".share.round_agent": "RoundAgent"}
)
