"""The built-in algorithms, one to a file."""

from typing import Any

from ..algorithm import Algorithm
from .aimd import AimdAlgorithm
from .delay_rate import DelayRateAlgorithm
from .omega import OmegaAlgorithm
from .one_bit_price import OneBitPriceAlgorithm

__all__: list[str] = []

_ALL: list[Algorithm[Any]] = [AimdAlgorithm(), OmegaAlgorithm(), OneBitPriceAlgorithm(), DelayRateAlgorithm()]
ALGORITHMS = {algorithm.name: algorithm for algorithm in _ALL}
