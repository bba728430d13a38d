"""Writes the settings and keys with which an outside program plays an agent.

The files use a simple subset of TOML, with each value on one line, so a program needs no library to read them.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from apportion.deploy.writing import PRIVATE, file_name, write_new
from apportion.formulas.points import ALONG, CURVE
from apportion.protocol.messages.rounds import checksum_of
from apportion.protocol.roles.clocks import Clock
from apportion.protocol.roles.config import RoleConfig
from apportion.protocol.roles.role import RoleError
from apportion.protocol.roles.settings import as_plain_data
from apportion.protocol.transport.curve import Keyring

FOLDER = "outside"
FORMAT = 1

_TOLD_OTHERWISE = ("join", "servers", "neighbours")  # settings of a rule that the file has under another key
_SEGMENTS = re.compile(rf"{ALONG}\((\w+),{CURVE.pattern}\)")
_COEFFICIENT = re.compile(r"(?<!\w)_([0-9]+)(?!\w)")


@dataclass
class ProgramFiles:
    """The settings and keys for one program."""

    settings: dict[str, Any]
    keys: dict[str, Any] | None

    def write(self, folder: Path, taken: set[str]) -> Path:
        """Writes the files, readable only by their owner, and returns the path of the settings.

        The settings are written last, so a program that waits for them finds its keys already there.
        """
        path = folder / file_name(self.settings["name"], ".toml", taken)
        key_path = path.with_suffix(".key")
        try:
            folder.mkdir(exist_ok=True)
            if self.keys:
                write_new(key_path, _lines(self.keys), mode=PRIVATE)
            write_new(path, _lines(self.settings | {"keys": key_path.name if self.keys else ""}), mode=PRIVATE)
        except OSError as error:
            raise RoleError(f"cannot write {path}: {error.strerror}") from error
        return path


def link_program(
    proxy: RoleConfig, clock: Clock, endpoint: Callable[[str], tuple[str, str]], keys: Keyring | None
) -> ProgramFiles:
    """Assigns the proxy an address for each of the program's sockets, and gives it the program's public key.

    `endpoint` returns an address to bind and the address to connect to. Only the proxy's sockets accept the program's
    key.
    """
    roles = proxy.calls | proxy.callers | proxy.follows
    endpoints = {name: endpoint(proxy.name) for name in roles}
    proxy.settings["listen"] = {name: bind for name, (bind, _) in endpoints.items()}
    links = [
        {"name": name, "kind": kind.value, "socket": "SUB" if name in proxy.follows else "DEALER"}
        | {"address": endpoints[name][1], **_resources_of(proxy, name)}
        for name, kind in roles.items()
    ]
    settings = _settings_of(proxy, clock) | {"links": links}
    if keys is None:
        return ProgramFiles(settings, None)
    public, secret = (key.decode() for key in zmq.curve_keypair())
    proxy.settings["program_key"] = public
    for_each = {"server_key": keys.public, "routing_id": keys.ticket_for(public) + proxy.name}
    return ProgramFiles(settings, {"public": public, "secret": secret, **for_each})


def _settings_of(proxy: RoleConfig, clock: Clock) -> dict[str, Any]:
    assert proxy.rule is not None
    own, rule = proxy.settings, proxy.rule.settings
    parameters = {key: _flat(value) for key, value in own["parameters"].items() if key not in _TOLD_OTHERWISE}
    if "forgetting" in rule:
        parameters["forgetting"] = rule["forgetting"]
    need = own.get("need")
    return {
        "format": FORMAT,
        "name": proxy.name,
        "keys": "",
        "algorithm": own["algorithm"],
        "clock": clock.name,
        "speed": float(clock.speed),
        "patience": own["patience"] / clock.speed,
        **{key: own[key] for key in ("rounds", "join", "leave")},
        "seed": rule["seed"],
        "checksums": [checksum_of(name) for name in (proxy.name, *own["relays"])],
        "resources": rule["resources"],
        "cost": _spelled_out(rule["formula"], np.ravel(rule["coefficients"]).tolist()),
        **{key: np.ravel(rule[key]) for key in ("minimum", "maximum")},
        **({"need": need["amounts"], "min_on": need["min_on"]} if need else {}),
        "parameters": parameters,
    }


def _flat(setting: Any) -> Any:
    """Flattens a table that has a row or a column for each agent of a pack, because here there is only one agent."""
    return setting.ravel() if isinstance(setting, np.ndarray) and 1 in setting.shape else setting


def _resources_of(proxy: RoleConfig, role: str) -> dict[str, Any]:
    servers, masking = proxy.settings["servers"], proxy.settings.get("masking", {})
    if role in masking:
        return {"resources": servers[role], "partner": masking[role]["partner"], "mask_units": masking[role]["units"]}
    metered = next((server for server, masks in masking.items() if masks["partner"] == role), role)
    return {"resources": servers[metered]} if metered in servers else {}


def _spelled_out(template: str, coefficients: list[float]) -> str:
    """Returns the formula with its numbers filled in. A convex cost given as points becomes a `max` of lines."""

    def lines(found: re.Match[str]) -> str:
        firsts = range(int(found[2]), int(found[2]) + 3 * int(found[3]), 3)
        return f"max({','.join(f'({found[1]}-_{at})*_{at + 2}+_{at + 1}' for at in firsts)})"

    def number(found: re.Match[str]) -> str:
        text = repr(coefficients[int(found[1])])
        return f"({text})" if text.startswith("-") else text

    return _COEFFICIENT.sub(number, _SEGMENTS.sub(lines, template))


def _lines(document: Mapping[str, Any]) -> Iterator[bytes]:
    plain = as_plain_data(dict(document))
    tables = [("[parameters]", plain.pop("parameters"))] if "parameters" in plain else []
    tables += [("[[links]]", link) for link in plain.pop("links", ())]
    for header, table in [("", plain), *tables]:
        lines = ["", header] * bool(header) + list(_pairs(table))
        yield "".join(f"{line}\n" for line in lines).encode()


def _pairs(table: Mapping[str, Any]) -> Iterator[str]:
    """Yields the table's lines. Settings that are None are left out, because TOML cannot express them."""
    for key, value in table.items():
        if value is not None:
            yield f"{key if re.fullmatch('[A-Za-z0-9_-]+', str(key)) else _value(str(key))} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{{', '.join(_pairs(value))}}}"
    if isinstance(value, list | bytes):
        return f"[{', '.join(map(_value, value))}]"
    if value is None or isinstance(value, float):
        return "nan" if value is None else repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
