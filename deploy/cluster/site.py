"""Where a cluster's processes run, and whether they use keys."""

import itertools
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.protocol.text import quote, suggest
from apportion.protocol.transport.addresses import is_loopback, is_wildcard
from apportion.protocol.transport.curve import OBSERVER, Keyring

FIRST_PORT = 7400
INSECURE_WARNING = "encryption is off. Anyone who can reach these ports can read the messages and pose as any role"

_HOST = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]*[A-Za-z0-9.])?")


class Endpoint(NamedTuple):
    """One socket's address, in the form that its owner binds and the form that others connect to."""

    bind: str
    dial: str


@dataclass(frozen=True, kw_only=True)
class Site:
    """The user's choice of hosts, ports and keys. By default everything runs on loopback."""

    port: int | None = None  # the first of the cluster's ports; by default free ones
    nodes: Path | None = None  # write each process's settings here, and wait for the user to start them
    hosts: dict[str, str] = field(default_factory=dict)  # the hosts of the observer and of any roles on other machines
    secure: bool | None = None  # by default, keys are used if anything listens beyond loopback
    listen: str = ""  # the observer's address, if the nodes' settings have been handed out already
    keys: Keyring | None = None  # the observer's keys in that case
    outside: tuple[str, ...] = ()  # the agents that other programs play

    @property
    def is_remote(self) -> bool:
        return bool(self.listen) or not all(map(is_loopback, self.hosts.values()))

    @property
    def is_encrypted(self) -> bool:
        if self.listen:
            return self.keys is not None
        return self.is_remote if self.secure is None else self.secure

    def check(self, listeners: Collection[str]) -> None:
        if self.hosts and self.nodes is None and not (self.outside and self.hosts.keys() == {OBSERVER}):
            raise InputError("--host needs --nodes DIR, as the launcher starts processes on this machine only")
        if self.hosts and OBSERVER not in self.hosts:
            raise InputError("--host: also give one ADDRESS without a name, at which the others can reach this machine")
        for name, host in self.hosts.items():
            if name != OBSERVER and name not in listeners:
                raise InputError(f"--host: no role that listens is named {quote(name)}. {suggest(name, listeners)}")
            if is_wildcard(host) or (self.is_remote and is_loopback(host)):
                raise InputError(
                    f"--host {quote(host)}: another machine cannot connect to that. Give a reachable name or address"
                )
            if not _HOST.fullmatch(host):
                raise InputError(f"--host {quote(host)}: must be a host's name or IPv4 address, with no port")
        if self.hosts and (self.port or FIRST_PORT) + len(listeners) + 1 > 2**16 - 1:
            raise InputError(f"--port: the cluster needs {len(listeners) + 2:,} ports from this one on")


class Hosts:
    """Gives each listener the next port on its host."""

    def __init__(self, site: Site) -> None:
        self._site, self._ports = site, itertools.count(site.port or FIRST_PORT)

    def endpoint(self, owner: str) -> Endpoint:
        host, port = self._site.hosts.get(owner, self._site.hosts[OBSERVER]), next(self._ports)
        bound = "0.0.0.0" if self._site.is_remote else host.lower().replace("localhost", "127.0.0.1")
        return Endpoint(f"tcp://{bound}:{port}", f"tcp://{host}:{port}")


def parse_hosts(assignments: list[str]) -> dict[str, str]:
    """Returns the hosts by role name. Each assignment is `NAME=ADDRESS`, or `ADDRESS` for the observer."""
    return {name: host.strip() for name, _, host in (assignment.rpartition("=") for assignment in assignments)}


def choose_security(*, secure: bool, insecure: bool) -> bool | None:
    if secure and insecure:
        raise InputError("--secure and --insecure cannot be used together")
    return secure if secure or insecure else None
