"""Reads the servers of a share problem, and the server that each agent names."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from apportion.inputs.entries import Entry, Name, PerResource, Positive
from apportion.inputs.errors import EVERY
from apportion.inputs.formulas import check_resource_name
from apportion.inputs.row import Row
from apportion.inputs.source import Source
from apportion.problems.share.tree import TOP, Server, Tree
from apportion.protocol.text import quote, suggest

from .schedule import listed_changes, tabulate

_DEEPEST = 100  # the most levels that a tree of servers may have


class ShareServer(Entry):
    """The keys of a `[[servers]]` entry of the share problem."""

    spare_columns = "capacity"
    spare_unless = "limit"

    capacity: dict[str, Positive] = Field(default_factory=dict)
    limit: PerResource[Annotated[float, Field(ge=0)]] = Field(default_factory=dict)
    parent: str | None = None
    schedule: str | Any = None
    notice: Annotated[int, Field(ge=0, le=10**15)] = 0
    sums: list[dict[str, Any]] = Field(default_factory=list)
    buses: list[dict[str, Any]] = Field(default_factory=list)
    lines: list[dict[str, Any]] = Field(default_factory=list)
    unit_size: PerResource[Positive] = Field(default_factory=dict)
    unit_name: Name | None = None  # such as "kW"; it only labels the results of agents with a need


class Servers:
    """Reads the resources, their unit sizes and the tree of servers. The agents are added to that tree later."""

    def __init__(self, source: Source, rows: list[Row[ShareServer]]) -> None:
        self.rows = {name: row for row in rows for name in row.names}
        self.resources: list[str] = []
        self.units: list[float] = []
        self._owned: dict[str, list[int]] = {}  # the resources of each top server
        paths = {name: self._path(name) for name in self.rows}
        order = sorted(self.rows, key=lambda name: len(paths[name]))
        for name in (name for name in order if len(paths[name]) == 1):
            self._add_resources(name)
        self._positions = {name: position for position, name in enumerate(order)}
        is_inline = all(isinstance(row.fields.schedule, list | None) for row in rows)
        servers = [self._server(source, name, self._owned[paths[name][-1]]) for name in order]
        self.tree = Tree(servers, np.zeros((0, len(self.resources)), dtype=np.intp))
        if not is_inline:  # so that a run folder, or a study, needs no other file to repeat the schedule
            source.document["servers"] = [row.spelled_out(i) for row in rows for i in range(len(row.names))]

    @property
    def with_sums(self) -> Row[ShareServer] | None:
        """The first server that has `sums`, `buses` or `lines`, or None if there is none."""
        return next(
            (row for row in self.rows.values() if row.fields.sums or row.fields.buses or row.fields.lines), None
        )

    def unit_name(self, source: Source, *, has_needs: bool) -> str | None:
        """Returns the unit of all the resources, or None. Deliveries are added up, so they must share one unit."""
        named = [row for row in self.rows.values() if row.fields.unit_name]
        if not named:
            return None
        name = named[0].fields.unit_name
        if not has_needs:
            source.warnings.append("unit_name has no effect, as it labels only the results of agents with a need")
            return None
        for row in self.rows.values():
            if row.fields.unit_name != name and (row.fields.unit_name or row.fields.parent is None):
                cause = f"must be {quote(name or '')}, as on {quote(named[0].names[0])}"
                raise row.error("unit_name", f"{cause}, because the deliveries of all servers are added up")
        return name

    def homes(self, row: Row[Any], uses: list[bool]) -> list[int]:
        """For each resource, the position of the server that meters this agent."""
        homes: list[int] = self.tree.top_of.tolist()
        named = set()
        for position in row.servers("server", self._positions) if row.fields.server else ():
            server = self.tree.servers[position]
            if server.resources[0] in named:
                raise row.error("server", f"names two servers for {quote(self.resources[server.resources[0]])}")
            if not any(uses[j] for j in server.resources):
                raise row.error("server", f"{quote(server.name)} meters no resource that this agent uses")
            named.add(server.resources[0])
            for j in server.resources:
                homes[j] = position
        return homes

    def _path(self, name: str) -> list[str]:
        """Returns the names of this server and of all the servers above it."""
        path = [name]
        while (parent := (row := self.rows[path[-1]]).fields.parent) is not None:
            if parent not in self.rows:
                raise row.error("parent", f"no server is named {quote(parent)}. {suggest(parent, self.rows)}")
            if parent in path:
                cycle = " → ".join(map(quote, [*path[path.index(parent) :], parent]))
                raise row.error("parent", f"the parents form a cycle: {cycle}. The top server must have no parent")
            if len(path) == _DEEPEST:
                raise row.error("parent", f"makes the tree deeper than the limit of {_DEEPEST} levels")
            path.append(parent)
        return path

    def _add_resources(self, name: str) -> None:
        row, own = self.rows[name], self._owned.setdefault(name, [])
        if EVERY in row.fields.limit:
            advice = 'Write it as { power = 50 }, or in a table under a header such as "limit.power"'
            raise row.error("limit", f"must name its resource, as this server has no parent. {advice}")
        if not (row.fields.capacity or row.fields.limit):
            cause = "must not be empty" if "capacity" in row.fields.model_fields_set else "is missing"
            raise row.error("capacity", cause)
        for key, amounts in (("capacity", row.fields.capacity), ("limit", row.fields.limit)):
            for resource in amounts:
                check_resource_name(row, resource, key)
                if resource not in self.resources:
                    own.append(len(self.resources))
                    self.resources.append(resource)
                elif (j := self.resources.index(resource)) not in own:
                    owner = quote(next(top for top, resources in self._owned.items() if j in resources))
                    cause = f"duplicate resource: it already belongs to the server {owner}"
                    raise row.error(f"{key}.{resource}", f"{cause}. To nest one in the other, give it a parent")
        sizes, owned = row.fields.unit_size, [self.resources[j] for j in own]
        for each in sizes.keys() - {EVERY, *owned}:
            raise row.error(f"unit_size.{each}", f"this server has no resource {quote(each)}. {suggest(each, owned)}")
        self.units += [sizes.get(resource, sizes.get(EVERY, 1.0)) for resource in owned]

    def _server(self, source: Source, name: str, own: list[int]) -> Server:
        row, names = self.rows[name], [self.resources[j] for j in own]
        fields, limit = row.fields, dict(row.fields.limit)
        if EVERY in limit:
            limit = dict.fromkeys(set(names) - fields.capacity.keys(), limit.pop(EVERY)) | limit
        for key, amounts in (("capacity", fields.capacity), ("limit", limit)):
            for resource in amounts.keys() - set(names):
                cause = f"the servers above it have no resource {quote(resource)}. {suggest(resource, names)}"
                raise row.error(f"{key}.{resource}", cause)
        for resource in limit.keys() & fields.capacity.keys():
            advice = "Keep the limit if the total may be less, or the capacity if it must be met exactly"
            raise row.error(f"limit.{resource}", f"is also given as a capacity. {advice}")
        if fields.parent is not None and fields.unit_size:
            raise row.error("unit_size", "belongs to the top server. Move it to the server that has no parent")
        amounts = fields.capacity | limit
        changes = []
        if fields.schedule is not None:
            changes = listed_changes(source, row, {each: each in fields.capacity for each in names if each in amounts})
            row.fields = fields.model_copy(update={"schedule": changes})
        first = np.array([amounts.get(resource, np.inf) for resource in self.resources])
        changes_at, table = tabulate(first, changes, self.resources)
        for j in np.flatnonzero(table.max(axis=0) == 0).tolist() if fields.parent is None else ():
            raise row.error(f"limit.{self.resources[j]}", "is 0 for the whole run, so there is nothing to share")
        return Server(
            name=name,
            parent=TOP if fields.parent is None else self._positions[fields.parent],
            resources=own,
            exact=np.array([resource in fields.capacity for resource in self.resources]),
            changes_at=changes_at,
            amounts=table,
            notice=fields.notice,
        )
