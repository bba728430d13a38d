"""The gate is the layer between a role and its driver. It enforces the role's contract and counts its traffic.

The cluster and the simulator both use this class, so they refuse and count the same messages.
"""

from collections import Counter
from collections.abc import Callable
from numbers import Real
from typing import Any, Protocol

from apportion.protocol.messages.contract import Kind
from apportion.protocol.messages.encoding import BadMessageError, Codec, size_of
from apportion.protocol.messages.message import Hello, Message
from apportion.protocol.messages.traffic import CURVE_BYTES, LinkCounter, TrafficCounter
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig, path_of
from apportion.protocol.roles.faults.crash_injector import CrashInjector, with_faults
from apportion.protocol.roles.mistakes import explained
from apportion.protocol.roles.role import (
    SAMPLE,
    Broadcast,
    Crash,
    Drop,
    Effects,
    Finish,
    Report,
    Role,
    RoleError,
    Send,
    SendAt,
    SetTimer,
)
from apportion.protocol.text import quote

EVERYONE = ""
"""The name that is used for the receivers of a broadcast."""

SNAPSHOT_SECONDS = 1.0
"""How often a driver takes a snapshot of each role."""

_TIME = (float, int, Real)  # float and int come first because they are quicker to test than Real
_MOST_EARLY = 1000  # the most messages from one sender that are kept until the role starts


class Port(Protocol):
    """The operations that a driver provides for one role."""

    def send(self, to: str, payload: bytes, message: Message) -> bool:
        """Queues a message without blocking, and returns whether it could. `message` is the decoded `payload`."""

    def broadcast(self, payload: bytes, message: Message) -> int:
        """Queues a broadcast without blocking, and returns the number of copies."""

    def set_timer(self, name: str, at: float) -> None: ...

    def hold(self, effect: SendAt) -> None:
        """Keeps a message until its time, and then passes it to the gate's `send`."""

    def finish(self) -> None: ...

    def crash(self, at: float, back_at: float) -> None: ...


class Gate:
    """Passes events to one role, and asks the driver's port to carry out the effects that the contract allows."""

    def __init__(
        self,
        config: RoleConfig,
        clock: Clock,
        port: Port,
        *,
        stands_for: int = 1,
        on_sample: Callable[[float], None] | None = None,
    ) -> None:
        """If `stands_for` is above 1, the role's traffic is counted as if that many agents had each sent their own."""
        self.config = config
        self.finished = False
        self.traffic = TrafficCounter(CURVE_BYTES * config.encrypted, is_uplink=config.is_uplink)
        self.on_refusal: Callable[[str, str, str], None] | None = None  # called with reason, sender and cause
        self._was_stopped = False
        self.ungreeted = list(config.calls)
        self.silent_callers = set(config.callers)  # the callers that have not sent `hello` yet
        self._clock = clock
        try:
            self._role = with_faults(config, clock) if config.faults else config.build()
        except Exception as error:
            raise explained(error, self._who(), "it was built") from error
        self._receive = self._role.receive
        self._on_sample = on_sample
        self._port = port
        self._largest_bytes = config.largest_message_bytes
        self._stands_for = stands_for
        self.neighbours = config.calls | config.callers | config.follows
        self._strangers = Kind.AGENT if config.is_open else None
        self._may_send = {(message, to) for sender, message, to in config.contract if sender is config.kind}
        # A counter for each type of message and receiver that has already been checked against the contract.
        self._accounts: dict[type[Message], dict[str | None, LinkCounter]] = {}
        audible = {
            kind: {each for sender, each, to in config.contract if (sender, to) == (kind, config.kind)} for kind in Kind
        }
        self._may_hear = {name: audible[kind] for name, kind in self.neighbours.items()}
        self._may_hear_of_strangers = audible[Kind.AGENT] if config.is_open else set()
        # Two messages may share a code if they go in different directions. A codec uses the last declaration of a code,
        # so the messages that this role receives or sends are listed last.
        known: list[type[Message]] = [Hello, *sorted((allowed.message for allowed in config.contract), key=path_of)]
        self._incoming = Codec([*known, *set[type[Message]]().union(*audible.values())])
        self.outgoing = Codec([*known, *(message for message, _ in self._may_send)])
        self._early: list[tuple[str, int, Message]] | None = []  # received before the start; None after it
        self._early_counts: Counter[str] = Counter()
        self._dropped: Counter[str] = Counter()
        self._reports: list[tuple[str, float, tuple[Any, ...]]] = []
        self._latest: tuple[float, tuple[Any, ...]] | None = None  # the sample from the latest snapshot
        self._has_snapshot = False  # whether a snapshot was taken since the last call of `news`

    def greet(self) -> None:
        """Sends `hello` to each role that this one connects to. Call it again until `ungreeted` is empty."""
        self.ungreeted = [name for name in self.ungreeted if not self._say_hello(name)]

    def greet_callers(self) -> None:
        """Finds the callers that have reconnected to a restarted process, by trying to send each one `hello`.

        The callers sent their own `hello` to the previous process, and do not repeat it.
        """
        self.silent_callers = {name for name in self.silent_callers if not self._say_hello(name)}

    def _say_hello(self, to: str) -> bool:
        payload, hello = self.outgoing.encode(Hello())
        if is_sent := self._port.send(to, payload, hello):
            self.traffic.account(to, Hello).count_copies(hello, len(payload), self._stands_for, False)
        return is_sent

    @property
    def role(self) -> Role:
        return self._role

    @property
    def heeds_signals_from(self) -> int:
        return self._role.heeds_signals_from

    def hears_from(self, name: str) -> bool:
        return bool(self._may_hear[name])

    def start(self, now: float) -> None:
        self._open(now, lambda: self._role.start(now))

    def start_again(self, now: float, position: float) -> None:
        """Called in place of `start` after a restart. `position` is where the previous process ended."""
        if self._clock.has_deadlines:  # messages that were queued for the previous process are out of date
            self._early = []
        role = self._role
        self._open(
            now, lambda: role.start_again(now, position) if isinstance(role, CrashInjector) else role.resume(now)
        )

    def _open(self, now: float, begin: Callable[[], Effects]) -> None:
        early, self._early = self._early or [], None
        try:
            self._carry_out(begin())
        except Exception as error:
            raise explained(error, self._who(), "it started") from error
        for sender, size_bytes, message in early:
            self.hear(now, sender, size_bytes, message)

    def deliver(self, now: float, sender: str, payload: bytes) -> Message | None:
        """Decodes a payload and passes it to `hear`. Returns the message, or None if it is too large or malformed."""
        if len(payload) > self._largest_bytes:
            self.refuse("oversize", sender, f"it has {len(payload):,} bytes, and the limit is {self._largest_bytes:,}")
            return None
        try:
            message = self._incoming.decode(payload)
        except BadMessageError as error:
            self.refuse("malformed", sender, str(error))
            return None
        self.hear(now, sender, len(payload), message)
        return message

    def hear(self, now: float, sender: str, size_bytes: int, message: Message) -> None:
        """Passes a decoded message to the role if the contract allows it. The simulator calls this directly."""
        if size_bytes > self._largest_bytes:
            self.drop("oversize")
        elif type(message) not in self._may_hear.get(sender, self._may_hear_of_strangers):
            if type(message) is Hello and (sender in self.neighbours or self._strangers):
                self.silent_callers.discard(sender)
            else:
                self.refuse("outside_contract", sender, f"it may not send {quote(message.kind)} to this role")
        elif self._early is not None:
            self._early_counts[sender] += 1
            if self._early_counts[sender] <= _MOST_EARLY:
                self._early.append((sender, size_bytes, message))
            else:
                self.drop("flood")
        elif not self.finished:
            try:
                self._carry_out(self._receive(now, sender, message))
            except BadMessageError as error:
                self.refuse(error.reason, sender, str(error))
            except Exception as error:
                raise explained(error, self._who(), f"it heard {quote(message.kind)}", type(message)) from error

    def wake(self, now: float, timer: str) -> None:
        if not self.finished:
            try:
                self._carry_out(self._role.wake(now, timer))
            except Exception as error:
                raise explained(error, self._who(), f"its timer {quote(timer)} fired") from error

    def send(self, to: str | None, message: Message) -> None:
        """Checks, sends and counts a message. If `to` is None, the message is broadcast."""
        try:
            account = self._accounts[type(message)][to]
        except KeyError:
            account = self._open_account(to, message)
        try:
            payload, message = self.outgoing.encode(message)
        except BadMessageError as error:
            raise RoleError(
                f"{self._who()} made an invalid {quote(message.kind)}, which was not sent: {error}"
            ) from error
        if to is None:
            account.count_copies(message, len(payload), self._port.broadcast(payload, message), True)
        elif not self._port.send(to, payload, message):
            self.drop("unsent")
        elif self._stands_for == 1:
            account.count(message, len(payload))
        else:
            message = message.of_one(self._stands_for)
            account.count_copies(message, size_of(message), self._stands_for, False)

    def may_send(self, to: str, message: Message) -> bool:
        return (type(message), self.neighbours.get(to)) in self._may_send

    def forward(self, to: str, payload: bytes, message: Message, effects: Effects) -> None:
        """Sends and counts a message that another program encoded, without changing it. Then carries out `effects`."""
        if self._port.send(to, payload, message):
            self.traffic.account(to, type(message)).count(message, len(payload))
        else:
            self.drop("unsent")
        self._carry_out(effects)

    def stop(self, now: float) -> None:
        try:
            if self._early is None and not self.finished:
                self._carry_out(self._role.stop(now))
        except Exception as error:
            raise explained(error, self._who(), "it was stopped") from error
        finally:
            self._was_stopped, self.finished = self._was_stopped or not self.finished, True

    def snapshot(self, now: float) -> None:
        self._has_snapshot = True
        try:
            reports = list(self._role.snapshot(now)) if self._early is None and not self.finished else []
        except Exception as error:
            raise explained(error, self._who(), "it was asked for a snapshot") from error
        for report in reports:
            if report.topic == SAMPLE:
                self._latest = report.at, report.values
            else:
                self._reports.append((report.topic, report.at, report.values))

    def drop(self, reason: str) -> None:
        self._dropped[reason] += 1

    def refuse(self, reason: str, sender: str, cause: str) -> None:
        """Drops a received message, and passes the cause to `on_refusal` if the driver has set it."""
        self.drop(reason)
        if self.on_refusal:
            self.on_refusal(reason, sender, cause)

    def news(self) -> dict[str, Any]:
        """Returns the data for the observer: the reports since the last call, and the counts so far.

        The counts for each link are large, so they are included only after a snapshot and at the end.
        """
        links = self.traffic.links() if self.finished or self._has_snapshot else None
        self._has_snapshot = False
        reports, latest, self._reports, self._latest = self._reports, self._latest, [], None
        return {
            "reports": reports,
            "latest": latest,
            "traffic": {kind: vars(tally) for kind, tally in self.traffic.tallies().items()},
            "links": links,
            "dropped": dict(self._dropped),
            "finished": self.finished and not self._was_stopped,
            "complete": self.finished,
        }

    def _carry_out(self, effects: Effects) -> None:
        for effect in effects:
            if type(effect) is SendAt:
                self._port.hold(effect)
            elif type(effect) is Send:
                self.send(effect.to, effect.message)
            elif type(effect) is SetTimer:
                if not isinstance(effect.at, _TIME) or effect.at != effect.at:
                    raise RoleError(f"{self._who()} returned {effect!r:.100}, whose time is not a number")
                self._port.set_timer(effect.name, effect.at)
            elif type(effect) is Broadcast:
                self.send(None, effect.message)
            elif type(effect) is Report:
                self._reports.append((effect.topic, effect.at, effect.values))
                if self._on_sample and effect.topic == SAMPLE:
                    self._on_sample(effect.at)
            elif type(effect) is Finish:
                self.finished = True
                self._port.finish()
                return
            elif type(effect) is Drop:
                self.drop(effect.reason)
            elif type(effect) is Crash:
                self.finished = True
                self._port.crash(effect.at, effect.back_at)
                return
            else:
                raise RoleError(f"{self._who()} returned {effect!r:.100}, which is not an effect")

    def _open_account(self, to: str | None, message: Message) -> LinkCounter:
        if not isinstance(message, Message):
            raise RoleError(f"{self._who()} tried to send a {type(message).__name__}, which is not a message")
        receiver = Kind.AGENT if to is None else self.neighbours.get(to, self._strangers)
        if (type(message), receiver) not in self._may_send:
            whom = "all agents" if to is None else quote(to)
            reason = "it has no link to that role" if receiver is None else "its contract does not allow it"
            raise RoleError(f"{self._who()} tried to send {quote(message.kind)} to {whom}, but {reason}")
        if self._strangers:  # any number of unknown callers may come and go, so they share one counter
            return self.traffic.account(EVERYONE, type(message))
        account = self.traffic.account(to or EVERYONE, type(message))
        self._accounts.setdefault(type(message), {})[to] = account
        return account

    def _who(self) -> str:
        return f"{self.config.kind} {quote(self.config.name)}"
