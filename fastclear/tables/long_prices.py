"""Prices in long form: a row for each date and instrument."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.notes import Note
from fastclear.tables import limits
from fastclear.tables.layout.survey import column_names, date_column
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_leniently, read_table
from fastclear.tables.sheet import distinct
from fastclear.tables.source import Source, header_for

Dates = NDArray[np.datetime64]

_COLUMNS = (
    Column("date", "date"),
    Column("instrument", "name"),
    Column("price", "number", required=False),
)
# What each of our columns may be headed, the likeliest first.
_HEADERS = {
    "instrument": (r"^(instrument|asset.?class)$", r"instrument|ticker|symbol|contract|product"),
    "price": (r"^price$", r"^(settle(ment)?|px.settle)(.?price)?$", r"settle|clos|price|px.last"),
}


def read_long(source: Source, what: str) -> tuple[Dates, dict[str, Rows]] | None:
    """If an open source is long: its dates, and each instrument's prices on all of them."""
    if (long := _as_long(source, what)) is None:
        return None
    rows = read_table(long, _COLUMNS, what)
    names, instrument = distinct(rows.table["instrument"])
    dates, day = np.unique(rows.table["date"].to_numpy(), return_inverse=True)
    limits.check_limit(
        len(names) * len(dates), limits.ROWS, f"prices called for by {rows.origin}", "Set where."
    )
    numbers = np.zeros((len(names), len(dates)), np.int32)
    numbers[instrument, day] = rows.numbers
    raise_if_any(
        rows.faults(
            numbers[instrument, day] != rows.numbers,
            lambda row: (
                f"{names[instrument[row]]!r} has another price for {dates[day[row]]} in row "
                f"{numbers[instrument[row], day[row]]}. Keep one, or choose rows with where."
            ),
        )
    )
    prices = np.full(numbers.shape, np.nan)
    prices[instrument, day] = rows.table["price"].to_numpy()
    headers = {ours: repr(theirs) for ours, theirs in long.columns.items()}
    text = f"each row gives {headers['price']} for one {headers['instrument']}."
    rows = rows.noting(Note("long-prices", f"{source.file.label}: {text}"))
    return dates, {
        name: replace(rows, table=pa.table({name: prices[n]}), numbers=numbers[n])
        for n, name in enumerate(names)
    }


def _as_long(source: Source, what: str) -> Source | None:
    """The source, told where its `date`, `instrument` and `price` are."""
    date = date_column(source, what)
    if date is None:
        return None
    # A column by which `where` chooses several instruments still names them.
    several = [name for name, value in source.where.items() if isinstance(value, list | tuple)]
    whole = replace(source, where={k: v for k, v in source.where.items() if k not in several})
    names = [name for name in column_names(whole, what) if name != date]
    says_so = all(_headed(names, patterns[0]) for patterns in _HEADERS.values())
    if not says_so and not _dates_repeat(source, date, what):
        return None
    figures = [name for name in column_names(whole, what, numeric=True) if name != date]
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


def _dates_repeat(source: Source, date: str, what: str) -> bool:
    """Among the rows that `where` keeps, and too often for a slip."""
    dates = read_leniently(source, [Column(date, "date")], what).table[date].drop_null()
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
