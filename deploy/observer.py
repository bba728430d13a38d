"""The launcher's link to the nodes. It hears their reports, and tells them nothing but start and stop."""

import contextlib
from collections.abc import Iterable
from time import perf_counter

import msgpack
import zmq

from ..analysis.recording import Recording
from ..protocol.role import RoleError
from ..protocol.sockets import Socket, open_socket

_LINGER_MILLISECONDS = 500


class Observer:
    def __init__(self, address: str, nodes: Iterable[str], recording: Recording) -> None:
        self.heard_at = dict.fromkeys(nodes, perf_counter())
        self.last_news_at = dict.fromkeys(self.heard_at, 0.0)  # how far the run had got then
        self.said: dict[str, set[str]] = {"up": set(), "ready": set(), "bye": set()}
        self.crashes: list[tuple[str, float, float]] = []  # for the cluster to take: each process, `at` and `back_at`
        self.newcomers: list[str] = []  # likewise: those that are up once more
        self._recording = recording
        self._context: zmq.Context[Socket] = zmq.Context()
        self._socket = open_socket(self._context, zmq.ROUTER)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise RoleError(f"the observer cannot listen on {address}: {error.strerror}") from error

    def listen(self, seconds: float) -> None:
        """Waits at most that long for a report, then takes in those that have come."""
        self._socket.poll(round(seconds * 1000))
        for _ in range(4 * len(self.heard_at)):
            try:
                sender, *frames = self._socket.recv_multipart(zmq.DONTWAIT)
            except zmq.Again:
                return
            if (node := sender.decode(errors="replace")) in self.heard_at:
                self.heard_at[node] = perf_counter()
                self._take(node, frames[0])

    def tell(self, nodes: Iterable[str], word: str, *details: float) -> None:
        for node in nodes:
            with contextlib.suppress(zmq.ZMQError):  # it has gone, which shows elsewhere
                self._socket.send_multipart([node.encode(), msgpack.packb([word, *details])], zmq.DONTWAIT)

    def close(self) -> None:
        self._context.destroy(_LINGER_MILLISECONDS)

    def _take(self, node: str, payload: bytes) -> None:
        match msgpack.unpackb(payload):
            case ["news", news]:
                for role, each in news.items():
                    self._recording.note(role, each)
                self.last_news_at[node] = self._recording.reached
            case ["failed", cause]:
                self._recording.fail(cause)
            case ["crash", at, back_at]:
                self.crashes.append((node, at, back_at))
            case ["up"] if node in self.said["up"]:
                self.newcomers.append(node)
            case [word]:
                self.said[word].add(node)
