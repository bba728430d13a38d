"""Writes a scenario as readable TOML, with a block for each entry and a line for each key."""

from typing import Any

import tomli_w

_SECTIONS = ("parameters", "faults", "servers", "agents")
_MOST_IN_A_LINE = 2  # a list with more tables than this gets a line for each


def to_toml(document: dict[str, Any]) -> str:
    blocks = [_lines({key: value for key, value in document.items() if key not in _SECTIONS})]
    blocks += [f"[{section}]\n{_lines(document[section])}" for section in _SECTIONS[:2] if document.get(section)]
    blocks += [f"[[{section}]]\n{_lines(entry)}" for section in _SECTIONS[2:] for entry in document[section]]
    return "\n".join(blocks)


def _lines(table: dict[str, Any]) -> str:
    return "".join(f"{_pair(key, value)}\n" for key, value in table.items() if value is not None)


def _pair(key: str, value: Any) -> str:
    return tomli_w.dumps({key: 0}).removesuffix("0\n") + _inline(value)


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pair(key, each) for key, each in value.items()) + " }"
    if isinstance(value, list) and len(value) > _MOST_IN_A_LINE and isinstance(value[0], dict):
        return "[\n" + "".join(f"    {_inline(each)},\n" for each in value) + "]"
    if isinstance(value, list):
        return "[" + ", ".join(map(_inline, value)) + "]"
    return tomli_w.dumps({"": value}).removeprefix('"" = ').rstrip("\n")
