"""What a table holds, where its columns are not known in advance."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError
from fastclear.tables.header import DATE_HEADER, matches, split_unit
from fastclear.tables.layout.columns import opened
from fastclear.tables.names import check_text, word_key
from fastclear.tables.sheet import Cells, as_text, is_blank, is_error
from fastclear.tables.source import Source
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.numbers import Figures

# How many cells tell what a column holds.
_SAMPLE = 300
_FOR_DATES = re.compile(r"(?i)dates|datetime|timestamp|.*[ _]date")


def has_column(source: Source, header: Sequence[str], name: str) -> bool:
    """Whether the header or a setting provides the column `name`."""
    named = word_key(name) in map(word_key, (*source.columns, *source.fill))
    return named or bool(matches(name, header))


def column_names(
    source: Any, what: str, *, numeric: bool = False, broken: bool = True
) -> list[str]:
    """The names in the header of `source`, for tables whose columns are not known in advance.

    With `numeric`, only of the columns in which most of the filled cells are numbers. Errors such
    as #REF! count as numbers, so that they are not passed over as text, unless `broken` is false.
    """
    source = opened(source, [], what)
    sheet = source.file
    ours = {word_key(theirs.lstrip("#")): name for name, theirs in source.columns.items()}
    settings = (*source.ignore, *source.where, *(source.negative_where or ()))
    dropped = set(map(word_key, settings)) - {*ours, "date"}
    names = [
        ours.get(word_key(name.lstrip("#")), name)
        for c, name in enumerate(sheet.header)
        if word_key(name) not in dropped
        and (name != f"column {c + 1}" or not is_blank(sheet.column(c)).all())
        and (not numeric or (c not in sheet.consumed and _mostly_numbers(sheet.column(c), broken)))
    ]
    for name in names:
        check_text(name, f"{sheet.origin}: the header ")
    return names


def date_column(source: Any, what: str) -> str | None:
    """The column named like a date; or else the first or last, if it holds dates."""
    source = opened(source, [], what)
    return date_among(source, column_names(source, what))


def date_among(source: Source, names: list[str]) -> str | None:
    """The same, among some columns of an open source."""
    if found := next((name for name in names if word_key(name) == "date"), None):
        return found
    sheet = source.file
    known = set(names)
    keys = {
        c: word_key(split_unit(name)[0]) for c, name in enumerate(sheet.header) if name in known
    }
    named = [c for c, key in keys.items() if DATE_HEADER.fullmatch(key) or key.startswith("date")]
    for c in dict.fromkeys([*named, *list(keys)[:1], *list(keys)[-1:]]):
        if _holds_dates(sheet.column(c)[:_SAMPLE], source.date_format, c in named):
            return sheet.header[c]
    # A column that is plainly meant for dates is then refused, with the setting that reads it.
    return next(filter(_FOR_DATES.fullmatch, names), None)


def _holds_dates(cells: Cells, date_format: str | None, named: bool) -> bool:
    texts = [text for text in as_text(cells).to_pylist() if text]
    try:
        days = [day for day in parse_dates(texts, date_format, str) if day]
    except InputError:
        return True  # Only the order of day and month is in doubt.
    if 2 * len(days) <= len(texts):
        return False
    if named or not _mostly_numbers(cells):
        return True
    # Prices can look like serial dates, but do not step one way by days, weeks or months.
    steps = np.diff([day.toordinal() for day in days])
    return len(steps) > 9 and bool(
        abs(np.sign(steps).sum()) == len(steps) and np.median(abs(steps)) < 32
    )


def _mostly_numbers(cells: Cells, broken: bool = False) -> bool:
    if not isinstance(cells, list) and pa.types.is_temporal(cells.type):
        return False
    for part in (cells[:_SAMPLE], cells):
        figures = Figures(part)
        errors = is_error(part)
        filled = np.where(errors, broken, ~figures.blank & ~figures.nan)
        numbers = max((filled & (errors | valid)).sum() for valid in figures.valid.values())
        if 2 * numbers > filled.sum():
            return True
        if filled.sum() > _SAMPLE / 2 or len(part) == len(cells):
            break
    return False
