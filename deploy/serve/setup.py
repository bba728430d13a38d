"""The roles, addresses and keys of a served quota, and the files with which programs join it.

The same options give the same addresses, and the keys are kept on disk, so programs can rejoin a restarted `serve`.
Only top servers have an address and a key, so nested limits can be added and removed while it runs.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tomli_w

from apportion.agents.clients.client_config import FORMAT
from apportion.control_unit.share.quota import PriceRelay
from apportion.deploy.cluster.keys import issue_keys
from apportion.deploy.cluster.layout import key_file
from apportion.deploy.cluster.site import Hosts, Site
from apportion.deploy.writing import PRIVATE, file_name, write_for_user, write_new
from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.messages.programs import SERVED_CONTRACT
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import Role
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Keyring, read_keys
from apportion.protocol.transport.role_files import parse_toml
from apportion.scenarios.quota import QuotaPlan
from apportion.servers.share.served.quota_server import QuotaServer

from .lease_record import replace_file

# These keys of a program's file, and its capacities, are updated when the scenario changes.
_FIGURES = ("speed", "patience", "lease")


@dataclass(frozen=True)
class ServedRole:
    """One role of a served quota, with its addresses and its keys."""

    config: RoleConfig
    addresses: Addresses
    keys: Keyring | None


class Setup:
    """Lays out the service. With keys it has `programs` files, each with its own key. Programs may share a file."""

    def __init__(self, quota: QuotaPlan, site: Site, programs: int, out: Path) -> None:
        self.out = out
        configs = {CONTROL_UNIT: _config(CONTROL_UNIT, Kind.CONTROL_UNIT, PriceRelay)}
        configs |= {name: _config(name, Kind.SERVER, QuotaServer) for name in quota.trees}
        guests = [f"agent-{number}" for number in range(1, programs + 1)] if site.is_encrypted else []
        if clash := set(guests) & set(configs):
            raise InputError(f"a server is named {min(clash)}, as one of the programs would be. Rename it")
        unit = configs[CONTROL_UNIT]
        unit.settings, unit.followers = {"servers": list(quota.trees)}, 1
        unit.callers = dict.fromkeys(quota.trees, Kind.SERVER)
        for server in (configs[name] for name in quota.trees):
            server.calls, server.callers = {CONTROL_UNIT: Kind.CONTROL_UNIT}, dict.fromkeys(guests, Kind.AGENT)
            server.is_open = True
        keys = _keys(configs, guests, quota, out) if guests else {}

        hosts = Hosts(site)
        readings, self._prices = hosts.endpoint(CONTROL_UNIT), hosts.endpoint(CONTROL_UNIT)
        self._places = {name: hosts.endpoint(name) for name in quota.trees}
        addresses = {CONTROL_UNIT: Addresses(listen=readings.bind, broadcast=self._prices.bind)}
        for name, place in self._places.items():
            addresses[name] = Addresses(listen=place.bind, calls={CONTROL_UNIT: readings.dial})
        self.roles = {name: ServedRole(config, addresses[name], keys.get(name)) for name, config in configs.items()}
        own_keys = {out / f"{name}.toml": {"name": name, "keys": f"{name}.key"} for name in guests}
        self.files = own_keys or {out / "agent.toml": {}}

    def write_files(self, quota: QuotaPlan) -> None:
        """Writes the programs' files. An existing file is updated only if just its timing or capacities differ."""
        servers = [
            {"name": top, "address": at.dial, "capacity": quota.capacity(top)} for top, at in self._places.items()
        ]
        common = {"format": FORMAT, "speed": quota.speed, "patience": quota.patience_seconds}
        common |= {"lease": quota.lease_seconds} if quota.lease_seconds else {}
        documents = {
            path: common | {"prices": self._prices.dial, "servers": servers} | own for path, own in self.files.items()
        }
        contents = {path: tomli_w.dumps(document).encode() for path, document in documents.items()}
        ours = {path for path, document in documents.items() if _differs_only_in_figures(path, document)}
        write_for_user({path: content for path, content in contents.items() if path not in ours})
        for path in ours:
            try:
                if parse_toml(path.read_bytes()) != documents[path]:
                    replace_file(path, contents[path])
            except OSError as error:
                raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _differs_only_in_figures(path: Path, document: dict[str, Any]) -> bool:
    def without_figures(data: dict[str, Any]) -> dict[str, Any]:
        servers = [server | {"capacity": list(server["capacity"])} for server in data["servers"]]
        return {key: value for key, value in data.items() if key not in _FIGURES} | {"servers": servers}

    try:
        return without_figures(parse_toml(path.read_bytes())) == without_figures(document)
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _config(name: str, kind: Kind, role: type[Role]) -> RoleConfig:
    return RoleConfig(name=name, kind=kind, role=role, settings={}, contract=SERVED_CONTRACT)


def _keys(hubs: dict[str, RoleConfig], guests: list[str], quota: QuotaPlan, out: Path) -> dict[str, Keyring]:
    configs = dict(hubs)
    for name in guests:
        configs[name] = _config(name, Kind.AGENT, Role)
        configs[name].calls, configs[name].follows = (
            dict.fromkeys(quota.trees, Kind.SERVER),
            {CONTROL_UNIT: Kind.CONTROL_UNIT},
        )
    for config in hubs.values():
        config.encrypted = True
    taken = {f"{name}.key" for name in guests}
    paths = {name: out / (f"{name}.key" if name in guests else file_name(name, ".key", taken)) for name in configs}
    try:
        if not any(path.exists() for path in paths.values()):
            out.mkdir(parents=True, exist_ok=True)
            fresh = issue_keys({name: [config] for name, config in configs.items()})
            for name, path in paths.items():
                write_new(path, [key_file(fresh[name])], mode=PRIVATE)
        keys = {name: read_keys(paths[name]) for name in hubs}
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from None
    except ValueError as error:
        raise InputError(str(error)) from None
    if any(keys[name].callers.keys() != config.callers.keys() for name, config in hubs.items()):
        raise InputError(
            f"{out}: holds the keys of other servers, or of another number of programs. Choose another --out"
        )
    return keys
