"""The Time Warping Algorithm: the path that another system would have taken, from the lifetimes observed in this one.

It holds for any timed automaton and any distribution of lifetimes, as long as an event's lifetimes are independent
draws, the observed system does not interrupt them, and every event that the other system needs occurs in it.
It is due to Cassandras and Panayiotou.
"""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import Generic, Protocol, TypeVar

State = TypeVar("State")

MEMORY = 4096
"""The most lifetimes of one event that a path keeps unused."""


class Automaton(Protocol[State]):
    """A discrete-event system: the events that can happen in a state, and the state that follows each."""

    def feasible(self, state: State) -> Sequence[str]:
        """Γ(x). Of two events that are due at once, the earlier in this order comes first."""

    def after(self, state: State, event: str) -> State:
        """f(x, e)."""


class ConstructedPath(Generic[State]):
    """`_unused` is Ṽ, and its keys with any left are A. M is the feasible events that `_due_at` lacks.

    A path that needs one event's lifetimes faster than they are observed lags, and the other events' pile up. Past
    `memory` the oldest are dropped. They are independent, so the path is then another draw of the same process.
    """

    def __init__(self, automaton: Automaton[State], state: State, memory: int = MEMORY) -> None:
        self.state = state
        self.time = 0.0  # its own, which runs behind or ahead of the observed system's
        self._automaton = automaton
        self._unused: defaultdict[str, deque[float]] = defaultdict(lambda: deque(maxlen=memory))
        self._due_at: dict[str, float] = {}

    @property
    def stored(self) -> int:
        return sum(map(len, self._unused.values()))

    def observe(self, event: str, lifetime: float) -> None:
        self._unused[event].append(lifetime)

    def advance(self) -> Iterator[tuple[str, State]]:
        """Each further event with the state that it met, until the path lacks a lifetime."""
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
