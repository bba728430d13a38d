"""CURVE for one process: who may connect to it, and which role each message is really from.

CURVE alone lets in anyone who knows the listener's public key, so a ZAP handler admits only the keys on a list, with
a list for each listening socket. A routing id is the sender's own choice, and a ROUTER hands an id over to whoever
claims it last. So each id begins with a ticket that only that caller and that listener know, and counts only when the
message came under that caller's key. Programs that share a key each add a slash and a suffix of their own to that id.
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
"""Stands for the observer among the names of roles."""

CALLERS, FOLLOWERS = "callers", "followers"


_KEY_CHARACTERS = 40


@dataclass(kw_only=True)
class Keyring:
    """One process's keys, in Z85."""

    public: str
    secret: str = field(repr=False)
    listeners: dict[str, str] = field(default_factory=dict)  # the public key of each role that it dials
    tickets: dict[str, str] = field(default_factory=dict, repr=False)  # for each of those
    callers: dict[str, str] = field(default_factory=dict)  # the public key of each role that may dial it
    followers: list[str] = field(default_factory=list)  # the public keys that may hear its broadcasts

    def ticket_for(self, public: str) -> str:
        """That of the caller with this key."""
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
            from zmq.auth.thread import ThreadAuthenticator  # an agent listens to nobody, and does without

            self._authenticator = ThreadAuthenticator(context)
            for domain, admission in self._admissions.items():
                self._authenticator.configure_curve_callback(domain, admission)
            self._authenticator.start()

    @property
    def refused(self) -> int:
        """Connections whose key was not on the list."""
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
        """For an impostor that is no role's name."""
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
    """Raises ValueError. No message repeats anything from the file."""
    try:
        with path.open("rb") as file:
            is_exposed = os.fstat(file.fileno()).st_mode & 0o077 and os.name == "posix"  # Windows has no modes
            content = file.read()
    except OSError as error:
        raise ValueError(f"{path}: cannot be read: {error.strerror}") from None
    if is_exposed:
        raise ValueError(f"{path}: others may read this secret key. Mend that with: chmod 600 {path}")
    try:
        keys = Keyring(**parse_toml(content))
        for key in (keys.public, keys.secret, *keys.listeners.values(), *keys.callers.values(), *keys.followers):
            if len(key) != _KEY_CHARACTERS or not z85.decode(key.encode()):
                raise ValueError
    except Exception:
        raise ValueError(f"{path}: is not a file of keys, as apportion writes them") from None
    return keys
