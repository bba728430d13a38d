"""The built-in algorithms, one to a file."""

from typing import Any

from ..algorithm import Algorithm
from .aimd import AimdAlgorithm
from .delay_rate import DelayRateAlgorithm
from .fixed_slots import FixedSlotsAlgorithm
from .full_information import FullInformationAlgorithm
from .migration import MigrationAlgorithm
from .omega import OmegaAlgorithm
from .one_bit_price import OneBitPriceAlgorithm
from .sampling import SamplingAlgorithm
from .slot_exchange import SlotExchangeAlgorithm

__all__: list[str] = []

_ALL: list[Algorithm[Any]] = [
    AimdAlgorithm(),
    OmegaAlgorithm(),
    OneBitPriceAlgorithm(),
    DelayRateAlgorithm(),
    SamplingAlgorithm(),
    MigrationAlgorithm(),
    FullInformationAlgorithm(),
    SlotExchangeAlgorithm(),
    FixedSlotsAlgorithm(),
]
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
