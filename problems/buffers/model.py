"""The buffer problem: K slots are divided among servers, for the least weighted sum of their losses."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from apportion.formulas.arrays import Floats, Indices, Mask
from apportion.inputs.entries import Entry, Positive
from apportion.inputs.roster import Roster
from apportion.inputs.row import Row, positions
from apportion.inputs.source import Source
from apportion.problems.problem import Problem, per_agent, read_agents
from apportion.protocol.text import quote, suggest

MAX_SLOTS = 100_000

_ROUNDING = 1e-6
_WEIGHT_RANGE = 1e15  # a weight other than 0 is at most this, and at least its inverse
_HEAVIEST_LOAD = 1e300  # keeps a load finite; every job is lost at a far lower load


@dataclass(frozen=True, kw_only=True, eq=False)
class BufferProblem(Problem):
    """The servers' rates, the slots that they share, and the load that is offered to each over time."""

    kind = "buffers"

    servers: list[str]
    rates: Floats
    exponential: list[bool]
    slots: Indices  # each server's slots at the start
    weights: Floats  # the weight of each server's loss probability in the objective
    offered: Floats  # each agent's rate of jobs to each server

    def loads(self, present: Mask) -> Floats:
        """Returns each server's arrival rate divided by its service rate, when these agents are present."""
        with np.errstate(over="ignore"):
            loads: Floats = np.minimum(self.offered[present].sum(axis=0) / self.rates, _HEAVIEST_LOAD)
        return loads

    def weighted(self, losses: Floats) -> float:
        """Returns the objective, given each server's loss probability."""
        return float((self.weights * losses).sum())

    @property
    def peak_rate(self) -> float:
        """The total arrival rate of jobs at the busiest time of the run."""
        rates = self.offered.sum(axis=1)
        _, when = np.unique(np.concatenate([self.join, self.leave]), return_inverse=True)
        return float(np.cumsum(np.bincount(when, np.concatenate([rates, -rates]))).max())


class _Server(Entry):
    rate: Positive
    slots: Annotated[int, Field(ge=1, le=MAX_SLOTS)]
    service: Literal["fixed", "exponential"] = "exponential"
    weight: Annotated[float, Field(ge=0)] = 1.0


class _Agent(Entry):
    spare_columns = "split"

    rate: Positive
    split: Annotated[dict[str, Annotated[float, Field(ge=0)]], Field(min_length=1)]
    join: Annotated[float, Field(ge=0)] = 0.0
    leave: Positive | None = None


def read_buffers(source: Source) -> BufferProblem:
    roster = Roster(source)
    server_rows = roster.rows("servers", _Server)
    servers = positions(server_rows)
    rows = roster.rows("agents", _Agent, servers)
    roster.account_for_everything()
    slots = per_agent(server_rows, [row.fields.slots for row in server_rows])
    if slots.sum() > MAX_SLOTS:
        raise source.error("servers.*.slots", f"add up to {slots.sum():,}, and the limit is {MAX_SLOTS:,}")
    return BufferProblem(
        **read_agents(rows),
        servers=list(servers),
        rates=per_agent(server_rows, [row.fields.rate for row in server_rows]),
        exponential=per_agent(server_rows, [row.fields.service == "exponential" for row in server_rows]).tolist(),
        slots=slots,
        weights=_read_weights(source, server_rows),
        offered=per_agent(rows, [row.fields.rate * _read_split(row, servers) for row in rows]),
    )


def _read_weights(source: Source, rows: list[Row[_Server]]) -> Floats:
    for row in rows:
        if (weight := row.fields.weight) and not 1 / _WEIGHT_RANGE <= weight <= _WEIGHT_RANGE:
            raise row.error("weight", f"must be 0, or from {1 / _WEIGHT_RANGE:g} to {_WEIGHT_RANGE:g}, not {weight:g}")
    if not any(row.fields.weight for row in rows):
        raise source.error("servers.*.weight", "are all 0, so every division is equally good. Make one positive")
    return per_agent(rows, [float(row.fields.weight) for row in rows])


def _read_split(row: Row[_Agent], servers: dict[str, int]) -> Floats:
    split = np.zeros(len(servers))
    for name, part in row.fields.split.items():
        if name not in servers:
            raise row.error(f"split.{name}", f"no server is named {quote(name)}. {suggest(name, servers)}")
        split[servers[name]] = part
    if abs(split.sum() - 1) > _ROUNDING:
        raise row.error("split", f"the parts of {quote(row.names[0])} sum to {split.sum():.10g}, and must sum to 1")
    parts: Floats = split / split.sum()
    return parts
