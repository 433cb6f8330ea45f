"""Tables of prices or returns, joined on their dates and turned into changes over a horizon."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, raise_if_any, suggestion
from fastclear.plan.sets import Floats, Indices
from fastclear.tables.reader import Column, Rows, column_names, read_table

Dates = NDArray[np.datetime64]

_DATE_NAMES = ("date", "dates", "datetime", "day", "time", "timestamp", "week", "month")
# Trading days in a row, and the calendar days that usually separate two such rows.
_SPACINGS = {"daily": (1, 1, 1), "weekly": (5, 6, 8), "monthly": (21, 28, 33)}
# A weekend with two holidays. Daily rows further apart than this have rows missing between them.
_LONG_WEEKEND = 5


@dataclass(frozen=True)
class Series:
    """Columns of `values`, in date order, with NaN for a blank.

    `rows[t, c]` is the row of `tables[c]` that `values[t, c]` came from. Without `dates`, the rows
    are consecutive days.
    """

    names: list[str]
    values: Floats
    dates: Dates | None
    spacing: str
    tables: list[Rows]
    rows: Indices
    notices: tuple[str, ...]

    def place(self, wrong: NDArray[np.bool_]) -> str:
        """Where the first of some cells is, and what it holds."""
        t, c = np.argwhere(wrong)[0]
        when = "" if self.dates is None else f" on {self.dates[t]}"
        place = self.tables[c].place(int(self.rows[t, c]))
        return f"{place}: {self.names[c]!r} is {self.values[t, c]:g}{when}"

    def between(self, start: datetime.date | None, end: datetime.date | None) -> "Series":
        """The rows from `start` to `end`, both included."""
        if start is None and end is None:
            return self
        if self.dates is None:
            raise InputError("start and end need dates. Add a column named date.")
        low, high = np.array(
            [start or datetime.date.min, end or datetime.date.max], self.dates.dtype
        )
        kept = (low <= self.dates) & (self.dates <= high)
        if not kept.any():
            raise InputError(
                f"no row lies between start and end. The dates run from {self.dates[0]} to "
                f"{self.dates[-1]}."
            )
        return replace(self, values=self.values[kept], dates=self.dates[kept], rows=self.rows[kept])


class Windows(NamedTuple):
    """Changes over windows that do not overlap, the first and last rows used, and remarks."""

    changes: Floats
    first: int
    last: int
    notes: list[str]


def read_series(sources: Sequence[Any], wanted: Sequence[str], others: bool) -> Series:
    """The `wanted` columns, then all the rest if `others`, from whichever table holds each."""
    if not sources:
        raise InputError("prices: the list holds no table. Give at least one.")
    labels = [f"prices[{n}]" if len(sources) > 1 else "prices" for n in range(len(sources))]
    headers = [column_names(source, label) for source, label in zip(sources, labels, strict=True)]
    dated = [_date_column(*table) for table in zip(sources, labels, headers, strict=True)]
    offered = [
        [name for name in header if name != date]
        for header, date in zip(headers, dated, strict=True)
    ]
    known = [name for header in offered for name in header]
    names = list(dict.fromkeys([*wanted, *(known if others else ())]))
    raise_if_any(
        f"two tables have a column {name!r}. Rename one."
        if name in known
        else f"there is no column {name!r}. {suggestion(name, known)}"
        for name in names
        if known.count(name) != 1
    )
    tables: list[tuple[Rows, Dates | None]] = []
    for source, label, header, date in zip(sources, labels, offered, dated, strict=True):
        if columns := [Column(name, "number", required=False) for name in header if name in names]:
            rows = read_table(source, [*columns, *([Column(date, "date")] if date else [])], label)
            tables.append((rows, _checked_dates(rows, date) if date else None))
    return _joined(names, tables)


def _date_column(source: Any, label: str, header: list[str]) -> str | None:
    """The column named like a date; or else the first, or a pandas index, if it holds dates."""
    folded = {name.strip().casefold(): name for name in header}
    named = [folded[word] for word in _DATE_NAMES if word in folded]
    named += [name for word, name in folded.items() if word.endswith(("_date", " date"))]
    if named:
        return named[0]
    for name in dict.fromkeys([*header[:1], *header[-1:]]):
        if not _reads_as(source, label, Column(name, "number", required=False)) and _reads_as(
            source, label, Column(name, "date")
        ):
            return name
    return None


def _reads_as(source: Any, label: str, column: Column) -> bool:
    try:
        read_table(source, [column], label)
    except (InputError, pa.ArrowException):
        return False
    return True


def _checked_dates(rows: Rows, column: str) -> Dates:
    dates = rows.table[column].to_numpy().astype("datetime64[D]")
    order = np.argsort(dates, kind="stable")
    for at in np.flatnonzero(np.diff(dates[order]) == np.timedelta64(0)):
        raise InputError(
            f"{rows.place(int(order[at + 1]))}: {dates[order[at]]} appears twice. Give one row "
            "for each date, and one column for each series."
        )
    return dates


def _spacing(rows: Rows, dates: Dates) -> str:
    gaps = np.diff(np.sort(dates)).astype(np.int64)
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    for name, (_, least, most) in _SPACINGS.items():
        if least <= usual <= most:
            return name
    raise InputError(
        f"{rows.origin}: the dates are usually {usual:g} days apart. Give daily, weekly or "
        "monthly rows."
    )


def _joined(names: list[str], tables: list[tuple[Rows, Dates | None]]) -> Series:
    dated = [(rows, dates) for rows, dates in tables if dates is not None]
    for rows, dates in tables:
        if not len(rows.table):
            raise InputError(f"{rows.origin}: there are no rows. Add the prices.")
        if dates is None and len(tables) > 1:
            raise InputError(f"{rows.origin}: tables are joined on dates. Add a column named date.")
    spacings = {_spacing(rows, dates): rows.origin for rows, dates in dated}
    if len(spacings) > 1:
        found = ", ".join(f"{origin} is {name}" for name, origin in spacings.items())
        raise InputError(f"{found}. Give tables of one frequency.")
    calendar = np.unique(np.concatenate([dates for _, dates in dated])) if dated else None
    count = len(tables[0][0].table) if calendar is None else len(calendar)
    values, origins = np.full((count, len(names)), np.nan), np.zeros((count, len(names)), np.int64)
    homes = []
    for c, name in enumerate(names):
        rows, dates = next(table for table in tables if name in table[0].table.column_names)
        at = np.arange(count) if dates is None or calendar is None else calendar.searchsorted(dates)
        values[at, c], origins[at, c] = rows.table[name].to_numpy(), np.arange(len(at))
        homes.append(rows)
    notices = [notice for rows, _ in tables for notice in rows.notices]
    if calendar is None:
        notices.append("There is no date column, so rows are taken as trading days, oldest first.")
    spacing = next(iter(spacings), "daily")
    return Series(names, values, calendar, spacing, homes, origins, tuple(notices))


def days_in_a_row(series: Series) -> int:
    """Trading days: 1, 5 or 21."""
    return _SPACINGS[series.spacing][0]


def price_levels(
    series: Series, multiples: Mapping[str, float], skip_non_positive: bool
) -> tuple[Floats, list[str]]:
    """Levels whose differences are changes in value: a multiple of the column, or else its log."""
    logged = np.array([name not in multiples for name in series.names])
    wrong, notes = logged & (series.values <= 0), []
    if wrong.any():
        found = series.place(wrong)
        more = f", and {wrong.sum() - 1:,} more prices are not positive" if wrong.sum() > 1 else ""
        if (wrong.mean(axis=0) > 0.2).any():
            raise InputError(
                f"{found}{more}. If these are returns, say so with values (--values returns, or "
                "log_returns). If the series can be negative, list it in differences "
                "(--difference)."
            )
        if not skip_non_positive:
            raise InputError(
                f"{found}{more}, so it has no log return. Leave such dates out with "
                "skip_non_positive (--skip-non-positive), or use changes in level by listing the "
                "series in differences (--difference)."
            )
        notes.append(f"{found}{more}. Such dates are left out, which may understate the tails.")
    logs = np.log(np.where(series.values > 0, series.values, np.nan))
    scaled = series.values * np.array([multiples.get(name, 1.0) for name in series.names])
    return np.where(logged, logs, scaled), notes


def price_windows(series: Series, levels: Floats, length: int) -> Windows:
    """Each window runs from one complete row to the first that is at least `length` rows later.

    No price is filled in. A window that a holiday stretches is scaled back by the root of its
    length, and one stretched by more than a week is left out.
    """
    complete = np.flatnonzero(np.isfinite(levels).all(axis=1))
    clock, ends, at = _clock(series)[complete], [], 0
    while at < len(complete):
        ends.append(at)
        at = int(clock.searchsorted(clock[at] + length))
    spans = np.diff(clock[ends])
    kept = (spans - length) * days_in_a_row(series) <= 5
    changes = np.diff(levels[complete[ends]], axis=0) * np.sqrt(length / spans)[:, None]
    notes, (first, last) = [], complete[[0, ends[-1]]] if ends else (0, 0)
    if blank := int(last - first - ends[-1]) if ends else 0:
        notes.append(
            f"{blank:,} of {last - first + 1:,} rows lack a price for some series and are passed "
            "over. No price is filled in."
        )
    if stretched := int((kept & (spans > length)).sum()):
        notes.append(
            f"{stretched:,} of {kept.sum():,} windows run past the horizon because of a gap, and "
            "are scaled to it by the root of time."
        )
    if dropped := int((~kept).sum()):
        notes.append(f"Windows left out because a long gap stretches them: {dropped:,}.")
    return Windows(changes[kept], int(first), int(last), notes)


def _clock(series: Series) -> Indices:
    """Each row's time, in rows, counting those that are missing from the table."""
    if series.dates is None:
        return np.arange(len(series.values))
    gaps = np.diff(series.dates).astype(np.int64)
    if series.spacing == "daily":
        weekdays = np.busday_count(series.dates[:-1], series.dates[1:])
        steps = np.where(gaps > _LONG_WEEKEND, weekdays, 1)
    else:
        # Tables may date the same week or month differently: such rows are no time apart.
        steps = np.rint(gaps / (7 if series.spacing == "weekly" else 30.44)).astype(np.int64)
    return np.concatenate([[0], np.cumsum(steps)])


def return_windows(series: Series, simple: bool, length: int) -> Windows:
    """Log returns summed over runs of `length` complete rows."""
    values, notes = series.values, []
    given = np.isfinite(values)
    for c in np.flatnonzero(((values > 0) | ~given).all(axis=0) & (given.sum(axis=0) > 20)):
        raise InputError(
            f"{series.tables[c].origin}: {series.names[c]!r} is always positive, so it looks like "
            "prices. Use values = prices, or give returns such as -0.012."
        )
    if (beyond := values <= (-1 if simple else -5)).any():
        raise InputError(
            f"{series.place(beyond)}, a loss of everything. Give returns as fractions: -0.012 for "
            "a fall of 1.2%."
        )
    for c in np.flatnonzero((np.abs(values) > 0.25).sum(axis=0) > given.sum(axis=0) / 4):
        notes.append(
            f"{series.names[c]!r} often moves by more than 25% in a row of the table. If it is in "
            "percent, divide it by 100."
        )
    complete, starts, run = np.asarray(given.all(axis=1)), [], 0
    for t, usable in enumerate(complete):
        run = run + 1 if usable else 0
        if run == length:
            starts.append(t + 1 - length)
            run = 0
    if not starts:
        return Windows(values[:0], 0, 0, notes)
    first, last = starts[0], starts[-1] + length - 1
    if blank := int((~complete[first:last]).sum()):
        notes.append(
            f"{blank:,} of {last - first + 1:,} rows lack a return for some series. No window "
            "includes them."
        )
    logs = np.log1p(values) if simple else values
    return Windows(logs[np.add.outer(starts, np.arange(length))].sum(axis=1), first, last, notes)
