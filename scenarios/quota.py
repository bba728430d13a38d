"""Reads the quota of a scenario for `apportion serve`: its servers and its timing. It need have no agents."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from apportion.inputs.entries import Name, Positive
from apportion.inputs.errors import Strict, validate
from apportion.inputs.roster import Roster
from apportion.inputs.source import Source
from apportion.problems.share.reading.servers import Servers, ShareServer
from apportion.protocol.text import quote

_SERVED = "one-bit-price"
_UNUSED = ("seed", "rounds", "clock", "tolerance", "parameters", "faults", "agents")


class _Keys(Strict):
    format: Literal[1] = 1
    name: Name | None = None
    description: str = ""
    algorithm: str = _SERVED
    speed: Annotated[float, Field(ge=1, le=1000)] = 20.0
    patience: Positive = 2.0
    servers: Annotated[list[dict[str, Any]], Field(min_length=1)]


@dataclass(frozen=True, kw_only=True)
class QuotaPlan:
    """The servers of a quota, its capacities and its timing."""

    servers: dict[str, list[int]]  # the resources of each
    capacity: dict[str, float]  # in units a second
    speed: float  # rounds a second
    patience_seconds: float


def read_quota(source: Source) -> QuotaPlan:
    keys = validate(_Keys, {key: value for key, value in source.document.items() if key not in _UNUSED}, source.error)
    if keys.patience * keys.speed < 10:
        raise source.error("patience", f"must cover at least 10 rounds, which is {10 / keys.speed:g} s at this speed")
    roster = Roster(source)
    read = Servers(source, roster.rows("servers", ShareServer))
    if read.tree.is_nested or read.tree.changes_at:
        raise source.error("servers", "serve takes no parent and no schedule. `apportion run` does")
    if read.with_sums:
        raise source.error("servers", "serve takes no sums, buses or lines. `apportion run` does")
    servers = {server.name: server.resources for server in read.tree.servers}
    capacity = dict(zip(read.resources, read.tree.of_tops(read.tree.amounts_at(0)).tolist(), strict=True))
    roster.account_for_everything()
    if keys.algorithm != _SERVED:
        source.warnings.append(
            f"serve always searches for the price as {_SERVED} does, and not by {quote(keys.algorithm)}"
        )
    if unused := [key for key in _UNUSED if key in source.document]:
        source.warnings.append(f"serve does not use these keys of {source.label}: {', '.join(unused)}")
    return QuotaPlan(servers=servers, capacity=capacity, speed=keys.speed, patience_seconds=keys.patience)
