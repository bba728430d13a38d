"""The built-in algorithms, one to a file."""

from typing import Any

from ..algorithm import Algorithm, Casting
from .aimd import AimdAlgorithm
from .delay_rate import DelayRateAlgorithm
from .delay_window import DelayWindowAlgorithm
from .fixed_slots import FixedSlotsAlgorithm
from .full_information import FullInformationAlgorithm
from .migration import MigrationAlgorithm
from .omega import OmegaAlgorithm
from .one_bit_price import OneBitPriceAlgorithm
from .sampling import SamplingAlgorithm
from .share_algorithm import ROUND_CLAUSES, ShareAlgorithm
from .slot_exchange import SlotExchangeAlgorithm

__all__ = ["ROUND_CLAUSES", "Casting", "ShareAlgorithm"]

_ALL: list[Algorithm[Any]] = [
    AimdAlgorithm(),
    OmegaAlgorithm(),
    OneBitPriceAlgorithm(),
    DelayRateAlgorithm(),
    DelayWindowAlgorithm(),
    SamplingAlgorithm(),
    MigrationAlgorithm(),
    FullInformationAlgorithm(),
    SlotExchangeAlgorithm(),
    FixedSlotsAlgorithm(),
]
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
