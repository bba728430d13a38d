"""The control units' rules. A control unit receives the servers' readings, and sends signals that are based on them."""

from typing import TYPE_CHECKING

from apportion.protocol.exports import lazily

if TYPE_CHECKING:
    from apportion.control_unit.share.round_unit import RoundUnit

__all__ = ["RoundUnit"]

__getattr__ = lazily(__name__, {".share.round_unit": "RoundUnit"})
