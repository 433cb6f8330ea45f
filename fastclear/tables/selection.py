"""Which rows of a sheet are data: not blank, no note or total, and chosen by `where`."""

import re
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.tables.dates import parse_dates
from fastclear.tables.header import unit_power
from fastclear.tables.names import name_key, word_key
from fastclear.tables.sheet import Cells, Sheet, as_text, cell_text, distinct, flags, is_blank, take

_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|generated|exported|created|printed|confidential|copyright|end of)\b"
    r"|[*©`]|\(?\d+ (rows?|records?)\b"
)
TOTAL = re.compile(r"(?i)(grand )?(totals?|sum):?")
_MOST_FOOTNOTES = 20


def data_rows(sheet: Sheet, used: Mapping[int, Cells]) -> NDArray[np.int64]:
    """The rows that hold data in the `used` columns. What is passed over gets a notice."""
    kept = np.zeros(len(sheet.numbers), np.bool_)
    for cells in used.values():
        if not kept.all():
            kept |= ~is_blank(cells)
    if (sheet.separator or sheet.is_workbook) and kept.any():
        lead = min(used)
        text = as_text(used[lead])
        remarks = _units(sheet, kept, lead) + _footnotes(sheet, kept)
        if sheet.separator:
            first = as_text(sheet.column(0))
            for row in np.flatnonzero(flags(pc.starts_with(first, "#")) & kept).tolist():
                cells = _filled(sheet, row)
                if cells[0].startswith("# ") or (len(cells) == 1 < len(sheet.header)):
                    remarks.append(row)
        kept[remarks] = False
        if remarks:
            rows = listing(sorted(set(sheet.numbers[remarks].tolist())))
            sheet.notices.append(f"{sheet.label}: skipped the notes or comments in row {rows}.")
        # Files that were pasted together repeat the header, and printed tables underline it.
        again = pc.equal(pc.utf8_lower(pc.utf8_ltrim(text, "\ufeff")), sheet.header[lead].lower())
        for row in np.flatnonzero(flags(again) | flags(pc.starts_with(text, "--"))).tolist():
            cells = _filled(sheet, row)
            if len(cells) > 1 and {word_key(c) for c in cells} <= {
                "",
                *map(word_key, sheet.header),
            }:
                kept[row] = False
    return np.flatnonzero(kept)


def _filled(sheet: Sheet, row: int) -> list[str]:
    cells = (as_text(sheet.column(c)[row : row + 1])[0].as_py() for c in range(len(sheet.header)))
    return [cell for cell in cells if cell]


def _units(sheet: Sheet, kept: NDArray[np.bool_], lead: int) -> list[int]:
    """A row of units under the header. One that would change the figures is left to be refused."""
    row = int(kept.argmax())
    cells = _filled(sheet, row)
    if row or any(unit_power(cell) or re.search(r"\d", cell) for cell in cells):
        return []
    bracketed = all(cell[0] in "([" for cell in cells)
    return [row] if bracketed or is_blank(sheet.column(lead)[:1])[0] else []


def _footnotes(sheet: Sheet, kept: NDArray[np.bool_]) -> list[int]:
    """Lone cells under the table. One that could be a row cut short is left to be refused."""
    rows, lone = np.flatnonzero(kept)[-_MOST_FOOTNOTES - 1 :].tolist(), []
    while len(rows) > 1 and len(sheet.header) > 1:
        cells = _filled(sheet, rows[-1])
        if len(cells) > 1 and not re.match(r"(?i)(sources?|notes?):", cells[0]):
            break
        row = rows.pop()
        apart = row - rows[-1] > 1 and len(cells[0].split()) > 3
        lone.append((row, apart or bool(_FOOTNOTE.match(cells[0]))))
    first = min((row for row, is_note in lone if is_note), default=len(kept))
    return [row for row, _ in lone if row >= first]


def where_rows(
    sheet: Sheet, rows: NDArray[np.int64], at: int, wanted: Any, date_format: str | None
) -> NDArray[np.int64]:
    """Those of `rows` whose column `at` holds the wanted value, or one of a list."""
    several = isinstance(wanted, list | tuple | set | frozenset | np.ndarray)
    name = sheet.header[at]
    texts, index = distinct(as_text(take(sheet.column(at), rows)))
    chosen = np.zeros(len(texts), np.bool_)

    def place(t: int) -> str:
        return f"{sheet.origin}, row {sheet.numbers[rows[(index == t).argmax()]]}: {name}"

    for value in wanted if several else [wanted]:
        text = cell_text(value)
        same = [name_key(cell) == name_key(text) for cell in texts]
        if isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            (day,) = parse_dates([text], None, place)
            same = [
                day is not None and cell == day for cell in parse_dates(texts, date_format, place)
            ]
        elif isinstance(value, int | float):
            same = [
                match or _number(cell) == value for match, cell in zip(same, texts, strict=True)
            ]
        if not any(same):
            raise InputError(
                f"{sheet.origin}: no row has {name} = {text!r}. Change where: the column holds "
                f"{listing(sorted(texts))}."
            )
        chosen |= same
    return rows[chosen[index]]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
