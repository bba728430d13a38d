"""The file that tells an outside program how to join a quota. `apportion serve` writes it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Keyring, read_keys
from apportion.protocol.transport.role_files import reading

FORMAT = 1


@dataclass(frozen=True, kw_only=True)
class ClientConfig:
    """The contents of an agent's file: the quota's servers, their addresses and the keys for them."""

    name: str  # empty if the program may use any name
    keys: Keyring | None
    patience_seconds: float  # this and the next two apply until the servers send their own values
    has_lease: bool
    capacity: dict[str, float]
    servers: dict[str, list[int]]  # the positions of each server's resources
    addresses: Addresses

    @classmethod
    def read(cls, path: Path) -> Self:
        """Reads the file. Raises ValueError, naming the file and the cause, if it is not valid."""
        with reading(path, "an agent's file, as `apportion serve` writes them") as data:
            if data["format"] != FORMAT:
                raise ValueError(f"its format is {data['format']!r}, but this release reads format {FORMAT}")
            servers = data["servers"]
            capacity = {key: float(amount) for server in servers for key, amount in server["capacity"].items()}
            if not all(0 < number < float("inf") for number in (data["patience"], *capacity.values())):
                raise ValueError("patience and each capacity must be above 0")
            if not (servers and all(server["capacity"] for server in servers)):
                raise ValueError("it needs servers, each with a capacity")
            return cls(
                name=str(data.get("name", "")),
                keys=read_keys(path.parent / data["keys"]) if data.get("keys") else None,
                has_lease=bool(data.get("lease")),
                patience_seconds=data["patience"],
                capacity=capacity,
                servers={
                    server["name"]: [list(capacity).index(key) for key in server["capacity"]] for server in servers
                },
                addresses=Addresses(calls={server["name"]: str(server["address"]) for server in servers}),
            )
