"""Per cent and basis points, whether a cell, a header or the setting `scale` states them."""

import re

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import InputError
from fastclear.notes import Note
from fastclear.tables.header import CURRENCIES, currency_code, split_period, split_unit, unit_power
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.names import word_key
from fastclear.tables.sheet import Sheet
from fastclear.tables.values.numbers import Figures

_MULTIPLES = {
    "thousands": r"k|tsd|thousands?|000s?",
    "millions": r"mm?|mn|mio|mln|millions?",
    "billions": r"bn?|mrd|bln|billions?",
}


def in_our_units(
    layout: Layout, column: Column, figures: Figures, mark: str
) -> NDArray[np.float64]:
    """A column's values, scaled. Beside cells such as 1.5%, a bare 2 needs its unit confirmed."""
    sheet = layout.sheet
    scale = layout.scale.get(column.name)
    if column.in_percent and figures.has_unit.any():
        return 100 * _scaled(figures, mark, scale or 0.01)
    if scale is not None:
        return _scaled(figures, mark, scale)
    power = _header_power(sheet, sheet.header[layout.at[column]], column, figures, mark)
    values = figures.values(mark, power)
    if not power and figures.has_unit.any():
        marked = figures.shown(int(figures.has_unit.argmax()))
        unit = 0.01 if "%" in marked else 0.0001
        for row in np.flatnonzero(~figures.has_unit & np.isfinite(values) & (values != 0))[:1]:
            sheet.doubt(
                "bare-number",
                f"in {column.name}, {marked!r} has a unit, but {figures.shown(row)!r} in row "
                f"{sheet.numbers[row]} has none and counts as {100 * values[row]:g}%. If it is in "
                f"the same unit, set scale = {{ {_key(column.name)} = {unit:g} }}.",
                column.name,
            )
    return values


def _scaled(figures: Figures, mark: str, scale: float) -> NDArray[np.float64]:
    values = figures.values(mark)
    if scale in (0.01, 0.0001):
        # Such a scale states the unit, and a cell's own must not count twice.
        return np.where(figures.has_unit, values, values * scale)
    return values * scale


def _key(name: str) -> str:
    """A column's name as a key of a scenario file."""
    return name if name.isascii() and name.isidentifier() else f'"{name}"'


def _header_power(sheet: Sheet, header: str, column: Column, figures: Figures, mark: str) -> int:
    """Under a header such as "pd (%)", 1.5 means 0.015."""
    name = column.name
    if word_key(header) == word_key(name):
        return 0
    if not (unit := split_unit(split_period(header)[0] if column.per_period else header)[1]):
        return 0
    if not (power := unit_power(unit)):
        _note_unit(sheet, column, header, unit)
        return 0
    bare = ~figures.has_unit & ~figures.blank
    scale = f"scale = {{ {_key(name)} = {10.0**power:g} }}"
    # A spreadsheet that shows 1.5% holds 0.015, so small values could be either.
    if bare.any() and power == -2 and not (np.abs(figures.values(mark)[bare]) > 1).any():
        raise InputError(
            f"is headed {header!r}, but its values could be fractions already. Set {scale} "
            f"if 1 means 1%, or scale = {{ {_key(name)} = 1 }} if it means 100%."
        )
    if bare.any():
        sheet.note("converted", f"{header!r} was read with {scale}.", name)
    return power


def _note_unit(sheet: Sheet, column: Column, header: str, unit: str) -> None:
    """The code names an amount's unit, which a scenario compares across its tables."""
    text = f"{sheet.label}: {header!r} was read as {column.name}, with no change of unit."
    currency = multiple = ""
    if column.is_amount and sheet.role not in ("prices", "moves", "shocks"):
        found = CURRENCIES.search(unit)
        currency = currency_code(found[0]) if found else ""
        words = re.findall(r"[a-z]+|\d+s?", CURRENCIES.sub(" ", unit).lower())
        stated = (m for m, form in _MULTIPLES.items() if any(re.fullmatch(form, w) for w in words))
        multiple = next(stated, "ones" if found and not words else "")
    code = f"header-unit:{currency}:{multiple}:{column.name} of {sheet.role}"
    sheet.notices.append(Note(code, text))


def out_of_range(column: Column, value: float) -> str:
    """What is wrong with a value, and each unit that would put it right."""
    low, high = column.low, column.high
    cures = []
    if high == 1 and 1 < abs(value) <= 100 and value / 100 >= low:
        cures.append(("%", "%", 0.01))
    if (low, high) == (0, 1) and 1 < value <= 10_000:
        cures.append((" basis points", "bp", 0.0001))
    cure = " ".join(
        f"For {value:g}{unit}, write {value * scale:g} or {value:g}{mark}, or set "
        f"scale = {{ {column.name} = {scale:g} }}."
        for unit, mark, scale in cures
    )
    bounds = f"between {low:g} and {high:g}"
    if value < low and high > 1:
        bounds = f"at least {low:g}"
    return f"is {value:.15g}, but should be {bounds}. {cure or 'Correct it.'}"
