"""Which rows of a sheet are data: not blank, no note, error or total, and chosen by `where`."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import Any

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, listing
from fastclear.tables.header import unit_power
from fastclear.tables.layout.columns import Layout
from fastclear.tables.names import name_key, word_key
from fastclear.tables.sheet import (
    Cells,
    Flags,
    Sheet,
    as_text,
    cell_text,
    error_cure,
    flags,
    is_blank,
    is_error,
    may_hold_text,
    texts_of,
)
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.numbers import Figures

_FOOTNOTE = re.compile(
    r"(?i)(sources?|notes?|generated|exported|created|printed|confidential|copyright|end of)\b"
    r"|[*©`]|\(?\d+ (rows?|records?)\b"
)
_MOST_FOOTNOTES = 20
SOLD = r"pay(er|s)?([ _-]?fix(ed)?)?|p|sell(er)?|sold|s|short|dr|debit|-1|-"
BOUGHT = r"rec(eive[rs]?|v)?([ _-]?fix(ed)?)?|rcv|r|buy(er)?|bought|b|long|l|cr|credit|\+?1|\+"
_SUMS = r"totals?|sum|all|overall|gesamt|summe|totale|totaal|合計|合计"
_MEANS = r"(?:weighted )?(?:average|avg\.?|mean|median)|mittelwert|moyenne"
_NO_NAME = r"(?:grand|sub)[ -]?totals?|std\.? ?dev\.?|standard deviation"
SUMMARY = re.compile(rf"(?i)({_SUMS}|{_MEANS}|{_NO_NAME}|min|max|minimum|maximum|count|std):?")
# A spreadsheet's subtotals are labelled like "Alder Total".
_SUBTOTAL = re.compile(r"(?i).+ (sub-?)?total|.+ average|(sub-?)?total\b.+")
_TRIED = 20
_STATISTICS: dict[str, Callable[[Any], Any]] = {
    "median": np.median,
    _MEANS: np.mean,
    "^min": np.min,
    "^max": np.max,
}


def keep_data(layout: Layout) -> None:
    """Keep the rows that hold data. What is passed over gets a notice."""
    sheet = layout.sheet
    kept = np.zeros(len(sheet.numbers), np.bool_)
    for cells in layout.cells.values():
        if not kept.all():
            kept |= ~is_blank(cells)
    if sheet.hides_errors and kept.any():
        _doubt_hidden_errors(sheet, kept)
    if sheet.is_workbook:
        kept &= ~_only_errors(layout)
    if sheet.has_remarks and kept.any():
        lead = min(layout.at.values())
        found = [*_units(sheet, lead), *_footnotes(sheet, kept), *_comments(sheet)]
        if remarks := [row for row in found if kept[row]]:
            kept[remarks] = False
            text = f"skipped the notes or comments in row {sheet.shown(remarks)}."
            sheet.note("skipped-notes", text)
        # Printed tables underline their header.
        for row, filled in _starting(sheet, lead, "--").items():
            kept[row] &= len(filled) < 2 or any(map(word_key, filled))
    layout.keep(kept)


def _doubt_hidden_errors(sheet: Sheet, kept: Flags) -> None:
    """Some kinds of workbook give an error as a blank, so an empty row may be a lost trade."""
    gaps = ~kept
    # A sheet ends with its last cell, so a last row that seems empty is not.
    if sheet.filled(len(kept) - 1):
        gaps[np.flatnonzero(kept)[-1] :] = False
    if gaps.any():
        sheet.doubt(
            "error-cell",
            f"row {sheet.shown(gaps)} is empty or holds errors such as #REF!, and would be left "
            "out. Saved as .xlsx, the workbook would show which.",
            "rows",
        )


def _only_errors(layout: Layout) -> Flags:
    """Rows with errors and no values. They may be formulas filled down too far, or lost trades."""
    columns = list(layout.cells.values())
    errors = np.array([is_error(cells) for cells in columns])
    broken: Flags = np.logical_or.reduce(errors)
    if broken.any():
        broken &= (errors | [is_blank(cells) for cells in columns]).all(axis=0)
    if broken.any():
        row = int(broken.argmax())
        cure = error_cure(columns[errors[:, row].argmax()][row])
        text = f"row {layout.sheet.shown(broken)} would be left out, as it has no values but {cure}"
        layout.sheet.doubt("error-cell", f"{text}, or remove the row.", "rows")
    return broken


def _starting(sheet: Sheet, c: int, mark: str) -> dict[int, list[str]]:
    """The rows whose cell in column `c` starts with a mark, each with its filled cells."""
    rows = np.flatnonzero(flags(pc.starts_with(as_text(sheet.column(c)), mark)))
    return {row: sheet.filled(row) for row in rows.tolist()}


def _comments(sheet: Sheet) -> list[int]:
    """In a text file, a row that starts with # and is no name such as #1."""
    rows = _starting(sheet, 0, "#") if sheet.separator else {}
    return [
        row
        for row, cells in rows.items()
        if cells[0].startswith("# ") or len(cells) == 1 < len(sheet.header)
    ]


def _units(sheet: Sheet, lead: int) -> list[int]:
    """A row of units under the header. One that would change the figures is left to be refused."""
    cells = sheet.filled(0)
    if any(unit_power(cell) or re.search(r"\d", cell) for cell in cells):
        return []
    bracketed = all(cell[0] in "([" for cell in cells)
    return [0] if bracketed or is_blank(sheet.column(lead)[:1])[0] else []


def _footnotes(sheet: Sheet, kept: Flags) -> list[int]:
    """Lone cells under the table. One that could be a row cut short is left to be refused."""
    rows = np.flatnonzero(kept)[-_MOST_FOOTNOTES - 1 :].tolist()
    lone: list[int] = []
    notes: list[int] = []
    while len(rows) > 1 and len(sheet.header) > 1:
        first, *rest = sheet.filled(rows[-1])
        if rest and not re.match(r"(?i)(sources?|notes?):", first):
            break
        lone.append(rows.pop())
        stands_apart = lone[-1] - rows[-1] > 1 and len(first.split()) > 3
        if stands_apart or _FOOTNOTE.match(first):
            notes = lone.copy()  # So is whatever lies below a note.
    return notes


class _Choice:
    """A column by which a `setting` picks out rows: those with a wanted value, or one of a list.

    `chosen`, `blank` and `broken` are by each of its different `texts`.
    """

    def __init__(self, layout: Layout, setting: str, name: str, wanted: Any) -> None:
        self.layout = layout
        c = layout.named(setting, name)
        self.name = layout.sheet.header[c]
        self.texts, self.index = texts_of(layout.sheet.column(c))
        self.blank = np.array([not text for text in self.texts], np.bool_)
        self.broken = is_error(self.texts)
        self.chosen = np.zeros(len(self.texts), np.bool_)
        self.unmet = []
        is_several = isinstance(wanted, list | tuple | set | frozenset | np.ndarray)
        for value in wanted if is_several else [wanted]:
            same = np.array(self._spell(value), np.bool_)
            self.chosen |= same
            if not same.any():
                self.unmet.append(cell_text(value))

    def _spell(self, value: Any) -> list[bool]:
        """Which of the column's texts are this value."""
        text = cell_text(value)
        if isinstance(value, date) or re.fullmatch(r"\d{4}-\d\d-\d\d", text):
            (day,) = parse_dates([text], None, str)
            days = self.layout.dates(self.name, self.texts, self.index)
            return [day is not None and each == day for each in days]
        is_number = isinstance(value, int | float)
        return [
            name_key(cell) == name_key(text) or (is_number and _number(cell) == value)
            for cell in self.texts
        ]

    def no_row(self, setting: str) -> str:
        return (
            f"{self.layout.sheet.origin}: no row has {self.name} = {listing(self.unmet)}. Change "
            f"{setting}: the column holds {listing(sorted(self.texts))}."
        )


def choose_rows(layout: Layout) -> None:
    """Keep the rows that `where` chooses."""
    for name, wanted in layout.source.where.items():
        sheet = layout.sheet
        choice = _Choice(layout, "where", name, wanted)
        if choice.unmet:
            raise InputError(*sheet.problems, choice.no_row("where"))
        # With only the value or a blank, it is a tick box, unless a blank may be an error.
        is_tick_box = (choice.chosen | choice.blank).all() and not sheet.hides_errors
        unknown = ~choice.chosen & (choice.broken if is_tick_box else choice.broken | choice.blank)
        left_out = np.flatnonzero(unknown[choice.index])
        if any(not any(map(is_total, sheet.row(row))) for row in left_out[:_MOST_FOOTNOTES]):
            shown = choice.texts[unknown.argmax()]
            sheet.doubt(
                "left-out",
                f"where leaves out row {sheet.shown(left_out)}, whose {choice.name!r} is "
                f"{error_cure(shown) if shown else 'blank. Fill it in'}, or list {shown!r} in "
                "where to keep such rows.",
                choice.name,
            )
        layout.keep(choice.chosen[choice.index])


def negative_rows(layout: Layout) -> Flags | None:
    """The rows whose amounts `negative_where` makes negative. Every row has to have a side."""
    if not layout.source.negative_where:
        return None
    sheet = layout.sheet
    ((name, wanted),) = layout.source.negative_where.items()
    sides = _Choice(layout, "negative_where", name, wanted)
    if not any(column.is_signed for column in layout.at):
        text = "no amount here has a direction. Remove negative_where."
        sheet.problems.append(f"{sheet.origin}: {text}")
    unknown = (sides.blank | sides.broken) & ~sides.chosen
    text = f"{sides.name} gives no side. Fill it in, or remove the row."
    sheet.refuse(unknown[sides.index], lambda _: text)
    positive = [sides.texts[t] for t in np.flatnonzero(~sides.chosen & ~unknown)]
    others = {name_key(text): text for text in positive}
    is_two_sided = len(others) == 1 and sides.chosen.any()
    if len(others) > 1 and not sides.chosen.any():
        sheet.problems.append(sides.no_row("negative_where"))
    elif not is_two_sided and not all(re.fullmatch(BOUGHT, side) for side in others):
        sheet.doubt(
            "side",
            f"amounts count as positive where {sides.name!r} is {listing(others.values())}. "
            "List every negative side in negative_where.",
            sides.name,
        )
    return sides.chosen[sides.index]


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def drop_summaries(layout: Layout) -> None:
    """Leave out totals and averages. A bank may be called Total, so a label proves nothing."""
    sheet, cells = layout.sheet, layout.cells
    count = len(sheet.numbers)
    keys = [column for column in cells if column.kind in ("name", "date")]
    labels: dict[int, str] = {}
    for column in keys or list(cells)[:1]:
        labels |= _labels(cells[column])
    needed = [column for column in keys if column.required]
    lacking = np.zeros(count, np.bool_)
    for column in needed:
        lacking |= is_blank(cells[column])
    if lacking.any() and sheet.has_remarks:
        # The label may stand in a column that is not read.
        labels |= {r: text for r, text in _labels(sheet.column(0)).items() if lacking[r]}
    if not labels or len(labels) == count:
        return
    figures = {c: Figures(cells[c]) for c in cells if c.kind == "number"}
    values = [column.values(mark) for column in figures.values() for mark in ".,"]
    plain = ~np.isin(np.arange(count), list(labels))
    summary = np.zeros(count, np.bool_)
    named: dict[str, list[int]] = {}
    for r, label in labels.items():
        names = {c: as_text(cells[c][r : r + 1])[0].as_py() for c in needed}
        has_no_key = lacking[r] or any(c.kind == "date" and names[c] == label for c in needed)
        has_no_figure = any(c.required and each.blank[r] for c, each in figures.items())
        has_no_name = len(names) > 1 and all(map(SUMMARY.fullmatch, names.values()))
        if SUMMARY.fullmatch(label):
            summary[r] = has_no_key or has_no_figure or has_no_name
        else:
            summary[r] = has_no_key and (not figures or _adds_up(label, r, plain, values))
        if not summary[r] and label in names.values() and len(names) < 3:
            named.setdefault(label, []).append(r)
    for label, rows in named.items():
        # Among many rows of one name, a few add up by chance.
        adds_up = np.mean([_adds_up(label, r, plain, values) for r in rows[:_TRIED]]) > 0.5
        is_sure = adds_up or re.fullmatch(_NO_NAME, label, re.I)
        # A table in memory may be one that was read before, and has to stay as it is.
        if is_sure and sheet.has_remarks:
            summary[rows] = True
        elif is_sure or (SUMMARY.fullmatch(label) and len(needed) == 1):
            sheet.doubt(
                "total",
                f"{label!r} in row {sheet.numbers[rows[0]]} is read as a name. If the row sums up "
                "others, remove it, or choose the others with where.",
                label,
            )
    if summary.any():
        sheet.note("skipped-total", f"skipped the total in row {sheet.shown(summary)}.")
    layout.keep(~summary)


def is_total(label: str) -> bool:
    """Whether a cell could label a row that sums up others."""
    return bool(SUMMARY.fullmatch(label) or _SUBTOTAL.fullmatch(label))


def _labels(cells: Cells) -> dict[int, str]:
    if not may_hold_text(cells):
        return {}
    texts, index = texts_of(cells)
    found = [t for t, text in enumerate(texts) if is_total(text)]
    rows = np.flatnonzero(np.isin(index, found)) if found else np.zeros(0, np.int64)
    # A label on most rows, or on very many, is a name.
    return {r: texts[index[r]] for r in rows.tolist()} if len(rows) <= 10_000 else {}


def _adds_up(label: str, row: int, plain: Flags, columns: Sequence[NDArray[np.float64]]) -> bool:
    """Whether a figure in the row is what its label says, of the rows above or of its section."""
    spans = [np.flatnonzero(plain)]
    if len(above := np.flatnonzero(plain[:row])):
        last_summary = np.flatnonzero(~plain[: above[-1]]).max(initial=-1)
        spans = [above, above[above > last_summary]]
    statistic = next((f for word, f in _STATISTICS.items() if re.search(word, label, re.I)), np.sum)
    # An average is shown rounded more often than a sum is.
    tolerance = 1e-3 if statistic is np.sum else 2e-2
    fewest = 2 if SUMMARY.fullmatch(label) else 1
    # A balanced book adds up to zero, give or take rounding.
    return any(
        np.isclose(statistic(parts), values[row], tolerance, 1e-12 * np.abs(parts).sum())
        for values in columns
        for parts in (values[span][np.isfinite(values[span])] for span in spans)
        if np.count_nonzero(parts) >= fewest and (values[row] or statistic is np.sum)
    )
