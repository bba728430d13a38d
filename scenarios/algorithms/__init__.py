"""The built-in algorithms, one to a file."""

from typing import Any

from apportion.problems.algorithm import Algorithm, Casting
from apportion.problems.buffers.algorithms.fixed_slots import FixedSlotsAlgorithm
from apportion.problems.buffers.algorithms.slot_exchange import SlotExchangeAlgorithm
from apportion.problems.flow.algorithms.delay_rate import DelayRateAlgorithm
from apportion.problems.flow.algorithms.delay_window import DelayWindowAlgorithm
from apportion.problems.placement.algorithms.migration import MigrationAlgorithm
from apportion.problems.placement.algorithms.sampling import SamplingAlgorithm
from apportion.problems.routing.algorithms.full_information import FullInformationAlgorithm
from apportion.problems.share.algorithms.aimd import AimdAlgorithm
from apportion.problems.share.algorithms.base import ROUND_CLAUSES, ShareAlgorithm
from apportion.problems.share.algorithms.omega import OmegaAlgorithm
from apportion.problems.share.algorithms.one_bit_price import OneBitPriceAlgorithm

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
