"""The Time Warping Algorithm of Cassandras and Panayiotou.

It constructs the sample path that another system would have taken, from the event lifetimes observed in this one. It
works for any timed automaton and any distribution of lifetimes, provided that an event's lifetimes are independent
draws, the observed system does not interrupt them, and every event that the other system needs occurs in the observed
one.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

State = TypeVar("State")

MEMORY = 4096
"""The most unused lifetimes that a path keeps for one event."""


class Automaton(Protocol[State]):
    """A discrete-event system: the events that can happen in a state, and the state that follows each."""

    def feasible(self, state: State) -> Sequence[str]:
        """Returns the feasible events Γ(x). Of two that are due at once, the one listed first happens first."""

    def after(self, state: State, event: str) -> State:
        """Returns the next state f(x, e)."""


class ConstructedPath(Generic[State]):
    """The sample path of the other system, built from observed lifetimes.

    In the paper's notation, `_unused` is Ṽ, and its keys with lifetimes left are A. M is the set of feasible events
    that are not in `_due_at`.

    If the path needs one event's lifetimes faster than they are observed, it lags and the other events' lifetimes
    accumulate. Beyond `MEMORY`, the oldest are dropped. Lifetimes are independent, so the path is then another draw of
    the same process.
    """

    def __init__(self, automaton: Automaton[State], state: State) -> None:
        self.state = state
        self.time = 0.0  # the path's own time, which may be behind or ahead of the observed system's
        self._automaton = automaton
        self._unused: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=MEMORY))
        self._due_at: dict[str, float] = {}

    @property
    def stored(self) -> int:
        return sum(map(len, self._unused.values()))

    def observe(self, event: str, lifetime: float) -> None:
        self._unused[event].append(lifetime)

    def advance(self) -> Iterator[tuple[str, State]]:
        """Yields each further event with the state just before it, until a lifetime is missing."""
        automaton, due_at = self._automaton, self._due_at
        while feasible := automaton.feasible(self.state):
            for event in feasible:
                if event not in due_at:
                    if not self._unused[event]:
                        return
                    due_at[event] = self.time + self._unused[event].popleft()
            if len(due_at) > len(feasible):
                for event in due_at.keys() - feasible:
                    del due_at[event]
            event, met = min(feasible, key=due_at.__getitem__), self.state
            self.time, self.state = due_at.pop(event), automaton.after(met, event)
            yield event, met
