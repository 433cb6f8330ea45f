"""Tables that come long (a row for each class) or wide (a column for each class)."""

import re
from collections.abc import Container, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, listing
from fastclear.model import limits
from fastclear.model.roster import Roster
from fastclear.notes import Doubt, Note
from fastclear.tables.dated import read_dated
from fastclear.tables.header import DATE_HEADER, matches, split_unit, unit_power
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.selection import SUMMARY
from fastclear.tables.layout.survey import column_names, figure_names, has_column
from fastclear.tables.names import repeats, word_key
from fastclear.tables.reader import Column, Rows, as_matrix, read_leniently
from fastclear.tables.sheet import is_blank
from fastclear.tables.source import Source

# Dates may be written as numbers, and pandas saves its row numbers under no name.
_NO_SERIES = re.compile(rf"column1|unnamed:0|{DATE_HEADER.pattern}")
_CLASSES = re.compile(r"(?i)class|asset|instrument|product|symbol|ticker|contract")


def read_holdings(given: Any, columns: Sequence[Column], classes: Roster | None = None) -> Rows:
    """The positions of pairs or of accounts, on one date or several."""

    def read(source: Source, _: object) -> Rows:
        return read_long_or_wide(source, columns, "positions", limits.POSITIONS, classes)

    return read_dated(given, columns, "positions", read)


def read_long_or_wide(
    given: Any, columns: Sequence[Column], what: str, most: int, classes: Roster | None = None
) -> Rows:
    """A long table whose last two `columns` are a class and its amount, from either form."""
    source = opened(given, columns, what)
    if _is_wide(source, columns, classes):
        rows = _lengthened(source, columns, what, classes)
    else:
        rows = read_leniently(source, columns, what, most)
    return doubting_empty(rows, what, "nothing is held")


def doubting_empty(rows: Rows, what: str, outcome: str) -> Rows:
    doubt = Doubt(f"no-rows:{what}", f"{rows.origin} has no figures, so {outcome}. Add them.")
    return rows if len(rows.table) else rows.noting(doubt)


def _lengthened(
    source: Source, columns: Sequence[Column], what: str, classes: Roster | None
) -> Rows:
    *keys, label, amount = columns
    cell = replace(amount, required=False, if_blank="nothing is held")
    wide = read_wide(source, keys, cell, what, classes or ())
    names = wide.table.column_names[len(keys) :]
    values = as_matrix(wide.table, len(keys))
    row, at = np.nonzero(np.isfinite(values))
    table = wide.table.select(range(len(keys))).take(row)
    table = table.append_column(label.name, pa.array(names, pa.string()).take(at))
    table = table.append_column(amount.name, pa.array(values[row, at]))
    return replace(wide, table=table, numbers=wide.numbers[row])


def _is_wide(source: Source, columns: Sequence[Column], classes: Roster | None) -> bool:
    *keys, label, amount = columns
    if has_column(source, source.file.header, label.name):
        return False
    if matches(amount.name, header := column_names(source)):
        return False
    if classes is not None:
        return any(_bare(name, classes) in classes for name in header)
    # Words beside one column of figures, or under a name for classes, make a long table.
    figures = _others(figure_names(source, ties=True), keys)
    sheet = source.file
    rest = set(_others(header, keys)) - set(figures)
    words = [
        n for c, n in enumerate(sheet.header) if n in rest and not is_blank(sheet.column(c)).all()
    ]
    return len(figures) >= (2 if words else 1) and not any(map(_CLASSES.search, words))


def _others(header: Sequence[str], keys: Sequence[Column]) -> list[str]:
    taken = {c for key in keys for c in matches(key.name, header)}
    return [name for c, name in enumerate(header) if c not in taken]


def _bare(header: str, known: Container[str]) -> str:
    """ "rates (%)" heads the column of the class "rates"."""
    name, unit = split_unit(header)
    return name if header not in known and (unit_power(unit) or name in known) else header


def read_wide(
    source: Source, keys: Sequence[Column], cell: Column, what: str, known: Container[str] = ()
) -> Rows:
    """The `keys`, and then every column of figures or of a `known` name, each read like `cell`.

    A `scale` or `fill` under the cell's name applies to them all.
    """
    header = [_bare(name, known) for name in _others(column_names(source), keys)]
    settled = [*(key.name for key in keys), *(name for name in header if name in known)]
    others = replace(source, ignore=(*source.ignore, *settled))
    figures = {_bare(name, known) for name in figure_names(others, ties=True)}
    figures = {name for name in figures if not _NO_SERIES.fullmatch(word_key(name))}
    totals = [name for name in header if SUMMARY.fullmatch(name) and name not in known]
    names = [name for name in header if name in known or (name in figures and name not in totals)]
    for again, _ in repeats(map(word_key, names)):
        raise InputError(f"{source.file.origin}: two columns are named {names[again]!r}. Keep one.")

    def spread(setting: Any) -> dict[str, Any]:
        general = [key for key in setting if word_key(key) == word_key(cell.name)]
        own = {key: value for key, value in setting.items() if key not in general}
        return {name: setting[key] for key in general for name in names} | own

    source = replace(source, scale=spread(source.scale), fill=spread(source.fill))
    rows = read_leniently(source, [*keys, *(replace(cell, name=name) for name in names)], what)
    text = f"{what}: the column {listing(totals)} is taken for a total, and is not used."
    return rows.noting(Note(f"skipped-total:{what}", text)) if totals else rows
