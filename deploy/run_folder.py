"""Writes the run folder, which holds the results and a scenario file that repeats the run."""

import copy
import json
import os
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path, PureWindowsPath
from typing import Any, Self

from apportion.formulas.arrays import Floats
from apportion.inputs.errors import InputError
from apportion.inputs.reading.workbook import is_workbook
from apportion.problems.problem import Problem
from apportion.problems.registry import KINDS
from apportion.problems.scoring.scorer import Score, Scorer, Sheet, Solution
from apportion.protocol.text import printable
from apportion.report.page import render
from apportion.report.runs import runs_page
from apportion.scenarios.catalog import RESOLVED_FILE
from apportion.scenarios.scenario import Scenario
from apportion.scenarios.writing import to_toml

from . import journal
from .writing import csv_chunks, file_name, write_for_user, write_new

RUNS = Path("runs")
SUMMARY, REPORT = "summary.json", "report.html"

_LONG_ROWS = 10_000  # rows of the allocation that are converted to Python objects at a time
_LOGS = "logs"
_TABLES = ["allocation", "series", "agent_series", "server_series", "links", "optimum"]
_REPORTS = [report for kind in KINDS.values() for report in (kind.report, *kind.special_reports.values())]
_TABLES += [table for report in _REPORTS for table in report.tables]
_RESULTS = (_LOGS, journal.FOLDER, SUMMARY, REPORT, "solution.json", *(f"{table}.csv" for table in _TABLES))


class RunFolder:
    """A folder that one run has claimed, and into which it saves its results."""

    def __init__(self, path: Path) -> None:
        self.path, self.logs = path, path / _LOGS

    @classmethod
    def claim(cls, out: Path | None, scenario: Scenario, runs: Path = RUNS) -> Self:
        """Writes the scenario into a folder with no results, so that an unusable path fails before the run starts."""
        try:
            folder = cls(claim_new(scenario.name, runs) if out is None else out)
            if any(os.path.lexists(folder.path / name) for name in _RESULTS):
                raise FileExistsError
            write_for_user({folder.path / name: content for name, content in scenario_files(scenario).items()})
            folder.logs.mkdir()  # if two runs reach this point together, only one succeeds
        except FileExistsError:
            raise InputError(
                f"{out}: already holds results, which are never overwritten. Choose another --out"
            ) from None
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
        return folder

    def save(
        self,
        scorer: Scorer[Problem],
        score: Score | None,
        solution: Solution,
        summary: dict[str, Any],
        sheets: dict[str, Sheet],
    ) -> None:
        """Writes the results. The summary is last, so a folder that has one is complete. Then the journal is removed.

        If an earlier launcher was killed while saving, the complete files that it left are kept.
        """
        sheets = (
            sheets | solution.sheets | (score.sheets | {"allocation.csv": _allocation(scorer, score)} if score else {})
        )
        self._write(sheets)
        lines = [f"{summary['status']} on the {summary['runtime']}", summary["failure"], *summary["warnings"]]
        lines += [f"{loss['name']} {loss['cause']} at {loss['at']:g}" for loss in summary["lost"]]
        self.logs.mkdir(exist_ok=True)
        _write_if_missing(self.logs / "launcher.log", (f"{printable(line)}\n".encode() for line in lines if line))
        try:
            _write_if_missing(self.path / REPORT, render(runs_page([(self.path, summary)])))
        finally:
            write_new(self.path / SUMMARY, [to_json(summary).encode()])
            journal.remove_journal(self.path)

    def save_solution(self, scorer: Scorer[Problem], solution: Solution, document: dict[str, Any]) -> None:
        optimum = Sheet(("name", "quantity", "optimum"), _long_rows(scorer, solution.optimum))
        self._write(solution.sheets | {"optimum.csv": optimum})
        write_new(self.path / "solution.json", [to_json(document).encode()])
        self.logs.rmdir()

    def _write(self, sheets: dict[str, Sheet]) -> None:
        for name, sheet in sheets.items():
            _write_if_missing(self.path / name, csv_chunks(sheet))


def _write_if_missing(path: Path, chunks: Iterable[bytes]) -> None:
    if not os.path.lexists(path):
        write_new(path, chunks)


def to_json(document: object) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def claim_new(scenario: str, runs: Path = RUNS) -> Path:
    runs.mkdir(exist_ok=True)
    stem, taken = f"{datetime.now():%Y%m%d-%H%M%S}-{scenario}", set[str]()
    while True:
        path = runs / file_name(stem, "", taken)
        try:
            path.mkdir()
        except FileExistsError:
            continue
        return path


def scenario_files(scenario: Scenario) -> dict[str, bytes]:
    """Returns the files that repeat a run: the scenario with its defaults filled in, and copies of its tables."""
    taken = {RESOLVED_FILE, *_RESULTS}
    copies = {
        table: file_name(PureWindowsPath(table).stem, ".xlsx" if is_workbook(data) else ".csv", taken)
        for table, data in scenario.tables.items()
    }
    document = copy.deepcopy(scenario.document)
    for entry in (*document["servers"], *document["agents"]):
        if "table" in entry:
            entry["table"] = copies[entry["table"]]
    return {copies[table]: data for table, data in scenario.tables.items()} | {
        RESOLVED_FILE: to_toml(document).encode()
    }


def _allocation(scorer: Scorer[Problem], score: Score) -> Sheet:
    return Sheet(("name", "quantity", "allocation", "optimum"), _long_rows(scorer, score.allocation, score.optimum))


def _long_rows(scorer: Scorer[Problem], *tables: Floats) -> Iterator[tuple[Any, ...]]:
    for first in range(0, len(scorer.holders), _LONG_ROWS):
        names = scorer.holders[first : first + _LONG_ROWS]
        cells = [table[first : first + _LONG_ROWS].ravel().tolist() for table in tables]
        repeated = [name for name in names for _ in scorer.quantities]
        yield from zip(repeated, scorer.quantities * len(names), *cells, strict=True)
