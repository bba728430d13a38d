"""A control unit that tracks every queue, and answers each request about where a job should go."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.routing import Dispatch, QueueState, Request, Route
from apportion.protocol.roles.draws import stream
from apportion.protocol.roles.role import Effects, Finish, Role, RoleError, Send, SetTimer

_REMEMBERED = 8  # answers kept for each asker, so that a repeated request is not mistaken for another job


@dataclass
class _OpenRequest:
    """The common buffer's request for its first job."""

    buffer: str
    number: int
    asked_at: float
    held_with: dict[str, tuple[int, ...]] | None = None  # the jobs when `choose` last declined to send it


@dataclass(kw_only=True)
class Router(Role, ABC):
    """The base class of the control unit's rule in a routing algorithm. Override `choose`.

    This class estimates each server's jobs as those in its last report plus those sent to it since. `options` lists the
    servers to which each agent or server may send a job, `slots` is the most jobs that each server holds, and `random`
    is a seeded random generator.

    A request from the common buffer stays open until `choose` returns a server. `choose` is called again for it
    whenever the jobs change.
    """

    seed: int
    stages: dict[str, int]
    slots: dict[str, int]
    options: dict[str, list[str]]  # each agent's `entries`, and each server's `next`
    timeout: float  # a job that no server has reported within this time is assumed not to have been sent
    until: float
    common_buffer: str | None = None

    def __post_init__(self) -> None:
        self.random = stream(self.seed, CONTROL_UNIT, "routing")
        self._jobs = {server: [0] * stages for server, stages in self.stages.items()}
        self._received = dict.fromkeys(self.stages, 0)
        self._on_the_way: dict[str, deque[float]] = {server: deque() for server in self.stages}
        self._unheard: set[str] = set()
        self._answered: dict[str, deque[Route | Dispatch]] = {each: deque(maxlen=_REMEMBERED) for each in self.options}
        self._open: _OpenRequest | None = None

    @abstractmethod
    def choose(self, asker: str, jobs: dict[str, tuple[int, ...]]) -> str | None:
        """Returns the server in `options[asker]` that gets the job. None rejects a new job, and holds any other.

        `asker` is an agent with a new job, a server that has finished one, or the `common_buffer`. `jobs` gives each
        server's number of jobs in each stage of service. The first stage includes the jobs that are waiting.
        """

    def start(self, now: float) -> Effects:
        yield SetTimer("end", self.until)

    def resume(self, now: float) -> Effects:
        self._unheard = set(self.stages)
        return self.start(now)

    def wake(self, now: float, timer: str) -> Effects:
        yield Finish()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        if isinstance(message, QueueState):
            self._note(sender, message)
            return self._dispatch(now)
        assert isinstance(message, Request)
        if not self.options[sender]:
            raise BadMessageError("its jobs have nowhere to go")
        answered = self._answered[sender]
        for answer in answered:
            if answer.number == message.number:
                return [Send(sender, answer)]
        if sender == self.common_buffer:
            if self._open is None or self._open.number != message.number:
                self._open = _OpenRequest(sender, message.number, now)
            return self._dispatch(now)
        choice = self._choice(sender, self._present(now))
        return [self._answer(now, sender, Route(message.number, choice)), *self._dispatch(now)]

    def _dispatch(self, now: float) -> list[Send]:
        request = self._open
        if request is None or self._unheard or (jobs := self._present(now)) == request.held_with:
            return []
        if not (choice := self._choice(request.buffer, dict(jobs))):
            request.held_with = jobs
            return []
        self._open = None
        return [self._answer(now, request.buffer, Dispatch(request.number, choice, now - request.asked_at))]

    def _answer(self, now: float, asker: str, answer: Route | Dispatch) -> Send:
        self._answered[asker].append(answer)
        if answer.choice:
            self._on_the_way[self.options[asker][answer.choice - 1]].append(now)
            if asker in self._jobs and self._jobs[asker][-1]:
                self._jobs[asker][-1] -= 1
        return Send(asker, answer)

    def _note(self, server: str, report: QueueState) -> None:
        if len(report.jobs) != self.stages[server] or sum(report.jobs) > self.slots[server]:
            raise BadMessageError("the report is for other stages or slots")
        for _ in range(min(report.received - self._received[server], len(self._on_the_way[server]))):
            self._on_the_way[server].pop()  # remove the newest, so that a job that never arrives times out
        self._jobs[server], self._received[server] = list(report.jobs), report.received
        self._unheard.discard(server)

    def _present(self, now: float) -> dict[str, tuple[int, ...]]:
        jobs = {}
        for server, (first, *later) in self._jobs.items():
            on_the_way = self._on_the_way[server]
            while on_the_way and on_the_way[0] < now - self.timeout:
                on_the_way.popleft()
            jobs[server] = (first + len(on_the_way), *later)
        return jobs

    def _choice(self, asker: str, jobs: dict[str, tuple[int, ...]]) -> int:
        chosen = None if asker not in jobs and self._unheard else self.choose(asker, jobs)
        if chosen is not None and chosen not in self.options[asker]:
            raise RoleError(f"{type(self).__name__}.choose gave {chosen!r:.100}, which is not in `options[asker]`")
        return 0 if chosen is None else self.options[asker].index(chosen) + 1
