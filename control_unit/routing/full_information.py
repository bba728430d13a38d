"""Admission and routing by a policy that was worked out before the run (Bovopoulos and Lazar)."""

import itertools
from dataclasses import dataclass
from typing import Any

from .router import Router


@dataclass(kw_only=True)
class PolicyRouter(Router):
    """In state s, sends the job of asker a to option o with the probability π(o | s, a) from a table.

    s lists every server's jobs by stage, and option 0 sends the job nowhere. `policy["decisions"]` has rows of s, a and
    π. `policy["streams"]` maps each agent to the agent whose rows it uses. A closed network is filled up to
    `policy["population"]` jobs.
    """

    policy: dict[str, Any]

    def __post_init__(self) -> None:
        super().__post_init__()
        self._chances = {(tuple(state), asker): chances for state, asker, chances in self.policy["decisions"]}

    def choose(self, asker: str, jobs: dict[str, tuple[int, ...]]) -> str | None:
        state, options = tuple(itertools.chain.from_iterable(jobs.values())), self.options[asker]
        if chances := self._chances.get((state, self.policy["streams"].get(asker, asker))):
            return self.random.choices([None, *options], chances)[0]
        # The policy never visits this state. Any move to a server with room leads back to a state that it visits.
        if asker not in jobs and sum(state) >= self.policy["population"]:
            return None
        with_room: list[str | None] = [to for to in options if sum(jobs[to]) < self.slots[to]]
        return self.random.choice(with_room or [None])
