"""Rows of totals and averages. A bank may be called Total, so a label alone proves nothing."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.tables.layout.columns import Column
from fastclear.tables.sheet import Cells, Sheet, as_text, distinct, is_blank, take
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


def summary_rows(
    sheet: Sheet, rows: NDArray[np.int64], used: Mapping[Column, Cells]
) -> NDArray[np.bool_]:
    """Which of `rows` sum up others. `used` holds their cells. What is found gets a notice."""
    labels: dict[int, str] = {}
    keys = [column for column in used if column.kind in ("name", "date")]
    for cells in [used[column] for column in keys] or list(used.values())[:1]:
        labels |= _labels(cells)
    needed = [column for column in keys if column.required]
    lacking = np.zeros(len(rows), np.bool_)
    for column in needed:
        lacking |= is_blank(used[column])
    if lacking.any() and sheet.is_typed_in:
        # The label may stand in a column that is not read.
        labels |= {
            r: text for r, text in _labels(take(sheet.column(0), rows)).items() if lacking[r]
        }
    summary = np.zeros(len(rows), np.bool_)
    if not labels or len(labels) == len(rows):
        return summary
    figures = {c: Figures(cells) for c, cells in used.items() if c.kind == "number"}
    values = [column.values(mark) for column in figures.values() for mark in ".,"]
    plain = np.ones(len(rows), np.bool_)
    plain[list(labels)] = False
    named: dict[str, list[int]] = {}
    for r, label in labels.items():
        names = [as_text(used[column][r : r + 1])[0].as_py() for column in needed]
        exact = bool(SUMMARY.fullmatch(label))
        no_data = lacking[r] or any(
            c.kind == "date" and name == label for c, name in zip(needed, names, strict=True)
        )
        no_data |= exact and any(c.required and f.blank[r] for c, f in figures.items())
        no_data |= exact and len(names) > 1 and all(map(SUMMARY.fullmatch, names))
        if no_data and (exact or not figures or _adds_up(label, r, plain, values)):
            summary[r] = True
        elif label in names and len(names) < 3:
            named.setdefault(label, []).append(r)
    doubtful = []
    for label, found in named.items():
        # Among many rows of one name, a few add up by chance.
        adding = np.mean([_adds_up(label, r, plain, values) for r in found[:_TRIED]]) > 0.5
        sure = adding or bool(re.fullmatch(_NO_NAME, label, re.I))
        # A table in memory may be one that was read before, and has to stay as it is.
        summary[found] = sure and sheet.is_typed_in
        if not summary[found[0]] and (sure or (SUMMARY.fullmatch(label) and len(needed) == 1)):
            doubtful.append(found[0])
    if summary.any():
        sheet.note("skipped-total", f"skipped the total in row {sheet.shown_rows(rows[summary])}.")
    for r in doubtful[:3]:
        sheet.doubt(
            "total",
            f"{labels[r]!r} in row {sheet.numbers[rows[r]]} is read as a name. If the row sums up "
            "others, remove it, or choose the others with where.",
            labels[r],
        )
    return summary


def is_total(label: str) -> bool:
    """Whether a cell could label a row that sums up others."""
    return bool(SUMMARY.fullmatch(label) or _SUBTOTAL.fullmatch(label))


def _labels(cells: Cells) -> dict[int, str]:
    if not isinstance(cells, list) and "string" not in str(cells.type).split("<")[0]:
        return {}
    texts, index = distinct(as_text(cells) if isinstance(cells, list) else cells.fill_null(""))
    texts = [text.strip() for text in texts]
    found = [t for t, text in enumerate(texts) if is_total(text)]
    rows = np.flatnonzero(np.isin(index, found)) if found else np.zeros(0, np.int64)
    # A label on most rows, or on very many, is a name.
    return {r: texts[index[r]] for r in rows.tolist()} if len(rows) <= 10_000 else {}


def _adds_up(
    label: str, row: int, plain: NDArray[np.bool_], columns: Sequence[NDArray[np.float64]]
) -> bool:
    """Whether a figure in the row is what its label says, of the rows above or of its section."""
    above = np.flatnonzero(plain[:row])
    section = (
        above[above > np.flatnonzero(~plain[: above[-1]]).max(initial=-1)] if len(above) else above
    )
    spans = [above, section] if len(above) else [np.flatnonzero(plain)]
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
