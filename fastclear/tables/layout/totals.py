"""Rows of totals and averages. A bank may be called Total, so a label alone proves nothing."""

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.tables.layout.columns import Layout
from fastclear.tables.sheet import Cells, as_text, is_blank, may_hold_text, texts_of
from fastclear.tables.values.numbers import Figures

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


def drop_summaries(layout: Layout) -> None:
    """Leave out the rows that sum up others. What is found gets a notice."""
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


def _adds_up(
    label: str, row: int, plain: NDArray[np.bool_], columns: Sequence[NDArray[np.float64]]
) -> bool:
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
