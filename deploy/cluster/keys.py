"""Makes fresh keys for a cluster."""

import zmq

from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.transport.curve import OBSERVER, Keyring


def issue_keys(processes: dict[str, list[RoleConfig]]) -> dict[str, Keyring]:
    """Makes a key pair for each process and for the observer. Each gets only its neighbours' public keys."""
    rings = {}
    for name in (OBSERVER, *processes):
        public, secret = zmq.curve_keypair()
        rings[name] = Keyring(public=public.decode(), secret=secret.decode())
    ring_of = {config.name: rings[name] for name, configs in processes.items() for config in configs} | {
        OBSERVER: rings[OBSERVER]
    }

    def introduce(caller: str, listener: str, *, follows: bool = False) -> None:
        own, theirs = ring_of[caller], ring_of[listener]
        own.listeners[listener], own.tickets[listener] = theirs.public, theirs.ticket_for(own.public)
        if follows:
            theirs.followers.append(own.public)
        else:
            theirs.callers[caller] = own.public

    for name, configs in processes.items():
        introduce(name, OBSERVER)
        for config in configs:
            for listener in config.calls:
                introduce(config.name, listener)
            for listener in config.follows:
                introduce(config.name, listener, follows=True)
    return rings
