"""The addresses that a role binds and connects to. They are separate, as a relay or a host may make them differ."""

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
    """Returns whether the host means every interface. Such an address can be bound, but not connected to."""
    return host in ("*", "0", "0.0.0.0", "::")


def stays_here(address: str) -> bool:
    """Returns whether the address is empty, or can be reached only from this machine."""
    return not address or address.startswith(("ipc://", "inproc://")) or is_loopback(host_of(address))
