"""Traffic, counted where it is sent.

Sending only notes a payload's size. The sums are worked out when the observer is told, which is far less often.
"""

from collections import defaultdict
from dataclasses import dataclass

from .message import Message, Plane

CURVE_BYTES = 33
"""What encryption adds to each frame."""

COUNTS = ("messages", "information_bits", "payload_bytes", "wire_bytes")
"""The fields of `Tally` that add up."""

_LONGEST_SHORT_FRAME_BYTES = 255

_Sizes = defaultdict[int, int]  # a payload's bytes → the copies sent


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


class _OfKind:
    __slots__ = ("bits", "sizes")

    def __init__(self) -> None:
        self.bits = 0
        self.sizes: _Sizes = defaultdict(int)


class LinkCounter:
    """One kind of message, to one receiver."""

    __slots__ = ("_informs", "_of_kind", "sizes")

    def __init__(self, declaration: type[Message], of_kind: _OfKind) -> None:
        self.sizes: _Sizes = defaultdict(int)
        self._of_kind = of_kind
        self._informs = declaration.plane is Plane.SIGNAL

    def count(self, message: Message, size_bytes: int, copies: int, is_broadcast: bool) -> None:
        self.sizes[size_bytes] += copies
        self._of_kind.sizes[size_bytes] += copies
        if self._informs:
            self._of_kind.bits += message.information_bits(broadcast=is_broadcast) * (1 if is_broadcast else copies)


class TrafficCounter:
    """All that one role has sent."""

    def __init__(self, cipher_bytes: int, *, is_uplink: bool = False) -> None:
        """With `is_uplink`, the role's signals are readings for a control unit that broadcasts."""
        self._cipher_bytes, self._is_uplink = cipher_bytes, is_uplink
        self._kinds: defaultdict[type[Message], _OfKind] = defaultdict(_OfKind)
        self._accounts: dict[tuple[str, type[Message]], LinkCounter] = {}

    def account(self, to: str, declaration: type[Message]) -> LinkCounter:
        if (to, declaration) not in self._accounts:
            self._accounts[to, declaration] = LinkCounter(declaration, self._kinds[declaration])
        return self._accounts[to, declaration]

    def tallies(self) -> dict[str, Tally]:
        """By kind of message. Two declarations may be of one kind."""
        tallies: dict[str, Tally] = {}
        for declaration, sent in self._kinds.items():
            if messages := sum(sent.sizes.values()):
                tally = Tally(
                    declaration.plane.value,
                    messages,
                    0 if self._is_uplink else sent.bits,
                    sum([size * copies for size, copies in sent.sizes.items()]),
                    self._on_wire(sent.sizes),
                    sent.bits if self._is_uplink else 0,
                )
                tallies.setdefault(declaration.kind, Tally(tally.plane)).add(tally)
        return tallies

    def links(self) -> list[tuple[str, str, int, int]]:
        """Each receiver and kind of message, with the messages and the wire bytes."""
        return [
            (to, declaration.kind, messages, self._on_wire(account.sizes))
            for (to, declaration), account in self._accounts.items()
            if (messages := sum(account.sizes.values()))
        ]

    def wire_bytes(self) -> int:
        return sum([self._on_wire(sent.sizes) for sent in self._kinds.values()])

    def _on_wire(self, sizes: _Sizes) -> int:
        total = 0
        for size_bytes, copies in sizes.items():
            frame_bytes = size_bytes + self._cipher_bytes
            header_bytes = 2 if frame_bytes <= _LONGEST_SHORT_FRAME_BYTES else 9  # ZMTP 3: flags, then the length
            total += copies * (header_bytes + frame_bytes)
        return total
