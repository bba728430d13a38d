"""Makes fresh keys for a cluster."""

import zmq

from apportion.protocol.roles.config import Part
from apportion.protocol.transport.curve import OBSERVER, Keyring


def issue_keys(processes: dict[str, list[Part]]) -> dict[str, Keyring]:
    """One pair for each process and for the observer. Each is told the public keys of its neighbours alone."""
    rings = {}
    for name in (OBSERVER, *processes):
        public, secret = zmq.curve_keypair()
        rings[name] = Keyring(public=public.decode(), secret=secret.decode())
    ring_of = {part.name: rings[name] for name, parts in processes.items() for part in parts} | {
        OBSERVER: rings[OBSERVER]
    }

    def introduce(caller: str, listener: str, *, follows: bool = False) -> None:
        own, theirs = ring_of[caller], ring_of[listener]
        own.listeners[listener], own.tickets[listener] = theirs.public, theirs.ticket_for(own.public)
        if follows:
            theirs.followers.append(own.public)
        else:
            theirs.callers[caller] = own.public

    for name, parts in processes.items():
        introduce(name, OBSERVER)
        for part in parts:
            for listener in part.calls:
                introduce(part.name, listener)
            for listener in part.follows:
                introduce(part.name, listener, follows=True)
    return rings
