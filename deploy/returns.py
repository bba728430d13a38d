"""The processes of a cluster that are down, and when each may come back."""

from dataclasses import dataclass

from ..scenarios.algorithm import Conditions

_HEAD_START_SECONDS = 1.0  # for a new process to be dialled again, before its time to resume
_OVERDUE_SECONDS = 60.0


@dataclass
class _Down:
    position: float
    due_seconds: float  # since the start of the run
    has_ended: bool = False
    is_relaunched: bool = False


class Returns:
    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._down: dict[str, _Down] = {}

    def __contains__(self, process: str) -> bool:
        return process in self._down

    def expect(self, process: str, position: float, back_at: float, seconds: float) -> bool:
        """False if it is not to come back. In lock-step it does at once, to keep its turn."""
        conditions = self._conditions
        if not conditions.lockstep and back_at >= conditions.length:
            return False
        self._down[process] = _Down(position, seconds if conditions.lockstep else back_at / conditions.speed)
        return True

    def note_end(self, process: str) -> bool:
        """False if that was its new process, which was not meant to end."""
        down = self._down[process]
        was_expected, down.has_ended = not down.has_ended, True
        if not was_expected:
            del self._down[process]
        return was_expected

    def to_launch(self, seconds: float) -> list[str]:
        due = [name for name, down in self._down.items() if down.due_seconds - _HEAD_START_SECONDS <= seconds]
        chosen = [name for name in due if self._down[name].has_ended and not self._down[name].is_relaunched]
        for name in chosen:
            self._down[name].is_relaunched = True
        return chosen

    def to_resume(self, seconds: float, waiting: set[str]) -> list[tuple[str, float]]:
        """Those among the new processes whose time has come, each with the position at which it went down."""
        due = [name for name in waiting if self._down[name].due_seconds <= seconds]
        waiting.difference_update(due)
        return [(name, self._down.pop(name).position) for name in due]

    def overdue(self, seconds: float) -> list[str]:
        """Those that nothing has restarted. They are no longer awaited."""
        late = [name for name, down in self._down.items() if seconds > down.due_seconds + _OVERDUE_SECONDS]
        for name in late:
            del self._down[name]
        return late
