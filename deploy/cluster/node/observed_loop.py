"""The loop of a role that reports to an observer. Its reports include a snapshot and the log of its links."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import zmq

from apportion.protocol.gate import EVERYONE, SNAPSHOT_SECONDS
from apportion.protocol.messages.message import Hello, Message
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.rounds import RoundRole, round_of
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Curve, Socket
from apportion.protocol.transport.link_log import LinkLog
from apportion.protocol.transport.loop import RoleLoop
from apportion.protocol.transport.remote_links import RemoteSockets

_EARLY_SECONDS = 0.05  # a report that should include a snapshot may be made slightly before the snapshot is due


class ObservedLoop(RoleLoop):
    """Runs one role and logs its messages, so that the observer can distinguish a cut link from a dead role."""

    sockets_class = RemoteSockets
    sockets: RemoteSockets

    def __init__(
        self,
        context: zmq.Context[Socket],
        config: RoleConfig,
        addresses: Addresses,
        curve: Curve | None,
        clock: Clock,
        on_finish: Callable[[], None],
        on_crash: Callable[[float, float], None],
    ) -> None:
        """On the wall clock, a message that cannot be sent at once is counted as unsent, as it would be too late."""
        self._log = LinkLog(lambda: self.gate.traffic.wire_bytes())
        self._clock, self._in_rounds = clock, issubclass(config.role, RoundRole)
        self._has_started, self._snapshot_seconds = False, 0.0
        super().__init__(context, config, addresses, curve, clock, on_finish, on_crash, queues=not clock.has_deadlines)

    def start(self, started_at: float) -> None:
        self._begin(started_at)
        super().start(started_at)

    def start_again(self, started_at: float, position: float) -> None:
        self._begin(started_at)
        super().start_again(started_at, position)

    def news(self) -> dict[str, Any]:
        if not self._has_started:
            return super().news()
        seconds = perf_counter() - self._started_at
        if seconds - self._snapshot_seconds > SNAPSHOT_SECONDS - _EARLY_SECONDS:
            self._snapshot_seconds = seconds
            self.gate.snapshot(seconds * self._speed)
        position = self._clock.pick(
            lock_step=self._log.latest_round(self.gate.config.follows), wall=seconds * self._speed
        )
        own = {"log": self._log.report(seconds, position), "zero_seconds": self._started_at}
        return super().news() | own | ({"redialled": redialled} if (redialled := self.sockets.redialled) else {})

    def send(self, to: str, payload: bytes, message: Message) -> bool:
        is_sent = self.sockets.send(to, payload)
        if type(message) is not Hello:
            seconds = perf_counter() - self._started_at
            if is_sent:
                self._log.note_sent(to, seconds, self._position_of(message, seconds))
            else:
                self._log.note_failed(to, seconds)
        return is_sent

    def broadcast(self, payload: bytes, message: Message) -> int:
        copies, seconds = self.sockets.broadcast(payload), perf_counter() - self._started_at
        self._log.note_sent(EVERYONE, seconds, self._position_of(message, seconds))
        return copies

    def _begin(self, started_at: float) -> None:
        self._has_started = True
        self._log.begin(perf_counter() - started_at)

    def _deliver(self, sender: str, payload: bytes) -> None:
        seconds = perf_counter() - self._started_at
        message = self.gate.deliver(seconds * self._speed, sender, payload)
        if message is not None and type(message) is not Hello and sender in self.gate.neighbours:
            self._log.heard[sender].note(seconds, self._position_of(message, seconds))

    def _position_of(self, message: Message, seconds: float) -> float:
        if not self._in_rounds:
            return seconds * self._speed
        round_number = round_of(message)
        return -1 if round_number is None else round_number
