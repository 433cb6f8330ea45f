"""From a column's cells to its values: names, flags, dates and numbers, in our units."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.notes import Note
from fastclear.tables.header import amount_unit, split_period, split_unit, unit_power
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.names import check_text, name_key, tidy, word_key
from fastclear.tables.sheet import (
    Cells,
    Flags,
    as_text,
    cell_text,
    error_cure,
    flags,
    is_error,
    markless,
    take,
    texts_of,
)
from fastclear.tables.values.derived import UNDERIVED
from fastclear.tables.values.numbers import NO_VALUE, Figures, decimal_mark, marks_shown, one_number
from fastclear.wording import counted

_TYPES = {"name": pa.string(), "number": pa.float64(), "date": pa.date32(), "flag": pa.bool_()}
_FLAGS = dict.fromkeys(("true", "t", "yes", "y", "1", "1.0", "wahr", "vrai", "ja"), True)
_FLAGS |= dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "falsch", "faux", "nein"), False)


class Values:
    """Reads the cells of a `layout`, and adds to its sheet's problems and notices.

    `negative` are the rows whose amounts change sign.
    """

    def __init__(self, layout: Layout, negative: Flags | None) -> None:
        self.layout = layout
        self.sheet = layout.sheet
        self.negative = negative
        self.given = layout.cells
        self.cells = {column: self._without_errors(column) for column in self.given}
        self.figures = {c: Figures(cells) for c, cells in self.cells.items() if c.kind == "number"}
        self.marks = marks_shown(self.figures.values())
        # For each column with cells that only count as blank: the doubt, and how many there are.
        self._gaps: list[tuple[str, int]] = []

    def table(self) -> pa.Table:
        """Our columns, in which bad cells are null."""
        origin = self.sheet.origin
        arrays = {}
        for column in self.layout.columns:
            try:
                arrays[column.name] = self._read(column)
            except InputError as error:
                place = "" if str(error).startswith(origin) else f"{origin}: {column.name} "
                self.sheet.problems += [place + problem for problem in error.problems]
                arrays[column.name] = pa.nulls(len(self.sheet.numbers), _TYPES[column.kind])
        if self._gaps:
            more = sum(count for _, count in self._gaps) - 1
            rest = f" So too in {counted(more, 'more cell')}." if more else ""
            cure = "If there is a figure, even 0, write it."
            self.sheet.doubt("no-figure", f"{self._gaps[0][0]}{rest} {cure}")
        return pa.table(arrays)

    def _read(self, column: Column) -> pa.Array:
        name = column.name
        filler = self._filler(column)
        if (cells := self.cells.get(column)) is None:
            return pa.repeat(pa.scalar(filler, _TYPES[column.kind]), len(self.sheet.numbers))
        if not isinstance(cells, list) and pa.types.is_nested(cells.type):
            raise InputError(f"holds values of the type {cells.type}. Give one value in each cell.")
        read = {"name": self._names, "number": self._numbers, "date": self._dates}
        values, blank = read.get(column.kind, self._flags)(column)
        if not blank.any():
            return values
        if column.kind == "number" and column.blank_means and name not in self.layout.fill:
            self._find_gaps(column, blank)
        if filler is None:
            if column.required:
                given = self.given[column]
                self.sheet.refuse(blank, lambda r: f"{name} {_lack(given, r)}, or remove the row.")
            return values
        if name not in self.layout.fill:
            rows = self.sheet.shown(blank)
            text = f"{name} has no value in row {rows}, and counts as {filler:g}."
            self.sheet.note("default", text, name)
        return pc.if_else(blank, pa.scalar(filler, _TYPES[column.kind]), values)

    def _find_gaps(self, column: Column, blank: Flags) -> None:
        """The cells that count as blank, and may stand for a figure."""
        rows = np.flatnonzero(blank)
        texts = as_text(take(self.cells[column], rows)).to_numpy(zero_copy_only=False)
        odd = texts != ""
        if column.low < 0 or column.default == 0:
            odd &= texts != "-"  # A dash is an accountant's zero, as a blank is here.
        if odd.any():
            rows = rows[odd]
            shown = repr(texts[odd][0])
        elif self.sheet.hides_errors:
            shown = "empty or an error such as #REF! (.xlsx would show which)"
        else:
            return
        place = f"{column.name} in row {self.sheet.numbers[rows[0]]}"
        text = f"{place} is {shown}, and counts as blank, so {column.blank_means}."
        self._gaps.append((text, len(rows)))

    def _without_errors(self, column: Column) -> Cells:
        """The cells with a spreadsheet's errors as blanks, and a doubt if blanks are allowed."""
        cells = self.given[column]
        if not self.sheet.has_remarks or not (broken := is_error(cells)).any():
            return cells
        text = as_text(cells, markless if column.kind == "number" else cell_text)
        odd = broken
        # In a series of prices, #N/A is how people mark a holiday.
        if column.kind == "number" and not column.blank_means and self.sheet.role != "members":
            odd = broken & ~flags(pc.equal(text, "#N/A"))
        if odd.any() and (not column.required or column.name in self.layout.fill):
            cause = f"would count as blank: it {_lack(cells, odd.argmax())}."
            place = f"{column.name} in row {self.sheet.shown(odd)}"
            self.sheet.doubt("error-cell", f"{place} {cause}", column.name)
        return pc.if_else(broken, "", text)

    def _filler(self, column: Column) -> Any:
        if (given := self.layout.fill.get(column.name)) is None:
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
            raise InputError(f"in fill {_out_of_range(column, value)}")
        return value

    def _names(self, column: Column) -> tuple[pa.Array, Flags]:
        """Spellings of one name become the commonest of them."""
        texts, index = texts_of(self.cells[column])
        keys = [name_key(text) for text in texts]
        counts = np.bincount(index)
        spelling: dict[str, str | None] = {"": None}
        for t in sorted(range(len(texts)), key=lambda t: (-counts[t], texts[t])):
            spelling.setdefault(keys[t], tidy(texts[t]))
        # Nothing else checks the names of groups and regions, so a slip would start a new one.
        if not column.required and column.name != "kind":
            self._doubt_alike(column, filter(None, spelling.values()))
        names = pa.array([spelling[key] for key in keys], pa.string()).take(index)
        return names, np.array([not key for key in keys], np.bool_)[index]

    def _doubt_alike(self, column: Column, names: Iterable[str]) -> None:
        alike: dict[str, str] = {}
        for name in names:
            if (other := alike.setdefault(_letters(name), name)) != name:
                self.sheet.doubt(
                    "names-alike",
                    f"in {column.name}, {other!r} and {name!r} count as different names. If they "
                    "are one, spell them alike.",
                    _letters(name),
                )

    def _flags(self, column: Column) -> tuple[pa.Array, Flags]:
        texts, index = texts_of(self.cells[column])
        keys = [name_key(text) for text in texts]
        blank = np.array([key in NO_VALUE for key in keys], np.bool_)[index]
        values = pa.array([_FLAGS.get(key) for key in keys], pa.bool_()).take(index)
        self.sheet.refuse(
            flags(values.is_null()) & ~blank,
            lambda row: f"{column.name} is {texts[index[row]]!r:.60}. Write true or false.",
        )
        return values, blank

    def _dates(self, column: Column) -> tuple[pa.Array, Flags]:
        texts, index = texts_of(self.cells[column])
        days = self.layout.dates(column.name, texts, index)
        blank = np.array([not text for text in texts], np.bool_)[index]
        self.sheet.refuse(
            np.array([day is None for day in days], np.bool_)[index] & ~blank,
            lambda row: (
                f"{column.name} is {texts[index[row]]!r:.60}, which is no date, or not in the "
                "order of the others. Write it like 2025-09-30, or set date_format."
            ),
        )
        return pa.array(days, pa.date32()).take(index), blank

    def _numbers(self, column: Column) -> tuple[pa.Array, Flags]:
        name = column.name
        sheet = self.sheet
        figures = self.figures[column]
        if len(figures.currencies) > 1:
            raise InputError(f"mixes {listing(figures.currencies)}. Convert to one currency.")
        mark: str | None = self.layout.source.decimal
        if mark is None:
            mark, notice = decimal_mark(figures, self.marks, sheet.separator, sheet.place(name))
            if notice:
                # Where commas part the cells, "1,234" is how a spreadsheet saves a thousand.
                is_sure = sheet.separator == "," or not column.is_amount
                (sheet.note if is_sure else sheet.doubt)("decimal", f"in {name}, {notice}", name)
        values = self._in_our_units(column, mark)
        if self.negative is not None and column.is_signed:
            signed = f"{name} has a sign of its own. Remove it, or remove negative_where."
            sheet.refuse(values < 0, lambda _: signed)
            values = np.where(self.negative, -values, values)
        values = values + 0.0  # No -0.
        # NaN is how NumPy leaves a gap, but where a default would step in it may hide a fault.
        may_be_null = not column.required and column.default is None
        blank = figures.blank | figures.nan if may_be_null else figures.blank
        unread = ~np.isfinite(values) & ~blank
        cure = f" with decimal = {mark!r}" if self.layout.source.decimal else ""

        def why(row: int) -> str:
            if (text := figures.shown(row) or "NaN").startswith(UNDERIVED):
                return f"{name} {text}"
            return f"{name} is {text!r:.60}, which is not a finite number{cure}. Correct it."

        sheet.refuse(unread, why)
        outside = ~unread & ((values < column.low) | (values > column.high))
        sheet.refuse(outside, lambda row: f"{name} {_out_of_range(column, values[row])}")
        null = blank | unread | outside
        return pa.array(values, mask=null if null.any() else None), blank

    def _in_our_units(self, column: Column, mark: str) -> NDArray[np.float64]:
        """A cell, a header or `scale` may state per cent or basis points."""
        figures = self.figures[column]
        scale = self.layout.scale.get(column.name)
        if column.in_percent and figures.has_unit.any():
            return 100 * _scaled(figures, mark, scale or 0.01)
        if scale is not None:
            return _scaled(figures, mark, scale)
        if power := self._header_power(column, mark):
            return figures.values(mark, power)
        values = figures.values(mark)
        bare = ~figures.has_unit & np.isfinite(values) & (values != 0)
        if figures.has_unit.any() and bare.any():
            marked = figures.shown(int(figures.has_unit.argmax()))
            row = int(bare.argmax())
            self.sheet.doubt(
                "bare-number",
                f"in {column.name}, {marked!r} has a unit, but {figures.shown(row)!r} in row "
                f"{self.sheet.numbers[row]} has none and counts as {100 * values[row]:g}%. If it "
                f"is in the same unit, set {_scale(column, 0.01 if '%' in marked else 0.0001)}.",
                column.name,
            )
        return values

    def _header_power(self, column: Column, mark: str) -> int:
        """Under a header such as "pd (%)", 1.5 means 0.015."""
        sheet = self.sheet
        header = sheet.header[self.layout.at[column]]
        if word_key(header) == word_key(column.name):
            return 0
        _, unit = split_unit(split_period(header)[0] if column.per_period else header)
        power = unit_power(unit)
        if unit and not power:
            # The code names an amount's unit, which a scenario compares across its tables.
            is_money = column.is_amount and sheet.role not in ("prices", "moves", "shocks")
            currency, multiple = amount_unit(unit if is_money else "")
            code = f"header-unit:{currency}:{multiple}:{column.name} of {sheet.role}"
            text = f"{header!r} was read as {column.name}, with no change of unit."
            sheet.notices.append(Note(code, f"{sheet.label}: {text}"))
        figures = self.figures[column]
        if power and (bare := ~figures.has_unit & ~figures.blank).any():
            scale = _scale(column, 10.0**power)
            # A spreadsheet that shows 1.5% holds 0.015, so small values could be either.
            if power == -2 and not (np.abs(figures.values(mark)[bare]) > 1).any():
                raise InputError(
                    f"is headed {header!r}, but its values could be fractions already. Set {scale} "
                    f"if 1 means 1%, or {_scale(column, 1)} if it means 100%."
                )
            sheet.note("converted", f"{header!r} was read with {scale}.", column.name)
        return power


def _scaled(figures: Figures, mark: str, scale: float) -> NDArray[np.float64]:
    values = figures.values(mark)
    if scale in (0.01, 0.0001):
        # Such a scale states the unit, and a cell's own must not count twice.
        return np.where(figures.has_unit, values, values * scale)
    return values * scale


def _scale(column: Column, factor: float) -> str:
    """The setting, as a scenario file has it."""
    is_bare_key = column.name.isascii() and column.name.isidentifier()
    key = column.name if is_bare_key else f'"{column.name}"'
    return f"scale = {{ {key} = {factor:g} }}"


def _out_of_range(column: Column, value: float) -> str:
    """What is wrong with a value, and each unit that would put it right."""
    low, high = column.low, column.high
    units = {}
    if high == 1 and 1 < abs(value) <= 100 and value / 100 >= low:
        units["%"] = 0.01
    if (low, high) == (0, 1) and 1 < value <= 10_000:
        units["bp"] = 0.0001
    cure = " ".join(
        f"For {value:g}{unit}, write {value * factor:g} or {value:g}{unit}, or set "
        f"{_scale(column, factor)}."
        for unit, factor in units.items()
    )
    bounds = f"at least {low:g}" if value < low and high > 1 else f"between {low:g} and {high:g}"
    return f"is {value:.15g}, but should be {bounds}. {cure or 'Correct it.'}"


def _letters(name: str) -> str:
    """A name without its accents and punctuation, but for the sign of a rating such as A+."""
    return re.sub(r"(?![+-]$)[\W_]", "", unicodedata.normalize("NFKD", name_key(name)))


def _lack(cells: Cells, row: int | np.integer) -> str:
    text = as_text(cells[row : row + 1])
    return f"is {error_cure(text[0].as_py())}" if is_error(text)[0] else "has no value. Fill it in"
