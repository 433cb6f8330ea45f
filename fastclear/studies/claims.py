"""A paper's numbers and claims, kept as rows of a file, and how each row is recomputed.

A row names a `measure`, which is a function, and its `parameters` where they leave the baseline:
`name=value;name=value`. A value may be a list, `a|b`, or a range, `a..b`, which steps by its last
decimal place. The measure is evaluated on the whole grid, and `summary` reduces that to a number.
"""

import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from fastclear.studies.kit import Check, Status, holds

Measures = Mapping[str, Callable[..., Any]]

# Steps, ranges and ratios run along the last parameter that has several values.
_SUMMARIES: dict[str, Callable[[Any], Any]] = {
    "value": lambda grid: grid.item(),
    "smallest": np.min,
    "largest": np.max,
    "count": np.count_nonzero,
    "difference": lambda grid: np.diff(grid).item(),
    "ratio": lambda grid: (grid[..., 1] / grid[..., 0]).item(),
    "smallest_step": lambda grid: np.diff(grid).min(),
    "largest_step": lambda grid: np.diff(grid).max(),
    "largest_bend": lambda grid: np.diff(grid, 2).max(),
    "largest_range": lambda grid: np.ptp(grid, axis=-1).max(),
}


def check(row: Mapping[str, str], measures: Measures) -> Check:
    """Recompute a row. The verdict comes from the result, never from the row's own `status`.

    That only tells a slip in the paper, an erratum, from a finding that does not hold.
    """
    computed = None
    status: Status = "needs_confidential_data"
    if row["measure"]:
        grid = measures[row["measure"]](**arguments(row["parameters"]))
        value = float(_SUMMARIES[row["summary"]](np.asarray(grid)))
        # A break-even that does not exist is infinite, which the paper words as none.
        printed = "inf" if row["printed"] == "none" else row["printed"]
        if holds(printed, value, float(row["tolerance"] or 0)):
            status = "reproduced"
        else:
            status = "erratum" if row["status"] == "erratum" else "not_reproduced"
        computed = value if math.isfinite(value) else None
    described = (row[key] for key in ("id", "where", "quantity", "parameters", "printed"))
    name, where, quantity, parameters, shown = described
    return Check(name, where, quantity, parameters, shown, computed, status)


def arguments(parameters: str) -> dict[str, Any]:
    """A row's parameters as keyword arguments, with an axis for each one that varies."""
    pairs = (pair.split("=") for pair in parameters.split(";") if pair)
    lists = {name: [v for part in text.split("|") for v in _values(part)] for name, text in pairs}
    varied = [name for name, values in lists.items() if len(values) > 1]
    axes = np.ix_(*(lists[name] for name in varied))
    return {name: values[0] for name, values in lists.items()} | dict(
        zip(varied, axes, strict=True)
    )


def _values(text: str) -> list[Any]:
    if text[0].isalpha():
        return [text]
    first, _, last = text.partition("..")
    low, high = Decimal(first), Decimal(last or first)
    step = Decimal(1).scaleb(min(int(end.as_tuple().exponent) for end in (low, high)))
    kind = int if step == 1 else float
    return [kind(low + n * step) for n in range(int((high - low) / step) + 1)]
