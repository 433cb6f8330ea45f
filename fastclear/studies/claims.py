"""A paper's numbers and claims, kept as rows of a file, and how each row is recomputed.

A row names a `measure`, which is a function, and its `parameters` where they leave the baseline:
`name=value;name=value`. A value may be a list, `a|b`, or a range, `a..b`, which steps by its last
decimal place. The measure is evaluated on the whole grid, and `summary` reduces that to a number.
"""

import csv
import math
import operator
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from importlib.resources import files
from typing import Any

import numpy as np

Measures = Mapping[str, Callable[..., Any]]

# Steps, ranges and ratios run along the last parameter that has several values.
_SUMMARIES: dict[str, Callable[[Any], Any]] = {
    "value": lambda grid: grid.item(),
    "smallest": np.min,
    "largest": np.max,
    "all": np.all,
    "count": np.count_nonzero,
    "difference": lambda grid: np.diff(grid).item(),
    "ratio": lambda grid: (grid[..., 1] / grid[..., 0]).item(),
    "smallest_step": lambda grid: np.diff(grid).min(),
    "largest_step": lambda grid: np.diff(grid).max(),
    "largest_bend": lambda grid: np.diff(grid, 2).max(),
    "largest_range": lambda grid: np.ptp(grid, axis=-1).max(),
}
_BOUNDS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_UNCHECKED = "needs_confidential_data"


def claims_of(package: str) -> list[dict[str, str]]:
    """The rows of a study's `claims.csv`."""
    return list(csv.DictReader((files(package) / "claims.csv").read_text("utf-8").splitlines()))


def each(measure: Callable[..., float]) -> Callable[..., Any]:
    """A measure of one case, made to take a grid."""
    return np.vectorize(measure, otypes=[np.float64])


def check(row: Mapping[str, str], measures: Measures) -> dict[str, Any]:
    """Recompute a row. The verdict comes from the result, never from the row's own `status`.

    That only tells a slip in the paper, an erratum, from a finding that does not hold.
    """
    value = math.nan
    if row["measure"]:
        grid = measures[row["measure"]](**arguments(row["parameters"]))
        value = float(_SUMMARIES[row["summary"]](np.asarray(grid)))
    if row["status"] == _UNCHECKED:
        status = _UNCHECKED
    elif _holds(row["printed"], value, float(row["tolerance"] or 0)):
        status = "reproduced"
    else:
        status = "erratum" if row["status"] == "erratum" else "not_reproduced"
    described = {key: row[key] for key in ("id", "where", "quantity", "parameters", "printed")}
    return described | {"computed": value if math.isfinite(value) else None, "status": status}


def _holds(printed: str, computed: float, tolerance: float) -> bool:
    """Whether `computed` is within `tolerance` of a printed number, or meets a bound like ">0"."""
    if printed == "none":
        # A break-even that does not exist is infinite.
        return computed == math.inf
    if bound := re.fullmatch(r"([<>]=?)(.+)", printed):
        return bool(_BOUNDS[bound[1]](computed, float(bound[2])))
    # A tolerance is half a printed digit, which rounding can reach exactly.
    return math.isclose(computed, float(printed), rel_tol=0, abs_tol=tolerance * (1 + 1e-9))


def arguments(parameters: str) -> dict[str, Any]:
    """A row's parameters as keyword arguments, with an axis for each one that varies."""
    lists = parameter_values(parameters)
    varied = {name: values for name, values in lists.items() if len(values) > 1}
    axes = dict(zip(varied, np.ix_(*varied.values()), strict=True))
    return {name: axes.get(name, values[0]) for name, values in lists.items()}


def parameter_values(parameters: str) -> dict[str, list[Any]]:
    """Each parameter's values, in order."""
    pairs = (pair.split("=") for pair in parameters.split(";") if pair)
    return {name: [v for part in text.split("|") for v in _values(part)] for name, text in pairs}


def _values(text: str) -> list[Any]:
    if text[0].isalpha():
        return [text]
    first, _, last = text.partition("..")
    low, high = Decimal(first), Decimal(last or first)
    step = Decimal(1).scaleb(min(int(end.as_tuple().exponent) for end in (low, high)))
    kind = int if step == 1 else float
    return [kind(low + n * step) for n in range(int((high - low) / step) + 1)]
