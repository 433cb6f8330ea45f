"""How prices or returns are read, for a history and for a calibration alike."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.model import limits
from fastclear.model.days import DAY
from fastclear.model.periods import period_named
from fastclear.model.roster import repeats
from fastclear.model.spec import Name, Positive, Spec
from fastclear.model.steps import steps_of
from fastclear.notes import Note
from fastclear.tables.names import word_key
from fastclear.tables.prices import HOLIDAY
from fastclear.tables.reader import Rows
from fastclear.tables.series import Series, read_series

_OF_LEVELS = ("durations", "differences", "skip_non_positive")
_OF_MOVES = ("market", "proxies", "start", "end")


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


def _mapped(given: Any) -> Any:
    if not isinstance(names := _listed(given), list | tuple):
        return names
    for n, _ in repeats(names):
        raise ValueError(f"{names[n]!r} is listed twice. Remove one.")
    return {name: name for name in map(str, names)}


_Start = Annotated[str, BeforeValidator(lambda given: period_named(given)[0])]
_End = Annotated[str, BeforeValidator(lambda given: period_named(given)[1])]


class PriceOptions(Spec):
    """How to read prices. `History` explains each key."""

    market: Name | None = None
    classes: Annotated[dict[Name, Name], BeforeValidator(_mapped)] = Field(default_factory=dict)
    values: Literal["prices", "returns", "log_returns"] = "prices"
    durations: dict[Name, Positive] = Field(default_factory=dict)
    differences: Annotated[tuple[Name, ...], BeforeValidator(_listed)] = ()
    skip_non_positive: bool = False
    start: _Start | None = None
    end: _End | None = None
    proxies: dict[Name, Name] = Field(default_factory=dict)
    skip_blanks: bool = False

    def _clashes(self, has_prices: bool) -> Iterator[tuple[str, str]]:
        """Keys that would be passed over in silence."""
        for key in PriceOptions.model_fields:
            if key in _OF_MOVES or self._is_default(key, getattr(self, key)):
                continue
            if not has_prices:
                yield key, "applies to prices, and not to moves. Remove it."
            elif self.values != "prices" and key in _OF_LEVELS:
                yield key, f"applies to prices, not to {self.values}. Remove it."
        named = [*self.durations, *self.differences]
        for n, _ in repeats(named):
            yield "differences", f"{named[n]!r} is listed twice, or has a duration too. Keep one."
        if self.proxies and self.skip_blanks:
            yield "proxies", "fill the blanks that skip_blanks leaves out. Keep one."

    def _columns(self, series: Series) -> dict[str, int]:
        """The column of prices behind each column of moves."""
        columns = dict(self.classes) or {name: name for name in series.names}
        if self.market and word_key(self.market) not in map(word_key, columns):
            columns[self.market] = self.market
        return {name: series.column(column) for name, column in columns.items()}

    def _proxies(self) -> dict[str, str]:
        """Each column's proxy, whether `proxies` names the column or its class."""
        column = {word_key(name): header for name, header in self.classes.items()}
        return {column.get(word_key(name), name): other for name, other in self.proxies.items()}

    def _read(self, given: Any) -> Series:
        """The series of a table, or of a list of them."""
        sources = list(given) if isinstance(given, list | tuple) else [given]
        wanted = [*self.classes.values(), *self.proxies.values()]
        if self.market and word_key(self.market) not in map(word_key, self.classes):
            wanted.insert(len(self.classes), self.market)
        series = read_series(sources, wanted, not self.classes, self.durations)
        named = {"durations": self.durations, "differences": self.differences}
        known = set(map(word_key, series.names))
        raise_if_any(
            f"{key}: {name!r} is not a column in use. {suggestion(name, series.names)}"
            for key, names in (*named.items(), ("proxies", self._proxies()))
            for name in names
            if word_key(name) not in known
        )
        return series


def read_prices(given: Any, options: PriceOptions) -> tuple[Series, Rows]:
    """The series in use, and the same as one table, which reads back as them."""
    kept = given if isinstance(given, Rows) else None
    series = options._read(kept.table if kept else given)
    columns = {} if series.dates is None else {"date": pa.array(series.dates)}
    for name, values in zip(series.names, series.values.T, strict=True):
        columns[name] = pa.array(values, mask=np.isnan(values))
    numbers = np.arange(1, len(series.values) + 1, dtype=np.int32)
    origin, notices = (kept.origin, kept.notices) if kept else (series.origin, series.notices)
    return series, Rows(pa.table(columns), origin, numbers, notices=notices)


def moves_from_prices(
    options: PriceOptions, series: Series, prices: Rows, days: float, holds: Callable[[str], bool]
) -> Rows:
    """A table like `moves`. Each row spans `days`, and is labelled by the last of them.

    Only the columns that someone `holds` decide which dates count, and only they are doubted.
    """
    length = series.rows_in(days, "market.horizon_days")
    columns = options._columns(series)
    if any(word_key(name) == DAY for name in columns):
        raise InputError(f"{prices.origin}: {DAY!r} heads the days. Give the class another name.")
    steps = steps_of(options, series, [c for name, c in columns.items() if holds(name)])
    last = np.arange(length - 1, len(steps.changes))
    if len(last) > 1:
        spans = sliding_window_view(steps.changes, length, axis=0)
        grown = sliding_window_view(1 + steps.changes, length, axis=0).prod(axis=2)
        moves = np.where(steps.compounds, grown - 1, spans.sum(axis=2))
        stretch = (steps.ends[last] - steps.begins[: len(last)] - length) * series.row_days
        kept = (stretch <= HOLIDAY) & np.isfinite(moves).all(axis=1)
    if len(last) < 2 or kept.sum() < 2:
        raise InputError(
            f"{prices.origin}: there are too few dates for moves over {days:g} days. Give more."
        )
    limits.check_limit(kept.sum(), limits.DAYS, f"days in {prices.origin}", "Set start or end.")
    last, moves, notices = last[kept], moves[kept], [*prices.notices, *steps.notes]
    if not kept.all():
        notices.append(Note("across-gap", f"Moves across a gap are left out: {(~kept).sum():,}."))
    table = pa.table(
        {DAY: pa.array([steps.days[t + 1] for t in last], pa.string())}
        | {name: moves[:, c] for name, c in columns.items()}
    )
    return replace(prices, table=table, numbers=(last + 1).astype(np.int32), notices=tuple(notices))
