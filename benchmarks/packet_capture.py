"""Checks `wire_bytes` against tcpdump, on the loopback ports of one cluster, and shows what TCP/IP adds.

python benchmarks/packet_capture.py [FIRST_PORT]      needs tcpdump, and the right to capture
"""

import signal
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from apportion.deploy import load
from apportion.deploy.cluster.site import Site
from apportion.deploy.runner import Options, execute

ROUNDS = 300
ROLE_PORTS = 4  # those of the control unit, its broadcasts and two servers. The observer's comes before them.
GREETING_BYTES = 64
COMMAND_FLAG, LONG_FLAG = 4, 2


def packets(capture: bytes) -> Iterator[tuple[tuple[int, int], int, bytes, int]]:
    """Each one's ports, sequence number, data and size as an IP packet."""
    at = 24
    while at < len(capture):
        (size,) = struct.unpack_from("<I", capture, at + 8)
        ip = capture[at + 16 + 14 : at + 16 + size]
        tcp = ip[4 * (ip[0] & 15) :]
        yield struct.unpack_from("!HH", tcp), struct.unpack_from("!I", tcp, 4)[0], tcp[4 * (tcp[12] >> 4) :], len(ip)
        at += 16 + size


def message_bytes(stream: bytes) -> int:
    """Of the ZMTP frames that are not commands."""
    at, total = GREETING_BYTES, 0
    while at < len(stream):
        size = 9 + int.from_bytes(stream[at + 1 : at + 9]) if stream[at] & LONG_FLAG else 2 + stream[at + 1]
        total += 0 if stream[at] & COMMAND_FLAG else size
        at += size
    return total


def main(first_port: int = 23400) -> None:
    with tempfile.TemporaryDirectory() as folder:
        file, ports = Path(folder, "capture"), f"tcp portrange {first_port + 1}-{first_port + ROLE_PORTS}"
        command = ["tcpdump", "-i", "lo", "-n", "-B", "200000", "-s", "4096", "-w", "-", ports]
        with (
            file.open("wb") as output,
            subprocess.Popen(command, stdout=output, stderr=subprocess.PIPE, text=True) as dump,
        ):
            assert dump.stderr is not None
            while "listening" not in (line := dump.stderr.readline()):
                if not line:
                    sys.exit("tcpdump could not capture")
            summary = execute(
                load("cloud", rounds=ROUNDS), Options(out=Path(folder, "run"), site=Site(port=first_port))
            ).summary
            time.sleep(2)  # for the kernel's buffer to reach tcpdump
            dump.send_signal(signal.SIGINT)
            print(dump.stderr.read().strip().replace("\n", ", "))
        seen = list(packets(file.read_bytes()))
    segments: dict[tuple[int, int], dict[int, bytes]] = {}
    for ends, sequence, data, _ in seen:
        if data:
            segments.setdefault(ends, {}).setdefault(sequence, data)  # one that was sent again counts once
    streams = [b"".join(each.values()) for each in segments.values()]
    counted, messages = (sum(tally[key] for tally in summary["traffic"].values()) for key in ("wire_bytes", "messages"))
    captured, in_ip = sum(map(message_bytes, streams)), sum(size for *_, size in seen)
    print(f"counted    {counted:>11,} bytes in {messages:,} messages")
    print(f"captured   {captured:>11,} bytes in message frames")
    print(f"handshakes {sum(map(len, streams)) - captured:>11,} bytes on {len(streams) // 2} connections")
    print(f"as IP      {in_ip:>11,} bytes in {len(seen):,} packets, {in_ip / counted:.1f} times the count")
    sys.exit(captured != counted)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
