"""The flow problem: agents send jobs along fixed routes, and Σ κ ln x is maximised within the servers' rates.

x is an agent's rate of jobs, and κ is its `queue_limit`.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from apportion.formulas.arrays import Floats
from apportion.inputs.entries import Entry, Names, Positive
from apportion.inputs.roster import Roster
from apportion.inputs.row import positions
from apportion.inputs.source import Source
from apportion.problems.problem import Problem, per_agent, read_agents


@dataclass(frozen=True, kw_only=True, eq=False)
class FlowProblem(Problem):
    """The servers' rates, and each agent's route, queue limit κ and greatest rate."""

    kind = "flow"

    servers: list[str]
    rates: Floats
    exponential: list[bool]
    routes: list[list[int]]
    queue_limit: Floats
    max_rate: Floats  # infinite where none is given

    @property
    def used_rates(self) -> Floats:
        """The rates of the servers that are on some agent's route."""
        return self.rates[sorted({server for route in self.routes for server in route})]


class _Server(Entry):
    rate: Positive
    service: Literal["fixed", "exponential"] = "fixed"


class _Agent(Entry):
    route: Names
    queue_limit: Positive
    max_rate: Positive | None = None
    join: Annotated[float, Field(ge=0)] = 0.0
    leave: Positive | None = None


def read_flow(source: Source) -> FlowProblem:
    roster = Roster(source)
    server_rows = roster.rows("servers", _Server)
    rows = roster.rows("agents", _Agent)
    roster.account_for_everything()
    servers = positions(server_rows)
    routes = [row.servers("route", servers) for row in rows]
    return FlowProblem(
        **read_agents(rows),
        servers=list(servers),
        rates=per_agent(server_rows, [row.fields.rate for row in server_rows]),
        exponential=per_agent(server_rows, [row.fields.service == "exponential" for row in server_rows]).tolist(),
        routes=[route for row, route in zip(rows, routes, strict=True) for _ in row.names],
        queue_limit=per_agent(rows, [row.fields.queue_limit for row in rows]),
        max_rate=per_agent(rows, [row.fields.max_rate or np.inf for row in rows]),
    )
