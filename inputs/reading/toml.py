"""Parses TOML, with a limit on the depth of nesting."""

import re
import tomllib
from typing import Any

from apportion.inputs.limits import MAX_KEY_DEPTH

from .formats import text_format

_STEP = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+"""
# The parser's time and memory grow with the square of a dotted key's length, so long keys are rejected first.
_LONG_KEY = re.compile(rf"(?:^|[{{,])[ \t]*+\[{{0,2}}+[ \t]*+(?:{_STEP}\.[ \t]*+){{{MAX_KEY_DEPTH}}}", re.MULTILINE)
_TOO_DEEP = f"its tables and lists are nested more than {MAX_KEY_DEPTH} deep, which is the limit"


def parse_document(text: str) -> dict[str, Any]:
    """Returns the parsed document. Raises ValueError with the cause if the text is invalid or nested too deeply."""
    if _LONG_KEY.search(text):
        raise ValueError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{error}{_advice(str(error), text)}") from None
    level: list[Any] = [document]
    for _ in range(MAX_KEY_DEPTH):
        inner = (each for outer in level for each in (outer.values() if type(outer) is dict else outer))
        level = [each for each in inner if type(each) in (dict, list)]
    if level:
        raise ValueError(_TOO_DEEP)
    return document


def _advice(cause: str, text: str) -> str:
    """Returns advice if the file has another format, or a mistake typical of Windows paths or word processors."""
    if found := text_format(text):
        return f". The file is {found.name}. Give the scenario in TOML"
    place = re.search(r"at line (\d+)", cause)
    line = text.split("\n", int(place[1]))[int(place[1]) - 1] if place else ""
    if re.search("[“”„‘’]", line):
        return '. Use straight quotes (") in place of curly ones'
    if re.search(r'"[^"]*\\', line):
        return ". Write a path with / between its folders, or put it in single quotes"
    if re.search(r"=\s*[-+]?\d+\s*(\^|\*\*)", line):
        return ". Only a formula may hold arithmetic. Write the number out"
    return ""
