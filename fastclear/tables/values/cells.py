"""From a column's cells to its values: names, flags, dates and numbers, in our units."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.names import check_text, name_key, tidy
from fastclear.tables.sheet import (
    Cells,
    as_text,
    cell_text,
    distinct,
    error_cure,
    flags,
    is_error,
    markless,
    row_problems,
    take,
)
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.numbers import NO_VALUE, Figures, decimal_mark, one_number
from fastclear.tables.values.units import in_our_units, out_of_range
from fastclear.wording import counted

_TYPES = {"name": pa.string(), "number": pa.float64(), "date": pa.date32(), "flag": pa.bool_()}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein"), False)


class Values:
    """Reads the `cells` of a layout's columns, and adds to its problems and notices.

    `numbers` are the rows as the user counts them, and `negative` those whose amounts change sign.
    """

    def __init__(
        self,
        layout: Layout,
        cells: Mapping[Column, Cells],
        numbers: NDArray[np.int32],
        negative: NDArray[np.bool_] | None,
    ) -> None:
        self.layout, self.numbers, self.negative = layout, numbers, negative
        self.sheet, self.source, self.fill = layout.sheet, layout.source, layout.fill
        self.problems = layout.problems
        self.figures: dict[str, Figures] = {}
        self._gaps: list[tuple[Column, NDArray[np.int32], str]] = []
        for column in cells:
            with suppress(InputError):
                if column.kind == "number":
                    self.figures[column.name] = Figures(cells[column])
        self.marks = [m for m in ".," if any(f.only[m].any() for f in self.figures.values())]

    def _place(self, column: Column) -> Callable[[int], str]:
        return lambda row: f"{self.sheet.origin}, row {self.numbers[row]}: {column.name}"

    def _refuse(self, wrong: NDArray[np.bool_], word: Callable[[int], str]) -> None:
        if wrong.any():
            self.problems += row_problems(self.sheet.origin, self.numbers, wrong, word)

    def doubt_gaps(self) -> None:
        """One doubt for the cells that count as blank, and may stand for a figure."""
        for column, rows, shown in self._gaps[:1]:
            more = sum(len(others) for _, others, _ in self._gaps) - 1
            rest = f" So too in {counted(more, 'more cell')}." if more else ""
            outcome = column.if_blank or f"it is {column.default:g}"
            self.sheet.doubt(
                "no-figure",
                f"{column.name} in row {rows[0]} is {shown}, and counts as blank, so {outcome}."
                f"{rest} If there is a figure, even 0, write it.",
            )

    def _find_gaps(self, column: Column, cells: Cells, blank: NDArray[np.bool_]) -> None:
        texts = as_text(take(cells, rows := np.flatnonzero(blank))).to_numpy(zero_copy_only=False)
        # A dash is an accountant's zero, which a blank may come to as well.
        blank_is_zero = column.low < 0 or column.default == 0
        odd = (texts != "") & ~((texts == "-") & blank_is_zero)
        if odd.any():
            self._gaps.append((column, self.numbers[rows[odd]], repr(texts[odd][0])))
        elif self.sheet.hides_errors:
            unknown = "empty or an error such as #REF! (.xlsx would show which)"
            self._gaps.append((column, self.numbers[rows], unknown))

    def read(self, column: Column, cells: Cells | None) -> pa.Array:
        """A column's values. Bad cells are null."""
        name, kind = column.name, _TYPES[column.kind]
        try:
            if cells is None:
                values, blank = pa.nulls(len(self.numbers), kind), np.ones(len(self.numbers), bool)
            else:
                read = {"name": self._names, "number": self._numbers, "date": self._dates}
                sound = self._sound(column, cells)
                values, blank = read.get(column.kind, self._flags)(column, sound)
                matters = column.kind == "number" and (
                    column.if_blank or column.default is not None
                )
                if matters and name not in self.fill and blank.any():
                    self._find_gaps(column, sound, blank)
            filler = self._filler(column)
        except InputError as error:
            where = (
                "" if str(error).startswith(self.sheet.origin) else f"{self.sheet.origin}: {name} "
            )
            self.problems += [where + problem for problem in error.problems]
            return pa.nulls(len(self.numbers), kind)
        if filler is None and column.required and cells is not None:
            self._refuse(blank, lambda row: f"{name} {_lacking(cells, row)}, or remove the row.")
        elif filler is not None and cells is not None and name not in self.fill and blank.any():
            rows = listing(self.numbers[blank].tolist(), 5)
            text = f"{name} has no value in row {rows}, and counts as {filler:g}."
            self.sheet.note("default", text, name)
        if filler is None or not blank.any():
            return values
        return pc.if_else(blank, pa.scalar(filler, kind), values)

    def _sound(self, column: Column, cells: Cells) -> Cells:
        """The cells with a spreadsheet's errors as blanks, and a doubt if blanks are allowed."""
        if not self.sheet.is_typed_in or not (broken := is_error(cells)).any():
            return cells
        text = as_text(cells, markless)
        # In a series of prices, #N/A is how people mark a holiday.
        has_meaning = column.default is not None or column.if_blank or self.sheet.role == "members"
        series = column.kind == "number" and not has_meaning
        odd = broken & ~(flags(pc.equal(text, "#N/A")) & series)
        if odd.any() and (not column.required or column.name in self.fill):
            rows, cause = listing(self.numbers[odd].tolist(), 5), _lacking(cells, odd.argmax())
            text_of_doubt = f"{column.name} in row {rows} would count as blank: it {cause}."
            self.sheet.doubt("error-cell", text_of_doubt, column.name)
        if column.kind == "number":
            self.figures[column.name] = Figures(pc.if_else(broken, "", text))
        return pc.if_else(broken, "", as_text(cells))

    def _filler(self, column: Column) -> Any:
        if (given := self.fill.get(column.name)) is None:
            return column.default
        if column.kind == "name":
            check_text(given, "in fill: ")
            return tidy(cell_text(given))
        if column.kind == "flag":
            if (flag := _FLAGS.get(name_key(cell_text(given)))) is None:
                raise InputError(f"in fill is {given!r}. Write true or false.")
            return flag
        if column.kind == "date":
            raise InputError("cannot be filled. Give every row its date.")
        if not column.low <= (value := one_number(given)) <= column.high:
            raise InputError(f"in fill {out_of_range(column, value)}")
        return value

    def _names(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        """Spellings of one name become the commonest of them."""
        texts, index = distinct(as_text(cells))
        keys, counts = [name_key(text) for text in texts], np.bincount(index)
        spelling: dict[str, str | None] = {"": None}
        for t in sorted(range(len(texts)), key=lambda t: (-counts[t], texts[t])):
            spelling.setdefault(keys[t], tidy(texts[t]))
        # Nothing else checks the names of groups and regions, so a slip would start a new one.
        alike: dict[str, str] = {}
        is_checked = column.required or column.name == "kind"
        for name in () if is_checked else filter(None, spelling.values()):
            if (other := alike.setdefault(_letters(name), name)) != name:
                self.sheet.doubt(
                    "names-alike",
                    f"in {column.name}, {other!r} and {name!r} count as different names. If they "
                    "are one, spell them alike.",
                    _letters(name),
                )
        names = pa.array([spelling[key] for key in keys], pa.string()).take(index)
        return names, np.array([not key for key in keys], np.bool_)[index]

    def _flags(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        texts, index = distinct(as_text(cells))
        keys = [name_key(text) for text in texts]
        blank = np.array([key in NO_VALUE for key in keys], np.bool_)[index]
        values = pa.array([_FLAGS.get(key) for key in keys], pa.bool_()).take(index)
        self._refuse(
            flags(values.is_null()) & ~blank,
            lambda row: f"{column.name} is {texts[index[row]]!r:.60}. Write true or false.",
        )
        return values, blank

    def _dates(self, column: Column, cells: Cells) -> tuple[pa.Array, NDArray[np.bool_]]:
        texts, index = distinct(as_text(cells))
        place = self._place(column)
        days = parse_dates(
            texts,
            self.source.date_format,
            lambda t: place((index == t).argmax()),
            self.sheet.from_1904,
        )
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
            mark, notice = decimal_mark(figures, self.marks, sheet.separator, self._place(column))
            if notice:
                # Where commas part the cells, "1,234" is how a spreadsheet saves a thousand.
                is_sure = sheet.separator == "," or not column.is_amount
                (sheet.note if is_sure else sheet.doubt)("decimal", f"in {name}, {notice}", name)
        values = in_our_units(self.layout, column, figures, mark, self.numbers)
        if self.negative is not None and column.is_amount and column.low < 0:
            self._refuse(
                values < 0,
                lambda _: f"{name} has a sign of its own. Remove it, or remove negative_where.",
            )
            values = np.where(self.negative, -values, values)
        values = values + 0.0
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
        self._refuse(outside, lambda row: f"{name} {out_of_range(column, values[row])}")
        null = blank | unread | outside
        return pa.array(values, mask=null if null.any() else None), blank


def _letters(name: str) -> str:
    """A name without its accents and punctuation, but for the sign of a rating such as A+."""
    return re.sub(r"(?![+-]$)[\W_]", "", unicodedata.normalize("NFKD", name_key(name)))


def _lacking(cells: Cells, row: int | np.integer) -> str:
    text = as_text(cells[row : row + 1])
    return f"is {error_cure(text[0].as_py())}" if is_error(text)[0] else "has no value. Fill it in"
