"""What a run returns: its summary, its allocation and its tables."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from apportion.formulas.arrays import Floats

from .tables import Columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """A run's outcome. The arrays have a row for each of `names` and a column for each of `quantities`.

    `tables` holds what the run measured, by the names of the CSV files: "series", "agent_series" and so on.
    `pandas.DataFrame` takes each as it is. `folder` is None if the run wrote none.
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
        """The scores over time. It is empty if the run ended before there was anything to score."""
        return self.tables.get("series", {})
