"""What an importer gives."""

from pathlib import Path
from typing import Any, NamedTuple

from ...protocol.text import printable
from ..scenario import FORMAT, read_scenario
from ..source import Source
from ..writing import to_toml


class Imported(NamedTuple):
    description: str
    document: dict[str, Any]  # the scenario, less its format and description
    notes: list[str]  # what was used, assumed and left out

    def checked_text(self, origin: Path) -> str:
        """The scenario file. Raises `InputError` if it would not run."""
        text = to_toml({"format": FORMAT, "description": printable(self.description)} | self.document)
        read_scenario(Source(origin, f"{origin}, as a scenario", text), {})
        return text
