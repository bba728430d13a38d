"""The role behind `Share`. It enrols with each top server, bids after each reply, and sets the pacers' rates."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from apportion.protocol.messages.encoding import BadMessageError
from apportion.protocol.messages.leases import LeaseGrant
from apportion.protocol.messages.message import Message
from apportion.protocol.messages.programs import Credit, Draw, Enrol, ProgramBid, Refusal, Terms, Unknown
from apportion.protocol.messages.rounds import Leave
from apportion.protocol.roles.role import Effect, Effects, Role, Send, SetTimer
from apportion.protocol.text import printable, quote

from .enrolment import Enrolment, milliseconds
from .pacer import Pacer
from .program_rule import ProgramRule

CALLS = "calls"
"""The timer that serves waiting calls. It also fires whenever a pacer's first waiting call changes."""

_BID = "bid"
# The time without a reply before the first repeat of a bid, and before later repeats.
_QUIET_SECONDS, _RETRY_SECONDS = 0.6, 0.25
# An idle program bids after this part of its lease, or after this many seconds if that is sooner.
_IDLE_PART, _IDLE_SECONDS = 0.45, 1.0
_LEAST_GAP_SECONDS = 0.002  # so that no two bids fall in the same millisecond
_LONGEST_DRAW_SECONDS = 0.5  # a credit that takes longer than this to arrive is not used
_MOST_TURNS = 6  # the most server turns between two draws while calls are waiting


@dataclass
class _Drawing:
    """Tracks draws on a server's token bucket. After a draw that is not met in full, the program waits some turns."""

    latest: Draw | None = None  # the draw that awaits a reply
    sent_at: float = 0.0
    number: int = 0
    turns_to_wait: int = 0
    empty_credits: int = 0  # consecutive credits of 0


@dataclass(kw_only=True)
class Bidder(Role):
    """A program's role in a served quota. Its time is in seconds."""

    rule: ProgramRule
    pacers: list[Pacer]  # for each resource
    enrolments: dict[str, Enrolment]  # for each top server
    homes: tuple[str, ...]  # the nested servers that the program has named
    warn: Callable[[str], None]

    def __post_init__(self) -> None:
        self._drawings = {server: _Drawing() for server in self.enrolments}
        self._refusals: dict[str, str] = {}
        self._bid_at = -math.inf
        self._is_idle = False  # its last bid was 0, so it need not reply in every turn
        self._is_missing = False  # it has already warned that it is not connected

    def start(self, now: float) -> Effects:
        for server in self.enrolments:
            self._set_rates(now, server)
        return self.wake(now, _BID)

    def stop(self, now: float) -> Effects:
        return [Send(server, Leave(0)) for server in self.enrolments]

    def wake(self, now: float, timer: str) -> Effects:
        if timer == _BID:
            yield from self._bid(now)
        elif self._is_idle and not all(pacer.is_idle for pacer in self.pacers):
            self._is_idle = False
            yield SetTimer(_BID, max(now, self._bid_at + _LEAST_GAP_SECONDS))
        yield from self._serve(now)

    def receive(self, now: float, sender: str, message: Message) -> Effects:
        enrolment, drawing = self.enrolments[sender], self._drawings[sender]
        match message:
            case LeaseGrant() if enrolment.is_enrolled:
                enrolment.hear(now, message)
                drawing.turns_to_wait -= 1
            case Terms():
                self._accept(now, sender, message)
            case Unknown() if enrolment.is_enrolled:
                enrolment.start_over(now)
            case Credit():
                self._take_credit(now, sender, message)
                return list(self._serve(now))
            case Refusal():
                self._give_up(sender, f"the server {quote(sender)} refuses this program: {printable(message.reason)}")
                return ()
            case _:
                return ()
        self._set_rates(now, sender)
        can_rest = self._is_idle and isinstance(message, LeaseGrant)
        gap_seconds = min(_IDLE_PART * self._lasts_seconds(), _IDLE_SECONDS) if can_rest else _LEAST_GAP_SECONDS
        return [SetTimer(_BID, max(now, self._bid_at + gap_seconds))]

    def _lasts_seconds(self) -> float:
        return min([each.lasts_seconds for each in self.enrolments.values()])

    def _bid(self, now: float) -> Iterator[Effect]:
        rule, quiet_seconds = self.rule, min(_QUIET_SECONDS, self._lasts_seconds() / 3)
        last_bid_at, self._bid_at, rule.fixed = self._bid_at, now, {}
        rule.appetite = [pacer.appetite(now, most) for pacer, most in zip(self.pacers, rule.ceiling, strict=True)]
        self._is_idle = not any(rule.appetite)
        for server, enrolment in self.enrolments.items():
            self._drawings[server].turns_to_wait *= not self._is_idle
            own = rule.servers[server]
            if not enrolment.is_enrolled or now - enrolment.heard_at >= enrolment.lasts_seconds:
                held, names = enrolment.start_over(now), tuple([rule.resources[j] for j in own])
                yield Send(server, Enrol(names, self.homes, tuple(enrolment.fallback), tuple(held)))
            rule.leases[server] = enrolment.lease
            enrolment.lease.begin_round(milliseconds(now))
            if not enrolment.is_enrolled or enrolment.heard_at <= min(last_bid_at, now - quiet_seconds):
                rule.fixed |= dict(zip(own, enrolment.lease.usable, strict=True))
        rule.step()
        for server, enrolment in self.enrolments.items():
            self._set_rates(now, server)  # before the bid goes out
            if enrolment.is_enrolled and enrolment.terms:
                yield Send(server, self._message(server, enrolment.terms.version))
        self._warn_if_missing(now)
        is_urgent = any(rule.fixed.values())  # a restarted server must soon learn what the program holds
        yield SetTimer(_BID, now + (min(_RETRY_SECONDS, quiet_seconds) if is_urgent else quiet_seconds))

    def _message(self, server: str, version: int) -> ProgramBid:
        bid, own = self.rule.bids[server], self.rule.servers[server]
        hungry, requests = tuple([self.rule.hungry[j] for j in own]), tuple([self.pacers[j].request for j in own])
        unused = tuple([self.pacers[j].hand_back() for j in own])
        return ProgramBid(bid.round, bid.answers, bid.amounts, version, hungry, requests, unused)

    def _serve(self, now: float) -> Iterator[Effect]:
        if (due_at := min([pacer.serve(now) for pacer in self.pacers])) < math.inf:
            yield SetTimer(CALLS, min(max(due_at, now + 0.001), now + 60))
        for server, drawing in self._drawings.items():
            if drawing.turns_to_wait <= 0 and self.enrolments[server].is_enrolled:
                units = tuple([min(self.pacers[j].shortfall(now), 1e100) for j in self.rule.servers[server]])
                if any(units):
                    drawing.number, drawing.sent_at, drawing.turns_to_wait = (
                        drawing.number + 1,
                        now,
                        _MOST_TURNS,
                    )
                    drawing.latest = Draw(drawing.number, units)
                    yield Send(server, drawing.latest)

    def _take_credit(self, now: float, server: str, credit: Credit) -> None:
        drawing, own = self._drawings[server], self._checked(server, credit.units)
        if drawing.latest and credit.number == drawing.number:
            is_whole, drawing.latest = credit.units == drawing.latest.units, None
            drawing.empty_credits = 0 if any(credit.units) else drawing.empty_credits + 1
            drawing.turns_to_wait = 0 if is_whole else min(1 + drawing.empty_credits // 4, _MOST_TURNS)
            for j, units in zip(own, credit.units, strict=True):
                self.pacers[j].credit(now, units if now - drawing.sent_at < _LONGEST_DRAW_SECONDS else 0.0)

    def _accept(self, now: float, server: str, terms: Terms) -> None:
        own, enrolment = self._checked(server, terms.limits, terms.saving, terms.fallback), self.enrolments[server]
        if min(terms.lease, terms.fallback_lease) < 0 or terms.patience <= 0:
            raise BadMessageError("a time in the terms is out of range")
        if terms != enrolment.terms and not self.rule.follow_limits(own, terms.limits):
            self.warn("the quota has risen beyond where this program's cost is convex, so it bids no more than before")
        enrolment.accept(now, terms)
        was_refused = self._refusals.pop(server, None)
        for j, seconds in zip(own, terms.saving, strict=True):
            self.pacers[j].saving_seconds = seconds
            if was_refused:
                self.pacers[j].fail(None)

    def _give_up(self, server: str, reason: str) -> None:
        if self._refusals.get(server) != reason:
            self.warn(reason)
        self._refusals[server] = reason
        self.enrolments[server].give_up()
        for j in self.rule.servers[server]:
            self.pacers[j].fail(functools.partial(ConnectionRefusedError, reason))

    def _set_rates(self, now: float, server: str) -> None:
        for k, j in enumerate(self.rule.servers[server]):
            self.pacers[j].set_rates(now, self.enrolments[server].rates(k))

    def _warn_if_missing(self, now: float) -> None:
        missing = [name for name, each in self.enrolments.items() if now > max(each.heard_at, 0) + each.lasts_seconds]
        if missing and not (self._is_missing or self._refusals):
            self.warn(f"the quota's server {quote(missing[0])} does not answer")
        self._is_missing = bool(missing)

    def _checked(self, server: str, *lists: tuple[float, ...]) -> list[int]:
        """Checks the lists' lengths and signs, and returns the positions of the server's resources."""
        own = self.rule.servers[server]
        if any(len(values) != len(own) or min(values) < 0 for values in lists):
            raise BadMessageError("the message is for other resources, or has a number below 0")
        return own
