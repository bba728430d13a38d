"""The tree of servers in a share problem, with each server's limits over time and the server that meters each agent."""

import functools
import itertools
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from apportion.formulas.arrays import Floats, Indices, Mask

TOP = -1
"""The parent of a server that has none."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Server:
    """One server. Its tables have a column for every resource of the problem."""

    name: str
    parent: int  # a position in the tree
    resources: list[int]  # the indices of the resources of its top server
    exact: Mask  # by resource: True for a capacity, which the shares must add up to, and False for a limit
    changes_at: Floats  # the first round of each row of `amounts`, from 0
    amounts: Floats  # infinite where this server sets no bound
    notice: int = 0
    is_relay: bool = False  # whether it was inserted to satisfy `fan_in`

    def amounts_at(self, rounds: Floats | Indices | float) -> Floats:
        amounts: Floats = self.amounts[np.searchsorted(self.changes_at, rounds, side="right") - 1]
        return amounts

    @property
    def schedule(self) -> list[list[float]]:
        """The schedule for this server's role. Each row has a round, and then the amounts of the server's resources."""
        rows: list[list[float]] = np.column_stack([self.changes_at, self.amounts[:, self.resources]]).tolist()
        return rows

    @property
    def bounded(self) -> list[int]:
        """The resources for which it has a limit or a capacity."""
        return [j for j in self.resources if np.isfinite(self.amounts[0, j])]


@dataclass(frozen=True, eq=False)
class Tree:
    """All the servers, with each listed after its parent. There is a separate tree for each top server."""

    servers: list[Server]
    home: Indices  # by agent and resource: the position of the server that meters it

    @functools.cached_property
    def is_nested(self) -> bool:
        return any(server.parent != TOP for server in self.servers)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether each resource has a single server, which has a capacity and not a limit."""
        return not self.is_nested and all(server.exact[server.resources].all() for server in self.servers)

    @functools.cached_property
    def changes_at(self) -> list[float]:
        """The rounds after the first in which some amount changes."""
        return sorted({at for server in self.servers for at in server.changes_at[1:].tolist()})

    @functools.cached_property
    def positions(self) -> dict[str, int]:
        return {server.name: position for position, server in enumerate(self.servers)}

    @functools.cached_property
    def top_of(self) -> Indices:
        """For each resource, the position of its top server."""
        tops = {j: at for at, server in enumerate(self.servers) if server.parent == TOP for j in server.resources}
        return np.array([tops[j] for j in range(len(tops))], dtype=np.intp)

    @functools.cached_property
    def exact(self) -> Mask:
        """By server and resource, whether the amount is a capacity and not a limit."""
        return np.array([server.exact for server in self.servers])

    @functools.cached_property
    def heights(self) -> list[int]:
        """For each server, the number of levels of servers at and beneath it. A server with no children has 1."""
        heights = [1] * len(self.servers)
        for position, server in reversed(list(enumerate(self.servers))):
            if server.parent != TOP:
                heights[server.parent] = max(heights[server.parent], heights[position] + 1)
        return heights

    def amounts_at(self, round_number: float) -> Floats:
        """Returns the limits and capacities in that round, by server and resource."""
        return np.array([server.amounts_at(round_number) for server in self.servers])

    def at(self, round_number: float) -> Self:
        """Returns the tree with the amounts of that round held constant."""
        rows = self.amounts_at(round_number)[:, None]
        servers = [
            replace(server, changes_at=np.zeros(1), amounts=row) for server, row in zip(self.servers, rows, strict=True)
        ]
        return replace(self, servers=servers)

    def of_tops(self, table: NDArray[Any]) -> NDArray[Any]:
        """Takes a table by server and resource, and returns each resource's entry for its top server."""
        return table[self.top_of, np.arange(table.shape[1])]

    def of_homes(self, table: Floats, agents: Indices | slice) -> Floats:
        """Takes a table by server and resource, and returns the entries for the servers that meter these agents."""
        return table[self.home[agents], np.arange(table.shape[1])]

    def of_parents(self, table: Floats) -> Floats:
        """Takes a table by server and resource, and returns the row of each server's parent, or zeros at the top."""
        rows: Floats = np.vstack([table, np.zeros(table.shape[1])])[[server.parent for server in self.servers]]
        return rows

    def path(self, position: int) -> list[int]:
        """Returns the positions of this server and of all the servers above it, from the bottom up."""
        return [] if position == TOP else [position, *self.path(self.servers[position].parent)]

    def beneath(self, position: int) -> Mask:
        """For each agent, whether it is metered by this server or by one below it."""
        inside = [False] * len(self.servers)
        for below, server in enumerate(self.servers[position:], start=position):
            inside[below] = below == position or (server.parent != TOP and inside[server.parent])
        mask: Mask = np.array(inside)[self.home[:, self.servers[position].resources[0]]]
        return mask

    def direct_totals(self, shares: Floats, agents: Indices) -> Floats:
        """By server and resource, the sum of those shares that the server itself meters."""
        homes = self.home[agents]
        columns = [np.bincount(homes[:, j], shares[:, j], len(self.servers)) for j in range(shares.shape[1])]
        return np.stack(columns, axis=1).astype(np.float64)

    def totals(self, shares: Floats, agents: Indices, at_most: Floats | None = None) -> Floats:
        """Returns the sum of all shares beneath each server, by server and resource.

        If `at_most` is given, each server's total is capped at its entry before it is added to its parent's.
        """
        totals = self.direct_totals(shares, agents)
        for position, server in reversed(list(enumerate(self.servers))):
            if at_most is not None:
                totals[position] = np.minimum(totals[position], at_most[position])
            if server.parent != TOP:
                totals[server.parent] += totals[position]
        return totals

    def with_relays(self, fan_in: int, uses: Mask, taken: set[str]) -> Self:
        """Returns the tree with relays inserted, so that no server has more than `fan_in` callers.

        The relays get names that are not in `taken`, and those names are added to it.
        """
        servers, home = list(self.servers), self.home.copy()
        for position, server in enumerate(self.servers):
            columns = server.resources
            agents = np.flatnonzero((self.home[:, columns[0]] == position) & uses[:, columns].any(axis=1))
            # A server is listed by its position, and agent i as ~i, which is negative.
            callers = [*(at for at, each in enumerate(self.servers) if each.parent == position), *(~agents).tolist()]
            names = (name for n in itertools.count(1) if (name := f"{server.name[:40]}-relay-{n}") not in taken)
            while len(callers) > fan_in:
                groups, callers = np.array_split(callers, -(-len(callers) // fan_in)), []
                for group in groups:
                    home[np.ix_(~group[group < 0], np.array(columns))] = len(servers)
                    for child in group[group >= 0].tolist():
                        servers[child] = replace(servers[child], parent=len(servers))
                    callers.append(len(servers))
                    servers.append(_relay(name := next(names), position, server))
                    taken.add(name)
        unordered = replace(self, servers=servers, home=home)
        depths = {position: len(unordered.path(position)) for position in range(len(servers))}
        return unordered.in_order(sorted(depths, key=depths.__getitem__))

    def in_order(self, order: list[int]) -> Self:
        """Returns the tree with its servers rearranged. `order` lists their old positions in the new order."""
        new = np.argsort(order)
        servers = [self.servers[position] for position in order]
        moved = [replace(each, parent=TOP if each.parent == TOP else int(new[each.parent])) for each in servers]
        return replace(self, servers=moved, home=new[self.home])


def _relay(name: str, parent: int, above: Server) -> Server:
    return Server(
        name=name,
        parent=parent,
        resources=above.resources,
        exact=np.zeros_like(above.exact),
        changes_at=np.zeros(1),
        amounts=np.full_like(above.amounts[:1], np.inf),
        is_relay=True,
    )
