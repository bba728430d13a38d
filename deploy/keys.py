"""Makes fresh keys for a cluster, and reads a process's own back."""

import os
import tomllib
from pathlib import Path

import zmq
from zmq.utils import z85

from ..protocol.guard import OBSERVER, Keyring
from ..protocol.part import Part

_KEY_CHARACTERS = 40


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


def read_keys(path: Path) -> Keyring:
    """Raises ValueError. No message repeats anything from the file."""
    try:
        with path.open("rb") as file:
            is_exposed = os.fstat(file.fileno()).st_mode & 0o077
            content = file.read()
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if is_exposed:
        raise ValueError(f"{path}: others may read this secret key. Mend that with: chmod 600 {path}")
    try:
        keys = Keyring(**tomllib.loads(content.decode("utf-8-sig")))
        for key in (keys.public, keys.secret, *keys.listeners.values(), *keys.callers.values(), *keys.followers):
            if len(key) != _KEY_CHARACTERS or not z85.decode(key.encode()):
                raise ValueError
    except Exception:
        raise ValueError(f"{path}: is not a file of keys, as apportion writes them") from None
    return keys
