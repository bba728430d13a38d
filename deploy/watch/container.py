"""The live page of an observer that runs under Compose.

Docker publishes no port of a container whose networks are all internal, so the observer alone joins a second network.
The page listens on that one only. It shows the optimum and every share, which the roles' containers must not learn.
"""

from typing import Any

from apportion.inputs.errors import InputError

from .address import LOOPBACK, PageAddress

_PORT = 8400  # in the container, and by default on the host too
_NETWORK = "watch"
_ALIAS = "observer--page"  # the observer's name on that network. No service's name has two hyphens in a row.


def published_port(watch: int | None, *, swarm: bool) -> int | None:
    """Returns the host's port for the page, or None. `watch` is a port, 0 for the default, or None for no page."""
    if watch is None:
        return None
    if swarm:
        raise InputError("--watch cannot be used with --swarm, because Swarm cannot publish a port on loopback only")
    return watch or _PORT


def address_in_container(published: int) -> PageAddress:
    return PageAddress(host=_ALIAS, port=_PORT, published=published)


def publish_page(observer: dict[str, Any], networks: dict[str, Any], port: int) -> None:
    """Adds the page's network and port to the observer's service and the networks of a Compose file."""
    networks[_NETWORK] = {"internal": False}
    observer["networks"] = {"default": {}, _NETWORK: {"aliases": [_ALIAS]}}
    observer["ports"] = [f"{LOOPBACK}:{port}:{_PORT}"]
