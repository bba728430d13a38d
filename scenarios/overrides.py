"""Applies changes to a scenario by dotted key, as `--set` does."""

import copy
from typing import Any

from apportion.inputs.errors import InputError
from apportion.inputs.limits import MAX_KEY_DEPTH
from apportion.inputs.reading.toml import parse_document
from apportion.inputs.source import Source
from apportion.protocol.roles.settings import as_plain_data
from apportion.protocol.text import quote, suggest


def parse_assignment(assignment: str) -> tuple[str, Any]:
    """Splits `KEY=VALUE`. The value is read as TOML, or as plain text if it is not valid TOML."""
    key, equals, text = assignment.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set {quote(assignment)}: needs the form KEY=VALUE, such as parameters.margin=0.9")
    try:
        return key.strip(), parse_document(f"value = {text}")["value"]
    except ValueError:
        return key.strip(), text.strip()


def key_steps(key: str) -> list[str]:
    """Splits a dotted key, in which `agents[0]` means `agents.0`."""
    return key.replace("[", ".").replace("]", "").split(".")


def override(source: Source, key: str, value: Any) -> None:
    """Sets a dotted key. A part of the key selects from a list by an entry's name, its position from 0, or `*`."""
    steps = key_steps(key)
    if len(steps) > MAX_KEY_DEPTH:
        raise source.error(key[:100], f"has more than the limit of {MAX_KEY_DEPTH} steps")
    try:
        _assign(source.document, steps, as_plain_data(value))
    except LookupError as error:
        raise source.error(key, f"cannot be set: {error.args[0]}") from None


def _assign(target: Any, steps: list[str], value: Any) -> None:
    if isinstance(target, list):
        positions, rest = _select(target, steps)
        if not rest:
            raise LookupError("name a key of the entry too")
        for position in positions:
            _assign(target[position], rest, value)
    elif not isinstance(target, dict):
        raise LookupError(f"the key before {quote(steps[0])} holds one value and not a table. Set that key instead")
    else:
        for key in list(target) if steps[0] == "*" else steps[:1]:
            if len(steps) == 1:
                target[key] = copy.deepcopy(value)
            else:
                _assign(target.setdefault(key, {}), steps[1:], value)


def _select(entries: list[Any], steps: list[str]) -> tuple[list[int], list[str]]:
    if steps[0] == "*":
        return list(range(len(entries))), steps[1:]
    names = {str(entry["name"]): i for i, entry in enumerate(entries) if isinstance(entry, dict) and "name" in entry}
    for length in range(len(steps), 0, -1):  # a name may contain dots
        if (name := ".".join(steps[:length])) in names:
            return [names[name]], steps[length:]
    if steps[0].isdecimal() and int(steps[0]) < len(entries):
        return [int(steps[0])], steps[1:]
    raise LookupError(f"no entry is named {quote(steps[0])}. {suggest(steps[0], [*names, '*'])}")
