"""Random draws that depend on the seed, the role and the purpose, and never on packing or arrival order."""

import hashlib
import random
from collections.abc import Sequence

import numpy as np

from .arrays import Floats

_BLOCK_DRAWS = 1024


def _key(seed: int, name: str, purpose: str) -> int:
    digest = hashlib.blake2b(f"{seed}\0{name}\0{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little")


def stream(seed: int, name: str, purpose: str) -> random.Random:
    """One role's own generator, for draws that follow its own events."""
    return random.Random(_key(seed, name, purpose))


class RoundDraws:
    """A uniform draw for each agent, resource and round, for a whole pack at once.

    Each agent has its own SplitMix64 sequence (Steele, Lea and Flood), whose nth value needs no earlier one.
    """

    def __init__(self, seed: int, names: Sequence[str], purpose: str, resources: int) -> None:
        self._keys = np.array([_key(seed, name, purpose) for name in names], dtype=np.uint64)[:, None]
        self._resources = resources
        self._block_rounds = max(1, _BLOCK_DRAWS // (len(names) * resources))
        self._block_number = -1
        self._block: Floats = np.empty(0)

    def at(self, round_number: int) -> Floats:
        number, offset = divmod(round_number, self._block_rounds)
        if number != self._block_number:
            self._block_number, self._block = number, self._draw_block(number)
        draws: Floats = self._block[offset]
        return draws

    def _draw_block(self, number: int) -> Floats:
        size = self._block_rounds * self._resources
        counters = np.arange(number * size + 1, (number + 1) * size + 1, dtype=np.uint64)
        state = self._keys + counters.reshape(self._block_rounds, 1, -1) * np.uint64(0x9E3779B97F4A7C15)
        state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
        draws: Floats = (state >> np.uint64(11)).astype(np.float64) * 2.0**-53
        return draws
