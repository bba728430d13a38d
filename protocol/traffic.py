"""Traffic, counted where it is sent."""

from dataclasses import dataclass

_LONGEST_SHORT_FRAME_BYTES = 255


@dataclass
class Tally:
    """What one kind of message has cost."""

    plane: str
    messages: int = 0  # copies, so a broadcast counts once for each listener
    information_bits: int = 0  # the papers' count, so a broadcast counts once
    payload_bytes: int = 0
    wire_bytes: int = 0

    def count(self, copies: int, bits: int, size_bytes: int, cipher_bytes: int) -> int:
        """Returns the bytes on the wire."""
        frame_bytes = size_bytes + cipher_bytes
        header_bytes = 2 if frame_bytes <= _LONGEST_SHORT_FRAME_BYTES else 9  # ZMTP 3: flags, then the length
        self.messages += copies
        self.information_bits += bits
        self.payload_bytes += copies * size_bytes
        wire_bytes = copies * (frame_bytes + header_bytes)
        self.wire_bytes += wire_bytes
        return wire_bytes

    def add(self, other: "Tally") -> None:
        self.messages += other.messages
        self.information_bits += other.information_bits
        self.payload_bytes += other.payload_bytes
        self.wire_bytes += other.wire_bytes
