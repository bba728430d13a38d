"""A part is everything that one role is told: its settings, its contract and its neighbours."""

import pkgutil
from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

from apportion.protocol.messages.contract import AllowedMessage, Contract, Kind
from apportion.protocol.messages.message import Message
from apportion.protocol.text import quote

from .role import Role

_T = TypeVar("_T")


@dataclass(kw_only=True)
class RoleConfig:
    name: str
    kind: Kind
    role: type[Role]
    settings: dict[str, Any]
    contract: Contract
    calls: dict[str, Kind] = field(default_factory=dict)  # the roles that it dials
    callers: dict[str, Kind] = field(default_factory=dict)  # the roles that dial it; an agent has none
    follows: dict[str, Kind] = field(default_factory=dict)  # the roles whose broadcasts it hears
    followers: int = 0
    largest_message_bytes: int = 2**16  # that it will take
    encrypted: bool = False
    is_open: bool = False  # any other caller is taken for an agent
    faults: dict[str, Any] = field(default_factory=dict)  # the fields of `RoleFaults`, which the role never sees

    def to_data(self) -> dict[str, Any]:
        """Plain data, as `settings.pack` takes it."""
        return {
            "name": self.name,
            "kind": self.kind.value,
            "role": path_of(self.role),
            "contract": sorted([sender.value, path_of(message), to.value] for sender, message, to in self.contract),
            "followers": self.followers,
            "largest_message_bytes": self.largest_message_bytes,
            "encrypted": self.encrypted,
            **{key: {name: kind.value for name, kind in getattr(self, key).items()} for key in _NEIGHBOURS},
            "settings": self.settings,
            "faults": self.faults,
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        return cls(
            name=data["name"],
            kind=Kind(data["kind"]),
            role=_find(data["role"], Role),
            contract=frozenset(
                AllowedMessage(Kind(sender), _find(message, Message), Kind(to))
                for sender, message, to in data["contract"]
            ),
            followers=data["followers"],
            largest_message_bytes=data["largest_message_bytes"],
            encrypted=data["encrypted"],
            is_open=False,
            **{key: {name: Kind(kind) for name, kind in data[key].items()} for key in _NEIGHBOURS},
            settings=data["settings"],
            faults=data.get("faults", {}),
        )


_NEIGHBOURS = ("calls", "callers", "follows")


def path_of(declared: type) -> str:
    return f"{declared.__module__}:{declared.__qualname__}"


def _find(path: str, base: type[_T]) -> type[_T]:
    try:
        found = pkgutil.resolve_name(path)
    except (ImportError, AttributeError) as error:
        raise ValueError(f"cannot import {quote(path)}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, base)):
        raise ValueError(f"{quote(path)} is not a {base.__name__}")
    return found
