"""What an agent's role tells the observer about its shares."""

from collections.abc import Iterable

from apportion.protocol.roles.role import SAMPLE, Report
from apportion.protocol.roles.trace import LAST_ROUNDS, TRACE, DemandTrace, Trace

from .rule import ShareRule


class AgentLog:
    """A sample holds the shares and their averages. Traces cover the rounds between two samples."""

    def __init__(
        self,
        rule: ShareRule,
        servers: dict[str, list[int]],
        *,
        totals_every: int,
        every: int,
        of_average: bool,
        changes_only: bool = False,
        last_rounds: int = 0,
    ) -> None:
        """It traces its agents' totals every `totals_every` rounds, and with `every` above 0 each agent's share too.

        With `changes_only` it leaves out each round whose shares are those of the round before. In each of the
        run's `last_rounds` it traces both the shares and the averages.
        """
        self._changes_only, self._last = changes_only, b""
        self._rule, self._totals_every, self._every, self._of_average = rule, totals_every, every, of_average
        self._trace, self._totals = Trace(TRACE), DemandTrace(servers, len(rule.names), len(rule.resources))
        self._mean = [0.0 * column for column in rule.average] if rule.forgetting < 1 else []  # it never forgets
        self._ending, self._ending_after = Trace(LAST_ROUNDS), rule.rounds - last_rounds
        self.rounds_played = 0

    def add(self, demands: bytes) -> Iterable[Report]:
        """Takes the round that the rule has just played, with its demands to all servers back to back."""
        rule = self._rule
        self.rounds_played += 1
        if self._mean:
            for j, share in enumerate(rule.share):
                self._mean[j] += (share - self._mean[j]) / self.rounds_played
        if rule.round > self._ending_after:
            self._ending.add(rule.round, rule.each.to_bytes(rule.share) + rule.each.to_bytes(rule.average))
        if self._changes_only:
            if demands == self._last:
                return ()
            self._last = demands
        if self._every and rule.round % self._every == 0:
            self._trace.add(rule.round, rule.each.to_bytes(rule.average if self._of_average else rule.share))
        if rule.round % self._totals_every == 0 and self._totals.add(rule.round, demands):
            return self._totals.report(rule.round)
        return ()

    def sample(self) -> list[Report]:
        """The share, the average, and the plain mean if that is another."""
        rule = self._rule
        tables = (rule.share, rule.average, self._mean) if self._mean else (rule.share, rule.average)
        sample = Report(SAMPLE, rule.round, tuple(map(rule.each.to_bytes, tables)))
        return [sample, *self._trace.report(rule.round)] if self._every else [sample]

    def everything(self) -> list[Report]:
        """All that the observer has not been told yet."""
        at = self._rule.round
        return [*self.sample(), *self._totals.report(at), *self._ending.report(at)] if self.rounds_played else []
