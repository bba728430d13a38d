"""The roles, addresses and keys of a served quota, and the files with which programs join it.

The same options give the same addresses, and keys are kept, so programs rejoin a `serve` that is started again.
"""

from dataclasses import dataclass
from pathlib import Path

import tomli_w

from apportion.agents.clients.client_config import FORMAT
from apportion.control_unit.share.quota import QuotaPricer
from apportion.deploy.cluster.keys import issue_keys
from apportion.deploy.cluster.layout import key_file
from apportion.deploy.cluster.site import Hosts, Site
from apportion.deploy.writing import PRIVATE, file_name, write_for_user, write_new
from apportion.inputs.errors import InputError
from apportion.protocol.messages.contract import CONTROL_UNIT, Kind
from apportion.protocol.messages.quota import QUOTA_CONTRACT
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import Role
from apportion.protocol.transport.addresses import Addresses
from apportion.protocol.transport.curve import Keyring, read_keys
from apportion.scenarios.quota import QuotaPlan
from apportion.servers.share.quota import Quota

_WARM_UP_SECONDS = 1.0  # above the longest pause between two attempts to dial


@dataclass(frozen=True)
class ServedRole:
    """One role of a served quota, with its addresses and its keys."""

    config: RoleConfig
    addresses: Addresses
    keys: Keyring | None


def set_up(quota: QuotaPlan, site: Site, programs: int, out: Path) -> tuple[list[ServedRole], list[Path]]:
    """With keys, each of `programs` gets a file of its own. Without, any number share one."""
    configs = _served_configs(quota)
    guests = [f"agent-{number}" for number in range(1, programs + 1)] if site.is_encrypted else []
    if clash := set(guests) & set(configs):
        raise InputError(f"a server is named {min(clash)}, as one of the programs would be. Rename it")
    for name in quota.servers:
        configs[name].callers, configs[name].is_open = dict.fromkeys(guests, Kind.AGENT), not guests
    keys = _keys(configs, guests, quota, out) if guests else {}

    hosts = Hosts(site)
    readings, prices = hosts.endpoint(CONTROL_UNIT), hosts.endpoint(CONTROL_UNIT)
    places = {name: hosts.endpoint(name) for name in quota.servers}
    addresses = {CONTROL_UNIT: Addresses(listen=readings.bind, broadcast=prices.bind)}
    addresses |= {name: Addresses(listen=at.bind, calls={CONTROL_UNIT: readings.dial}) for name, at in places.items()}
    resources = list(quota.capacity.items())
    client = {
        "format": FORMAT,
        "speed": quota.speed,
        "patience": quota.patience_seconds,
        "prices": prices.dial,
        "servers": [
            {"name": name, "address": places[name].dial, "capacity": dict(resources[j] for j in own)}
            for name, own in quota.servers.items()
        ],
    }
    documents = {name: client | {"name": name, "keys": f"{name}.key"} for name in guests} or {"agent": client}
    files = {out / f"{name}.toml": tomli_w.dumps(document).encode() for name, document in documents.items()}
    write_for_user(files)
    return [ServedRole(config, addresses[name], keys.get(name)) for name, config in configs.items()], list(files)


def _served_configs(quota: QuotaPlan) -> dict[str, RoleConfig]:
    capacity, timing = list(quota.capacity.values()), {"patience": quota.patience_seconds * quota.speed}
    unit = _config(CONTROL_UNIT, Kind.CONTROL_UNIT, QuotaPricer, {"servers": quota.servers})
    unit.callers, unit.followers = dict.fromkeys(quota.servers, Kind.SERVER), 1
    configs = {CONTROL_UNIT: unit}
    for name, own in quota.servers.items():
        settings = timing | {"capacity": [capacity[j] for j in own], "warm_up": _WARM_UP_SECONDS * quota.speed}
        configs[name] = _config(name, Kind.SERVER, Quota, settings)
        configs[name].calls = {CONTROL_UNIT: Kind.CONTROL_UNIT}
    return configs


def _config(name: str, kind: Kind, role: type[Role], settings: dict[str, object]) -> RoleConfig:
    return RoleConfig(name=name, kind=kind, role=role, settings=settings, contract=QUOTA_CONTRACT)


def _keys(hubs: dict[str, RoleConfig], guests: list[str], quota: QuotaPlan, out: Path) -> dict[str, Keyring]:
    configs = dict(hubs)
    for name in guests:
        configs[name] = _config(name, Kind.AGENT, Role, {})
        configs[name].calls, configs[name].follows = (
            dict.fromkeys(quota.servers, Kind.SERVER),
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
