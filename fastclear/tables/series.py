"""Tables of prices or returns, wide or long, read and joined on their dates."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.notes import Doubt, Note, placed
from fastclear.tables import limits
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.survey import (
    column_names,
    date_among,
    dated_blocks,
    figure_names,
    named_by_ticker,
)
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, as_matrix, read_leniently, read_table
from fastclear.tables.source import Source, header_for

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Dates = NDArray[np.datetime64]

# Trading days in a row, and the calendar days that usually separate two such rows.
_SPACINGS = {"daily": (1, 1, 1), "weekly": (5, 6, 8), "monthly": (21, 28, 33)}
_NO_ROWS = "there are no rows. Add the prices."
_LONG = (
    Column("instrument", "name"),
    Column("date", "date"),
    Column("price", "number", required=False),
)
# What each column of a long table may be headed, the likeliest first.
_HEADERS = {
    "instrument": (r"^(instrument|asset.?class)$", r"instrument|ticker|symbol|contract|product"),
    "price": (r"^price$", r"^(settle(ment)?|px.settle)(.?price)?$", r"settle|clos|price|px.last"),
}


@dataclass(frozen=True)
class Series:
    """Columns of `values`, in date order, with NaN for a blank.

    `values[t, c]` came from row `numbers[t, c]` of `origins[c]`. `labels` are the dates or, for
    consecutive days that have none, a count from 1.
    """

    names: list[str]
    values: Floats
    labels: NDArray[Any]
    origins: list[str]
    numbers: NDArray[np.int32]
    notices: tuple[str, ...]
    is_export: bool
    spacing: str = "daily"

    @property
    def origin(self) -> str:
        return " and ".join(dict.fromkeys(self.origins))

    @property
    def dates(self) -> Dates | None:
        return self.labels if np.issubdtype(self.labels.dtype, np.datetime64) else None

    @property
    def row_days(self) -> int:
        """Trading days in a row: 1, 5 or 21."""
        return _SPACINGS[self.spacing][0]

    @property
    def days(self) -> list[str]:
        return self.labels.astype(str).tolist()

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
        return placed_all(self.origins[column], notes)

    def place(self, wrong: Flags) -> str:
        """Where the first of some cells is, and what it holds."""
        t, c = np.argwhere(wrong)[0]
        when = "" if self.dates is None else f" on {self.dates[t]}"
        place = f"{self.origins[c]}, row {self.numbers[t, c]}"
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
        labels, numbers = self.labels[kept], self.numbers[kept]
        return replace(self, values=self.values[kept], labels=labels, numbers=numbers)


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
    keys = set(map(word_key, (*wanted, *yields)))
    parts: list[Series] = []
    known: list[str] = []
    notices: list[str] = []
    for n, given in enumerate(sources):
        what = f"prices[{n}]" if len(sources) > 1 else "prices"
        source = opened(given, [], what, wanted)
        # In long form, a wanted name stands in rows of data, one of which may pass for the header.
        has_figures = wanted and any(name[0].isdigit() for name in source.file.header)
        if long := _as_long(opened(given, [], what) if has_figures else source):
            parts.append(_read_long(long))
            known += parts[-1].names
            continue
        source, blocks = _blocks(source, keys, others, notices)
        for date, names in blocks.items():
            known += names
            if names := [name for name in names if others or word_key(name) in keys]:
                parts.append(_read_wide(source, date, names, yields))
    # Headers take the caller's spelling, as in every other table: "SP 500" is found by "sp500".
    asked = yields if others else [*yields, *wanted]
    spelling = {word_key(name): name for name in asked if name not in known}
    for names in (known, *(part.names for part in parts)):
        names[:] = [spelling.get(word_key(name), name) for name in names]
    return _joined(parts, _chosen(known, wanted, others), notices)


def _blocks(
    source: Source, asked: set[str], others: bool, notices: list[str]
) -> tuple[Source, dict[str | None, list[str]]]:
    """If all `others` are to be read, columns of text are left out, and `notices` says so."""
    origin = source.file.origin
    if not len(source.file.numbers):
        raise InputError(f"{origin}: {_NO_ROWS}")
    source = opened(replace(source, file=named_by_ticker(source.file)), [], "prices")
    source, blocks = dated_blocks(source)
    figures = set(figure_names(source, broken=False) if others or None in blocks else ())
    for date, names in blocks.items():
        words = [name for name in names if name not in figures and word_key(name) not in asked]
        if date is None:
            notices += placed_all(origin, [_undated(words)])
        if others and words:
            text = f"Columns of text or blanks are not read: {listing(words)}."
            notices.append(Note("text-columns", text))
            blocks[date] = [name for name in names if name not in words]
    return source, blocks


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


def _read_wide(
    source: Source, date: str | None, names: list[str], yields: Collection[str]
) -> Series:
    """Columns that share a column of dates, or have none. The rows stay in their order."""
    in_percent = set(map(word_key, yields))
    columns = [Column(date, "date")] if date else []
    columns += [
        Column(name, "number", required=False, in_percent=word_key(name) in in_percent)
        for name in names
    ]
    rows = read_table(source, columns, "prices")
    if not len(rows.table):
        raise InputError(f"{rows.origin}: {_NO_ROWS}")
    labels = rows.table[date].to_numpy() if date else np.arange(1, len(rows.table) + 1)
    order = np.argsort(labels, kind="stable")
    for at in order[1:][labels[order[1:]] == labels[order[:-1]]]:
        raise InputError(
            f"{rows.place(at)}: {labels[at]} appears twice. Give one row for each date and a "
            "column for each series, or the columns date, instrument and price."
        )
    values = as_matrix(rows.table.select(names), 0)
    return _series(rows, names, labels, values, rows.numbers[:, None])


def _read_long(source: Source) -> Series:
    rows = read_table(source, _LONG, "prices")
    dates, day = np.unique(rows.table["date"].to_numpy(), return_inverse=True)
    names, at = rows.side_by_side(pa.array(dates), day, "price", limits.ROWS)
    values = np.where(at < 0, np.nan, rows.table["price"].to_numpy()[at])
    text = f"each row gives {source.columns['price']!r} for one {source.columns['instrument']!r}."
    rows = rows.noting(Note("long-prices", f"{source.file.label}: {text}"))
    return _series(rows, names, dates, values.T, rows.numbers[at].T)


def _series(rows: Rows, names: list[str], labels: Any, values: Floats, numbers: Any) -> Series:
    return Series(
        names=names,
        values=values,
        labels=labels,
        origins=[rows.origin] * len(names),
        numbers=np.broadcast_to(numbers, values.shape),
        notices=rows.notices,
        is_export=rows.is_export,
    )


def _spacing(part: Series) -> str:
    gaps = np.diff(np.sort(part.labels)).astype(np.int64)
    usual = float(np.median(gaps)) if len(gaps) else 1.0
    for name, (_, least, most) in _SPACINGS.items():
        if least <= usual <= most:
            return name
    raise InputError(
        f"{part.origin}: the dates are usually {usual:g} days apart. Give daily, weekly or "
        "monthly rows."
    )


def _period_ends(dates: Dates, spacing: str) -> Dates:
    """Tables may end the same week or month a few days apart. Such dates count as the later."""
    # Day 0 was a Thursday.
    weeks = (dates.astype(np.int64) + 3) // 7
    period = weeks if spacing == "weekly" else dates.astype("datetime64[M]").astype(np.int64)
    same = (np.diff(period) == 0) & (np.diff(dates).astype(np.int64) <= 3)
    return dates[~np.append(same, False)]


def _joined(parts: list[Series], names: list[str], notices: list[str]) -> Series:
    """The series of these `names`, on all the dates of the parts that hold them."""
    homes = {name: (part, c) for part in parts for c, name in enumerate(part.names)}
    parts = [part for part in parts if not set(names).isdisjoint(part.names)]
    for part in parts:
        if part.dates is None and len(parts) > 1:
            raise InputError(f"{part.origin}: tables are joined on dates. Add a column named date.")
    spacings = {_spacing(part): part.origin for part in parts}
    if len(spacings) > 1:
        found = ", ".join(f"{origin} is {name}" for name, origin in spacings.items())
        raise InputError(f"{found}. Give tables of one frequency.")
    (spacing,) = spacings
    labels = np.unique(np.concatenate([part.labels for part in parts]))
    if len(parts) > 1 and spacing != "daily":
        labels = _period_ends(labels, spacing)
    values = np.full((len(labels), len(names)), np.nan)
    numbers = np.zeros(values.shape, np.int32)
    for c, name in enumerate(names):
        part, own = homes[name]
        at = labels.searchsorted(part.labels)
        values[at, c] = part.values[:, own]
        numbers[at, c] = part.numbers[:, own]
    return Series(
        names=names,
        values=values,
        labels=labels,
        origins=[homes[name][0].origins[0] for name in names],
        numbers=numbers,
        notices=(*notices, *dict.fromkeys(each for part in parts for each in part.notices)),
        is_export=any(part.is_export for part in parts),
        spacing=spacing,
    )


def _as_long(source: Source) -> Source | None:
    """If it has a row for each date and instrument, the source told where those and prices are."""
    date = date_among(source, column_names(source))
    if date is None:
        return None
    # A column by which `where` chooses several instruments still names them.
    several = [name for name, value in source.where.items() if isinstance(value, list | tuple)]
    whole = replace(source, where={k: v for k, v in source.where.items() if k not in several})
    names = [name for name in column_names(whole) if name != date]
    says_so = all(_headed(names, patterns[0]) for patterns in _HEADERS.values())
    if not says_so and not _dates_repeat(source, date):
        return None
    figures = [name for name in figure_names(whole) if name != date]
    labels = [n for n in names if n not in figures or _headed([n], *_HEADERS["instrument"])]
    if not labels or not figures:
        return None
    instrument = _one(source, "instrument", labels)
    found = {"date": date, "instrument": instrument}
    found["price"] = _one(source, "price", [name for name in figures if name != instrument])
    columns = {ours: header_for(source, name) or name for ours, name in found.items()}
    # A price's currency, exchange or status changes none of its returns.
    used = set(map(word_key, (*columns.values(), *source.where)))
    ignore = [name for name in source.file.header if word_key(name) not in used]
    return replace(source, columns=columns, ignore=ignore)


def _dates_repeat(source: Source, date: str) -> bool:
    """Among the rows that `where` keeps, and too often for a slip."""
    dates = read_leniently(source, [Column(date, "date")], "prices").table[date].drop_null()
    return len(dates.unique()) < 0.75 * len(dates)


def _headed(names: list[str], *patterns: str) -> list[str]:
    """The names that fit the first pattern that any fits."""
    fitting = ([name for name in names if re.search(each, name, re.I)] for each in patterns)
    return next(filter(None, fitting), [])


def _one(source: Source, ours: str, offered: list[str]) -> str:
    found = _headed(offered, *_HEADERS[ours]) or offered
    if len(found) != 1:
        raise InputError(
            f"{source.file.origin}: dates repeat, as with a row for each date and instrument, but "
            f"the {ours} could be in {listing(found) or 'no column'}. Say which, with columns = "
            f'{{ {ours} = "YOUR COLUMN" }} (--column {ours}=COLUMN); or give each date one row.'
        )
    return found[0]
