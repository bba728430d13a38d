"""Converts between instants and each role's rounds. All roles are in the same round unless their clocks differ."""

import numpy as np

from apportion.formulas.arrays import Floats, Indices
from apportion.problems.plan import Plan
from apportion.problems.scoring.recording import Recording
from apportion.protocol.roles.rounds import SERVERS_TURN

_ONE_HOST_SECONDS = 5.0  # processes whose clocks started within this time are assumed to be on one host


class RoleClocks:
    """The clocks of a run's roles. An instant is a time on the run's own clock, measured in rounds."""

    def __init__(self, plan: Plan, recording: Recording, speed: float | None = None) -> None:
        """Given a wall clock's `speed`, this also corrects for processes on one host that started a little apart."""
        self._paces = {name: planned.config.faults.get("pace", 1.0) for name, planned in plan.roles.items()}
        zeros = {name: record.zero_seconds for name, record in recording.roles.items() if record.zero_seconds}
        first = min(zeros.values(), default=0.0)
        is_one_host = max(zeros.values(), default=0.0) - first < _ONE_HOST_SECONDS
        self._lags = {name: (zero - first) * speed for name, zero in zeros.items()} if speed and is_one_host else {}
        self._fastest = max(self._paces.values())
        self._latest = max(self._lags.values(), default=0.0)

    def pace(self, role: str) -> float:
        pace: float = self._paces.get(role, 1.0)
        return pace

    def turns_of(self, server: str, rounds: Indices) -> Floats:
        """Returns the instants at which this server meters these rounds."""
        return (rounds + SERVERS_TURN) / self.pace(server) + self._lags.get(server, 0.0)

    def first_turns(self, rounds: Indices) -> Floats:
        """Returns the instants at which the fastest clock is in these rounds, plus the longest delay at the start."""
        instants: Floats = (rounds + SERVERS_TURN) / self._fastest + self._latest
        return instants

    def rounds_of(self, role: str, instants: Floats) -> Indices:
        return ((instants - self._lags.get(role, 0.0)) * self.pace(role)).astype(np.intp)
