"""The launcher's link to the nodes. It receives their reports, and only tells them when to start and stop."""

import contextlib
import time
from collections.abc import Iterable
from typing import Any

import msgpack
import zmq

from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.protocol.roles.role import RoleError
from apportion.protocol.transport.curve import CALLERS, Curve, Keyring, Socket
from apportion.protocol.transport.sockets import open_socket, receive_routed

from .presence import Presence

_GATHER_SECONDS = 1e-4  # a delay per node that batches reports, so that the cluster's checks run less often
_LINGER_MILLISECONDS = 500
_LARGEST_NEWS_BYTES = 2**30
_LONGEST_CAUSE = 2000


class Observer:
    """The socket on which the launcher receives the reports of all nodes."""

    def __init__(
        self, address: str, keys: Keyring | None, plan: Plan, recording: Recording, presence: Presence
    ) -> None:
        self._presence = presence
        self.said: dict[str, set[str]] = {"up": set(), "ready": set(), "bye": set()}
        # Planned crashes for the cluster to handle: the process, `at` and `back_at`.
        self.crashes: list[tuple[str, float, float]] = []
        self.newcomers: list[str] = []  # restarted processes, for the cluster to handle
        self._roles = {
            name: {planned.config.name: planned.config for planned in own} for name, own in plan.processes.items()
        }
        self._recording = recording
        self._news_due = dict.fromkeys(plan.processes, 0)  # the number of each process's next report
        self._context: zmq.Context[Socket] = zmq.Context()
        self._curve = Curve(self._context, keys) if keys else None
        self._socket = open_socket(self._context, zmq.ROUTER, address)
        self._socket.set(zmq.MAXMSGSIZE, _LARGEST_NEWS_BYTES)
        if self._curve:
            self._curve.before_binding(self._socket, CALLERS)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise RoleError(f"the observer cannot listen on {address}: {error.strerror}") from error

    def listen(self, seconds: float) -> None:
        """Waits up to `seconds` for a report, and then handles those that have arrived."""
        if self._socket.poll(round(seconds * 1000)):
            time.sleep(_GATHER_SECONDS * len(self._roles))
        self._presence.advance(time.perf_counter())
        for _ in range(4 * len(self._roles)):
            try:
                node, payload = receive_routed(self._socket, self._curve)
            except zmq.Again:
                return
            try:
                self._take(node, msgpack.unpackb(payload))
            except (ValueError, TypeError, LookupError, OverflowError, msgpack.UnpackException):
                self._recording.bad_reports += 1
            else:
                self._presence.note_heard(node)

    def tell(self, nodes: Iterable[str], word: str, *details: float) -> None:
        for node in nodes:
            route = self._curve.route_to(node) if self._curve else node.encode()
            with contextlib.suppress(zmq.ZMQError):  # the node has gone, which is detected elsewhere
                self._socket.send_multipart([route, msgpack.packb([word, *details])], zmq.DONTWAIT)

    def close(self) -> None:
        if self._curve:
            self._recording.refused_by_observer = self._curve.refused
            self._curve.close()
        self._context.destroy(_LINGER_MILLISECONDS)

    def _take(self, node: str, report: Any) -> None:
        """Handles one report. A node may report only on its own roles."""
        roles, recording = self._roles[node], self._recording
        match report:
            case ["news", dict(news), *numbered] if news.keys() <= roles.keys():
                number = int(numbered[0]) if numbered else self._news_due[node]
                # Gaps in the numbers are reports that a broken connection has lost.
                recording.bad_reports += max(number - self._news_due[node], 0)
                self._news_due[node] = number + 1
                self._presence.note_news(node, news)
            case ["failed", str(cause)]:
                recording.fail(cause[:_LONGEST_CAUSE])
            case ["crash", at, back_at] if node in roles and [at, back_at] in roles[node].faults.get("crashes", ()):
                self.crashes.append((node, at, back_at))
            case ["up"] if node in self.said["up"]:
                self.said["bye"].discard(node)
                self.newcomers.append(node)
            case [word]:
                self.said[word].add(node)
            case _:
                raise ValueError("not a report")
