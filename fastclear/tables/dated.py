"""Tables that hold a book for each of several dates: by a column `as_of`, or a file a day."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.notes import Doubt, Note
from fastclear.tables.header import CURRENCIES, matches, unit_power
from fastclear.tables.layout.columns import Column, Layout, opened
from fastclear.tables.layout.selection import choose_rows, is_total
from fastclear.tables.names import word_key
from fastclear.tables.reader import Rows
from fastclear.tables.sheet import Sheet, as_text, texts_of
from fastclear.tables.source import Source, as_source, header_for, is_path
from fastclear.tables.values.dates import parse_dates

AS_OF = "as_of"
# A bare "date" may be a trade's, so it has to be named in `columns`.
_HEADER = re.compile(
    r"(asof|asat|cob|closeofbusiness|snapshot)(date|day)?|stichtag"
    r"|(business|bus|report|reporting|valuation|position|eod)(date|day|dt)"
)
_REMARK = re.compile(r"(?i)# |(sources?|notes?):")
_IN_A_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)")


@dataclass(frozen=True, eq=False)
class Dated(Rows):
    """`table` has every date's rows, oldest first, and the column `as_of` last.

    Each of `by_date` is what a table of that date alone would be. They share their memory.
    """

    by_date: dict[str, Rows] = field(default_factory=dict, repr=False)


def on(rows: Any, date: str | None) -> Any:
    """That date's rows of a dated table that has it. Anything else holds on every date."""
    return rows.by_date.get(date or "", rows) if isinstance(rows, Dated) else rows


def each_date(rows: Rows) -> list[Rows]:
    """The rows of each date, or else all as one."""
    return list(rows.by_date.values()) if isinstance(rows, Dated) else [rows]


def read_dated(
    given: Any,
    columns: Sequence[Column],
    what: str,
    read: Callable[[Source, str | None], Rows],
    others: Sequence[str] = (),
    dates_books: Callable[[Source], bool] = lambda _: True,
) -> Rows:
    """A table, of which `read` takes one date's source at a time, with that date or None.

    `columns` and `others` are its headers. `dates_books` says whether a source, once rid of its
    column of dates, is still such a table.
    """
    if isinstance(given, Rows):
        return given
    sources = _files(given)
    by_date: dict[str, Rows] = {}
    starts = set[tuple[str, str]]()
    for each in sources:
        for date, part in _parts(opened(each, columns, what, others), columns, what, dates_books):
            if date is None and len(sources) > 1:
                date = _date_in_name(each.file)
            rows = read(part, date)
            if date and rows.unused and len(part.file.numbers):
                starts |= set(zip(part.file.header, part.file.row(0), strict=True))
            del part  # It holds the whole file.
            if rows.problems or date is None:
                return rows
            if date in by_date:
                raise InputError(
                    f"{rows.origin} and {by_date[date].origin} both hold {date}. Keep one."
                )
            by_date[date] = rows
    pa.default_memory_pool().release_unused()
    dated = _joined(dict(sorted(by_date.items())))
    return dated.noting(*_currencies(dated, starts, what))


def _currencies(rows: Rows, starts: set[tuple[str, str]], what: str) -> Iterator[Doubt]:
    """`starts` are each date's first cells, with their headers. No one date shows this doubt."""
    for name in rows.unused:
        codes = sorted(text for header, text in starts if header == name)
        if len(codes) > 1 and all(map(CURRENCIES.fullmatch, codes)):
            yield Doubt(
                f"currency:{what}:{name}",
                f"{rows.origin}: the column {name!r} holds {listing(codes)}, but all dates count "
                f'as one currency. Convert them with derive, or set ignore = ["{name}"].',
            )


def _files(given: Any) -> list[Source]:
    """One source for each file of a list, or of a pattern such as positions_*.csv."""
    source = as_source(given)
    names = source.file if isinstance(source.file, list | tuple) else [source.file]
    if not names or not all(map(is_path, names)):
        return [source]
    return [replace(source, file=file) for name in names for file in _matching(name)]


def _matching(name: Any) -> list[Any]:
    if "*" not in (text := os.fspath(name)) or os.path.exists(name):
        return [name]
    found = glob.glob("*".join(map(glob.escape, text.split("*"))))
    # Excel keeps such a file beside a workbook that is open.
    if not (files := [file for file in found if not os.path.basename(file).startswith("~$")]):
        raise InputError(f"{text}: no file has such a name. Correct the pattern.")
    return sorted(files)


def _date_in_name(file: Any) -> str:
    found = {"-".join(parts) for parts in _IN_A_NAME.findall(os.path.basename(file))}
    if len(found) != 1 or not (day := parse_dates([*found], None, str)[0]):
        raise InputError(
            f"{file}: each of several files is one date's book, and this one has no clear date. "
            "Add the column as_of, or put a date such as 2025-09-30 in its name."
        )
    return str(day)


def _date_column(source: Source) -> int | None:
    header = source.file.header
    if name := header_for(source, AS_OF):
        if not (found := matches(name, header)):
            raise InputError(f"{source.file.origin}: there is no column {name!r} to read as as_of.")
        return found[0]
    taken = set(map(word_key, (*source.ignore, *source.columns.values())))
    found = [c for c, name in enumerate(header) if _HEADER.fullmatch(word_key(name))]
    found.sort(key=lambda c: word_key(header[c]) != word_key(AS_OF))
    return next((c for c in found if word_key(header[c]) not in taken), None)


def _parts(
    source: Source, columns: Sequence[Column], what: str, dates_books: Callable[[Source], bool]
) -> Iterable[tuple[str | None, Source]]:
    """Each date's rows, among those that `where` chooses. Without dates, the source as it is."""
    if (c := _date_column(source)) is None:
        return [(None, source)]
    header = source.file.header[c]
    others = {k: name for k, name in source.columns.items() if word_key(k) != word_key(AS_OF)}
    spellings = word_key(AS_OF), word_key(header)
    where = {header if word_key(k) in spellings else k: x for k, x in source.where.items()}
    undated = replace(source, columns=others, where=where, ignore=(*source.ignore, header))
    if not dates_books(undated):
        return [(None, source)]
    if not isinstance(where.get(header, ()), list | tuple):
        # One date's book, which holds on every date.
        return [(None, replace(undated, ignore=source.ignore))]
    dated = replace(source, columns=others | {AS_OF: header}, where=where)
    layout = Layout(dated, [*columns, Column(AS_OF, "date")], what)
    layout.sheet.problems.clear()  # The reading of each date finds its own.
    choose_rows(layout)
    chosen = {layout.named("where", name) for name in where}
    sheet = replace(layout.sheet, problems=source.file.problems)
    sheet.consumed |= chosen
    rows = _rows_by_date(layout, c)
    dateless = rows.pop("", np.arange(0))
    # An account may be named COB, and a snapshot "base".
    is_named = bool(header_for(source, AS_OF))
    if not is_named and (not rows or 2 * len(dateless) > len(sheet.numbers)):
        return [(None, replace(source, where=where))]
    _refuse_undated(sheet.only(dateless), c)
    if not rows:
        return [(None, undated)]
    return ((date, replace(undated, file=sheet.only(rows[date]), where={})) for date in rows)


def _rows_by_date(layout: Layout, c: int) -> dict[str, NDArray[np.int64]]:
    """Oldest first, after those that have no date, under ""."""
    texts, index = texts_of(layout.sheet.column(c))
    days = [str(day or "") for day in layout.dates(layout.sheet.header[c], texts, index)]
    dates, place = np.unique(days, return_inverse=True)
    date = place.astype(np.int32)[index]
    return {day: np.flatnonzero(date == d) for d, day in enumerate(dates.tolist())}


def _refuse_undated(sheet: Sheet, c: int) -> None:
    """Rows without a date may only be blank, or remarks, units or totals."""
    for row, text in enumerate(as_text(sheet.column(c)).to_pylist()):
        if _is_data(sheet.filled(row)):
            raise InputError(
                f"{sheet.origin}, row {sheet.numbers[row]}: {sheet.header[c]} is "
                f"{repr(text) if text else 'blank':.60}, which is no date. Write it like "
                "2025-09-30, or set date_format."
            )


def _is_data(cells: list[str]) -> bool:
    if len(cells) < 2 or _REMARK.match(cells[0]) or any(map(is_total, cells)):
        return False
    names_currency = any(CURRENCIES.fullmatch(cell.split()[0]) for cell in cells)
    are_units = names_currency or all(cell[0] in "([" for cell in cells)
    return not are_units or any(re.search(r"\d", cell) or unit_power(cell) for cell in cells)


def _joined(by_date: dict[str, Rows]) -> Dated:
    parts = list(by_date.values())
    table = pa.concat_tables([rows.table for rows in parts], promote_options="default")
    dates = [
        pa.repeat(pa.scalar(date).cast(pa.date32()), len(rows.table))
        for date, rows in by_date.items()
    ]
    # Of a remark that every date repeats, the latest stands.
    notices = {n.code if isinstance(n, Note) else n: n for rows in parts for n in rows.notices}
    return Dated(
        table.append_column(AS_OF, pa.chunked_array(dates)),
        parts[-1].origin,
        np.concatenate([rows.numbers for rows in parts]),
        tuple(notices.values()),
        parts[-1].unused,
        is_export=parts[-1].is_export,
        by_date=by_date,
    )
