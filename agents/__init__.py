"""The agents' rules, and the two classes that real programs embed."""

from typing import TYPE_CHECKING

from ..protocol.exports import lazily

if TYPE_CHECKING:
    from .limiter import Limiter
    from .round_agent import RoundAgent
    from .share import Share

__all__ = ["Limiter", "RoundAgent", "Share"]

__getattr__ = lazily(__name__, limiter="Limiter", share="Share", round_agent="RoundAgent")
