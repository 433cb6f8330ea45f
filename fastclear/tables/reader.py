"""Read a table, and check it against declared columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, raise_if_any
from fastclear.tables import limits
from fastclear.tables.doubts import doubt_unused
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.layout.selection import data_rows, negative_rows, where_rows
from fastclear.tables.layout.totals import summary_rows
from fastclear.tables.sheet import row_problems, take
from fastclear.tables.source import as_source
from fastclear.tables.values.cells import Values

__all__ = ["Column", "Rows", "read_leniently", "read_table"]


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, where each of its rows came from, and the headers that were not used.

    It `is_export` if it came from a file or a data frame. Figures that were typed, in Python or in
    a scenario file, mean what they say, so their size raises no doubt.
    """

    table: pa.Table
    origin: str
    numbers: NDArray[np.int32] = field(repr=False)
    notices: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    is_export: bool = False

    def noting(self, *notices: str) -> "Rows":
        """With further notices."""
        return replace(self, notices=tuple(dict.fromkeys((*self.notices, *notices))))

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
    layout = Layout(as_source(source), columns, what)
    sheet, source, at = layout.sheet, layout.source, layout.at
    whole = {c: sheet.column(c) for c in at.values()}
    rows = data_rows(sheet, whole)
    for name, wanted in source.where.items():
        try:
            rows = where_rows(sheet, rows, layout.named("where", name), wanted, source.date_format)
        except InputError as error:
            raise InputError(*layout.problems, *error.problems) from None
    limits.check_limit(len(rows), most_rows, f"rows in {sheet.origin}", "Select fewer with where.")
    cells = {c: take(whole[at[c.name]], rows) for c in columns if c.name in at}
    if len(kept := np.flatnonzero(~summary_rows(sheet, rows, cells))) < len(rows):
        rows, cells = rows[kept], {column: take(cells[column], kept) for column in cells}
    numbers, negative = sheet.numbers[rows], None
    for name, wanted in (source.negative_where or {}).items():
        if not any(c.is_amount and c.low < 0 for c in cells):
            text = "no amount here has a direction. Remove negative_where."
            layout.problems.append(f"{sheet.origin}: {text}")
        sides = layout.named("negative_where", name)
        negative = negative_rows(sheet, rows, sides, wanted, source.date_format)
    values = Values(layout, cells, numbers, negative)
    table = pa.table({c.name: values.read(c, cells.get(c)) for c in columns})
    values.doubt_gaps()
    doubt_unused(layout, rows, table)
    used = sheet.consumed | set(at.values())
    zeros = [number for number, c in sheet.zero_formulas if c in used]
    if zeros and len(doubtful := rows[np.isin(numbers, zeros)]):
        sheet.doubt(
            "uncalculated",
            f"a formula in row {sheet.shown_rows(doubtful)} holds 0 or nothing, and may never have "
            "been calculated. Open the workbook in a spreadsheet and save it.",
        )
    notices, unused = tuple(dict.fromkeys(layout.notices)), tuple(layout.unused.values())
    return Rows(
        table, sheet.origin, numbers, notices, unused, tuple(layout.problems), sheet.is_export
    )
