"""Joins a served quota using only pyzmq and msgpack, and prints its share. See docs/reference/protocol.md.

apportion serve examples/quota.toml &
python examples/bare_agent.py agent.toml WEIGHT SECONDS
"""

import secrets
import sys
import time
import tomllib
from pathlib import Path

import msgpack
import zmq

LEAVE, BID, GRANT, PRICE = 2, 30, 31, 32


def main(file: str, weight: float, seconds: float) -> None:
    client = tomllib.loads(Path(file).read_text())
    context = zmq.Context()
    server, prices = context.socket(zmq.DEALER), context.socket(zmq.SUB)
    server.routing_id = f"bare-{secrets.token_hex(4)}".encode()
    server.connect(client["servers"][0]["address"])
    prices.subscribe(b"")
    prices.connect(client["prices"])

    share, bids, until = 0.0, [], time.monotonic() + seconds
    while time.monotonic() < until:
        for socket in zmq.select([server, prices], [], [], 0.2)[0]:
            code, *fields = msgpack.unpackb(socket.recv())
            if code == PRICE:
                bids.append(max(0.0, weight * fields[0][0]))  # the marginal cost of x²/2w is x/w
                share = min(share, bids[-1])
                server.send(msgpack.packb([BID, len(bids) - 1, [bids[-1]], [1]]))
            elif code == GRANT and fields[1][0]:
                share = min(bids[fields[0] :])
    server.send(msgpack.packb([LEAVE, 0]))
    context.destroy(linger=100)
    print(round(share, 1))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
