"""Correlation matrices: labelled tables, and bare arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.notes import Note
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.selection import SUMMARY
from fastclear.tables.layout.survey import column_names
from fastclear.tables.limits import check_limit
from fastclear.tables.names import name_key
from fastclear.tables.reader import Column, Rows, read_leniently
from fastclear.tables.source import Source

LABELS = "asset_class"
_MOST_LABELS = 1_000
# What a matrix may lose by being written out with a spreadsheet's digits.
_ROUNDING = 1e-8


def is_bare(given: Any) -> bool:
    """Whether `given` is an array or nested lists, with no labels."""
    if isinstance(given, list | tuple):
        return not any(isinstance(row, Mapping) for row in given)
    return isinstance(given, np.ndarray)


def bare_matrix(given: Any) -> NDArray[np.float64]:
    """A checked array."""
    try:
        matrix = np.array(given, np.float64)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not 0 < matrix.shape[0] == matrix.shape[1]:
        raise InputError("should be a square matrix of numbers, with a row for each class.")
    if not (np.abs(matrix) <= 1 + _ROUNDING).all():
        i, j = np.argwhere(~(np.abs(matrix) <= 1 + _ROUNDING))[0]
        raise InputError(f"row {i + 1}, column {j + 1} is {matrix[i, j]:g}. Give from -1 to 1.")
    return _symmetric(matrix, [str(n + 1) for n in range(len(matrix))], "")


def labelled(matrix: NDArray[np.float64], names: Sequence[str]) -> pa.Table:
    """The table in which a scenario keeps a matrix."""
    return pa.table([pa.array(names), *map(pa.array, matrix.T)], [LABELS, *names])


def read_matrix(source: Any, what: str) -> Rows:
    """A table with class names in its header and first column. One triangle may be blank."""
    if isinstance(source, Rows):
        return source
    rows, labels, names = _square(opened(source, [], what), what)
    keys = [name_key(label) for label in labels]
    if sorted(keys) != sorted(map(name_key, names)) or not keys:
        raise InputError(
            f"{rows.origin}: the rows are {listing(labels) or 'missing'} but the columns are "
            f"{listing(names) or 'missing'}. Name each class once in the header and once in the "
            "first column."
        )
    raise_if_any(rows.problems)
    order = [keys.index(name_key(name)) for name in names]
    matrix = np.array([rows.table[name].to_numpy()[order] for name in names]).T
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    np.fill_diagonal(matrix, np.nan_to_num(matrix.diagonal(), nan=1.0))
    raise_if_any(
        f"{rows.place(order[i])}: {names[i]} with {names[j]} has no value. Fill it in."
        for i, j in np.argwhere(np.triu(np.isnan(matrix)))[:5]
    )
    table = labelled(_symmetric(matrix, names, f"{rows.origin}: "), names)
    return Rows(table, rows.origin, rows.numbers[order], rows.notices)


def _square(source: Source, what: str) -> tuple[Rows, list[str], list[str]]:
    """The table without its totals and notes, the labels of its rows, and those of its columns."""
    header = column_names(source)
    check_limit(len(header) - 1, _MOST_LABELS, f"columns in {what}", "Keep the classes in use.")
    if not header:
        raise InputError(f"{what}: there are no columns. Add one for each class.")
    corner = next((name for name in header if name_key(name) == LABELS), header[0])
    bound = 1 + _ROUNDING

    def read(names: list[str], *keys: str) -> Rows:
        figures = [Column(n, "number", required=False, low=-bound, high=bound) for n in names]
        return read_leniently(source, [*(Column(key, "name") for key in keys), *figures], what)

    def is_summary(name: str) -> bool:
        """A class that is called Total has 1 on the diagonal."""
        if not SUMMARY.fullmatch(name) or name_key(name) not in map(name_key, header):
            return bool(SUMMARY.fullmatch(name))
        cells = read([name], corner).table.to_pylist()
        return not any(name_key(r[corner] or "") == name_key(name) and r[name] == 1 for r in cells)

    labels = read([], corner).table[corner].drop_null().to_pylist()
    # Polars' corr() labels the columns alone, and its rows follow them.
    if len(labels) == len(header) and labels[0] in ("1", "1.0"):
        return read(header), header, header
    names = [name for name in header if name != corner]
    notes = []
    if summaries := list(filter(is_summary, dict.fromkeys([*labels, *names]))):
        names = [name for name in names if name not in summaries]
        if labels := [label for label in labels if label not in summaries]:
            source = replace(source, where={**source.where, corner: labels})
        text = f"{what}: skipped the row or column {listing(summaries)}."
        notes.append(Note(f"skipped-total:{what}", text))
    rows = read(names, corner)
    labels = rows.table[corner].drop_null().to_pylist()
    keys = set(map(name_key, labels))
    # Columns that no row names are notes, provided that every row has its column.
    if rows.problems and keys and keys < set(map(name_key, names)):
        names = [name for name in names if name_key(name) in keys]
        rows = read(names, corner)
    return rows.noting(*notes), labels, names


def _symmetric(
    matrix: NDArray[np.float64], names: Sequence[str], origin: str
) -> NDArray[np.float64]:
    problems = [
        f"{origin}{names[i]} with itself is {matrix[i, i]:g}. Make it 1: give correlations, not "
        "covariances."
        for i in np.flatnonzero(np.abs(matrix.diagonal() - 1) > _ROUNDING)[:5]
    ]
    problems += [
        f"{origin}{names[i]} with {names[j]} is {matrix[i, j]:.10g}, but {names[j]} with "
        f"{names[i]} is {matrix[j, i]:.10g}. Make them equal."
        for i, j in np.argwhere(np.triu(np.abs(matrix - matrix.T) > _ROUNDING))[:5]
    ]
    raise_if_any(problems)
    matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
    np.fill_diagonal(matrix, 1.0)
    if (least := np.linalg.eigvalsh(matrix)[0]) < -_ROUNDING:
        cure = "Give more digits" if least > -1e-3 else "Some correlations contradict the others"
        raise InputError(
            f"{origin}this cannot be a correlation matrix: it has the negative eigenvalue "
            f"{least:.3g}. {cure}; multiplying all off the diagonal by "
            f"{np.floor(1e4 / (1 - least)) / 1e4:g} would mend it."
        )
    return matrix
