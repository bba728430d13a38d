"""Writes the table of messages in protocol.md from their declarations: python docs/write_messages.py"""

import inspect
import re
import typing
from pathlib import Path

from msgspec.structs import fields

from apportion.problems.registry import ALGORITHMS
from apportion.problems.share.algorithms.broadcast import RELAY_MESSAGES
from apportion.problems.share.algorithms.masking import MASKED_MESSAGES
from apportion.protocol.messages.message import Amounts, Hello, Number, Whole, Words, code_of
from apportion.protocol.messages.programs import SERVED_CONTRACT

PAGE = Path(__file__).parent / "reference" / "protocol.md"
TYPES = {Whole: "int", Number: "float", str: "str", Amounts: "bin", Words: "bytes"}


def spelled(annotation: object) -> str:
    return TYPES.get(annotation) or f"[{TYPES[typing.get_args(annotation)[0]]}]"


def table() -> str:
    clauses = SERVED_CONTRACT.union(
        RELAY_MESSAGES, MASKED_MESSAGES, *(algorithm.whole_contract for algorithm in ALGORITHMS.values())
    )
    lines = ["| code | kind | fields | plane | from → to | meaning |", "|---|---|---|---|---|---|"]
    for message in sorted(
        {Hello, *(clause.message for clause in clauses)}, key=lambda each: (code_of(each), each.__name__)
    ):
        layout = ", ".join(f"{field.name}: {spelled(field.type)}" for field in fields(message))
        ends = sorted(f"{sender} → {receiver}" for sender, each, receiver in clauses if each is message is not Hello)
        meaning = " ".join(inspect.getdoc(message).split())
        cells = (code_of(message), f"`{message.kind}`", layout, message.plane, ", ".join(ends) or "any", meaning)
        lines.append(f"| {' | '.join(map(str, cells))} |")
    return "\n".join(lines) + "\n"


def current_page() -> str:
    return re.sub(r"\| code \|.*\n(\|.*\n)+", lambda _: table(), PAGE.read_text(encoding="utf-8"), count=1)


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
