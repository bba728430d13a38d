"""Everything that one process is told. The local cluster hands it over as msgpack, and `apportion node` as TOML."""

import tomllib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from ..protocol.part import Part
from ..protocol.sockets import Addresses

FORMAT = 1


@dataclass(kw_only=True)
class NodeSettings:
    name: str
    observer: str
    lockstep: bool
    speed: float  # units of the roles' time in a second
    news_seconds: float  # between two reports to the observer
    wait_seconds: float  # for the start
    roles: list[tuple[Part, Addresses]]

    @property
    def open_files(self) -> int:
        """A socket takes a descriptor for itself, and each of its connections another."""
        links = (2 * (len(p.calls) + len(p.follows)) + len(p.callers) + p.followers for p, _ in self.roles)
        return 64 + sum(links)

    def to_data(self) -> dict[str, Any]:
        roles = [{"addresses": asdict(addresses), **part.to_data()} for part, addresses in self.roles]
        return {"format": FORMAT, **vars(self), "roles": roles}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        if data["format"] != FORMAT:
            raise ValueError(f"its format is {data['format']!r}, but this release reads format {FORMAT}")
        roles = [(Part.from_data(role), Addresses(**role["addresses"])) for role in data["roles"]]
        for part, addresses in roles:
            for name in (part.calls.keys() - addresses.calls.keys()) | (part.follows.keys() - addresses.follows.keys()):
                raise ValueError(f"it has no address for {name!r}")
        return cls(
            name=str(data["name"]),
            observer=str(data["observer"]),
            lockstep=bool(data["lockstep"]),
            **{key: _positive(data, key) for key in ("speed", "news_seconds", "wait_seconds")},
            roles=roles,
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        """Raises ValueError, naming the file and the cause."""
        try:
            return cls.from_data(tomllib.loads(path.read_text(encoding="utf-8-sig")))
        except OSError as error:
            raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
        except (KeyError, ValueError, TypeError, AttributeError) as error:
            cause = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
            raise ValueError(
                f"{path}: is not a node's file, as `apportion run --nodes DIR` writes them: {cause}"
            ) from None


def _positive(data: dict[str, Any], key: str) -> float:
    if type(data[key]) not in (int, float) or not 0 < data[key] < float("inf"):
        raise ValueError(f"{key} must be a number above 0, not {data[key]!r}")
    return float(data[key])
