"""The sockets to which an outside program connects: a ROUTER for each neighbour, and an XPUB for the broadcasts."""

import functools
from collections.abc import Callable
from dataclasses import replace

import zmq

from apportion.protocol.messages.contract import Kind
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.text import some
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Curve, Keyring, Socket
from apportion.protocol.transport.sockets import Sockets


class ProgramSockets:
    """Each socket represents one role of the run, and behaves as that role's own socket would."""

    def __init__(
        self,
        config: RoleConfig,
        keys: Keyring | None,
        deliver: Callable[[str, bytes], None],
        on_stranger: Callable[[], None],
    ) -> None:
        """`config` and `keys` are the proxy's. `deliver` is called with each payload and the role it is sent to."""
        self._name, self._leaders = config.name, list(config.follows)
        self._deliver, self._on_stranger = deliver, on_stranger
        self._silent = dict.fromkeys(config.calls | config.callers)  # the roles that the program has not yet contacted
        self._has_heard_strangers = False
        # A context has one list of admitted keys. The proxy's context admits the cluster's roles, so this needs
        # another.
        self._context: zmq.Context[Socket] = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, max(1023, 2 * len(self._silent)))
        key = config.settings.get("program_key", "")
        self._curve = Curve(self._context, replace(keys, callers={self._name: key}, followers=[key])) if keys else None
        self._sockets: dict[str, Sockets] = {}
        try:
            for name, address in config.settings["listen"].items():
                self._sockets[name] = self._bind(config, name, address)
        except Exception:
            self.close()
            raise

    @property
    def ready(self) -> bool:
        return not self._silent and all(self._sockets[name].followers for name in self._leaders)

    @property
    def refused(self) -> int:
        """The number of connections that were refused because their key was not the program's."""
        return self._curve.refused if self._curve else 0

    @property
    def was_dialled(self) -> bool:
        linked = len(self._sockets) - len(self._silent) - len(self._unsubscribed())
        return bool(linked or self.refused or self._has_heard_strangers)

    def what_is_missing(self) -> str:
        """Returns a description of why the program is not `ready`."""
        causes = {
            f"no hello came for {some(self._silent)}": self._silent,
            f"nothing subscribed to {some(self._unsubscribed())}": self._unsubscribed(),
            "a socket connected with the wrong routing id": self._has_heard_strangers,
            "a socket connected with a key that is not in this run's key file": self.refused,
        }
        return ", and ".join(words for words, applies in causes.items() if applies)

    def send(self, sender: str, payload: bytes) -> bool:
        """Forwards a payload from `sender` to the program. Returns False if the program is not connected."""
        sockets = self._sockets[sender]
        return sockets.broadcast(payload) > 0 if sender in self._leaders else sockets.send(self._name, payload)

    def close(self) -> None:
        for sockets in self._sockets.values():
            sockets.close()
        if self._curve:
            self._curve.close()
        self._context.destroy()

    def _bind(self, config: RoleConfig, name: str, address: str) -> Sockets:
        leads = name in self._leaders
        callers = {} if leads else {self._name: Kind.AGENT}
        own = replace(config, calls={}, follows={}, callers=callers, followers=int(leads))
        addresses = Addresses(broadcast=address) if leads else Addresses(listen=address)
        return Sockets(self._context, own, addresses, functools.partial(self._hear, name), set(), self._curve)

    def _hear(self, to: str, sender: str, payload: bytes) -> None:
        if sender == self._name:
            self._silent.pop(to, None)
            self._deliver(to, payload)
        else:
            self._has_heard_strangers = True
            self._on_stranger()

    def _unsubscribed(self) -> list[str]:
        return [name for name in self._leaders if not self._sockets[name].followers]
