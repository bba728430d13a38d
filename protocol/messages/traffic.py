"""Traffic, counted where it is sent.

Sending only adds to the counts of one link. Those are summed when the observer is told, which is far less often.
"""

from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from operator import attrgetter

from .message import Message, Plane

CURVE_BYTES = 33
"""What encryption adds to each frame."""

COUNTS = ("messages", "information_bits", "payload_bytes", "wire_bytes")
"""The fields of `Tally` that add up."""

# ZMTP 3 puts a byte of flags before each frame, and then its length in one byte or in eight.
_LONGEST_SHORT_FRAME_BYTES = 255
_SHORT_HEADER_BYTES, _LONG_HEADER_BYTES = 2, 9

_MESSAGES, _PAYLOAD_BYTES, _LONG_FRAMES, _BITS = map(attrgetter, ("messages", "payload_bytes", "long_frames", "bits"))


@dataclass
class Tally:
    """What one kind of message has cost."""

    plane: str
    messages: int = 0  # copies, so a broadcast counts once for each listener
    information_bits: int = 0  # the papers' count, so a broadcast counts once
    payload_bytes: int = 0
    wire_bytes: int = 0
    uplink_bits: int = 0  # of the readings from which a broadcast is made. The papers leave them out of their count.

    def add(self, other: "Tally") -> None:
        self.messages += other.messages
        self.information_bits += other.information_bits
        self.payload_bytes += other.payload_bytes
        self.wire_bytes += other.wire_bytes
        self.uplink_bits += other.uplink_bits


class LinkCounter:
    """One kind of message, to one receiver."""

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
        """Counts a broadcast, or else a message that each agent of a pack is taken to have sent."""
        self.messages += copies
        self.payload_bytes += copies * size_bytes
        if size_bytes > self._longest_short_bytes:
            self.long_frames += copies
        if self._informs:
            self.bits += message.information_bits(broadcast=is_broadcast) * (1 if is_broadcast else copies)


class TrafficCounter:
    """All that one role has sent."""

    def __init__(self, cipher_bytes: int, *, is_uplink: bool = False) -> None:
        """With `is_uplink`, the role's signals are readings for a control unit that broadcasts."""
        self._cipher_bytes, self._is_uplink = cipher_bytes, is_uplink
        self._accounts: dict[tuple[str, type[Message]], LinkCounter] = {}
        self._kinds: defaultdict[type[Message], list[LinkCounter]] = defaultdict(list)

    def account(self, to: str, declaration: type[Message]) -> LinkCounter:
        if (to, declaration) not in self._accounts:
            account = self._accounts[to, declaration] = LinkCounter(declaration, self._cipher_bytes)
            self._kinds[declaration].append(account)
        return self._accounts[to, declaration]

    def tallies(self) -> dict[str, Tally]:
        """By kind of message. Two declarations may be of one kind."""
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
        """Each receiver and kind of message, with the messages and the wire bytes."""
        return [
            (to, declaration.kind, account.messages, self._on_wire([account]))
            for (to, declaration), account in self._accounts.items()
            if account.messages
        ]

    def wire_bytes(self) -> int:
        return self._on_wire(self._accounts.values())

    def _on_wire(self, accounts: Collection[LinkCounter]) -> int:
        return int(
            sum(map(_PAYLOAD_BYTES, accounts))
            + sum(map(_MESSAGES, accounts)) * (_SHORT_HEADER_BYTES + self._cipher_bytes)
            + sum(map(_LONG_FRAMES, accounts)) * (_LONG_HEADER_BYTES - _SHORT_HEADER_BYTES)
        )
