"""CURVE security for one process: decides who may connect, and authenticates the sender of each message.

CURVE alone admits anyone who knows the listener's public key. So a ZAP handler admits only listed keys, with a list for
each listening socket.

A sender chooses its own routing id, and a ROUTER gives an id to the connection that claimed it last. So each id begins
with a ticket, which is a secret known only to that caller and that listener. An id is accepted only if the message also
came with that caller's key. Programs that share a key each add a slash and their own suffix to the id.
"""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from .role_files import parse_toml

Socket = zmq.Socket[bytes]

OBSERVER = ""
"""The name that is used for the observer where a role's name is expected."""

CALLERS, FOLLOWERS = "callers", "followers"


_KEY_CHARACTERS = 40


@dataclass(kw_only=True)
class Keyring:
    """One process's keys, in Z85."""

    public: str
    secret: str = field(repr=False)
    listeners: dict[str, str] = field(default_factory=dict)  # the public key of each role that it connects to
    tickets: dict[str, str] = field(default_factory=dict, repr=False)  # its ticket for each of the listeners
    callers: dict[str, str] = field(default_factory=dict)  # the public key of each role that may connect to it
    followers: list[str] = field(default_factory=list)  # the public keys that may receive its broadcasts

    def ticket_for(self, public: str) -> str:
        """Returns the ticket of the caller with this public key."""
        return hashlib.blake2b(public.encode(), key=self.secret.encode(), digest_size=16).hexdigest()


class _Admission:
    def __init__(self, keys: list[str]) -> None:
        self._keys = {key.encode() for key in keys}
        self.refused = 0

    def callback(self, domain: str, key: bytes) -> bool:
        self.refused += key not in self._keys
        return key in self._keys


class Curve:
    """Applies one process's keys to its sockets."""

    def __init__(self, context: zmq.Context[Socket], keys: Keyring) -> None:
        self._keys = keys
        self._admissions = {CALLERS: _Admission(list(keys.callers.values())), FOLLOWERS: _Admission(keys.followers)}
        self._routes = {name: (keys.ticket_for(key) + name).encode() for name, key in keys.callers.items()}
        self._names = {(route, keys.callers[name]): name for name, route in self._routes.items()}
        self._authenticator = None
        if keys.callers or keys.followers:
            from zmq.auth.thread import ThreadAuthenticator  # imported here, as only a listener needs it

            self._authenticator = ThreadAuthenticator(context)
            for domain, admission in self._admissions.items():
                self._authenticator.configure_curve_callback(domain, admission)
            self._authenticator.start()

    @property
    def refused(self) -> int:
        """The number of connections that were refused because their key was not listed."""
        return sum(admission.refused for admission in self._admissions.values())

    def before_binding(self, socket: Socket, domain: str) -> None:
        socket.set(zmq.CURVE_SERVER, 1)
        socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        socket.set(zmq.ZAP_DOMAIN, domain.encode())

    def before_dialling(self, socket: Socket, own_name: str, listener: str) -> None:
        socket.set(zmq.CURVE_PUBLICKEY, self._keys.public.encode())
        socket.set(zmq.CURVE_SECRETKEY, self._keys.secret.encode())
        socket.set(zmq.CURVE_SERVERKEY, self._keys.listeners[listener].encode())
        socket.set(zmq.ROUTING_ID, (self._keys.tickets[listener] + own_name).encode())

    def route_to(self, caller: str) -> bytes:
        if caller in self._routes:
            return self._routes[caller]
        name, slash, suffix = caller.rpartition("/")
        return self._routes[name] + (slash + suffix).encode(errors="surrogateescape")

    def sender_of(self, route: bytes, frame: zmq.Frame) -> str:
        """Returns the sender's name, or an empty string if the routing id does not belong to the message's key."""
        key = str(frame.get("User-Id"))
        if name := self._names.get((route, key)):
            return name
        stem, slash, suffix = route.rpartition(b"/")
        name = self._names.get((stem, key), "")
        sender = name + (slash + suffix).decode(errors="surrogateescape")
        return sender if name and sender not in self._routes else ""

    def close(self) -> None:
        if self._authenticator is not None:
            self._authenticator.stop()


def read_keys(path: Path) -> Keyring:
    """Reads a key file. Raises `ValueError` if that fails, with a message that never quotes the file's content."""
    try:
        with path.open("rb") as file:
            is_exposed = os.fstat(file.fileno()).st_mode & 0o077 and os.name == "posix"  # Windows has no modes
            content = file.read()
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if is_exposed:
        raise ValueError(f"{path}: other users can read this secret key. To fix that, run: chmod 600 {path}")
    try:
        keys = Keyring(**parse_toml(content))
        for key in (keys.public, keys.secret, *keys.listeners.values(), *keys.callers.values(), *keys.followers):
            if len(key) != _KEY_CHARACTERS or not z85.decode(key.encode()):
                raise ValueError
    except Exception:
        raise ValueError(f"{path}: is not a key file in the format that apportion writes") from None
    return keys
