"""Tables of prices or returns, read and joined on their dates."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.notes import Doubt, Note, placed
from fastclear.tables.layout.blocks import dated_blocks, named_by_ticker
from fastclear.tables.layout.columns import Layout, opened
from fastclear.tables.layout.survey import column_names
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_table
from fastclear.tables.source import Source
from fastclear.tables.values.numbers import Figures

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

# Trading days in a row, and the calendar days that usually separate two such rows.
_SPACINGS = {"daily": (1, 1, 1), "weekly": (5, 6, 8), "monthly": (21, 28, 33)}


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

    @property
    def origin(self) -> str:
        return " and ".join(dict.fromkeys(table.origin for table in self.tables))

    @property
    def row_days(self) -> int:
        """Trading days in a row: 1, 5 or 21."""
        return _SPACINGS[self.spacing][0]

    @property
    def days(self) -> list[str]:
        """Each row's date, or else its number."""
        return (self.rows[:, 0] + 1 if self.dates is None else self.dates).astype(str).tolist()

    def column(self, name: str) -> int:
        """Where a series is, however its name is spelt."""
        if name in self.names:
            return self.names.index(name)
        return list(map(word_key, self.names)).index(word_key(name))

    def rows_in(self, days: float, key: str) -> int:
        """How many rows make a horizon, which the setting `key` gave."""
        length, rest = divmod(days, self.row_days)
        if rest:
            raise InputError(
                f"{self.origin}: the rows are {self.spacing}, so a move cannot span {days:g} "
                f"trading days. Set {key} to a multiple of {self.row_days}."
            )
        return int(length)

    def about(self, column: int, notes: Iterable[Note]) -> list[Note]:
        """Notes on a column, each saying which table holds it."""
        return placed_all(self.tables[column].origin, notes)

    def place(self, wrong: Flags) -> str:
        """Where the first of some cells is, and what it holds."""
        t, c = np.argwhere(wrong)[0]
        when = "" if self.dates is None else f" on {self.dates[t]}"
        place = self.tables[c].place(int(self.rows[t, c]))
        return f"{place}: {self.names[c]!r} is {self.values[t, c]:g}{when}"

    def between(self, start: str | None, end: str | None) -> "Series":
        """The rows from `start` to `end`, both included."""
        if start is None and end is None:
            return self
        if self.dates is None:
            raise InputError("start and end need dates. Add a column named date.")
        low, high = np.array([start or "0001-01-01", end or "9999-12-31"], self.dates.dtype)
        kept = (low <= self.dates) & (self.dates <= high)
        if not kept.any():
            raise InputError(
                f"no row lies between start and end. The dates run from {self.dates[0]} to "
                f"{self.dates[-1]}."
            )
        return self.only(kept)

    def only(self, kept: Flags) -> "Series":
        """Some of the rows."""
        dates = None if self.dates is None else self.dates[kept]
        return replace(self, values=self.values[kept], dates=dates, rows=self.rows[kept])


def placed_all(origin: str, notes: Iterable[Note]) -> list[Note]:
    """The same notes or doubts, each saying which table it is about."""
    return [cast(Note, placed(origin, note)) for note in notes]


def read_series(
    sources: Sequence[Any], wanted: Sequence[str], others: bool, yields: Collection[str]
) -> Series:
    """The `wanted` columns or, if `others`, all that hold numbers, from whichever table has each.

    The `yields` stay in percent, whether or not their cells say so.
    """
    if not sources:
        raise InputError("prices: the list holds no table. Give at least one.")
    asked = {word_key(name) for name in (*wanted, *yields)}
    blocks, text, notices = [], list[str](), list[str]()
    for n, given in enumerate(sources):
        label = f"prices[{n}]" if len(sources) > 1 else "prices"
        source = opened(given, [], label, wanted)
        if not len(source.file.numbers):
            raise InputError(f"{source.file.origin}: there are no rows. Add the prices.")
        source, dated = dated_blocks(replace(source, file=named_by_ticker(source.file)), label)
        numeric = set()
        if others or None in dated:
            numeric = set(column_names(source, label, numeric=True, broken=False))
        for date, header in dated.items():
            words = [name for name in header if name not in numeric and word_key(name) not in asked]
            if date is None:
                notices += placed_all(source.file.origin, [_undated(words)])
            if others:
                text += words
                header = [name for name in header if name not in words]
            blocks.append((source, label, date, header))
    # Headers take the caller's spelling, as in every other table: "SP 500" is found by "sp500".
    exact = {name for *_, header in blocks for name in header}
    spelling = {word_key(n): n for n in (*yields, *(() if others else wanted)) if n not in exact}
    for *_, header in blocks:
        header[:] = [spelling.get(word_key(name), name) for name in header]
    known = [name for *_, header in blocks for name in header]
    names = list(dict.fromkeys(known if others else wanted))
    keys = set(map(word_key, known))
    raise_if_any(
        f"there is no column {name!r}. {suggestion(name, known)}"
        for name in dict.fromkeys(wanted)
        if word_key(name) not in keys or not (others or name in known)
    )
    raise_if_any(f"two columns are named {n!r}. Rename one." for n in names if known.count(n) > 1)
    if not names:
        raise InputError("there are no figures. Give a date, and a column for each class.")
    tables = [
        _read_block(source, label, date, columns, yields)
        for source, label, date, header in blocks
        if (columns := [name for name in header if name in names])
    ]
    if text:
        unread = listing(dict.fromkeys(text))
        notices.append(Note("text-columns", f"Columns of text or blanks are not read: {unread}."))
    series = _joined(names, tables)
    return replace(series, notices=(*notices, *series.notices))


def _undated(words: list[str]) -> Note:
    text = "there is no date column, so rows are taken as trading days, oldest first."
    if not words:
        return Note("undated", text)
    cure = f'If {words[0]!r} holds dates, set columns = {{ date = "{words[0]}" }} and date_format.'
    return Doubt("undated", f"{text} {cure}")


def _read_block(
    source: Source, label: str, date: str | None, names: list[str], yields: Collection[str]
) -> tuple[Rows, Dates | None]:
    # The reader makes 0.045 of 4.5% or 450 bp, and of a bare 4.5 with this scale.
    marked = [name for name in names if name in yields and _has_units(source, name)]
    scale = dict.fromkeys(marked, 0.01) | dict(source.scale)
    columns = [Column(name, "number", required=False) for name in names]
    columns += [Column(date, "date")] if date else []
    rows = read_table(replace(source, scale=scale), columns, label)
    for name in marked:
        percent = pa.array(100 * rows.table[name].to_numpy())
        rows = replace(rows, table=rows.table.drop_columns(name).append_column(name, percent))
    return rows, _checked_dates(rows, date) if date else None


def _has_units(source: Any, name: str) -> bool:
    """Whether a column's cells say % or bp."""
    layout = Layout(source, [Column(name, "number", required=False)], name)
    sheet, at = layout.sheet, layout.at[name]
    return bool(Figures(sheet.column(at)).has_unit.any())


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


def _period_ends(dates: Dates, spacing: str) -> Dates:
    """Tables may end the same week or month a few days apart. Such dates count as the later."""
    # Day 0 was a Thursday.
    weeks = (dates.astype(np.int64) + 3) // 7
    period = weeks if spacing == "weekly" else dates.astype("datetime64[M]").astype(np.int64)
    same = (np.diff(period) == 0) & (np.diff(dates).astype(np.int64) <= 3)
    return dates[~np.append(same, False)]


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
    spacing = next(iter(spacings), "daily")
    if calendar is not None and len(dated) > 1 and spacing != "daily":
        calendar = _period_ends(calendar, spacing)
    count = len(tables[0][0].table) if calendar is None else len(calendar)
    values, origins = np.full((count, len(names)), np.nan), np.zeros((count, len(names)), np.int64)
    homes = []
    for c, name in enumerate(names):
        rows, dates = next(table for table in tables if name in table[0].table.column_names)
        at = np.arange(count) if dates is None or calendar is None else calendar.searchsorted(dates)
        values[at, c], origins[at, c] = rows.table[name].to_numpy(), np.arange(len(at))
        homes.append(rows)
    notices = [notice for rows, _ in tables for notice in rows.notices]
    return Series(names, values, calendar, spacing, homes, origins, tuple(notices))
