"""Which rows of a sheet are data: not blank, no note or error, and chosen by `where`."""

import re
from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.tables.layout.header import unit_power
from fastclear.tables.layout.totals import is_total
from fastclear.tables.names import name_key, word_key
from fastclear.tables.sheet import (
    Cells,
    Sheet,
    as_text,
    cell_text,
    distinct,
    error_cure,
    flags,
    is_blank,
    is_error,
    row_problems,
    take,
)
from fastclear.tables.values.dates import parse_dates

_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|generated|exported|created|printed|confidential|copyright|end of)\b"
    r"|[*©`]|\(?\d+ (rows?|records?)\b"
)
_MOST_FOOTNOTES = 20
SOLD = r"pay(er|s)?([ _-]?fix(ed)?)?|p|sell(er)?|sold|s|short|dr|debit|-1|-"
BOUGHT = r"rec(eive[rs]?|v)?([ _-]?fix(ed)?)?|rcv|r|buy(er)?|bought|b|long|l|cr|credit|\+?1|\+"


def data_rows(sheet: Sheet, used: Mapping[int, Cells]) -> NDArray[np.int64]:
    """The rows that hold data in the `used` columns. What is passed over gets a notice."""
    kept = np.zeros(len(sheet.numbers), np.bool_)
    for cells in used.values():
        if not kept.all():
            kept |= ~is_blank(cells)
    if sheet.is_workbook:
        _pass_over_errors(sheet, used, kept)
    if sheet.is_typed_in and kept.any():
        lead = min(used)
        remarks = _units(sheet, kept, lead) + _footnotes(sheet, kept)
        if sheet.separator:
            first = as_text(sheet.column(0))
            for row in np.flatnonzero(flags(pc.starts_with(first, "#")) & kept).tolist():
                cells = _filled(sheet, row)
                if cells[0].startswith("# ") or (len(cells) == 1 < len(sheet.header)):
                    remarks.append(row)
        kept[remarks] = False
        if remarks:
            shown = sheet.shown_rows(np.array(remarks))
            sheet.note("skipped-notes", f"skipped the notes or comments in row {shown}.")
        # Printed tables underline their header.
        for row in np.flatnonzero(flags(pc.starts_with(as_text(used[lead]), "--"))).tolist():
            cells = _filled(sheet, row)
            kept[row] &= len(cells) < 2 or any(map(word_key, cells))
    return np.flatnonzero(kept)


def _pass_over_errors(sheet: Sheet, used: Mapping[int, Cells], kept: NDArray[np.bool_]) -> None:
    """Rows with errors and no values. They may be formulas filled down too far, or lost trades."""
    end = len(kept) if sheet.hides_errors and kept.any() else 0
    # A sheet ends with its last cell, so a last row that seems empty is not.
    if end and any(sheet.row(end - 1)):
        end -= int(kept[::-1].argmax())
    if len(gaps := np.flatnonzero(~kept[:end])):
        sheet.doubt(
            "error-cell",
            f"row {sheet.shown_rows(gaps)} is empty or holds errors such as #REF!, and would be "
            "left out. Saved as .xlsx, the workbook would show which.",
            "rows",
        )
    errors = {c: is_error(cells) for c, cells in used.items()}
    if not (broken := np.any([*errors.values()], axis=0)).any():
        return
    for c, cells in used.items():
        broken &= errors[c] | is_blank(cells)
    if broken.any():
        row = int(broken.argmax())
        cure = error_cure(next(used[c][row] for c in used if errors[c][row]))
        shown = sheet.shown_rows(np.flatnonzero(broken))
        text = f"row {shown} would be left out, as it has no values but {cure}, or remove the row."
        sheet.doubt("error-cell", text, "rows")
        kept &= ~broken


def _filled(sheet: Sheet, row: int) -> list[str]:
    return [cell for cell in sheet.row(row) if cell]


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
    name = sheet.header[at]
    texts, index = distinct(as_text(take(sheet.column(at), rows)))
    chosen = np.zeros(len(texts), np.bool_)
    for text, same in _matching(sheet, rows, at, texts, index, wanted, date_format):
        if not any(same):
            raise InputError(
                f"{sheet.origin}: no row has {name} = {text!r}. Change where: the column holds "
                f"{listing(sorted(texts))}."
            )
        chosen |= same
    blank, broken = np.array(texts) == "", is_error(texts)
    # A column that holds only the value or a blank is a tick box, unless a blank may be an error.
    unknown = ~chosen & (broken | (blank & (sheet.hides_errors or (~chosen & ~blank).any())))
    left_out = rows[unknown[index]]
    if any(not any(map(is_total, sheet.row(row))) for row in left_out[:_MOST_FOOTNOTES]):
        shown = texts[unknown.argmax()]
        sheet.doubt(
            "left-out",
            f"where leaves out row {sheet.shown_rows(left_out)}, whose {name!r} is "
            f"{error_cure(shown) if shown else 'blank. Fill it in'}, or list {shown!r} in where "
            "to keep such rows.",
            name,
        )
    return rows[chosen[index]]


def negative_rows(
    sheet: Sheet, rows: NDArray[np.int64], at: int, wanted: Any, date_format: str | None
) -> NDArray[np.bool_]:
    """Which of `rows` have the wanted side in column `at`. Every row has to have a side."""
    name = sheet.header[at]
    texts, index = distinct(as_text(take(sheet.column(at), rows)))
    chosen = np.zeros(len(texts), np.bool_)
    for _, same in _matching(sheet, rows, at, texts, index, wanted, date_format):
        chosen |= same
    unknown = (np.array(texts) == "") | is_error(texts)
    text = f"{name} gives no side. Fill it in, or remove the row."
    sheet.problems += row_problems(
        sheet.origin, sheet.numbers[rows], (unknown & ~chosen)[index], lambda _: text
    )
    others = {name_key(texts[t]): texts[t] for t in np.flatnonzero(~chosen & ~unknown)}
    if len(others) > 1 and not chosen.any():
        sheet.problems.append(
            f"{sheet.origin}: no row has {name} = {wanted!r}. Change negative_where: the column "
            f"holds {listing(sorted(texts))}."
        )
    elif (len(others) > 1 or not chosen.any()) and not all(re.fullmatch(BOUGHT, o) for o in others):
        sheet.doubt(
            "side",
            f"amounts count as positive where {name!r} is {listing(others.values())}. List every "
            "negative side in negative_where.",
            name,
        )
    return chosen[index]


def _matching(
    sheet: Sheet,
    rows: NDArray[np.int64],
    at: int,
    texts: list[str],
    index: NDArray[np.int32],
    wanted: Any,
    date_format: str | None,
) -> Iterator[tuple[str, list[bool]]]:
    """Each wanted value, and which of a column's distinct `texts` spell it."""
    several = isinstance(wanted, list | tuple | set | frozenset | np.ndarray)
    name = sheet.header[at]

    def place(t: int) -> str:
        return f"{sheet.origin}, row {sheet.numbers[rows[(index == t).argmax()]]}: {name}"

    for value in wanted if several else [wanted]:
        text = cell_text(value)
        same = [name_key(cell) == name_key(text) for cell in texts]
        if isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            (day,) = parse_dates([text], None, place)
            days = parse_dates(texts, date_format, place, sheet.from_1904)
            same = [day is not None and cell == day for cell in days]
        elif isinstance(value, int | float):
            same = [
                match or _number(cell) == value for match, cell in zip(same, texts, strict=True)
            ]
        yield text, same


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
