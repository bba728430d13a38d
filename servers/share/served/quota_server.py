"""The role behind one top server's address. It enrols programs, and passes their bids to the servers in each turn."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

from apportion.protocol.messages.contract import CONTROL_UNIT
from apportion.protocol.messages.encoding import BadMessageError, FloodError
from apportion.protocol.messages.message import Hello, Message
from apportion.protocol.messages.programs import Credit, Draw, Enrol, ProgramBid, Refusal, Terms, Throttled, Unknown
from apportion.protocol.messages.quota import Bid, Price
from apportion.protocol.messages.rounds import Leave
from apportion.protocol.roles.role import Drop, Effect, Effects, Role, Send, SetTimer
from apportion.protocol.text import quote, some, suggest

from .fallbacks import Fallbacks
from .released import ReleasedAgents
from .timing import Timing
from .tree import Demand, ServerTree

_PRICE_EVERY_ROUNDS = 3  # if prices came less often, an agent of the first release would think the service had gone


@dataclass(slots=True)
class _Program:
    servers: tuple[str, ...]  # the servers that it has named
    terms: Terms  # the latest terms that it was sent
    requests: Sequence[float] = ()


@dataclass(kw_only=True)
class QuotaServer(Role):
    """The role of one top server and the servers nested in it. Its time is in rounds."""

    tree: ServerTree
    resources: list[str]
    all_servers: Collection[str]  # the servers of all the quota's trees
    timing: Timing
    most_programs: int
    fallbacks: Fallbacks
    log: Callable[[str, str], None]  # takes a topic, by which the log limits its rate, and the text

    def __post_init__(self) -> None:
        self._programs: dict[str, _Program] = {}
        self._bids: dict[str, tuple[float, ProgramBid]] = {}  # those since the last turn, with their arrival times
        self._released = ReleasedAgents()
        self._nothing = (0.0,) * len(self.resources)
        self._prices: list[float] = []
        self._turn_at = self._price_at = 0
        self._is_recovering = True

    def start(self, now: float) -> Effects:
        return self.wake(now, "round")

    def stop(self, now: float) -> Effects:
        self.fallbacks.record(now / self.timing.speed)
        return ()

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        program = self._programs.get(sender)
        match message:
            case ProgramBid() if program:
                self._check(message.amounts, message.hungry, message.requests, message.unused)
                if reason := self._unknown_server(program.servers):
                    return self._refuse(sender, reason)
                self._bids[sender], program.requests = (now, message), message.requests
                self.tree.take_back(sender, message.unused)
            case Draw() if program:
                self._check(message.units)
                units = self._nothing if self._is_recovering else self.tree.draw(sender, message.units)
                return [Send(sender, Credit(message.number, tuple(units)))]
            case Throttled() if program:
                self._shrink(now, sender, message.resource)
            case Enrol() if sender not in self._released.agents:
                return self._enrol(now, sender, message)
            case Bid() if not program:
                self._hear_released(now, sender, message)
            case Enrol() | Bid():
                raise BadMessageError("one caller cannot both enrol and send the first release's bids")
            case Hello():
                self._note_new_process(sender)
            case Leave():
                self._forget(now, sender)
                self.fallbacks.release(sender)
            case _:
                return [Send(sender, Unknown())]
        return ()

    def wake(self, now: float, timer: str) -> Effects:
        effects: list[Effect] = []
        if now >= self._turn_at:
            effects += self._take_turn(now)
            self._turn_at, self._price_at = int(now) + self.timing.turn(self.tree.load()), 0
        if now >= self._price_at and not self._is_recovering:
            effects.append(Send(CONTROL_UNIT, Price(tuple(self._prices))))
            self._price_at = int(now) + _PRICE_EVERY_ROUNDS
        return [*effects, SetTimer("round", int(now) + 1)]

    def _take_turn(self, now: float) -> Iterator[Effect]:
        tree, seconds = self.tree, now / self.timing.speed
        self._is_recovering = now < self.timing.recovery
        for name in self.fallbacks.plan(tree, seconds, int(now)):
            self.log("fallback", f"{quote(name)} has no fallback, as the fallbacks would add up to more than a limit")
        for name in tree.begin_turn(now, self.timing.silence(tree.load()), is_recovering=self._is_recovering):
            self._forget(now, name)
        bids, self._bids, demands = self._bids, {}, self._released.demands()
        for name, (bid_at, bid) in bids.items():
            demands[name] = demand = Demand(self.fallbacks.raised(name, bid), bid.hungry)
            # The program stopped using the difference when it bid, but its reservation falls only in this turn.
            since = (now - bid_at) / self.timing.speed
            pairs = zip(tree.kept_for(name), demand.bid.amounts, strict=True)
            tree.take_back(name, [max(kept - amount, 0.0) * since for kept, amount in pairs])
        messages = tree.step(demands)
        tree.refill(now, ((name, each.requests) for name, each in self._programs.items() if each.requests))
        if not self._is_recovering:
            self.fallbacks.grant(tree, seconds)
        bounds = {name: tree.bounds(name, int(now)) for name in tree.rules}
        for name, (_, bid) in bids.items():  # only programs that bid get a reply, so no queue builds up for silent ones
            program = self._programs[name]
            if bid.version == program.terms.version:
                self.fallbacks.confirm(name, program.terms.fallback)
            program.terms = self._terms(name, program.terms, *bounds[tree.homes[name]])
            if bid.version != program.terms.version:
                yield Send(name, program.terms)
            yield Send(name, messages[name])
        for name in self._released.agents:
            if grant := self._released.translate(name, messages[name]):
                yield Send(name, grant)
        self._prices = self._released.prices([search.price for search in tree.rules[tree.top].searches], messages)

    def _enrol(self, now: float, sender: str, request: Enrol) -> Effects:
        """Enrols a program.

        With a lease, the share that it claims to hold is accepted only during the recovery. After that, every earlier
        lease has expired.
        """
        if list(request.resources) != self.resources:
            return self._refuse(sender, f"the server has {some(self.resources)}. Use the file that it has written")
        self._check(request.fallback, request.held)
        if reason := self._unknown_server(request.servers) or self._lack_of_room(sender):
            return self._refuse(sender, reason)
        tree, has_lease = self.tree, self.timing.lease_seconds > 0
        held = request.held if self._is_recovering or not has_lease else self._nothing
        tree.admit(sender, tree.home_among(request.servers), self.timing.hold, held, math.ceil(now))
        if has_lease:
            self.fallbacks.ask(sender, request.fallback, now / self.timing.speed)
        known = self._programs.get(sender)
        terms = self._terms(sender, known.terms if known else None, *tree.bounds(tree.homes[sender], int(now)))
        self._programs[sender] = _Program(request.servers, terms)
        self._bids.pop(sender, None)
        return [Send(sender, terms)]

    def _terms(self, name: str, last: Terms | None, limits: tuple[float, ...], saving: tuple[float, ...]) -> Terms:
        timing, fallback = self.timing, self.fallbacks.granted(name) or self._nothing
        if last and (last.limits, last.saving, last.fallback) == (limits, saving, fallback):
            return last
        times = timing.lease_seconds, timing.patience_seconds, timing.fallback_lease_seconds
        return Terms(last.version + 1 if last else 1, *times, limits, saving, fallback)

    def _hear_released(self, now: float, sender: str, bid: Bid) -> None:
        """Handles a first-release `bid`. No price is sent during the recovery, so such a bid is what it holds."""
        self._check(bid.amounts, bid.hungry)
        if known := self._released.agents.get(sender):
            if bid.number <= known.bid.number:
                self._note_new_process(sender)
        elif reason := self._lack_of_room(sender):
            raise FloodError(reason)
        else:
            hold = max(self.timing.hold, math.ceil(self.timing.patience_seconds * self.timing.speed))
            held = bid.amounts if self._is_recovering else self._nothing
            self.tree.admit(sender, self.tree.top, hold, held, math.ceil(now))
            if self.timing.lease_seconds:
                self.log("lease", f"{quote(sender)} uses messages that know no lease. It keeps its share if cut off")
        self._released.hear(sender, bid)

    def _note_new_process(self, sender: str) -> None:
        if sender in self._released.agents and max(self.tree.kept_for(sender)) > 0:
            self._released.clear()
            self.log("takeover", f"a new process calls as {quote(sender)}. If the last one lives on, it gets nothing")

    def _shrink(self, now: float, sender: str, resource: str) -> None:
        if resource not in self.resources:
            raise BadMessageError(f"the server has no resource {quote(resource)}")
        if self.tree.shrink(j := self.resources.index(resource), now):
            part = self.tree.backoffs[j].part_at(now / self.timing.speed)
            self.log("throttled", f"the backend refused {quote(sender)}, so {quote(resource)} shrinks to {part:.0%}")

    def _forget(self, now: float, name: str) -> None:
        self.tree.forget(name)
        self._programs.pop(name, None)
        self._bids.pop(name, None)
        self._released.agents.pop(name, None)
        self.fallbacks.lose(name, now / self.timing.speed)

    def _refuse(self, sender: str, reason: str) -> list[Effect]:
        self.log("refused", f"{quote(sender)} is not served: {reason}")
        return [Send(sender, Refusal(reason)), Drop("refused")]

    def _unknown_server(self, names: Sequence[str]) -> str:
        unknown = [name for name in names if name not in self.all_servers]
        return f"no server is named {quote(unknown[0])}. {suggest(unknown[0], self.all_servers)}" if unknown else ""

    def _lack_of_room(self, sender: str) -> str:
        if sender in self.tree.homes or len(self.tree.homes) < self.most_programs:
            return ""
        bound = "its open files (`ulimit -Hn`)" if self.most_programs < self.timing.most_programs else "its timing"
        return f"the service has {self.most_programs:,} programs, which is the most that {bound} can take"

    def _check(self, *lists: Sequence[float]) -> None:
        for values in lists:
            if len(values) != len(self.resources) or min(values) < 0:
                raise BadMessageError(f"each list needs a number, 0 or more, for each of {some(self.resources)}")
