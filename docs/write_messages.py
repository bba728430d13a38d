"""Writes the table of messages in protocol.md from their declarations: python docs/write_messages.py"""

import inspect
import re
import typing
from dataclasses import fields
from pathlib import Path

from apportion.protocol.messages import Amounts, Hello
from apportion.protocol.quota_messages import QUOTA_CONTRACT
from apportion.scenarios.algorithms import ALGORITHMS

PAGE = Path(__file__).with_name("protocol.md")
TYPES = {int: "int", float: "float", str: "str", Amounts: "bin"}


def spelled(annotation: object) -> str:
    return f"[{TYPES[typing.get_args(annotation)[0]]}]" if typing.get_origin(annotation) else TYPES[annotation]


def table() -> str:
    clauses = QUOTA_CONTRACT.union(*(algorithm.contract for algorithm in ALGORITHMS.values()))
    lines = ["| code | kind | fields | plane | from → to | meaning |", "|---|---|---|---|---|---|"]
    for message in sorted({Hello, *(clause.message for clause in clauses)}, key=lambda message: message.code):
        hints = typing.get_type_hints(message)
        layout = ", ".join(f"{field.name}: {spelled(hints[field.name])}" for field in fields(message))
        ends = sorted(f"{sender} → {receiver}" for sender, each, receiver in clauses if each is message)
        meaning = " ".join(inspect.getdoc(message).split())
        cells = (message.code, f"`{message.kind}`", layout, message.plane, ", ".join(ends) or "any", meaning)
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def current_page() -> str:
    return re.sub(r"\| code \|.*\n(\|.*\n)+", lambda _: table(), PAGE.read_text(encoding="utf-8"), count=1)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
