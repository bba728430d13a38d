"""What a run returns: its summary, its allocation and its tables."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apportion.formulas.arrays import Floats

from .tables import Columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of a run, as `run` returns it.

    - `folder` is the run folder, or None if the run wrote none.
    - `error` is the summary's `error`: usually Σ|allocation − optimum| / Σ|optimum|, or for agents with a need the part
      of the best possible delivery that was missed. It is None where the optimum is unknown or not unique.
    - `summary` is the content of the run folder's `summary.json`.
    - `allocation` is what the run reached, and `optimum` is the central optimum. Each is an array with a row for each
      of `names` and a column for each of `quantities`. `allocation` is all NaN if there was nothing to score.
    - `names` are the agents, or the servers in a buffer problem. `quantities` are what they hold, such as resources.
    - `tables` holds the run's measurements under the names of its CSV files: "series", "agent_series" and so on. Each
      table is a dictionary with an array for each column, which `pandas.DataFrame` accepts as it is.
    """

    folder: Path | None
    error: float | None
    summary: dict[str, Any] = field(repr=False)
    names: list[str] = field(repr=False)
    quantities: list[str] = field(repr=False)
    allocation: Floats = field(repr=False)
    optimum: Floats = field(repr=False)
    tables: dict[str, Columns] = field(repr=False, default_factory=dict)

    @property
    def series(self) -> Columns:
        """The table of scores over time, `tables["series"]`. It is empty if the run had nothing to score."""
        return self.tables.get("series", {})
