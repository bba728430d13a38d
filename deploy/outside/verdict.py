"""Adjusts a run's verdict, and adds warnings, when other programs played some of its agents."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Loss, Recording, RoleRecord
from apportion.problems.scoring.scorer import Score
from apportion.problems.share.distance import AVERAGE
from apportion.problems.words import count
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.text import printable, quote, some

from .conduct import CONDUCT, Conduct
from .evidence import EVIDENCE
from .planning import proxies_in

_ASSUMPTIONS = {
    "grants": "each is taken to have used as much of its bids as was granted, and no more. A program that broke its "
    "lease would not show in `overshoot`",
    "trades": "each is taken to have used what its trades left it with. A program that took more would not show in "
    "`overshoot`",
}


class OutsideAgents:
    """The proxies of one plan, with their reports. If there are none, the methods leave the result unchanged."""

    def __init__(self, plan: Plan, recording: Recording) -> None:
        self._recording = recording
        self._played = [(proxy, _conduct(proxy, recording.roles[proxy.name])) for proxy in proxies_in(plan)]

    def note_losses(self) -> None:
        """Records the programs that were lost. The observer cannot see this, because their proxies keep running."""
        for proxy, conduct in self._played:
            record = self._recording.roles[proxy.name]
            is_behind = self._recording.status == "finished" and record.is_complete and not record.finished
            if cause := conduct.loss or ("fell behind, and the run ended without it" if is_behind else ""):
                record.loss = Loss(conduct.next_round, cause)

    def check_bounds(self, score: Score | None, tolerance: float) -> None:
        """Marks the run as not converged if a program broke its bounds, as it could then seem to beat the optimum."""
        causes = (self._why_out_of_bounds(proxy, conduct, tolerance) for proxy, conduct in self._played)
        if score is not None and (cause := next(filter(None, causes), None)):
            score.converged, score.shortcoming = False, cause

    def described(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Returns the summary with the key `outside` and its warnings added."""
        if not self._played:
            return summary
        entries = [
            {"name": proxy.name, "scored_by": EVIDENCE[proxy.settings["evidence"]].name}
            | {key: getattr(conduct, key) for key in ("rounds_missed", "rounds_out_of_bounds", "refused")}
            for proxy, conduct in self._played
        ]
        names, warnings = some(entry["name"] for entry in entries), list(self._warnings())
        if summary["distance"] is not None and (assumption := _ASSUMPTIONS.get(entries[0]["scored_by"])):
            warnings.append(f"no message says what the outside agents really took ({names}), so {assumption}")
        return summary | {"outside": entries, "warnings": summary["warnings"] + warnings}

    def _warnings(self) -> Iterator[str]:
        for proxy, conduct in self._played:
            program = f"the program that played {quote(proxy.name)}"
            if conduct.refused:
                first = printable(conduct.first_refusal[:300])
                yield f"{program} sent {count(conduct.refused, 'message')} that the run refused. The first was {first}"
            if conduct.rounds_missed:
                rounds = count(conduct.rounds_missed, "round")
                yield f"{program} skipped {rounds}, in which it is taken to have kept to its last message"

    def _why_out_of_bounds(self, proxy: RoleConfig, conduct: Conduct, tolerance: float) -> str | None:
        name, samples = quote(proxy.name), self._recording.roles[proxy.name].samples
        if first := conduct.first_breach:
            return (
                f"{name} took a share that its bounds do not allow in {count(conduct.rounds_out_of_bounds, 'round')}, "
                f"first {first.amount:.6g} of {quote(first.resource)} in round {first.round:,}"
            )
        if (units := proxy.settings["parameters"].get("unit_sizes")) and samples and not proxy.settings.get("need"):
            assert proxy.rule is not None
            rule, average = proxy.rule.settings, np.frombuffer(samples[-1][1][AVERAGE], "<f8")
            beyond = np.abs(average - np.clip(average, np.ravel(rule["minimum"]), np.ravel(rule["maximum"]))) / units
            if beyond.max() > tolerance:
                return (
                    f"the average share of {name} is beyond its bounds for {quote(rule['resources'][beyond.argmax()])}"
                )
        return None


def _conduct(proxy: RoleConfig, record: RoleRecord) -> Conduct:
    reports = record.reports.get(CONDUCT)
    return msgspec.convert(reports[-1][1][0], Conduct) if reports else Conduct(next_round=proxy.settings["join"])
