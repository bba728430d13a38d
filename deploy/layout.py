"""Gives each process of a plan its settings, with the addresses that it binds and dials."""

from pathlib import Path

import tomli_w

from ..protocol.contract import Kind
from ..protocol.role import RoleError
from ..protocol.sockets import Addresses
from ..protocol.text import quote
from ..scenarios.algorithm import Conditions
from ..scenarios.plan import Plan
from .node_settings import NodeSettings
from .ports import Ports
from .writing import file_name, write_new

_HUB_NEWS_SECONDS = 0.2  # their samples drive the progress bar
_AGENT_NEWS_SECONDS = 1.0


class Layout:
    def __init__(self, plan: Plan, conditions: Conditions, wait_seconds: float) -> None:
        self.observer = ""
        self.nodes = [
            NodeSettings(
                name=name,
                observer="",
                lockstep=conditions.lockstep,
                speed=conditions.speed,
                news_seconds=_AGENT_NEWS_SECONDS if players[0].part.kind is Kind.AGENT else _HUB_NEWS_SECONDS,
                wait_seconds=wait_seconds,
                roles=[(player.part, Addresses()) for player in players],
            )
            for name, players in plan.processes.items()
        ]

    @property
    def open_files(self) -> int:
        """The most that any one process needs. The launcher has a link to each node, and holds their ports."""
        ports = sum(bool(part.callers) + bool(part.followers) for node in self.nodes for part, _ in node.roles)
        return max(128 + len(self.nodes) + ports, *(node.open_files for node in self.nodes))

    def assign(self, ports: Ports) -> None:
        self.observer = ports.reserve("the observer")
        roles = {part.name: (part, addresses) for node in self.nodes for part, addresses in node.roles}
        for name, (part, addresses) in roles.items():
            addresses.listen = ports.reserve(quote(name)) if part.callers else ""
            addresses.broadcast = ports.reserve(quote(name)) if part.followers else ""
        for part, addresses in roles.values():
            addresses.calls = {name: roles[name][1].listen for name in part.calls}
            addresses.follows = {name: roles[name][1].broadcast for name in part.follows}
        for node in self.nodes:
            node.observer = self.observer
        ports.hand_over()


def write_node_files(nodes: list[NodeSettings], folder: Path) -> None:
    """Only their owner may read them, as an agent's holds its cost."""
    taken: set[str] = set()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for node in nodes:
            path = folder / file_name(node.name, ".toml", taken)
            write_new(path, [tomli_w.dumps(node.to_data()).encode()], mode=0o600)
    except OSError as error:
        raise RoleError(f"cannot write the nodes' files in {folder}: {error.strerror}") from error
