"""A sweep's summary by arrangement, as its words, its table and its chart read it."""

import re
from typing import Any

import numpy as np

from fastclear.estimate import Estimate
from fastclear.show.declared import grouped
from fastclear.show.grid import plain
from fastclear.show.result import Result
from fastclear.wording import layer_name, setting

_SIGNPOSTS = {"arrangements", "ccps", "classes", "cost", "dependence", "layers", "market", "*"}
_SPELT = {"period_days": "period in days", "horizon_days": "horizon in days", "as_of": "date"}
# Alone, these would not say of what.
_VAGUE = ("confidence", "count", "period_days", "seed", "size")


def key_words(key: str) -> str:
    """A dotted key in words, such as "bilateral margin period in days"."""
    *path, last = (dotted or named for named, dotted in re.findall(r"\[(.*?)\]|([^.[]+)", key))
    parts = [*(part for part in path if part not in _SIGNPOSTS), last]
    return " ".join(_SPELT.get(part, layer_name(part)) for part in parts)


def short_names(keys: list[str]) -> dict[str, str]:
    """The shortest ending of each dotted key that no other key shares, in words."""
    short = {}
    for key in keys:
        parts = re.split(r"\.(?![^[]*\])", key)
        endings = (".".join(parts[start:]) for start in reversed(range(len(parts))))
        unique = (e for e in endings if not any(k != key and k.endswith(f".{e}") for k in keys))
        short[key] = key_words(next((e for e in unique if e not in _VAGUE), key))
    return short


def worded(value: Any) -> str:
    """A key's value."""
    if isinstance(value, float):
        return setting(value)
    return "none" if value is None else plain(value)


class Points:
    """`rows` has each arrangement's rows of `summary`, a row for each point in the same order."""

    def __init__(self, result: Result) -> None:
        self.keys = short_names(result.keys)
        self.rows = grouped(result.summary.to_pylist())
        self.baseline, *self.alternatives = self.rows
        # Members' own losses can fall only because more is uncovered, so they do not lead.
        self.lead = "cost" if result.measure == "cost" else "expected_unpaid"

    def along(self, name: str, column: str) -> Estimate:
        """An arrangement's column at each point. Null is NaN."""
        rows = self.rows[name]
        errors = [row.get(f"{column}_se") or 0.0 for row in rows]
        return Estimate([row.get(column) for row in rows], errors)

    def at(self, point: int, keys: list[str] | None = None) -> str:
        """The values of these keys at a point. By default, of all."""
        row = self.rows[self.baseline][point]
        chosen = self.keys if keys is None else keys
        return ", ".join(f"{self.keys[key]} = {worded(row[key])}" for key in chosen)

    def is_constant(self, name: str, *columns: str) -> bool:
        """Whether there are several points, and these columns are the same at all of them."""
        values = np.array([self.along(name, column).value for column in columns])
        is_same = np.allclose(values, values[:, :1], rtol=1e-9, atol=0, equal_nan=True)
        return values.shape[1] > 1 and is_same


def evenly_spaced(count: int, most: int) -> list[int]:
    """At most `most` of `count` places, with the first and the last."""
    return sorted({round(n * (count - 1) / (most - 1)) for n in range(most)})
