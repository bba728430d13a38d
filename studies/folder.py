"""The folder of an overhead, an audit or a sweep, and reading results back for a report."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from apportion.deploy.journal import has_journal
from apportion.deploy.run_folder import REPORT, SUMMARY, claim_new, to_json
from apportion.deploy.runner import finish_folder
from apportion.deploy.writing import csv_chunks, write_new
from apportion.inputs.errors import InputError
from apportion.problems.scoring.scorer import Sheet
from apportion.problems.words import Table
from apportion.report.page import render
from apportion.report.runs import runs_page, runs_table
from apportion.report.summary import FORMAT

from .audit_figures import audit_sheet
from .overhead_figures import overhead_sheet
from .pages import study_page
from .sweep_figures import sweep_sheet
from .sweep_runs import JOURNAL

MAX_COMPARED = 12

_SHEETS: dict[str, Callable[[dict[str, Any]], Sheet]] = {
    "overhead": overhead_sheet,
    "audit": audit_sheet,
    "sweep": sweep_sheet,
}


def claim(out: Path | None, name: str) -> Path:
    """Creates the study's folder. Call it before the runs, so that a folder that cannot be used is refused at once."""
    try:
        if out is None:
            return claim_new(name)
        if any(os.path.lexists(out / file) for file in (SUMMARY, "solution.json")):
            raise InputError(f"{out}: already holds results, which are never overwritten. Choose another --out")
        if os.path.lexists(out / REPORT) and not (out / JOURNAL).exists():
            raise InputError(f"{out / REPORT}: already exists, and is never overwritten. Choose another --out")
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be written: {error.strerror}") from None
    return out


def save_study(folder: Path, document: dict[str, Any]) -> None:
    """Writes the CSV file, the page and last the summary. A resumed sweep may find the first two already written."""
    study = document["study"]
    try:
        for name, chunks in (
            (f"{study}.csv", csv_chunks(_SHEETS[study](document))),
            (REPORT, render(study_page(document))),
        ):
            if not (folder / name).exists():
                write_new(folder / name, chunks)
    finally:
        write_new(folder / SUMMARY, [to_json(document).encode()])


def report_on(folders: list[Path], notice: Callable[[str], None]) -> tuple[bytes, Table]:
    """Returns the page of one study or of runs side by side, and a short table of the runs. A study's has no rows.

    A run whose launcher was killed is finished first.
    """
    if len(folders) > MAX_COMPARED:
        raise InputError(f"a report takes at most {MAX_COMPARED} runs, not {len(folders)}")
    folders = [folder.parent if folder.name == SUMMARY else folder for folder in folders]
    for folder in folders:
        if has_journal(folder) and not (folder / SUMMARY).exists():
            notice(f"Finished {folder} from its journal, with the status {finish_folder(folder)['status']}")
    summaries = [_read_summary(folder) for folder in folders]
    studies = [folder for folder, summary in zip(folders, summaries, strict=True) if "study" in summary]
    if studies and len(folders) > 1:
        raise InputError(f"{studies[0]}: holds a study, and only runs can be laid side by side")
    try:
        runs = [] if studies else list(zip(folders, summaries, strict=True))
        return b"".join(render(runs_page(runs) if runs else study_page(summaries[0]))), runs_table(runs)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        names = ", ".join(map(str, folders))
        raise InputError(f"{names}: the results are not as apportion wrote them: {error!r}") from error


def _read_summary(folder: Path) -> dict[str, Any]:
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: is not the folder of a run: {SUMMARY} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    if not isinstance(summary, dict) or summary.get("format") != FORMAT:
        raise InputError(f"{path}: is not a summary of format {FORMAT}, which is what this release reads")
    return summary
