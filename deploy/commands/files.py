"""The commands that list and write scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from ...protocol.text import printable, quote, suggest
from .common import Json, print_json, refusing_bad_input


def list_(json: Json = False) -> None:
    """Show the built-in scenarios and algorithms."""
    from ...scenarios.algorithms import ALGORITHMS
    from ...scenarios.catalog import BUILT_IN
    from ...scenarios.plugins import offered
    from ...scenarios.source import Source
    from ..display import show_catalog

    documents = {name: Source(path, name).document for name, path in BUILT_IN.items()}
    catalog = {
        "scenarios": [
            {"name": name, "algorithm": document["algorithm"], "description": document["description"]}
            for name, document in documents.items()
        ],
        "algorithms": [
            {"name": name, "problem": algorithm.problem.kind, "description": algorithm.summary}
            for name, algorithm in ALGORITHMS.items()
        ]
        + [{"name": name, "problem": "", "description": f"Installed: {path}"} for name, path in offered().items()],
    }
    print_json(catalog) if json else show_catalog(catalog)


def new(
    name: Annotated[str, typer.Argument(help="A built-in scenario.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where its files go.")] = Path(),
    json: Json = False,
) -> None:
    """Copy a built-in scenario, to edit it."""
    from ...scenarios.catalog import built_in_files
    from ..writing import write_for_user

    with refusing_bad_input():
        files = {folder / file: content for file, content in built_in_files(name).items()}
        write_for_user(files)
    _announce(list(files), [], json=json)


def import_(
    file_format: Annotated[str, typer.Argument(metavar="FORMAT", help="matpower")],
    file: Annotated[Path, typer.Argument(help="The file to read.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The scenario file to write.")],
    json: Json = False,
) -> None:
    """Turn a file in another format into a scenario."""
    from ...scenarios.errors import InputError
    from ...scenarios.importers import IMPORTERS
    from ..writing import write_for_user

    with refusing_bad_input():
        if file_format not in IMPORTERS:
            raise InputError(f"no format is named {quote(file_format)}. {suggest(file_format, IMPORTERS)}")
        imported = IMPORTERS[file_format](file)
        write_for_user({output: imported.checked_text(file).encode()})
    _announce([output], imported.notes, json=json)


def _announce(files: list[Path], notes: list[str], *, json: bool) -> None:
    """The first file is a scenario."""
    import shlex

    if json:
        print_json({"files": [str(file) for file in files], "notes": notes})
        return
    written = f"Wrote {', '.join(map(str, files))}. Run it with: apportion run {shlex.quote(str(files[0]))}"
    for line in (*notes, written):
        print(printable(line))
