"""Tables of prices or returns, read and joined on their dates."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.notes import Doubt, Note, placed
from fastclear.tables.layout.blocks import dated_blocks, named_by_ticker
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.survey import column_names
from fastclear.tables.long_prices import read_long
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_table
from fastclear.tables.source import Source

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


class _Block(NamedTuple):
    """Columns of an open source that share a column of dates, or have none."""

    source: Source
    label: str
    date: str | None
    names: list[str]
    # Those of a table in long form are read already: the dates, and the rows of each name.
    long: tuple[Dates, dict[str, Rows]] | None = None


class _Table(NamedTuple):
    """A block once it is read: a column for each series, and each row's date."""

    rows: Rows
    dates: Dates | None


def read_series(
    sources: Sequence[Any], wanted: Sequence[str], others: bool, yields: Collection[str]
) -> Series:
    """The `wanted` columns or, if `others`, all that hold numbers, from whichever table has each.

    The `yields` stay in percent, whether or not their cells say so.
    """
    if not sources:
        raise InputError("prices: the list holds no table. Give at least one.")
    blocks: list[_Block] = []
    notices: list[str] = []
    for n, given in enumerate(sources):
        label = f"prices[{n}]" if len(sources) > 1 else "prices"
        source = opened(given, [], label, wanted)
        # In long form, a wanted name stands in rows of data, one of which may pass for the header.
        has_figures = wanted and any(name[0].isdigit() for name in source.file.header)
        if long := read_long(opened(given, [], label) if has_figures else source, label):
            blocks.append(_Block(source, label, "date", list(long[1]), long))
        else:
            blocks += _blocks(source, label, {*wanted, *yields}, others, notices)
    # Headers take the caller's spelling, as in every other table: "SP 500" is found by "sp500".
    exact = {name for block in blocks for name in block.names}
    asked = yields if others else [*yields, *wanted]
    spelling = {word_key(name): name for name in asked if name not in exact}
    for block in blocks:
        block.names[:] = [spelling.get(word_key(name), name) for name in block.names]
    names = _chosen([name for block in blocks for name in block.names], wanted, others)
    tables = [table for block in blocks for table in _tables(block, names, yields)]
    return _joined(names, tables, notices)


def _blocks(
    source: Source, label: str, asked: set[str], others: bool, notices: list[str]
) -> Iterator[_Block]:
    """If all `others` are to be read, columns of text are left out, and `notices` says so."""
    origin = source.file.origin
    if not len(source.file.numbers):
        raise InputError(f"{origin}: there are no rows. Add the prices.")
    source, dated = dated_blocks(replace(source, file=named_by_ticker(source.file)), label)
    keys = set(map(word_key, asked))
    figures = set()
    if others or None in dated:
        figures = set(column_names(source, label, numeric=True, broken=False))
    for date, names in dated.items():
        words = [name for name in names if name not in figures and word_key(name) not in keys]
        if date is None:
            notices += placed_all(origin, [_undated(words)])
        if others and words:
            text = f"Columns of text or blanks are not read: {listing(words)}."
            notices.append(Note("text-columns", text))
            names = [name for name in names if name not in words]
        yield _Block(source, label, date, names)


def _chosen(known: list[str], wanted: Sequence[str], others: bool) -> list[str]:
    """The names of the series to read, each of which heads one column."""
    keys = set(map(word_key, known))
    raise_if_any(
        f"there is no column {name!r}. {suggestion(name, known)}"
        for name in dict.fromkeys(wanted)
        if word_key(name) not in keys or not (others or name in known)
    )
    names = list(dict.fromkeys(known if others else wanted))
    raise_if_any(f"two columns are named {n!r}. Rename one." for n in names if known.count(n) > 1)
    if not names:
        raise InputError("there are no figures. Give a date, and a column for each class.")
    return names


def _undated(words: list[str]) -> Note:
    text = "there is no date column, so rows are taken as trading days, oldest first."
    if not words:
        return Note("undated", text)
    cure = f'If {words[0]!r} holds dates, set columns = {{ date = "{words[0]}" }} and date_format.'
    return Doubt("undated", f"{text} {cure}")


def _tables(block: _Block, names: list[str], yields: Collection[str]) -> Iterator[_Table]:
    """Those of a block's series that are among the `names`."""
    if block.long:
        dates, instruments = block.long
        for name, rows in zip(block.names, instruments.values(), strict=True):
            if name in names:
                yield _Table(replace(rows, table=rows.table.rename_columns([name])), dates)
    elif set(block.names) & set(names):
        yield _read(block, names, yields)


def _read(block: _Block, names: list[str], yields: Collection[str]) -> _Table:
    columns = [
        Column(name, "number", required=False, in_percent=name in yields)
        for name in block.names
        if name in names
    ]
    if block.date:
        columns.append(Column(block.date, "date"))
    rows = read_table(block.source, columns, block.label)
    if not len(rows.table):
        raise InputError(f"{rows.origin}: there are no rows. Add the prices.")
    if not block.date:
        return _Table(rows, None)
    dates = rows.table[block.date].to_numpy().astype("datetime64[D]")
    order = np.argsort(dates, kind="stable")
    for at in np.flatnonzero(np.diff(dates[order]) == np.timedelta64(0)):
        raise InputError(
            f"{rows.place(int(order[at + 1]))}: {dates[order[at]]} appears twice. Give one row "
            "for each date and a column for each series, or the columns date, instrument and price."
        )
    return _Table(rows, dates)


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


def _calendar(tables: list[_Table]) -> tuple[Dates | None, str]:
    """The dates of all the tables, and their spacing."""
    dated = [(rows, dates) for rows, dates in tables if dates is not None]
    for rows, dates in tables:
        if dates is None and len(tables) > 1:
            raise InputError(f"{rows.origin}: tables are joined on dates. Add a column named date.")
    if not dated:
        return None, "daily"
    spacings = {_spacing(rows, dates): rows.origin for rows, dates in dated}
    if len(spacings) > 1:
        found = ", ".join(f"{origin} is {name}" for name, origin in spacings.items())
        raise InputError(f"{found}. Give tables of one frequency.")
    (spacing,) = spacings
    calendar = np.unique(np.concatenate([dates for _, dates in dated]))
    if len(dated) > 1 and spacing != "daily":
        calendar = _period_ends(calendar, spacing)
    return calendar, spacing


def _joined(names: list[str], tables: list[_Table], notices: list[str]) -> Series:
    calendar, spacing = _calendar(tables)
    count = len(tables[0].rows.table) if calendar is None else len(calendar)
    values = np.full((count, len(names)), np.nan)
    origins = np.zeros(values.shape, np.int64)
    homes = {name: table for table in tables for name in table.rows.table.column_names}
    for c, name in enumerate(names):
        rows, dates = homes[name]
        at = np.arange(count) if dates is None or calendar is None else calendar.searchsorted(dates)
        values[at, c] = rows.table[name].to_numpy()
        origins[at, c] = np.arange(len(at))
    return Series(
        names=names,
        values=values,
        dates=calendar,
        spacing=spacing,
        tables=[homes[name].rows for name in names],
        rows=origins,
        notices=(*notices, *dict.fromkeys(each for rows, _ in tables for each in rows.notices)),
    )
