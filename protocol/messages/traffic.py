"""Counts a role's traffic as it is sent.

Sending a message only updates the counter of one link. The counters are summed when the role reports to the observer,
which happens far less often.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from operator import attrgetter

from .message import Message, Plane

CURVE_BYTES = 33
"""The bytes that encryption adds to each frame."""

COUNTS = ("messages", "information_bits", "payload_bytes", "wire_bytes")
"""The fields of `Tally` that are summed into totals."""

# ZMTP 3 puts a byte of flags before each frame, and then its length in one byte or in eight.
_LONGEST_SHORT_FRAME_BYTES = 255
_SHORT_HEADER_BYTES, _LONG_HEADER_BYTES = 2, 9

_MESSAGES, _PAYLOAD_BYTES, _BITS = map(attrgetter, ("messages", "payload_bytes", "bits"))


@dataclass
class Tally:
    """The traffic of one kind of message."""

    plane: str
    messages: int = 0  # a broadcast counts once for each receiver
    information_bits: int = 0  # as the papers count them, so a broadcast counts once
    payload_bytes: int = 0
    wire_bytes: int = 0
    uplink_bits: int = 0  # the bits of the readings from which a broadcast is made, which the papers do not count

    def add(self, other: "Tally") -> None:
        self.messages += other.messages
        self.information_bits += other.information_bits
        self.payload_bytes += other.payload_bytes
        self.wire_bytes += other.wire_bytes
        self.uplink_bits += other.uplink_bits


class LinkCounter:
    """Counts the messages of one type that a role sends to one receiver."""

    __slots__ = ("_informs", "_longest_short_bytes", "bits", "long_frames", "messages", "payload_bytes")

    def __init__(self, declaration: type[Message], cipher_bytes: int) -> None:
        self.messages = self.payload_bytes = self.long_frames = self.bits = 0
        self._informs = declaration.plane is Plane.SIGNAL
        self._longest_short_bytes = _LONGEST_SHORT_FRAME_BYTES - cipher_bytes

    def count(self, message: Message, size_bytes: int) -> None:
        """Counts one message to one receiver, which is by far the most common case."""
        self.messages += 1
        self.payload_bytes += size_bytes
        if size_bytes > self._longest_short_bytes:
            self.long_frames += 1
        if self._informs:
            self.bits += message.information_bits(broadcast=False)

    def count_copies(self, message: Message, size_bytes: int, copies: int, is_broadcast: bool) -> None:
        """Counts a broadcast, or a message that is counted as if each agent of a pack had sent it."""
        self.messages += copies
        self.payload_bytes += copies * size_bytes
        if size_bytes > self._longest_short_bytes:
            self.long_frames += copies
        if self._informs:
            self.bits += message.information_bits(broadcast=is_broadcast) * (1 if is_broadcast else copies)


class TrafficCounter:
    """Counts all the messages that one role has sent."""

    def __init__(self, cipher_bytes: int, *, is_uplink: bool = False) -> None:
        """If `is_uplink`, the role's signals are readings for a control unit, and are counted as `uplink_bits`."""
        self._cipher_bytes, self._is_uplink = cipher_bytes, is_uplink
        self._accounts: dict[tuple[str, type[Message]], LinkCounter] = {}
        self._kinds: defaultdict[type[Message], list[LinkCounter]] = defaultdict(list)

    def account(self, to: str, declaration: type[Message]) -> LinkCounter:
        if (to, declaration) not in self._accounts:
            account = self._accounts[to, declaration] = LinkCounter(declaration, self._cipher_bytes)
            self._kinds[declaration].append(account)
        return self._accounts[to, declaration]

    def tallies(self) -> dict[str, Tally]:
        """Returns the traffic of each kind of message. Declarations with the same `kind` are added together."""
        tallies: dict[str, Tally] = {}
        for declaration, accounts in self._kinds.items():
            if messages := sum(map(_MESSAGES, accounts)):
                bits = sum(map(_BITS, accounts))
                tally = Tally(
                    declaration.plane.value,
                    messages,
                    0 if self._is_uplink else bits,
                    sum(map(_PAYLOAD_BYTES, accounts)),
                    self._on_wire(accounts),
                    bits if self._is_uplink else 0,
                )
                tallies.setdefault(declaration.kind, Tally(tally.plane)).add(tally)
        return tallies

    def links(self) -> list[tuple[str, str, int, int]]:
        """Returns (receiver, kind of message, number of messages, wire bytes) for each counter that has been used."""
        return [
            (to, declaration.kind, account.messages, self._on_wire([account]))
            for (to, declaration), account in self._accounts.items()
            if account.messages
        ]

    def wire_bytes(self) -> int:
        return self._on_wire(self._accounts.values())

    def _on_wire(self, accounts: Collection[LinkCounter]) -> int:
        total, added_bytes = 0, _SHORT_HEADER_BYTES + self._cipher_bytes
        for account in accounts:
            total += account.payload_bytes + account.messages * added_bytes
            if account.long_frames:
                total += account.long_frames * (_LONG_HEADER_BYTES - _SHORT_HEADER_BYTES)
        return total
