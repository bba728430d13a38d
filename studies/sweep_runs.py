"""Runs every combination of some values with several seeds, and keeps a journal from which it can resume."""

import contextlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from apportion.deploy.locks import try_to_lock
from apportion.inputs.errors import InputError
from apportion.inputs.source import Source
from apportion.protocol.text import quote
from apportion.report.summary import FORMAT
from apportion.scenarios.data import ScenarioData
from apportion.scenarios.overrides import parse_assignment
from apportion.scenarios.scenario import read_scenario

from .sweep_figures import CONFIDENCE, labels, metrics, summarize_point
from .sweep_parameters import ParameterFilter
from .trials import Trial
from .workers import Workers

JOURNAL = "runs.jsonl"
MAX_RUNS = 1_000_000


def parse_variations(assignments: list[str]) -> dict[str, list[Any]]:
    """Each assignment is `KEY=A,B,C`. The values are a TOML list without its brackets, or else plain text."""
    variations: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (key and equals and text):
            raise InputError(f"--vary {quote(assignment)}: needs the form KEY=A,B,C, such as faults.loss=0,0.1,0.3")
        if key in variations:
            raise InputError(f"--vary {quote(key)}: is given twice")
        values = parse_assignment(f"{key}=[{text}]")[1]
        if not isinstance(values, list):
            values = [parse_assignment(f"{key}={each}")[1] for each in text.split(",")]
        variations[key] = [value for position, value in enumerate(values) if value not in values[:position]]
    return variations


def _describe_point(values: dict[str, Any], runs: list[dict[str, Any]]) -> dict[str, Any]:
    return {
        "values": values,
        "metrics": summarize_point([run["metrics"] for run in runs]),
        "labels": next(filter(None, (run.get("labels") for run in runs)), None),  # an older journal has none
    }


class Sweep:
    """The trials of one sweep. Those that its journal holds are not run again."""

    def __init__(
        self, source: Source, changes: Mapping[str, Any], variations: dict[str, list[Any]], seeds: int
    ) -> None:
        """Checks every combination before any runs. `changes` are made to `source` for all of them."""
        if "seed" in variations:
            raise InputError(
                '"seed" cannot be varied. Give the number of seeds with --seeds, or from Python with seeds='
            )
        if (runs := seeds * math.prod(map(len, variations.values()))) > MAX_RUNS:
            raise InputError(f"this sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}")
        self._runs: list[dict[str, Any]] = []  # the journal's entries, once it has run
        self._parameters = ParameterFilter(source, changes, variations)
        self.warnings = read_scenario(source, self._parameters.for_scenario()).warnings
        data = ScenarioData.of(source)
        self.name = data.document["name"]
        self._variations, self._seeds = variations, seeds
        points = self._combinations()
        self._points = [dict.fromkeys(variations) | point for point in points]
        self._cases = [data.changed(self._parameters.for_point(point)) for point in points]
        whole = {"points": [each.fingerprint() for each in self._cases], "seeds": seeds}
        self._heading = json.dumps({"format": FORMAT, "sweep": replace(data, document=whole).fingerprint()}) + "\n"

    def _combinations(self) -> list[dict[str, Any]]:
        """A combination leaves out a varied parameter that its algorithm lacks, so that algorithm is not run twice."""
        points = {}
        for values in itertools.product(*self._variations.values()):
            point = dict(zip(self._variations, values, strict=True))
            own = {key: point[key] for key in self._parameters.kept(point, point.get("algorithm"))}
            points[repr(own)] = own
        return list(points.values())

    def began_in(self, folder: Path) -> bool:
        with contextlib.suppress(OSError, ValueError), (folder / JOURNAL).open(encoding="utf-8") as journal:
            return journal.readline() == self._heading
        return False

    def run(self, folder: Path, workers: Workers) -> dict[str, Any]:
        with self._journal(folder) as journal:
            done = {(entry["point"], entry["seed"]): entry for entry in map(json.loads, journal)}
            keys = [
                (point, seed)
                for point, data in enumerate(self._cases)
                for seed in range(data.document.get("seed", 1), data.document.get("seed", 1) + self._seeds)
            ]
            left = [key for key in keys if key not in done]
            for position, outcome in workers.each([Trial(self._cases[at], {"seed": seed}) for at, seed in left]):
                point, seed = left[position]
                entry = {"point": point, "seed": seed, "values": self._points[point], "metrics": metrics(outcome)}
                done[point, seed] = entry | {"failure": outcome.summary["failure"], "labels": labels(outcome)}
                print(json.dumps(done[point, seed]), file=journal, flush=True)
        self._runs = [done[key] for key in keys]
        by_point = itertools.groupby(self._runs, key=lambda run: run["point"])
        return {
            "format": FORMAT,
            "study": "sweep",
            "scenario": self.name,
            "vary": self._variations,
            "applied_to": self._parameters.applied,
            "seeds": self._seeds,
            "confidence": CONFIDENCE,
            "resumed": len(keys) - len(left),
            "points": [_describe_point(self._points[point], list(runs)) for point, runs in by_point],
            "failures": sorted({entry["failure"] for entry in done.values() if entry["failure"]}),
        }

    def records(self) -> list[dict[str, Any]]:
        """A record for each run, all with the same keys. A figure that a run lacks is None."""
        figures = dict.fromkeys(name for run in self._runs for name in run["metrics"])
        return [
            {**run["values"], "seed": run["seed"], **figures, **run["metrics"], "failure": run["failure"]}
            | {key: bool(run["metrics"][key]) for key in ("converged", "failed") if key in run["metrics"]}
            for run in self._runs
        ]

    @contextlib.contextmanager
    def _journal(self, folder: Path) -> Iterator[IO[str]]:
        """Opens and locks the journal, positioned at its first entry. An incomplete last line is dropped."""
        path = folder / JOURNAL
        with path.open("a+", encoding="utf-8") as journal:
            if not try_to_lock(journal):
                raise InputError(f"{folder}: another sweep is running there")
            journal.truncate(whole := path.read_bytes().rfind(b"\n") + 1)
            if not whole:
                print(self._heading, end="", file=journal, flush=True)
            journal.seek(0)
            if journal.readline() != self._heading:
                raise InputError(f"{folder}: holds another sweep, which is never overwritten. Choose another --out")
            yield journal
