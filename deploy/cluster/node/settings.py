"""The settings of one process. The local cluster passes them as msgpack, and `apportion node` reads them as TOML."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from apportion.protocol.roles.clocks import CLOCKS, Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.transport.addresses import Addresses, host_of, is_wildcard, stays_here
from apportion.protocol.transport.curve import OBSERVER, Keyring, read_keys
from apportion.protocol.transport.role_files import reading

FORMAT = 2

FOLDERS = "APPORTION_CODE_FOLDERS"
"""The environment variable that lists the folders from which the fork server may import a user's algorithm."""


@dataclass(kw_only=True)
class NodeSettings:
    """The roles that one process runs, its clock, and the observer's address."""

    name: str
    observer: str
    clock: Clock
    news_seconds: float  # the time between two reports to the observer
    wait_seconds: float  # how long it waits for the run to start
    orphan_seconds: float  # how long an observer on another host may be unreachable
    roles: list[tuple[RoleConfig, Addresses]]
    keys: Keyring | None = None  # in a TOML file, this is the name of a separate key file
    insecure: bool = False  # whether it may listen beyond loopback with no keys
    supervised: bool = False  # whether something restarts it whenever it exits with a failure

    @property
    def open_files(self) -> int:
        """The file descriptors that it needs: one for each socket, one for each connection and two for each monitor."""
        dialled = (each for _, own in self.roles for each in (*own.calls.values(), *own.follows.values()))
        links = (2 * (len(p.calls) + len(p.follows)) + len(p.callers) + p.followers for p, _ in self.roles)
        return 64 + sum(links) + 2 * sum(not stays_here(address) for address in dialled)

    @property
    def exposed(self) -> list[str]:
        """The addresses beyond loopback on which it listens with no keys."""
        bound = (address for _, addresses in self.roles for address in (addresses.listen, addresses.broadcast))
        return [address for address in bound if not stays_here(address) and self.keys is None]

    def to_data(self) -> dict[str, Any]:
        roles = [{"addresses": asdict(addresses), **config.to_data()} for config, addresses in self.roles]
        keys, clock = asdict(self.keys) if self.keys else "", {"clock": self.clock.name, "speed": self.clock.speed}
        return {"format": FORMAT, **vars(self), **clock, "keys": keys, "roles": roles}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        if data["format"] != FORMAT:
            raise ValueError(
                f"its format is {data['format']!r}, but this release reads format {FORMAT}. A node's file belongs to "
                "one release, so write it again with `apportion run SCENARIO --nodes DIR` or `apportion compose`"
            )
        if data["clock"] not in CLOCKS:
            raise ValueError(f"clock must be {' or '.join(CLOCKS)}, not {data['clock']!r}")
        settings = cls(
            name=str(data["name"]),
            observer=str(data["observer"]),
            clock=CLOCKS[data["clock"]](_positive(data, "speed")),
            news_seconds=_positive(data, "news_seconds"),
            wait_seconds=_positive(data, "wait_seconds"),
            orphan_seconds=_positive(data, "orphan_seconds"),
            roles=[(RoleConfig.from_data(role), Addresses(**role["addresses"])) for role in data["roles"]],
            keys=Keyring(**data["keys"]) if data.get("keys") else None,
            insecure=data.get("insecure") is True,
            supervised=data.get("supervised") is True,
        )
        settings._check_dialling()
        return settings

    @classmethod
    def read(cls, path: Path) -> Self:
        """Reads a node's TOML file and its keys. Raises `ValueError`, naming the file and the cause."""
        with reading(path, "a node's file, as written by `apportion run --nodes DIR`") as data:
            key_file = data.pop("keys", "")
            settings = cls.from_data(data)
            key_path = path.parent / key_file
        if key_file:
            keys = settings.keys = read_keys(key_path)
            dialled = {OBSERVER}.union(*(config.calls | config.follows for config, _ in settings.roles))
            callers = set[str]().union(*(config.callers for config, _ in settings.roles))
            if not (dialled <= keys.listeners.keys() & keys.tickets.keys() and callers == keys.callers.keys()):
                raise ValueError(f"{key_path}: holds the keys of another process than {path}")
        return settings

    def _check_dialling(self) -> None:
        dialled = [self.observer]
        for config, addresses in self.roles:
            for name in (config.calls.keys() - addresses.calls.keys()) | (
                config.follows.keys() - addresses.follows.keys()
            ):
                raise ValueError(f"it has no address for {name!r}")
            dialled += [*addresses.calls.values(), *addresses.follows.values()]
        for address in filter(lambda address: is_wildcard(host_of(address)), dialled):
            raise ValueError(f"it would connect to {address!r}, which is a wildcard address. Name the host")


def _positive(data: dict[str, Any], key: str) -> float:
    if type(data[key]) not in (int, float) or not 0 < data[key] < float("inf"):
        raise ValueError(f"{key} must be a number above 0, not {data[key]!r}")
    return float(data[key])
