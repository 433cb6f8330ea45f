"""Tables with a row for each day and a column for each series: moves, shocks and P&L vectors."""

import calendar
import datetime
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import BeforeValidator

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model import limits
from fastclear.model.roster import Roster
from fastclear.model.wide import read_wide
from fastclear.notes import Doubt, Note
from fastclear.tables.header import matches
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.survey import (
    column_names,
    date_among,
    dated_blocks,
    figure_names,
    has_column,
)
from fastclear.tables.reader import Column, Rows, as_matrix, read_leniently
from fastclear.tables.sheet import as_text, distinct, is_blank
from fastclear.tables.source import Source
from fastclear.tables.values.dates import parse_dates

DAY = "day"
# Other headers for our columns. ORE writes Portfolio, PLAmount, and PLDate2 for a move's last day.
_HEADERS = {
    DAY: ("date", "PLDate2", "shock", "scenario", "label", "ScenarioLabel"),
    "asset_class": ("instrument", "contract", "ticker", "symbol"),
    "account": ("portfolio",),
    "pnl": ("PLAmount", "P&L", "P/L", "PL"),
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d")
# "March 2020" names an episode, and not its first day.
_MONTH = re.compile(r"[^\W\d]+\W*\d{4}")
# Among dates, such a label is a slip, and any other names a scenario.
_LIKE_A_DATE = re.compile(r"^[\d\W]*$|\d[-/.]\w+[-/.]\d|^\d\d?\W*[^\W\d]+\W*\d+$")
# Up to this many rows, labels stand as they are written unless all are dates.
_FEW = 20


def are_dates(days: list[str]) -> bool:
    """Whether the labels of a table that `read_days` made are dates."""
    return all(map(_ISO.fullmatch, days))


def period_named(given: Any) -> tuple[str, str]:
    """Its first and last days, in ISO form. As an end, 2020-09 takes in all of September."""
    text = given.isoformat()[:10] if isinstance(given, datetime.date) else str(given).strip()
    if re.fullmatch(r"[1-9]\d{3}", text):
        return f"{text}-01-01", f"{text}-12-31"
    date = None
    # A table's cure for a doubtful date, its date_format, does not exist here.
    with suppress(InputError):
        (date,) = parse_dates([text], None, lambda _: "the day")
    if date is None:
        raise InputError(f"{text!r:.60} is no clear date. Write it like 2020-08-31.")
    first = datetime.date.fromisoformat(str(date))
    is_month = len(re.findall(r"\d+|[^\W\d_]+", text)) == 2
    days = calendar.monthrange(first.year, first.month)[1] if is_month else first.day
    return str(first), str(first.replace(day=days))


FirstDay = Annotated[str, BeforeValidator(lambda given: period_named(given)[0])]
LastDay = Annotated[str, BeforeValidator(lambda given: period_named(given)[1])]


def read_days(
    given: Any,
    what: str,
    series: str,
    value: str,
    in_order: bool = True,
    known: Roster | None = None,
    blanks: bool = False,
) -> Rows:
    """A table of `day` and then a column for each series, with no day twice.

    It may be given so; or long, as `series`, `day` and `value`; or with a row for each `series`
    and a column for each day. Dates become ISO text, and `in_order` puts the oldest first. A row
    of a series that is not among the `known` is refused, and so are `blanks` unless allowed.
    """
    cell = Column(value, "number", required=not blanks, low=-1e18, high=1e18)
    day = Column(DAY, "name")
    source = opened(given, [], what, headers_of(series, DAY, value))
    header = column_names(source)
    named = _mapped(source, [name for name in header if name not in (known or ())], series)
    if not has_column(named, header, series):
        rows = read_wide(_with_day(source, header, wide=True), [day], cell, what, known or ())
        raise_if_any(rows.problems)
        rows = rows.noting(*_own_dates(source, what))
    elif any(has_column(_mapped(named, header, key), header, key) for key in (DAY, value)):
        source = _with_day(_mapped(named, header, value), header, wide=False)
        rows = _read_long(source, [Column(series, "name"), day, cell], what, known)
    else:
        rows = _transposed(read_wide(named, [Column(series, "name")], cell, what), known)
    if not len(rows.table) or rows.table.num_columns < 2:
        raise InputError(
            f"{rows.origin}: there are no figures. Give a column day, and a column for each "
            f"{series.replace('_', ' ')}."
        )
    limits.check_limit(len(rows.table), limits.DAYS, f"days in {rows.origin}", "Use fewer.")
    days = _labels(rows.table[DAY].to_pylist(), rows, source)
    rows = rows.with_column(DAY, pa.array(days, pa.string()))
    raise_if_any(rows.listed_twice("the day {} appears twice"))
    return _oldest_first(rows, days) if in_order else rows


def headers_of(*columns: str) -> list[str]:
    """Every header by which these columns are known."""
    return [name for key in columns for name in (key, *_HEADERS.get(key, ()))]


def has_days(pnl: Source) -> bool:
    """Whether a table of P&L has days: in a column, or as the headers of its figures."""
    header = column_names(pnl)

    def has(name: str) -> bool:
        return has_column(_mapped(pnl, header, name), header, name)

    if has("account") and not has("pnl"):
        return True
    return has_column(_with_day(pnl, header, wide=not has("account")), header, DAY)


def without_blank_columns(source: Source) -> Source:
    sheet = source.file
    blank = [name for c, name in enumerate(sheet.header) if is_blank(sheet.column(c)).all()]
    return replace(source, ignore=(*source.ignore, *blank))


def _own_dates(source: Source, what: str) -> Iterator[Doubt]:
    """Series that each have their own column of dates, of which only the first labels the rows."""
    source, blocks = dated_blocks(source)
    sheet = source.file
    dates = [as_text(sheet.column(sheet.header.index(name))) for name in blocks if len(blocks) > 1]
    if any(other != dates[0] for other in dates[1:]):
        yield Doubt(
            f"own-dates:{what}",
            f"{sheet.origin}: the columns {listing(blocks)} hold different dates, but each row "
            "counts as one day. Line the series up under one column of dates.",
        )


def _mapped(source: Source, header: list[str], name: str, *others: str | None) -> Source:
    """The source, told which of the other headers for `name` it has, or else the first `others`."""
    found = [header[c] for word in _HEADERS.get(name, ()) for c in matches(word, header)]
    found += filter(None, others)
    if has_column(source, header, name) or not found:
        return source
    return replace(source, columns={**source.columns, name: found[0]})


def _with_day(source: Source, header: list[str], wide: bool) -> Source:
    """The source, told which column labels the days. If `wide`, a first of words will do."""
    if has_column(source := _mapped(source, header, DAY), header, DAY):
        return source
    figures = figure_names(replace(source, ignore=header[1:]))
    first = [name for name in header[:1] if wide and name not in figures]
    return _mapped(source, header, DAY, date_among(source, column_names(source)), *first)


def _labels(texts: list[str], rows: Rows, source: Source) -> list[str]:
    """Dates in ISO form, if all are dates, and otherwise the labels as they are."""
    dates = parse_dates(
        texts, source.date_format, lambda t: f"{rows.place(t)}: day", source.file.from_1904
    )
    undated = np.array(
        [not d or bool(_MONTH.fullmatch(t)) for d, t in zip(dates, texts, strict=True)]
    )
    if not undated.any():
        return [str(date) for date in dates]
    slips = undated & np.array([bool(_LIKE_A_DATE.search(text)) for text in texts])
    mostly_dates = len(texts) > _FEW and undated.mean() < 0.2
    impossible = undated & np.array([bool(_ISO.fullmatch(text)) for text in texts])
    if source.date_format or mostly_dates or impossible.any():
        cure = "Write it like 2025-09-30, or set date_format."
        wrong = undated if undated.all() else slips
        raise_if_any(rows.faults(wrong, lambda t: f"day is {texts[t]!r}, which is no date. {cure}"))
        return [t if odd else str(d) for t, d, odd in zip(texts, dates, undated, strict=True)]
    return texts


def _read_long(source: Source, columns: list[Column], what: str, known: Roster | None) -> Rows:
    rows = read_leniently(source, columns, what)
    if whole := _whole(source, rows):
        rows = read_leniently(replace(source, where={**source.where, **whole}), columns, what)
        where = ", ".join(f'"{name}" = "{text}"' for name, text in whole.items())
        notice = (
            f"{source.file.label}: the table holds totals and their parts, and only the totals "
            f"were read. To confirm or change that, set where = {{ {where} }}."
        )
        rows = rows.noting(Note("totals-only", notice))
    _check_names(rows, known)
    texts, day = distinct(rows.table[DAY])
    numbers = rows.numbers[np.unique(day, return_index=True)[1]]
    days, same = distinct(pa.array(_labels(texts, replace(rows, numbers=numbers), source), "utf8"))
    names, at = rows.side_by_side(pa.array(days), same[day], "figure", limits.DAY_CELLS)
    if columns[-1].required:
        raise_if_any(_missing_days(rows.origin, names, days, at < 0))
    values = np.where(at < 0, np.nan, rows.table.column(2).to_numpy()[at])
    numbers = numbers[np.unique(same, return_index=True)[1]]
    return replace(rows, table=_table(rows, days, names, values), numbers=numbers)


def _whole(source: Source, rows: Rows) -> dict[str, str]:
    """The unused columns that mark some rows as All or Total, if others repeat those rows' days."""
    sheet = source.file
    marks = dict[str, str]()
    read = np.isin(sheet.numbers, rows.numbers)
    for name in rows.unused:
        texts = as_text(sheet.column(sheet.header.index(name))).filter(read).unique().to_pylist()
        if len(texts) > 1 and (wholes := [x for x in texts if x.casefold() in ("all", "total")]):
            marks[name] = wholes[0]
    keys = rows.table.column_names[:2]
    if not marks or len(rows.table.group_by(keys, use_threads=False).aggregate([])) == read.sum():
        return {}
    return marks


def _check_names(rows: Rows, known: Roster | None) -> None:
    strangers = known.look_up(rows, rows.table.column_names[0])[1] if known else []
    raise_if_any([*rows.problems, *strangers])


def _missing_days(
    origin: str, names: list[str], days: list[str], lacks: np.ndarray
) -> Iterator[str]:
    short = np.flatnonzero(lacks.any(axis=1))
    for s in short[:5]:
        missing = [days[d] for d in np.flatnonzero(lacks[s])]
        yield (
            f"{origin}: {names[s]!r} is missing {len(missing):,} of the {len(days):,} days: "
            f"{listing(missing, 3)}. Give it a figure for each, or leave those days out."
        )
    if len(short) > 5:
        yield f"{origin}: {len(short) - 5:,} more lack days too."


def _transposed(rows: Rows, known: Roster | None) -> Rows:
    _check_names(rows, known)
    raise_if_any(rows.listed_twice())
    names = rows.table.column(0).to_pylist()
    days = rows.table.column_names[1:]
    table = _table(rows, days, names, np.ascontiguousarray(as_matrix(rows.table, 1)))
    # Every day comes from the header.
    header = np.full(len(days), rows.numbers[0] - 1 if len(names) else 1, np.int32)
    return replace(rows, table=table, numbers=header)


def _table(rows: Rows, days: list[str], names: list[str], values: np.ndarray) -> pa.Table:
    if clash := matches(DAY, names):
        raise InputError(f"{rows.origin}: {names[clash[0]]!r} heads the days. Use another name.")
    columns = [pa.array(series, mask=np.isnan(series)) for series in values]
    return pa.table([pa.array(days, pa.string()), *columns], [DAY, *names])


def _oldest_first(rows: Rows, days: list[str]) -> Rows:
    """Dates and numbers are sorted. Other labels keep the order that they came in."""
    if are_dates(days):
        order = np.argsort(days)
    elif all(re.fullmatch(r"-?\d{1,18}", day) for day in days):
        order = np.argsort([int(day) for day in days])
    else:
        return rows.noting(*_unsorted(rows.origin, days))
    if (np.diff(order) == 1).all():
        return rows
    notice = (
        f"{rows.origin}: the days were out of order, and now run from {days[order[0]]} to "
        f"{days[order[-1]]}, which counts as the latest."
    )
    rows = replace(rows, table=rows.table.take(order), numbers=rows.numbers[order])
    return rows.noting(Note("sorted", notice))


def _unsorted(origin: str, days: list[str]) -> Iterator[Note]:
    """Labels that are partly dates, or that look like dates which we cannot read."""
    named = [day for day in days if not _ISO.fullmatch(day)]
    kind = Doubt if len(days) > _FEW else Note
    kept = "all rows keep their order, with the last as the latest"
    if len(named) < len(days):
        yield kind(
            "named-days",
            f"{origin}: among the dates is {listing(named, 3)}. Each such row counts as a day, in "
            f"margins and funds too, and {kept}. Remove any that is no day, or give it as a shock.",
        )
    elif 2 * sum(bool(_LIKE_A_DATE.search(day)) for day in days) > len(days):
        yield kind(
            "unread-dates",
            f"{origin}: days such as {days[0]!r} look like dates, but cannot all be read, so "
            f"{kept}. Write them like 2025-09-30, or set date_format.",
        )
