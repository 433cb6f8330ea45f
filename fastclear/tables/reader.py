"""Read a table, and check it against declared columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import raise_if_any
from fastclear.tables import limits
from fastclear.tables.cells import Values
from fastclear.tables.doubts import doubt_table
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.layout.selection import choose_rows, keep_data, negative_rows
from fastclear.tables.layout.totals import drop_summaries
from fastclear.tables.sheet import as_text, row_problems
from fastclear.tables.source import as_source

__all__ = ["Column", "Rows", "read_leniently", "read_table"]


@dataclass(frozen=True, eq=False)
class Rows:
    """A table, where each of its rows came from, and the headers that were not used.

    It `is_export` if it came from a file or a data frame. Figures that were typed, in Python or in
    a scenario file, mean what they say, so their size raises no doubt. `spare` has the text of
    unused columns, where that was asked for.
    """

    table: pa.Table
    origin: str
    numbers: NDArray[np.int32] = field(repr=False)
    notices: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()
    problems: tuple[str, ...] = ()
    is_export: bool = False
    spare: Mapping[str, pa.Array] = field(default_factory=dict, repr=False)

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
    source: Any,
    columns: Sequence[Column],
    what: str,
    most_rows: int = limits.ROWS,
    *,
    keeps_spare: bool = False,
) -> Rows:
    """Like `read_table`, but bad cells are null and listed in `problems`, so checks can go on."""
    if isinstance(source, Rows):
        return source
    layout = Layout(as_source(source), columns, what)
    keep_data(layout)
    choose_rows(layout)
    rows = f"rows in {layout.sheet.origin}"
    limits.check_limit(len(layout.sheet.numbers), most_rows, rows, "Select fewer with where.")
    drop_summaries(layout)
    table = Values(layout, negative_rows(layout)).table()
    doubt_table(layout, table)
    sheet = layout.sheet
    spare = layout.unused if keeps_spare else {}
    return Rows(
        table=table,
        origin=sheet.origin,
        numbers=sheet.numbers,
        notices=tuple(dict.fromkeys(sheet.notices)),
        unused=tuple(layout.unused.values()),
        problems=tuple(sheet.problems),
        is_export=sheet.is_export,
        spare={header: as_text(sheet.column(c)) for c, header in spare.items()},
    )
