"""The commands that list and write scenarios."""

from pathlib import Path
from typing import Annotated, Any

import typer

from apportion.protocol.text import printable

from .common import Json, print_json, refusing_bad_input

_OF_EVERY_IMPORT = ("file_format", "file", "output", "json")


def list_(json: Json = False) -> None:
    """Show the built-in scenarios and algorithms."""
    from apportion.inputs.source import Source
    from apportion.problems.registry import ALGORITHMS
    from apportion.scenarios.catalog import BUILT_IN
    from apportion.scenarios.plugins import offered

    from .display import show_catalog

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
    name: Annotated[str, typer.Argument(help="The name of a built-in scenario.")],
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="The folder to copy its files into.")] = Path(),
    json: Json = False,
) -> None:
    """Copy a built-in scenario, to edit it."""
    from apportion.deploy.writing import write_for_user
    from apportion.scenarios.catalog import built_in_files

    with refusing_bad_input():
        files = {folder / file: content for file, content in built_in_files(name).items()}
        write_for_user(files)
    _announce(list(files), [], json=json)


def _option(format_name: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=f"{format_name}: {text}")


def import_(
    context: typer.Context,
    file_format: Annotated[str, typer.Argument(metavar="FORMAT", help="matpower, graphml (also for GML) or charging.")],
    file: Annotated[Path, typer.Argument(help="The file to read.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE", help="The scenario file to write.")],
    lines: Annotated[
        str | None, _option("matpower", "powermodels|matpower", "add the lines' limits, in this DC model.")
    ] = None,
    demands: Annotated[
        Path | None, _option("graphml", "TABLE", "a table of the flows, with the source and the target of each.")
    ] = None,
    default_rate: Annotated[
        float | None, _option("graphml", "MBIT/S", "the speed of links for which the file gives none.")
    ] = None,
    placement: Annotated[
        bool, typer.Option("--placement", help="graphml: make a placement problem, with the nodes as servers.")
    ] = False,
    two_way: Annotated[
        bool, typer.Option("--two-way", help="graphml: let each directed link carry traffic both ways.")
    ] = False,
    speed_key: Annotated[str | None, _option("graphml", "NAME", "the edge attribute that holds the speed.")] = None,
    speed_unit: Annotated[
        str | None, _option("graphml", "UNIT", "the unit of speeds that have none, such as Mbit/s.")
    ] = None,
    day: Annotated[str | None, _option("charging", "YYYY-MM-DD", "take the cars that arrive on this day.")] = None,
    days: Annotated[int | None, _option("charging", "N", "take this many days, starting with --day.")] = None,
    where: Annotated[
        list[str] | None,
        _option("charging", "COLUMN=VALUE", "take only the records with this value, such as one site's. Repeatable."),
    ] = None,
    capacity: Annotated[
        float | None,
        _option("charging", "KW", "the most power for the whole site. It sets the scenario's `limit`."),
    ] = None,
    limits: Annotated[
        Path | None, _option("charging", "TABLE", "a table of the site's power limit by time of day.")
    ] = None,
    min_power: Annotated[
        float | None, _option("charging", "KW", "the least power that a charger gives when it is on.")
    ] = None,
    round_seconds: Annotated[
        float | None, _option("charging", "S", "the length of a round in seconds; 10 by default.")
    ] = None,
    charger_power: Annotated[
        float | None, _option("charging", "KW", "the most power for one car; 6.6 by default.")
    ] = None,
    arrival: Annotated[
        str | None, _option("charging", "COLUMN", "the column of arrival times. Join two columns as DATE+TIME.")
    ] = None,
    departure: Annotated[str | None, _option("charging", "COLUMN", "the column of departure times.")] = None,
    duration: Annotated[
        str | None, _option("charging", "COLUMN", 'the column of lengths of stay, such as "Stay (min)".')
    ] = None,
    energy: Annotated[str | None, _option("charging", "COLUMN", "the column of the energy that each car took.")] = None,
    date_order: Annotated[
        str | None, _option("charging", "dmy|mdy|ymd", "the order of day, month and year in a date such as 03/04/2018.")
    ] = None,
    swap_dates: Annotated[
        bool, typer.Option("--swap-dates", help="charging: repair dates whose day and month were swapped.")
    ] = False,
    time_zone: Annotated[
        str | None, _option("charging", "ZONE", "the site's time zone, such as America/Denver.")
    ] = None,
    encoding: Annotated[str | None, _option("tables", "NAME", "the text encoding, such as cp1250.")] = None,
    decimal: Annotated[str | None, _option("tables", ".|,", "the decimal mark.")] = None,
    sheet: Annotated[str | None, _option("tables", "NAME", "the sheet to read from a workbook.")] = None,
    json: Json = False,
) -> None:
    """Make a scenario from a grid, a network map or a charging log."""
    from apportion.deploy.writing import write_for_user
    from apportion.scenarios.importers import import_file

    options = {key: value for key, value in context.params.items() if key not in _OF_EVERY_IMPORT}
    options |= {"demands": demands, "limits": limits, "where": where or None}
    with refusing_bad_input():
        imported = import_file(file_format, file, **options)
        write_for_user({output: imported.checked_text(file).encode()})
    _announce([output], imported.notes, json=json)


def _announce(files: list[Path], notes: list[str], *, json: bool) -> None:
    """Says which files were written, and then gives the notes. The first file is the scenario."""
    import shlex

    if json:
        print_json({"files": [str(file) for file in files], "notes": notes})
        return
    written = f"Wrote {', '.join(map(str, files))}. Run it with: apportion run {shlex.quote(str(files[0]))}"
    for line in (written, *notes):
        print(printable(line))
