"""Builds the reports in which an agent's role tells the observer its shares."""

from collections.abc import Iterable

from apportion.protocol.roles.role import SAMPLE, Report
from apportion.protocol.roles.trace import LAST_ROUNDS, TRACE, DemandTrace, Trace

from .rule import ShareRule


class AgentLog:
    """Collects one role's samples and traces.

    A sample holds the shares and their averages in one round. Traces cover the rounds between two samples.
    """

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
        """Sets what is traced, and how often.

        - The totals of the role's agents are traced every `totals_every` rounds.
        - If `every` is above 0, each agent's share is traced at that interval, or its average if `of_average` is set.
        - `changes_only` leaves out each round whose shares equal those of the previous round.
        - In each of the run's final `last_rounds` rounds, both the shares and the averages are traced.
        """
        self._changes_only, self._last = changes_only, b""
        self._rule, self._totals_every, self._every, self._of_average = rule, totals_every, every, of_average
        self._trace, self._totals = Trace(TRACE), DemandTrace(servers, len(rule.names), len(rule.resources))
        # The unweighted mean of the shares is kept only if it differs from the rule's average.
        self._mean = [0.0 * column for column in rule.average] if rule.forgetting < 1 else []
        self._ending, self._ending_after = Trace(LAST_ROUNDS), rule.rounds - last_rounds
        self.rounds_played = 0

    def add(self, demands: bytes) -> Iterable[Report]:
        """Records the round that the rule has just played, and returns any reports that are due.

        `demands` holds the amounts of the round's demands to all servers, concatenated.
        """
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
        """Reports the shares, the averages and, if the averages discount old rounds, the unweighted means."""
        rule = self._rule
        tables = (rule.share, rule.average, self._mean) if self._mean else (rule.share, rule.average)
        sample = Report(SAMPLE, rule.round, tuple(map(rule.each.to_bytes, tables)))
        return [sample, *self._trace.report(rule.round)] if self._every else [sample]

    def everything(self) -> list[Report]:
        """Returns reports of everything that the observer has not been sent yet."""
        at = self._rule.round
        return [*self.sample(), *self._totals.report(at), *self._ending.report(at)] if self.rounds_played else []
