"""Finds a scenario by its built-in name or its path."""

import os
from pathlib import Path

from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.protocol.text import quote, suggest

RESOLVED_FILE = "scenario.toml"
"""The name of the scenario file in a run folder."""

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).with_name("builtin").glob("*.toml"))}


def open_scenario(scenario: str | os.PathLike[str]) -> Source:
    """Opens a built-in scenario, a file, or the scenario in a run folder. A built-in name wins over a file."""
    if isinstance(scenario, str) and scenario in BUILT_IN:
        source = Source(BUILT_IN[scenario], scenario)
        if Path(f"{scenario}.toml").is_file():
            source.warnings.append(f"this is the built-in {scenario}. For the file in this folder, use {scenario}.toml")
        return source
    path = Path(scenario)
    if os.path.isdir(path):  # noqa: PTH112 - unlike Path.is_dir, this never raises
        path /= RESOLVED_FILE
    elif not os.path.lexists(path) and len(path.parts) == 1 and not path.suffix:
        name = str(scenario)
        raise InputError(f"no file or built-in scenario is named {quote(name)}. {suggest(name, BUILT_IN)}")
    return Source(path, str(path))


def built_in_files(name: str) -> dict[str, bytes]:
    """Returns the content of a built-in scenario's file and then of its tables, by file name."""
    if name not in BUILT_IN:
        raise InputError(f"no built-in scenario is named {quote(name)}. {suggest(name, BUILT_IN)}")
    path = BUILT_IN[name]
    document = Source(path, name).document
    tables = [entry["table"] for section in ("servers", "agents") for entry in document[section] if "table" in entry]
    return {file: path.with_name(file).read_bytes() for file in (path.name, *tables)}
