"""Control units: each turns the servers' readings into a broadcast."""

from typing import TYPE_CHECKING

from ..protocol.exports import lazily

if TYPE_CHECKING:
    from .round_unit import RoundUnit

__all__ = ["RoundUnit"]

__getattr__ = lazily(__name__, round_unit="RoundUnit")
