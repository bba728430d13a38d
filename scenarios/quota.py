"""Reads the servers and the timing of a scenario for `apportion serve`. The scenario needs no agents."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from apportion.inputs.entries import Name, PerResource, Positive
from apportion.inputs.errors import EVERY, Strict, validate
from apportion.inputs.roster import Roster
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.share.algorithms.safe_price import SafePriceAlgorithm
from apportion.problems.share.reading.servers import Servers, ShareServer
from apportion.problems.share.tree import Server
from apportion.protocol.text import quote, suggest
from apportion.servers.share.served.limits import ServedLimit

_SERVED = SafePriceAlgorithm.name
_UNUSED = ("seed", "rounds", "clock", "tolerance", "parameters", "faults", "agents")
_PERIOD_SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86_400}
_LEAST_ROUNDS = 10  # the shortest `patience` and `lease`

_Seconds = Annotated[float, Field(gt=0, le=1e9)]


class _Keys(Strict):
    format: Literal[1] = 1
    name: Name | None = None
    description: str = ""
    algorithm: str = _SERVED
    speed: Annotated[float, Field(ge=1, le=1000)] = 20.0
    patience: _Seconds = 2.0
    lease: _Seconds | None = None
    fallback_lease: _Seconds = 300.0
    servers: Annotated[list[dict[str, Any]], Field(min_length=1)]


class _Parameters(Strict):
    """The parameters of `safe-price` that apply to a served quota."""

    lease: Annotated[int, Field(ge=_LEAST_ROUNDS, le=10**9)] | None = None
    drift: Annotated[float, Field(ge=0, le=0.5)] = 0.05


class _ServedServer(ShareServer):
    per: Literal["second", "minute", "hour", "day"] | None = None
    burst: PerResource[Positive] = Field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class QuotaPlan:
    """The servers of a quota and its timing."""

    trees: dict[str, list[ServedLimit]]  # the servers under each top server, each after its parent
    resources: dict[str, list[str]]  # the resources of each top server
    speed: float  # rounds per second
    patience_seconds: float
    lease_seconds: float  # 0 means no lease
    fallback_lease_seconds: float
    drift: float

    def capacity(self, top: str) -> dict[str, float]:
        """Returns the highest limit in a top server's schedule for each resource, in units per second."""
        columns = list(zip(*self.trees[top][0].schedule, strict=True))[1:]
        return dict(zip(self.resources[top], map(max, columns), strict=True))


def read_quota(source: Source) -> QuotaPlan:
    keys = validate(_Keys, {key: value for key, value in source.document.items() if key not in _UNUSED}, source.error)
    parameters, unused = _read_parameters(source)
    if keys.lease and parameters.lease:
        raise source.error("lease", "is also given as parameters.lease, in rounds. Keep one of them")
    for key, seconds in (("patience", keys.patience), ("lease", keys.lease)):
        if seconds and seconds * keys.speed < _LEAST_ROUNDS:
            least = f"{_LEAST_ROUNDS} rounds, which is {_LEAST_ROUNDS / keys.speed:g} s at this speed"
            raise source.error(key, f"must cover at least {least}")
    roster = Roster(source)
    rows: list[Row[Any]] = roster.rows("servers", _ServedServer)
    read = Servers(source, rows)
    if read.with_sums:
        raise source.error("servers", "serve does not support sums, buses or lines. Use `apportion run` for them")
    trees: dict[str, list[ServedLimit]] = {}
    for position, server in enumerate(read.tree.servers):
        path = [read.tree.servers[above].name for above in read.tree.path(position)]
        trees.setdefault(path[-1], []).append(_read_limit(read, server, path))
    roster.account_for_everything()
    if keys.algorithm != _SERVED:
        source.warnings.append(f"serve always uses {_SERVED}, and not {quote(keys.algorithm)}")
    if unused:
        source.warnings.append(f"serve does not use these keys of {source.label}: {', '.join(unused)}")
    lease_seconds = keys.lease or (parameters.lease or 0) / keys.speed
    tops = (server for server in read.tree.servers if server.name in trees)
    return QuotaPlan(
        trees=trees,
        resources={server.name: [read.resources[j] for j in server.resources] for server in tops},
        speed=keys.speed,
        patience_seconds=keys.patience,
        lease_seconds=lease_seconds,
        fallback_lease_seconds=max(keys.fallback_lease, lease_seconds),
        drift=parameters.drift,
    )


def _read_parameters(source: Source) -> tuple[_Parameters, list[str]]:
    """Returns the parameters, and all the keys of the scenario that `serve` does not use."""
    given = source.document.get("parameters")
    given = given if isinstance(given, dict) else {}
    used = {key: value for key, value in given.items() if key in _Parameters.model_fields}
    unused = [key for key in _UNUSED if key in source.document and not (key == "parameters" and given)]
    unused += [f"parameters.{key}" for key in given if key not in used]
    return validate(_Parameters, used, lambda key, cause: source.error(f"parameters.{key}", cause)), unused


def _read_limit(read: Servers, server: Server, path: list[str]) -> ServedLimit:
    """Reads one server's limit. A server without `per` inherits it from the nearest server above that has one."""
    rows: list[Row[Any]] = [read.rows[name] for name in path]
    seconds = _PERIOD_SECONDS[next((row.fields.per for row in rows if row.fields.per), "second")]
    burst, bounded = rows[0].fields.burst, [read.resources[j] for j in server.bounded]
    for resource in burst.keys() - {EVERY, *bounded}:
        cause = f"this server has no limit for {quote(resource)}. {suggest(resource, bounded)}"
        raise rows[0].error(f"burst.{resource}", cause)
    names = [read.resources[j] for j in server.resources]
    return ServedLimit(
        name=server.name,
        parent="".join(path[1:2]),
        schedule=[[at, *(amount / seconds for amount in amounts)] for at, *amounts in server.schedule],
        notice=server.notice,
        burst=[burst.get(name, burst.get(EVERY)) if name in bounded else None for name in names],
    )
