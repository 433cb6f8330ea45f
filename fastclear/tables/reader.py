"""Read a table, and check it against declared columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.tables import limits
from fastclear.tables.columns import Column, Layout
from fastclear.tables.dates import parse_dates
from fastclear.tables.formats import open_sheet
from fastclear.tables.header import split_unit, unit_power
from fastclear.tables.names import check_text, name_key, tidy, word_key
from fastclear.tables.numbers import Figures, decimal_mark, one_number
from fastclear.tables.selection import TOTAL, data_rows, where_rows
from fastclear.tables.sheet import (
    Cells,
    as_text,
    cell_text,
    distinct,
    is_blank,
    row_problems,
    take,
)
from fastclear.tables.source import as_source

__all__ = ["Column", "Rows", "column_names", "read_leniently", "read_table"]

_TYPES = {"name": pa.string(), "number": pa.float64(), "date": pa.date32()}


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, where each of its rows came from, and the headers that were not used."""

    table: pa.Table
    origin: str
    numbers: NDArray[np.int32] = field(repr=False)
    notices: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        """The file, and the row as a spreadsheet numbers it."""
        return f"{self.origin}, row {self.numbers[row]}"

    def faults(self, wrong: NDArray[np.bool_], word: Callable[[int], str]) -> list[str]:
        """A message for each of the first few rows that are `wrong`, and a count of the rest."""
        return row_problems(self.origin, self.numbers, wrong, word)


def read_table(source: Any, columns: Sequence[Column], what: str) -> Rows:
    """Read `source` into exactly these columns. `what` names an in-memory table in messages."""
    rows = read_leniently(source, columns, what)
    raise_if_any(rows.problems)
    return rows


def read_leniently(
    source: Any, columns: Sequence[Column], what: str, most_rows: int = limits.ROWS
) -> Rows:
    """Like `read_table`, but bad cells are null and listed in `problems`, so checks can go on."""
    if isinstance(source, Rows):
        return source
    return _Reading(as_source(source), columns, what).rows(most_rows)


def column_names(source: Any, what: str, *, numeric: bool = False) -> list[str]:
    """The names in the header of `source`, for tables whose columns are not known in advance.

    With `numeric`, only of the columns in which most of the filled cells are numbers.
    """
    source = as_source(source)
    sheet = open_sheet(source, what, [*source.columns.values(), *source.where])
    ours = {word_key(theirs): name for name, theirs in source.columns.items()}
    dropped = {word_key(name) for name in (*source.ignore, *source.where)} - {*ours, "date"}
    names = [
        ours.get(word_key(name), name)
        for c, name in enumerate(sheet.header)
        if word_key(name) not in dropped
        and (name != f"column {c + 1}" or not is_blank(sheet.column(c)).all())
        and (not numeric or _mostly_numbers(sheet.column(c)))
    ]
    for name in names:
        check_text(name, f"{sheet.origin}: the header ")
    return names


def _mostly_numbers(cells: Cells) -> bool:
    try:
        figures = Figures(cells)
    except InputError:
        return False
    numbers = max(np.isfinite(figures.values(mark)).sum() for mark in ".,")
    return bool(2 * numbers > (~figures.blank & ~figures.nan).sum())


class _Reading(Layout):
    """One pass over one source, gathering every problem and notice on the way."""

    def rows(self, most: int) -> Rows:
        sheet = self.sheet
        whole = {c: sheet.column(c) for c in self.at.values()}
        rows = self._selected(data_rows(sheet, whole))
        rows = self._without_total(rows, whole)
        limits.check_limit(len(rows), most, f"rows in {sheet.origin}", "Select fewer with where.")
        self.numbers = sheet.numbers[rows]
        cells = {name: take(whole[c], rows) for name, c in self.at.items()}
        self.figures: dict[str, Figures] = {}
        for column in self.columns:
            if column.kind == "number" and column.name in cells:
                try:
                    self.figures[column.name] = Figures(cells[column.name])
                except InputError:
                    continue
        table = pa.table({c.name: self._column(c, cells.get(c.name)) for c in self.columns})
        notices, problems = tuple(dict.fromkeys(self.notices)), tuple(self.problems)
        return Rows(table, sheet.origin, self.numbers, notices, tuple(self.unused), problems)

    def _selected(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        sheet = self.sheet
        for name, wanted in self.source.where.items():
            at = self.find(name)
            if (at := self.at.get(name) if at is None else at) is None:
                cure = suggestion(name, sheet.header)
                text = f"{sheet.origin}: where names the unknown column {name!r}. {cure}"
                raise InputError(*self.problems, text)
            try:
                rows = where_rows(sheet, rows, at, wanted, self.source.date_format)
            except InputError as error:
                raise InputError(*self.problems, *error.problems) from None
        return rows

    def _without_total(self, rows: NDArray[np.int64], whole: dict[int, Cells]) -> NDArray[np.int64]:
        """Drop a last row called Total, unless it could be a member of that name."""
        sheet = self.sheet
        if len(rows) < 2 or not (sheet.separator or sheet.is_workbook):
            return rows
        last = {c: as_text(take(cells, rows[-1:]))[0].as_py() for c, cells in whole.items()}
        if not any(TOTAL.fullmatch(text) for text in last.values()):
            return rows
        needed = [(c, self.at[c.name]) for c in self.columns if c.required and c.name in self.at]
        is_total = any(not last[at] or c.kind == "date" for c, at in needed)
        if [c.kind for c, _ in needed] == ["name", "number"] and len(rows) > 2:
            figures = Figures(take(whole[needed[1][1]], rows))
            for values in map(figures.values, ".,"):
                is_total |= bool(values[-1] and np.isclose(values[:-1].sum(), values[-1], 1e-3, 0))
        if is_total:
            self.notices.append(
                f"{sheet.label}: skipped the total in row {sheet.numbers[rows[-1]]}."
            )
        return rows[:-1] if is_total else rows

    def _place(self, column: Column) -> Callable[[int], str]:
        return lambda row: f"{self.sheet.origin}, row {self.numbers[row]}: {column.name}"

    def _refuse(self, wrong: NDArray[np.bool_], word: Callable[[int], str]) -> None:
        self.problems += row_problems(self.sheet.origin, self.numbers, wrong, word)

    def _column(self, column: Column, cells: Cells | None) -> pa.Array:
        name, kind = column.name, _TYPES[column.kind]
        values, blank = pa.nulls(len(self.numbers), kind), np.ones(len(self.numbers), np.bool_)
        try:
            if cells is not None:
                read = {"name": self._names, "number": self._numbers, "date": self._dates}
                values, blank = read[column.kind](column, cells)
            filler = self._filler(column)
        except InputError as error:
            where = (
                "" if str(error).startswith(self.sheet.origin) else f"{self.sheet.origin}: {name} "
            )
            self.problems += [where + problem for problem in error.problems]
            return pa.nulls(len(self.numbers), kind)
        if filler is None and column.required and cells is not None:
            self._refuse(blank, lambda _: f"{name} has no value. Fill it in, or remove the row.")
        elif filler is not None and cells is not None and name not in self.fill and blank.any():
            rows = listing(self.numbers[blank].tolist(), 5)
            self.notices.append(
                f"{self.sheet.label}: {name} has no value in row {rows}, and counts as {filler:g}."
            )
        if filler is None or not blank.any():
            return values
        return pc.if_else(blank, pa.scalar(filler, kind), values)

    def _filler(self, column: Column) -> Any:
        if (given := self.fill.get(column.name)) is None:
            return column.default
        if column.kind == "name":
            check_text(given, "in fill: ")
            return tidy(cell_text(given))
        if column.kind == "date":
            raise InputError("cannot be filled. Give every row its date.")
        if not column.low <= (value := one_number(given)) <= column.high:
            raise InputError(f"in fill {_out_of_range(column, value)}")
        return value

    def _names(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        """Spellings of one name become the commonest of them."""
        texts, index = distinct(as_text(cells))
        keys, counts = [name_key(text) for text in texts], np.bincount(index)
        spelling: dict[str, str | None] = {"": None}
        for t in sorted(range(len(texts)), key=lambda t: (-counts[t], texts[t])):
            spelling.setdefault(keys[t], tidy(texts[t]))
        names = pa.array([spelling[key] for key in keys], pa.string()).take(index)
        return names, np.array([not key for key in keys], np.bool_)[index]

    def _dates(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        texts, index = distinct(as_text(cells))
        place = self._place(column)
        days = parse_dates(texts, self.source.date_format, lambda t: place((index == t).argmax()))
        blank = np.array([not text for text in texts], np.bool_)[index]
        self._refuse(
            np.array([day is None for day in days], np.bool_)[index] & ~blank,
            lambda row: (
                f"{column.name} is {texts[index[row]]!r:.60}, which is no date, or not in the "
                "order of the others. Write it like 2025-09-30, or set date_format."
            ),
        )
        return pa.array(days, pa.date32()).take(index), blank

    def _numbers(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        name, sheet = column.name, self.sheet
        figures = self.figures.get(name) or Figures(cells)
        if len(figures.currencies) > 1:
            raise InputError(f"mixes {listing(figures.currencies)}. Convert to one currency.")
        mark: str | None = self.source.decimal
        if mark is None:
            table = list(self.figures.values())
            mark, notice = decimal_mark(figures, table, sheet.separator, self._place(column))
            self.notices += [f"{sheet.label}: in {name}, {notice}"] if notice else []
        values = figures.values(mark, self._header_power(column, figures, mark))
        values = values * self.scale.get(name, 1.0) + 0.0
        # NaN is how NumPy leaves a gap, but where a default would step in it may hide a fault.
        blank = figures.blank | (figures.nan & (not column.required and column.default is None))
        unread = ~np.isfinite(values) & ~blank
        cure = f" with decimal = {mark!r}" if self.source.decimal else ""
        self._refuse(
            unread,
            lambda row: (
                f"{name} is {figures.shown(row) or 'NaN'!r:.60}, which is not a finite "
                f"number{cure}. Correct it."
            ),
        )
        outside = ~unread & ((values < column.low) | (values > column.high))
        self._refuse(outside, lambda row: f"{name} {_out_of_range(column, values[row])}")
        return pa.array(values, mask=blank | unread | outside), blank

    def _header_power(self, column: Column, figures: Figures, mark: str) -> int:
        """Under a header such as "pd (%)", 1.5 means 0.015."""
        name, header = column.name, self.sheet.header[self.at[column.name]]
        unit = split_unit(header)[1] if word_key(header) != word_key(name) else ""
        if not unit or name in self.scale:
            return 0
        if not (power := unit_power(unit)):
            self.notices.append(
                f"{self.sheet.label}: {header!r} was read as {name}, with no change of unit."
            )
            return 0
        bare = ~figures.has_unit & ~figures.blank
        scale = f"scale = {{ {name} = {10.0**power:g} }}"
        # A spreadsheet that shows 1.5% holds 0.015, so small values could be either.
        if bare.any() and power == -2 and not (np.abs(figures.values(mark)[bare]) > 1).any():
            raise InputError(
                f"is headed {header!r}, but its values could be fractions already. Set {scale} "
                f"if 1 means 1%, or scale = {{ {name} = 1 }} if it means 100%."
            )
        if bare.any():
            self.notices.append(f"{self.sheet.label}: {header!r} was read with {scale}.")
        return power


def _out_of_range(column: Column, value: float) -> str:
    low, high = column.low, column.high
    if high == 1 and 1 < abs(value) <= 100 and value / 100 >= low:
        cure = f"For {value:g}%, write {value / 100:g} or {value:g}%."
    else:
        cure = "Correct it."
    bounds = f"between {low:g} and {high:g}"
    if value < low and high > 1:
        bounds = f"at least {low:g}"
    return f"is {value:.15g}, but should be {bounds}. {cure}"
