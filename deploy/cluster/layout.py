"""Builds the settings of each process of a plan, with its keys and the addresses that it binds and connects to."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path

import tomli_w

from apportion.deploy.cluster.node.settings import NodeSettings
from apportion.deploy.outside.files import FOLDER, ProgramFiles, link_program
from apportion.deploy.outside.planning import proxies_in
from apportion.deploy.writing import PRIVATE, file_name, write_new
from apportion.inputs.errors import InputError
from apportion.problems.conditions import Conditions, thinning
from apportion.problems.plan import Plan
from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.role import RoleError
from apportion.protocol.roles.settings import as_plain_data
from apportion.protocol.text import quote
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import OBSERVER, Keyring

from .keys import issue_keys
from .site import Endpoint

_HUB_NEWS_SECONDS = 0.2  # the report interval of servers and the control unit, whose samples drive the progress bar
_AGENT_NEWS_SECONDS = 1.0
_MOST_NEWS = 250  # the most reports from all agents together in that interval
_HUB_PATIENCE_FACTOR = 4  # a server or the control unit is given up after a silence of this many times `patience`
_REMOTE_HUB_SECONDS = 60.0  # on another host it gets at least this long, so that it can be restarted
# A node waits this much longer than that silence, so that it never ends a run that the launcher would continue.
_REDIAL_SECONDS = 5.0


def allowed_silence(conditions: Conditions, *, is_remote: bool) -> float:
    """Returns the seconds for which a server or the control unit may be silent before the run fails."""
    return max(_HUB_PATIENCE_FACTOR * conditions.patience_seconds, _REMOTE_HUB_SECONDS * is_remote)


class Layout:
    """The settings of all the processes of one run. They are complete once `assign` has given out the addresses."""

    def __init__(self, plan: Plan, conditions: Conditions, wait_seconds: float) -> None:
        self.observer = ""  # the address that the observer binds
        self.observer_keys: Keyring | None = None
        self._proxies, self._clock = proxies_in(plan), conditions.clock
        self._programs: list[ProgramFiles] = []
        # The longest interval between reports.
        self.news_seconds = _AGENT_NEWS_SECONDS * thinning(plan.packs / _MOST_NEWS)
        self.nodes = [
            NodeSettings(
                name=name,
                observer="",
                clock=conditions.clock,
                news_seconds=self.news_seconds if roles[0].config.kind is Kind.AGENT else _HUB_NEWS_SECONDS,
                wait_seconds=wait_seconds,
                orphan_seconds=allowed_silence(conditions, is_remote=True) + _REDIAL_SECONDS,
                roles=[(planned.config, Addresses()) for planned in roles],
            )
            for name, roles in plan.processes.items()
        ]

    @property
    def open_files(self) -> int:
        """The most open files that one process needs. The launcher has a link to each node and holds their ports."""
        ports = sum(bool(config.callers) + bool(config.followers) for node in self.nodes for config, _ in node.roles)
        ports += sum(len(proxy.calls | proxy.callers | proxy.follows) for proxy in self._proxies)
        return max(128 + len(self.nodes) + ports, *(node.open_files for node in self.nodes))

    def assign(self, endpoint: Callable[[str], Endpoint], *, encrypted: bool, insecure: bool) -> None:
        """Assigns addresses and keys. Each call of `endpoint` with a process's name must return a new address."""
        observer = endpoint(OBSERVER)
        roles = [role for node in self.nodes for role in node.roles]
        process_of = {config.name: node.name for node in self.nodes for config, _ in node.roles}
        for_callers, for_followers = {}, {}
        for config, addresses in roles:
            if config.callers:
                addresses.listen, for_callers[config.name] = endpoint(process_of[config.name])
            if config.followers:
                addresses.broadcast, for_followers[config.name] = endpoint(config.name)
        for config, addresses in roles:
            addresses.calls = {name: for_callers[name] for name in config.calls}
            addresses.follows = {name: for_followers[name] for name in config.follows}
        keys = issue_keys({node.name: [config for config, _ in node.roles] for node in self.nodes}) if encrypted else {}
        self.observer, self.observer_keys = observer.bind, keys.get(OBSERVER)
        for node in self.nodes:
            node.observer, node.keys, node.insecure = observer.dial, keys.get(node.name), insecure
        self._programs = [link_program(proxy, self._clock, endpoint, keys.get(proxy.name)) for proxy in self._proxies]

    @contextlib.contextmanager
    def inviting_programs(self, run_folder: Path, notice: Callable[[str], None]) -> Iterator[None]:
        """Writes the files for each agent that another program plays, and removes the key files on exit."""
        taken: set[str] = set()
        with contextlib.ExitStack() as stack:
            for program in self._programs:
                path = program.write(run_folder / FOLDER, taken)
                stack.callback(path.with_suffix(".key").unlink, missing_ok=True)
                notice(f"Waiting for a program to play {quote(program.settings['name'])}. Its settings are in {path}")
            yield


def key_file(keys: Keyring) -> bytes:
    return tomli_w.dumps(asdict(keys)).encode()


def settings_file(node: NodeSettings, key_path: str) -> bytes:
    """Returns a node's settings as TOML. `key_path` is the path of its key file, relative to the settings file."""
    try:
        return tomli_w.dumps(as_plain_data(node.to_data()) | {"keys": key_path if node.keys else ""}).encode()
    except TypeError as error:
        raise InputError(
            f"the settings of {quote(node.name)} cannot be written to a file, as TOML has no None and no bytes: "
            f"{error}. Leave that setting out of the RoleSpec, and give its field a default"
        ) from error


def write_node_files(nodes: list[NodeSettings], folder: Path) -> None:
    """Writes each node's files. Only their owner may read them, because an agent's file holds its cost."""
    taken: set[str] = set()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for node in nodes:
            path = folder / file_name(node.name, ".toml", taken)
            if node.keys:
                write_new(path.with_suffix(".key"), [key_file(node.keys)], mode=PRIVATE)
            write_new(path, [settings_file(node, path.with_suffix(".key").name)], mode=PRIVATE)
    except OSError as error:
        raise RoleError(f"cannot write the nodes' files in {folder}: {error.strerror}") from error
