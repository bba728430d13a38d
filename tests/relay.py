"""A TCP relay on loopback, through which a test watches, cuts or slows the links of a cluster that it has started."""

import contextlib
import socket
import threading
import time
import tomllib
from pathlib import Path

from support import TIMEOUT


class Relay:
    """Passes TCP connections on to a loopback port, and keeps all that went through in each direction."""

    def __init__(self, port):
        self.streams = []
        self.delay_seconds = 0.0
        self._is_open, self._refuses = threading.Event(), False
        self._is_open.set()
        self._threads, self._sockets = [], []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, args=(port,), daemon=True).start()

    def freeze(self):
        """Keeps the connections open, but forwards nothing."""
        self._is_open.clear()

    def sever(self):
        """Closes all connections, and each new one too."""
        self._refuses = True
        for each in self._sockets:
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def heal(self):
        self._refuses = False
        self._is_open.set()

    def close(self):
        self.heal()
        for thread in self._threads:
            thread.join(TIMEOUT)
        for each in (self._listener, *self._sockets):
            each.close()

    def _accept(self, port):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.socket()
                if self._refuses or far.connect_ex(("127.0.0.1", port)):
                    near.close()
                    far.close()
                    continue
                self._sockets += [near, far]
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._threads.append(threading.Thread(target=self._pump, args=ends, daemon=True))
                    self._threads[-1].start()

    def _pump(self, source, target):
        self.streams.append(stream := bytearray())
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                stream += data
                self._is_open.wait()
                time.sleep(self.delay_seconds)
                with contextlib.suppress(OSError):
                    target.sendall(data)


def node_files(launcher):
    """Returns the nodes' files of a launcher that was started with `--nodes nodes`."""
    assert "apportion node" in launcher.stderr.readline()
    return {path.stem: path for path in Path("nodes").glob("*.toml")}


def reroute(files):
    """Makes these nodes dial through relays. Returns them by what is dialled, such as `("calls", "pool")`."""
    relays = {}
    for path in files:
        text = path.read_text()
        for role in tomllib.loads(text)["roles"]:
            for way in ("calls", "follows"):
                for name, address in role["addresses"][way].items():
                    if (way, name) not in relays:
                        relays[way, name] = Relay(int(address.rpartition(":")[2]))
                    text = text.replace(f'"{address}"', f'"{relays[way, name].address}"')
        path.write_text(text)
    return relays
