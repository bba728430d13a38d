"""The configuration of one role: its settings, its contract and its neighbours."""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, NamedTuple, Self, TypeVar

from apportion.protocol.messages.contract import AllowedMessage, Contract, Kind
from apportion.protocol.messages.message import Message
from apportion.protocol.text import quote

from .role import Role

_T = TypeVar("_T")


class RoleSpec(NamedTuple):
    """Says how to build a role or its rule. An algorithm's methods, such as `agent`, return one.

    - `role` is the class. It must be defined at the top level of a module, so that it can be imported by its name.
    - `settings` are the keyword arguments with which the class is called. They must be plain data: numbers, strings,
      booleans, and lists, dictionaries or arrays of those.
    """

    role: type[Any]
    settings: Mapping[str, Any] = MappingProxyType({})


@dataclass(kw_only=True)
class RoleConfig:
    """The configuration of one role. Its process receives this, and no other part of the scenario."""

    name: str
    kind: Kind
    role: type[Role]
    settings: dict[str, Any]
    contract: Contract
    rule: RoleSpec | None = None  # the algorithm's arithmetic, if the role itself only handles turns
    calls: dict[str, Kind] = field(default_factory=dict)  # the roles that it connects to
    callers: dict[str, Kind] = field(default_factory=dict)  # the roles that connect to it
    follows: dict[str, Kind] = field(default_factory=dict)  # the roles whose broadcasts it receives
    followers: int = 0
    largest_message_bytes: int = 2**16  # the size of the largest message that it accepts
    encrypted: bool = False
    is_uplink: bool = False  # its signals are readings for a broadcast, and their bits are counted separately
    is_open: bool = False  # it accepts callers that are not listed, and treats them as agents
    faults: dict[str, Any] = field(default_factory=dict)  # the fields of `RoleFaults`, which the role never sees

    @property
    def classes(self) -> set[type]:
        """The classes that the role's process must import."""
        return {self.role, *(self.rule or ())[:1], *(allowed.message for allowed in self.contract)}

    def build(self) -> Role:
        rule = {"rule": self.rule.role(**self.rule.settings)} if self.rule else {}
        return self.role(**self.settings, **rule)

    def to_data(self) -> dict[str, Any]:
        """Returns the configuration as plain data, which `settings.pack` accepts."""
        return {
            "name": self.name,
            "kind": self.kind.value,
            "role": path_of(self.role),
            "contract": sorted([sender.value, path_of(message), to.value] for sender, message, to in self.contract),
            "followers": self.followers,
            "largest_message_bytes": self.largest_message_bytes,
            "encrypted": self.encrypted,
            "is_uplink": self.is_uplink,
            **{key: {name: kind.value for name, kind in getattr(self, key).items()} for key in _NEIGHBOURS},
            "settings": self.settings,
            "faults": self.faults,
            "rule": {"class": path_of(self.rule.role), "settings": self.rule.settings} if self.rule else {},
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
            is_uplink=data.get("is_uplink", False),
            is_open=False,
            **{key: {name: Kind(kind) for name, kind in data[key].items()} for key in _NEIGHBOURS},
            settings=data["settings"],
            faults=data.get("faults", {}),
            rule=RoleSpec(_find(rule["class"], object), rule["settings"]) if (rule := data["rule"]) else None,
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
