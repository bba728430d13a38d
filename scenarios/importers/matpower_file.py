"""Reads the matrices of a MATPOWER case. The file is read as text and never executed."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from apportion.inputs.errors import InputError
from apportion.inputs.reading.files import decode, read_bytes
from apportion.protocol.text import quote

_COMMENT = re.compile(r"(\.\.\.).*|[%#].*")
_REASSIGNED = re.compile(r"^[ \t]*+mpc[ \t]*+=", re.MULTILINE)
# The only computation that is recognized. MATPOWER's distribution cases end with it, to convert loads to MW.
_KILOWATTS = re.compile(r"^(mpc\.bus\(:, ?\[PD,? QD\]\)) = \1 ?/ ?(?:1e3|1000);$", re.MULTILINE)


class Row(NamedTuple):
    """One row of a matrix."""

    place: str  # for messages
    cells: list[str]  # only the cells that are used must be plain numbers

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def at(self, column: int, what: str, *, may_be: float | None = None) -> float:
        if column >= len(self.cells):
            raise self.error(f"has {len(self.cells)} columns, but {what} is column {column + 1}")
        try:
            # MATLAB accepts 1d3, but not 1_000.
            value = float(self.cells[column].lower().replace("d", "e").replace("_", "?"))
        except ValueError:
            raise self.error(f"{quote(self.cells[column])} is not a number") from None
        if not math.isfinite(value) and value != may_be:
            raise self.error(f"{what} must be a finite number, not {value}")
        return value


class CaseFile:
    """The code of one case, without its comments."""

    def __init__(self, path: Path) -> None:
        # Only comments can be affected by the code page.
        code = "\n".join(_code_lines(decode(read_bytes(path), path).content))
        # `conversions` counts the statements that convert the loads from kW to MW.
        self.path, (self._code, self.conversions) = path, _KILOWATTS.subn("", code)
        if whole := _REASSIGNED.search(self._code, max(self._code.find(".bus"), 0)):
            raise _computed(self._code, whole, "mpc is", path)

    def has(self, name: str) -> bool:
        return bool(re.search(rf"\.{name}\b\s*+=(?!=)", self._code))

    def matrix(self, name: str) -> list[Row]:
        return _matrix(self._code, name, self.path)

    def base_power(self) -> float:
        """Returns baseMVA, the power in MVA to which per-unit values refer."""
        found = re.findall(r"\.baseMVA\s*+=([^;\n]*+)", self._code)
        base = Row(f"{self.path}: mpc.baseMVA", [text.strip() for text in found]).at(0, "it") if len(found) == 1 else 0
        if base <= 0:
            raise InputError(f"{self.path}: needs one mpc.baseMVA, which is above 0, to give the lines' figures a unit")
        return base


def _code_lines(text: str) -> Iterator[str]:
    """Yields each line without its comment. Block comments may be nested."""
    depth = 0
    for line in text.split("\n"):
        depth += line.strip() in ("%{", "#{")
        yield "" if depth else _COMMENT.sub(r"\1", line).rstrip()
        depth -= depth > 0 and line.strip() in ("%}", "#}")


def _matrix(code: str, name: str, path: Path) -> list[Row]:
    """Reads the matrix from its one literal assignment. A matrix that code computes or changes is refused."""
    assignments = list(
        re.finditer(
            rf"\b\w++\.{name}\b\s*+(\([^=\n]{{0,999}}\))?\s*+=(?!=)(?:\s|\.\.\.)*+(?:\[([^][]*+)\]\s*?(?:[;,]|$))?",
            code,
            re.MULTILINE,
        )
    )
    if not assignments:
        raise InputError(f"{path}: has no mpc.{name}. A MATPOWER case with costs has mpc.bus, mpc.gen and mpc.gencost")
    found = assignments[-1]
    if len(assignments) > 1 or found[1] or found[2] is None:
        raise _computed(code, found, f"mpc.{name} is cut short, or", path)
    rows: list[Row] = []
    carried = ""
    for line, text in enumerate(found[2].split("\n"), start=code.count("\n", 0, found.start(2)) + 1):
        if text.endswith("..."):
            carried += text.removesuffix("...") + " "
            continue
        for cells in filter(None, (row.replace(",", " ").split() for row in (carried + text).split(";"))):
            place = f"{path}: line {line}: mpc.{name} row {len(rows) + 1}"
            rows.append(Row(place, cells))
            if name != "gencost" and len(cells) != len(rows[0].cells):
                raise rows[-1].error(f"has {len(cells)} columns, but the first row has {len(rows[0].cells)}")
        carried = ""
    return rows


def _computed(code: str, found: re.Match[str], what: str, path: Path) -> InputError:
    line = code.count("\n", 0, found.start()) + 1
    advice = "Write the numbers out, by hand or with MATPOWER's savecase"
    return InputError(f"{path}: line {line}: {what} computed by code, which is never run here. {advice}")
