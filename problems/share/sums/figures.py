"""Reports the weighted sums of a solution or a run: each line's flow, each bus's price and each sum's value."""

import math
from typing import Any

import numpy as np

from apportion.formulas.arrays import Floats
from apportion.problems.scoring.certificate import LIMIT
from apportion.problems.scoring.optimum import Optimum
from apportion.problems.scoring.scorer import Sheet
from apportion.problems.share.weighted_sums import WeightedSums
from apportion.protocol.text import quote

_MOST_NAMED = 5


def describe_sums(sums: WeightedSums, best: Optimum, shares: Floats) -> tuple[dict[str, Any], dict[str, Sheet]]:
    """Returns the summary's keys for the sums, and the same data as CSV tables.

    The values are those of `shares`, and the prices are those of the optimum `best`.
    """
    values = sums.values(shares[:, 0])
    loading = np.maximum(1 + sums.breaches(values), 0.0)
    columns = np.column_stack(
        [values, sums.low, sums.high, loading, sums.values(best.allocation[:, 0]), best.sum_prices]
    )
    columns[np.isinf(sums.low) & np.isinf(sums.high), 3] = np.nan
    cells = [[cell + 0.0 if math.isfinite(cell) else None for cell in row] for row in columns.tolist()]
    rows = [(name, *row) for name, row in zip(sums.names, cells, strict=True)]
    rest = ("min", "max", "loading", "optimum", "price")
    sheets = {"sums": Sheet(("name", "value", *rest), rows[sums.own])} if rows[sums.own] else {}
    if grid := sums.grid:
        lines = [(name, *ends, *row) for (name, *row), ends in zip(rows, grid.ends, strict=False)]
        sheets["lines"] = Sheet(("name", "from", "to", "flow", *rest), lines)
    figures: dict[str, Any] = {
        key: {name: dict(zip(header[1:], row, strict=True)) for name, *row in listed}
        for key, (header, listed) in sheets.items()
    }
    if grid:
        prices = grid.bus_prices(float(best.prices[0, 0]), best.sum_prices).tolist()
        figures["bus_prices"] = {
            bus: None if np.isnan(each) else each for bus, each in zip(grid.buses, prices, strict=True)
        }
        sheets["buses"] = Sheet(("name", "price"), list(figures["bus_prices"].items()))
    return figures, {f"{key}.csv": sheet for key, sheet in sheets.items()}


def why_none_fits(sums: WeightedSums, best: Optimum) -> str | None:
    """Returns a message that names the sums which cannot be kept within bounds, or None if the answer keeps them."""
    values = sums.values(best.allocation[:, 0])
    breaches = sums.breaches(values)
    worst = [k for k in np.argsort(-breaches).tolist() if breaches[k] > LIMIT]
    if not worst or not best.sum_prices.any():  # with no prices, the solver has failed, and the bounds may be feasible
        return None
    bounds = np.clip(values, sums.low, sums.high)
    named = [f"{quote(sums.names[k])} is {values[k]:.6g} against {bounds[k]:.6g}" for k in worst[:_MOST_NAMED]]
    others = f", and {len(worst) - _MOST_NAMED:,} more are out of bounds" * (len(worst) > _MOST_NAMED)
    what = "line" if sums.grid else "sum"
    return f"no shares keep every {what} within its bounds. At the closest, {', '.join(named)}{others}"
