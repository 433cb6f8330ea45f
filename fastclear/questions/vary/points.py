"""A sweep's summary, as its sentences, tables and charts read it."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from fastclear.estimate import Estimate
from fastclear.questions.vary.frontier import LOSS
from fastclear.show.declared import grouped
from fastclear.show.grid import plain
from fastclear.show.result import Result
from fastclear.wording import layer_name, setting

Row = dict[str, Any]
_T = TypeVar("_T")
# Stands for the value of a key that makes no difference.
ANY = "any"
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


def along(rows: Sequence[Row], column: str) -> Estimate:
    """A column of these rows. Null is NaN."""
    errors = [row.get(f"{column}_se") or 0.0 for row in rows]
    return Estimate([row[column] for row in rows], errors)


def evenly_spaced(items: Sequence[_T], most: int) -> list[_T]:
    """At most so many, with the first and the last."""
    places = {round(n * (len(items) - 1) / (most - 1)) for n in range(most)}
    return [items[place] for place in sorted(places)]


class Points:
    """`rows` has each arrangement's rows of `summary`, a row for each point in the same order."""

    def __init__(self, result: Result) -> None:
        self.keys = short_names(result.keys)
        self.held_equal = result.held_equal
        self.design_keys = [key for key in self.keys if key not in self.held_equal]
        self.rows = grouped(result.summary.to_pylist())
        self.baseline, *self.alternatives = self.rows
        # Members' own losses can fall only because more is uncovered, so they do not lead.
        self.lead = "cost" if result.measure == "cost" else "expected_unpaid"

    def at(self, row: Row, keys: Iterable[str] | None = None) -> str:
        """The values of these keys in a row. By default, of all."""
        chosen = self.keys if keys is None else keys
        return ", ".join(f"{self.keys[key]} = {worded(row[key])}" for key in chosen)

    def folded(self, rows: list[Row], columns: Sequence[str]) -> Iterator[Row]:
        """One arrangement's rows, with their keys in words.

        A key that makes no difference to these `columns` is `ANY`, and its rows stand once.
        """

        def figures(row: Row) -> str:
            return " ".join("-" if row[x] is None else f"{row[x]:.9g}" for x in columns)

        def count(keys: list[str], with_figures: bool) -> int:
            return len({(self.at(row, keys), with_figures and figures(row)) for row in rows})

        needed = list(self.keys)
        for key in self.keys:
            others = [other for other in needed if other != key]
            if count(needed, False) > count(others, False) == count(others, True):
                needed = others
        for row in {self.at(row, needed): row for row in rows}.values():
            yield row | {key: worded(row[key]) if key in needed else ANY for key in self.keys}

    def designs(self) -> dict[str, list[Row]]:
        """The alternatives at each setting of the keys held equal, the cheapest first."""
        by_world: dict[str, list[Row]] = {}
        for rows in self.rows.values():
            known = [row for row in rows if row["on_frontier"] is not None]
            placed = (row | {"world": self.at(row, self.held_equal)} for row in known)
            for world, own in grouped(placed, "world").items():
                by_world.setdefault(world, []).extend(self.folded(own, ["cost", LOSS]))
        for designs in by_world.values():
            designs.sort(key=lambda row: (row["cost"], row[LOSS]))
        return by_world
