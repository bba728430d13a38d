"""The loop of a proxy, which passes messages between the cluster and the outside program that plays its agent."""

import asyncio
from collections.abc import Callable
from typing import Any

import msgpack
import zmq

from apportion.deploy.outside.program_sockets import ProgramSockets
from apportion.deploy.outside.proxy import Proxy
from apportion.protocol.messages.encoding import BadMessageError, FloodError, StaleMessageError
from apportion.protocol.messages.message import Hello, code_of
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.text import quote
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Curve, Socket

from .limits import allow_open_files
from .observed_loop import ObservedLoop
from .settings import NodeSettings

_HELLO = msgpack.packb([code_of(Hello)])
_MOST_EARLY = 1000  # the most messages from the program that are kept until the run starts
_WAIT_STEPS = 30
_HALF_LINKED_STEPS = 3  # the steps left for a program that has connected some sockets to connect the rest


class _OversizeError(BadMessageError):
    reason = "oversize"


class _ContractError(BadMessageError):
    reason = "outside_contract"


class ProxyLoop(ObservedLoop):
    """Forwards each message's bytes unchanged. Only `hello` is not forwarded, because it applies to a single link."""

    def __init__(
        self,
        context: zmq.Context[Socket],
        config: RoleConfig,
        addresses: Addresses,
        curve: Curve | None,
        node: NodeSettings,
        on_finish: Callable[[], None],
        on_crash: Callable[[float, float], None],
    ) -> None:
        super().__init__(context, config, addresses, curve, node.clock, on_finish, on_crash)
        assert isinstance(self.gate.role, Proxy)
        self._proxy = self.gate.role
        self._for_program: list[tuple[str, bytes]] = []  # this list and the next hold messages until the run starts
        self._from_program: list[tuple[str, bytes]] = []
        self._has_come = False
        allow_open_files(node.open_files + 2 * len(self._proxy.listen))
        self._program = ProgramSockets(config, node.keys, self._take, lambda: self.gate.drop("stranger"))
        self._await_program(_WAIT_STEPS)

    @property
    def ready(self) -> bool:
        self._has_come |= self._program.ready
        return self._has_come and super().ready

    def start(self, started_at: float) -> None:
        """The program learns of the start from a `hello` on each of its DEALER sockets."""
        super().start(started_at)
        for name in self._proxy.neighbours:
            self._program.send(name, _HELLO)
        for sender, payload in self._for_program:
            self._pass_to_program(sender, payload)
        for to, payload in self._from_program:
            self._take(to, payload)

    def close(self) -> None:
        self._program.close()
        super().close()

    def news(self) -> dict[str, Any]:
        news = super().news()
        if self._program.refused:
            news["dropped"]["stranger"] = news["dropped"].get("stranger", 0) + self._program.refused
        return news | ({"late_seconds": self._proxy.rounds_late / self._speed} if self._clock.has_deadlines else {})

    def _await_program(self, steps_left: int) -> None:
        if self._has_come or self._has_started or self.gate.finished:
            return
        name, seconds = quote(self.gate.config.name), self._proxy.wait_seconds
        if steps_left == 0 and self._program.was_dialled:
            raise RoleError(f"the program that plays {name} did not get ready: {self._program.what_is_missing()}")
        if steps_left == 0:
            advice = (
                ". A socket with no key, or with the wrong `server_key`, goes unnoticed" * self.gate.config.encrypted
            )
            raise RoleError(f"no program came to play {name} within {seconds:g} s{advice}")
        steps_left = min(steps_left, _HALF_LINKED_STEPS) if self._program.was_dialled else steps_left
        asyncio.get_running_loop().call_later(seconds / _WAIT_STEPS, self._await_program, steps_left - 1)

    def _deliver(self, sender: str, payload: bytes) -> None:
        is_playing = not self.gate.finished
        super()._deliver(sender, payload)
        if not is_playing or payload == _HELLO or sender not in self.gate.neighbours:
            return
        if self._has_started:
            self._pass_to_program(sender, payload)
        else:
            self._for_program.append((sender, payload))

    def _pass_to_program(self, sender: str, payload: bytes) -> None:
        self._proxy.is_connected = self._program.send(sender, payload)

    def _take(self, to: str, payload: bytes) -> None:
        try:
            if self._has_started:
                self._pass_to_cluster(to, payload)
            elif len(self._from_program) < _MOST_EARLY:
                self._from_program.append((to, payload))
            else:
                raise FloodError(f"over {_MOST_EARLY:,} messages came before the start")
        except BadMessageError as error:
            self.gate.drop(error.reason)
            self._proxy.note_refusal(f"{_beginning(payload)} to {quote(to)}: {error}")

    def _pass_to_cluster(self, to: str, payload: bytes) -> None:
        gate = self.gate
        if self._proxy.conduct.loss:  # the scores leave this agent out too
            raise StaleMessageError("the run has continued without this agent")
        if len(payload) > gate.config.largest_message_bytes:
            raise _OversizeError(f"it has {len(payload):,} bytes")
        if type(message := gate.outgoing.decode(payload)) is Hello:
            return
        if not gate.may_send(to, message):
            raise _ContractError(f"an agent may not send {quote(message.kind)} to that role")
        gate.forward(to, payload, message, self._proxy.take(self._now(), to, message))


def _beginning(payload: bytes) -> str:
    return (payload[:16].hex(" ") + " …" * (len(payload) > 16)) or "an empty frame, or several frames"
