"""Random draws that depend on the seed, the role and the purpose, and never on packing or arrival order."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from random import Random
from typing import Any

import numpy as np

from apportion.formulas.columns import Column

_BLOCK_DRAWS = 16_384  # the draws that are computed at once for a pack; so many fit in the processor's cache
_AHEAD = 1024  # the most draws that are computed at once for one agent
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MIXES = ((np.uint64(30), np.uint64(0xBF58476D1CE4E5B9)), (np.uint64(27), np.uint64(0x94D049BB133111EB)))


def _key(seed: int, name: str, purpose: str) -> int:
    digest = hashlib.blake2b(f"{seed}\0{name}\0{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def stream(seed: int, name: str, purpose: str) -> Random:
    """Returns a random generator for one role and purpose. Its draws depend on the order of that role's events."""
    return Random(_key(seed, name, purpose))


class RoundDraws:
    """A uniform draw for each agent, resource and round, for a whole pack at once.

    Each agent has its own SplitMix64 sequence (Steele, Lea and Flood). Any value of the sequence can be computed
    without the earlier ones.
    """

    def __init__(self, seed: int, names: Sequence[str], purpose: str, resources: int) -> None:
        self._keys = np.fromiter((_key(seed, name, purpose) for name in names), np.uint64, len(names))
        self._resources = resources
        self._size = min(max(_BLOCK_DRAWS // len(names), 1), _AHEAD)  # the draws of each agent in one block
        self._block_number = -1
        self._block: Any = ()

    def at(self, round_number: int, resource: int) -> Column:
        number, offset = divmod(round_number * self._resources + resource, self._size)
        if number != self._block_number:
            self._block_number, self._block = number, self._draw_block(number)
        return self._block[offset]

    def _draw_block(self, number: int) -> Any:
        """Returns a column for each draw in the block with this number."""
        counters = np.arange(number * self._size + 1, (number + 1) * self._size + 1, dtype=np.uint64)
        draws = np.empty((self._size, len(self._keys)))
        for first in range(0, len(self._keys), _BLOCK_DRAWS):
            agents = slice(first, first + _BLOCK_DRAWS)
            state = self._keys[agents] + counters[:, None] * _STRIDE
            for shift, multiplier in _MIXES:
                state ^= state >> shift
                state *= multiplier
            state ^= state >> np.uint64(31)
            state >>= np.uint64(11)
            np.multiply(state.view(np.int64), 2.0**-53, out=draws[:, agents])
        return draws if len(self._keys) > 1 else draws.ravel().data


def random_key(seed: int, name: str) -> int:
    """Returns the seed of a role's `Seeded.random`. Each role gets a different one."""
    return _key(seed, name, "rule") >> 1


@dataclass(kw_only=True)
class Seeded:
    """Gives a rule its own random generator, `random`. The same seed of a run gives the same draws."""

    random_key: int = 0

    @functools.cached_property
    def random(self) -> Random:
        return Random(self.random_key)
