"""Splits a demand into two parts. Either part alone reveals nothing about the demand."""

import secrets
from collections.abc import Sequence

import numpy as np

from apportion.formulas.arrays import Floats, from_bytes
from apportion.protocol.messages.masking import MOST_UNITS, WORD_BYTES, DemandPart, from_words, to_words
from apportion.protocol.messages.message import Words
from apportion.protocol.roles.role import Send

_LIMB_BITS = 32  # amounts are summed in pieces of this size, so that a sum over any pack fits in 64 bits


class Masks:
    """Masks the demands that one role sends to one of its servers.

    The masks come from the operating system's random source, because a server may know the run's seed. They cancel in
    the total, so a seed still gives one result.
    """

    def __init__(self, server: str, partner: str, units: Sequence[float]) -> None:
        self._server, self._partner, self._units = server, partner, units
        self._round = -1
        self._sends: list[Send] = []

    def split(self, round_number: int, amounts: bytes) -> list[Send]:
        """Returns the messages that carry one part to the partner and the other to the server.

        A repeated round gets the same parts again, because each receiver keeps the first part that arrives.
        """
        if round_number != self._round:
            totals = map(_in_units, from_bytes(amounts, len(self._units)).T, self._units)
            masks = Words(secrets.token_bytes(WORD_BYTES * len(self._units)))
            rest = to_words(total - mask for total, mask in zip(totals, from_words(masks), strict=True))
            self._round = round_number
            self._sends = [
                Send(self._partner, DemandPart(round_number, masks)),
                Send(self._server, DemandPart(round_number, rest)),
            ]
        return self._sends


def _in_units(amounts: Floats, unit: float) -> int:
    """Rounds each amount to whole units and returns the exact sum, which is the same however agents are packed."""
    most = MOST_UNITS * unit
    if len(amounts) == 1:
        return round(max(min(float(amounts[0]), most), -most) / unit)
    rest, total = np.rint(np.clip(amounts, -most, most) / unit), 0
    for shift in reversed(range(0, MOST_UNITS.bit_length(), _LIMB_BITS)):
        limbs = np.trunc(np.ldexp(rest, -shift))
        rest -= np.ldexp(limbs, shift)
        total += int(limbs.astype(np.int64).sum()) << shift
    return total
