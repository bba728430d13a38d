"""Where a role binds and where it finds the others. The two are kept apart, as a relay or a host may differ."""

import ipaddress
from dataclasses import dataclass, field


@dataclass(kw_only=True)
class Addresses:
    """The ZeroMQ addresses of one role."""

    listen: str = ""
    broadcast: str = ""
    calls: dict[str, str] = field(default_factory=dict)
    follows: dict[str, str] = field(default_factory=dict)


def host_of(address: str) -> str:
    return address.partition("://")[2].rpartition(":")[0].strip("[]")


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower().rstrip(".") == "localhost"


def is_wildcard(host: str) -> bool:
    """It can be bound, and means nothing to one who dials."""
    return host in ("*", "0", "0.0.0.0", "::")


def stays_here(address: str) -> bool:
    return not address or address.startswith(("ipc://", "inproc://")) or is_loopback(host_of(address))
