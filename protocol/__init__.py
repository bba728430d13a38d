"""What every role shares: messages, contracts, cost formulas, the Role interface and the ZeroMQ loop."""

from typing import TYPE_CHECKING

from .exports import lazily

if TYPE_CHECKING:
    from .contract import Clause, Kind
    from .encoding import BadMessageError
    from .messages import Capacity, Load, Omega

__all__ = ["BadMessageError", "Capacity", "Clause", "Kind", "Load", "Omega"]

__getattr__ = lazily(__name__, contract="Clause Kind", messages="Capacity Load Omega", encoding="BadMessageError")
