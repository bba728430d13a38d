"""Tracks the processes of a cluster that have crashed, and when each is due to restart."""

from dataclasses import dataclass

from apportion.problems.conditions import Conditions

_HEAD_START_SECONDS = 1.0  # a process is launched this long before it resumes, so that others can reconnect
_OVERDUE_SECONDS = 60.0


@dataclass
class _Down:
    position: float
    due_seconds: float  # since the start of the run
    has_ended: bool = False
    is_relaunched: bool = False
    is_up: bool = False  # the new process is up, and waits for the signal to start


class RestartSchedule:
    """Says which crashed processes are due to be launched again, which may resume, and which are overdue."""

    def __init__(self, conditions: Conditions) -> None:
        self._conditions = conditions
        self._down: dict[str, _Down] = {}
        self._gone: set[str] = set()  # processes with a planned crash and no restart

    def __contains__(self, process: str) -> bool:
        return process in self._down

    def __bool__(self) -> bool:
        return bool(self._down)

    def expect(self, process: str, position: float, back_at: float, seconds: float) -> bool:
        """Schedules the restart after a planned crash. Returns False if the process is not to be restarted."""
        clock = self._conditions.clock
        if (due_at := clock.restart_at(seconds * clock.speed, back_at, self._conditions.length)) is None:
            self._gone.add(process)
            return False
        self._down[process] = _Down(position, due_at / clock.speed)
        return True

    def note_end(self, process: str) -> bool:
        """Records an exit, and returns whether a planned crash explains it. An exit of the new process is unplanned."""
        if (down := self._down.get(process)) is None:
            return process in self._gone
        was_expected, down.has_ended = not down.has_ended, True
        if not was_expected:
            del self._down[process]
        return was_expected

    def note_up(self, process: str) -> None:
        self._down[process].is_up = True

    def can_answer(self, process: str) -> bool:
        return process not in self._down or self._down[process].is_up

    def to_launch(self, seconds: float) -> list[str]:
        due = [name for name, down in self._down.items() if down.due_seconds - _HEAD_START_SECONDS <= seconds]
        chosen = [name for name in due if self._down[name].has_ended and not self._down[name].is_relaunched]
        for name in chosen:
            self._down[name].is_relaunched = True
        return chosen

    def to_resume(self, seconds: float) -> list[tuple[str, float]]:
        """Returns the new processes that are due to resume, each with the position at which it crashed."""
        due = [name for name, down in self._down.items() if down.is_up and down.due_seconds <= seconds]
        return [(name, self._down.pop(name).position) for name in due]

    def overdue(self, seconds: float) -> list[str]:
        """Returns the processes that were not restarted in time, and stops waiting for them."""
        late = [name for name, down in self._down.items() if seconds > down.due_seconds + _OVERDUE_SECONDS]
        for name in late:
            del self._down[name]
        return late
