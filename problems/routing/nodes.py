"""Reads one `[[servers]]` entry of a routing problem: a server with its rates, or the common buffer."""

import itertools
import math
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from apportion.inputs.entries import Entry, MaybeNames, PerResource, Positive
from apportion.inputs.errors import EVERY
from apportion.inputs.row import Row
from apportion.protocol.text import quote, some

from .network import Node

_MAX_SLOTS = 10**6


def _by_jobs(value: object) -> object:
    """Turns a list of the rates with 1, 2, 3, … jobs into a table by number of jobs."""
    return {str(jobs): rate for jobs, rate in enumerate(value, start=1)} if isinstance(value, list) else value


class RoutingServer(Entry):
    """The keys of a `[[servers]]` entry of the routing problem."""

    rate: Annotated[PerResource[Positive], BeforeValidator(_by_jobs), Field(min_length=1)] | None = None
    slots: Annotated[int, Field(ge=1, le=_MAX_SLOTS)]
    next: MaybeNames = Field(default_factory=list)
    stages: Annotated[int, Field(ge=1, le=100)] = 1
    channels: Annotated[int, Field(ge=1)] = 1
    penalty: Annotated[float, Field(ge=0)] = 0.0
    service: Literal["exponential", "none"] = "exponential"


def read_node(row: Row[RoutingServer], name: str, servers: dict[str, int]) -> Node:
    fields, onward = row.fields, distinct_servers(row, "next", servers)
    if servers[name] in onward:
        raise row.error("next", f"{quote(name)} cannot feed itself")
    if fields.service == "none":
        given = {"rate": fields.rate, "stages": fields.stages > 1, "channels": fields.channels > 1}
        for key in (key for key, value in (given | {"penalty": fields.penalty}).items() if value):
            raise row.error(key, f'does not apply to {quote(name)}, which with service = "none" only holds jobs')
        if not onward:
            raise row.error("next", f"must name the servers to which the common buffer {quote(name)} sends its jobs")
        return Node(name, math.inf, fields.slots, 1, 0, onward)
    if fields.channels > fields.slots:
        cause = f"is {fields.channels}, but there are only {fields.slots} slots, and each job in service takes one"
        raise row.error("channels", cause)
    (_, rate), *changes = _read_rates(row)
    return Node(name, rate, fields.slots, fields.stages, fields.channels, onward, tuple(changes))


def distinct_servers(row: Row[Any], key: str, servers: dict[str, int]) -> tuple[int, ...]:
    listed = row.servers(key, servers)
    if twice := [name for name, server in servers.items() if listed.count(server) > 1]:
        raise row.error(key, f"lists {some(twice)} twice")
    return tuple(listed)


def _read_rates(row: Row[RoutingServer]) -> list[tuple[int, float]]:
    """Returns each number of jobs at which the rate changes, starting from 1, with the new rate."""
    if row.fields.rate is None:
        raise row.error("rate", "is missing")
    given = dict(row.fields.rate)
    rates = {1: given.pop(EVERY)} if EVERY in given else {}
    for key, rate in given.items():
        if not re.fullmatch("[1-9][0-9]{0,8}", key):
            raise row.error("rate", f"each key must be a number of jobs at the server, from 1 on, not {quote(key)}")
        if int(key) > row.fields.slots:
            raise row.error("rate", f"is given for {key} jobs, but the server has only {row.fields.slots} slots")
        rates[int(key)] = rate
    if 1 not in rates:
        raise row.error("rate", "must also be given for 1 job")
    return [next(same) for _, same in itertools.groupby(sorted(rates.items()), key=lambda pair: pair[1])]
