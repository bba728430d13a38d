"""The run folder: the scenario that repeats the run, and its results."""

import copy
import json
import os
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any

from ..analysis.judge import Judge, Score, Sheet, Solution
from ..protocol.text import printable
from ..scenarios.catalog import RESOLVED_FILE
from ..scenarios.errors import InputError
from ..scenarios.scenario import Scenario
from ..scenarios.writing import to_toml
from .writing import csv_chunks, file_name, write_for_user, write_new

_LOGS = "logs"
_RESULTS = (_LOGS, "summary.json", "allocation.csv", "series.csv", "agent_series.csv", "server_series.csv")


class RunFolder:
    def __init__(self, out: Path | None, scenario: Scenario) -> None:
        """Claims the folder and writes the scenario into it, so that a bad place shows before the run."""
        try:
            self.path = _claim_new(scenario.name) if out is None else out
            self.logs = self.path / _LOGS
            if any(os.path.lexists(self.path / name) for name in _RESULTS):
                raise FileExistsError
            write_for_user({self.path / name: content for name, content in _scenario_files(scenario).items()})
            self.logs.mkdir()  # of two runs that got this far together, only one can
        except FileExistsError:
            raise InputError(
                f"{out}: already holds results, which are never overwritten. Choose another --out"
            ) from None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None

    def save(self, judge: Judge, score: Score | None, solution: Solution, summary: dict[str, Any]) -> None:
        """The summary comes last, so a folder that has one is complete."""
        sheets = solution.sheets | (score.sheets | {"allocation.csv": _allocation(judge, score)} if score else {})
        for name, sheet in sheets.items():
            write_new(self.path / name, csv_chunks(sheet))
        lines = [f"{summary['status']} on the {summary['runtime']}", summary["failure"], *summary["warnings"]]
        lines += [f"{loss['name']} {loss['cause']} at {loss['at']:g}" for loss in summary["lost"]]
        write_new(self.logs / "launcher.log", (f"{printable(line)}\n".encode() for line in lines if line))
        write_new(self.path / "summary.json", [to_json(summary).encode()])


def to_json(document: object) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _claim_new(scenario: str) -> Path:
    Path("runs").mkdir(exist_ok=True)
    stem, taken = f"{datetime.now():%Y%m%d-%H%M%S}-{scenario}", set[str]()
    while True:
        path = Path("runs", file_name(stem, "", taken))
        try:
            path.mkdir()
        except FileExistsError:
            continue
        return path


def _scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """The resolved file, with its tables beside it as they were read."""
    taken = {RESOLVED_FILE, *_RESULTS}
    copies = {table: file_name(PureWindowsPath(table).stem, ".csv", taken) for table in scenario.tables}
    document = copy.deepcopy(scenario.document)
    for entry in (*document["servers"], *document["agents"]):
        if "table" in entry:
            entry["table"] = copies[entry["table"]]
    return {copies[table]: data for table, data in scenario.tables.items()} | {
        RESOLVED_FILE: to_toml(document).encode()
    }


def _allocation(judge: Judge, score: Score) -> Sheet:
    rows = (
        (name, *cells)
        for name, got, best in zip(judge.holders, score.allocation.tolist(), score.optimum.tolist(), strict=True)
        for cells in zip(judge.quantities, got, best, strict=True)
    )
    return Sheet(("name", "quantity", "allocation", "optimum"), rows)
