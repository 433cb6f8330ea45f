"""Read a table, and check it against declared columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import raise_if_any
from fastclear.tables import limits
from fastclear.tables.cells import Values
from fastclear.tables.doubts import doubt_table
from fastclear.tables.layout.columns import Column, Layout
from fastclear.tables.layout.selection import choose_rows, drop_summaries, keep_data, negative_rows
from fastclear.tables.names import repeats
from fastclear.tables.sheet import as_text, distinct, row_problems, texts_of
from fastclear.tables.source import as_source

__all__ = ["Column", "Rows", "as_matrix", "read_leniently", "read_table"]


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

    def refusing(self, *problems: str) -> "Rows":
        """With further problems."""
        return replace(self, problems=(*self.problems, *problems))

    def with_column(self, name: str, values: Any, new_name: str | None = None) -> "Rows":
        """With these values in the place of a column. Among figures, NaN is a blank."""
        column = pa.array(values, from_pandas=True) if isinstance(values, np.ndarray) else values
        at = self.table.column_names.index(name)
        return replace(self, table=self.table.set_column(at, new_name or name, column))

    def place(self, row: int) -> str:
        """The file, and the row as a spreadsheet numbers it."""
        return f"{self.origin}, row {self.numbers[row]}"

    def faults(self, wrong: NDArray[np.bool_], word: Callable[[int], str]) -> list[str]:
        """A message for each of the first few rows that are `wrong`, and a count of the rest."""
        return row_problems(self.origin, self.numbers, wrong, word)

    def listed_twice(self, words: str = "{!r} is listed twice") -> list[str]:
        """A message for each row whose first column repeats an earlier one."""
        names = self.table.column(0).to_pylist()
        first = dict(repeats(names))
        return self.faults(
            np.isin(np.arange(len(names)), list(first)),
            lambda row: (
                f"{words.format(names[row])}, first in row {self.numbers[first[row]]}. Remove or "
                "rename one, or select rows with where."
            ),
        )

    def second_figures(self, figure: str) -> list[str]:
        """A message for each row of a long table whose first two columns repeat another's."""
        keys = self.table.columns[:2]
        (names, name), (labels, label) = (texts_of(key.combine_chunks()) for key in keys)
        cell = name.astype(np.int64) * len(labels) + label
        again = np.array(pc.and_(*map(pc.is_valid, keys)))
        again[np.unique(cell, return_index=True)[1]] = False
        return self.faults(
            again,
            lambda row: (
                f"{names[name[row]]!r} has a second {figure} for {labels[label[row]]}, after row "
                f"{self.numbers[(cell == cell[row]).argmax()]}. Make the two one row, or select "
                "one set of rows with where."
            ),
        )

    def side_by_side(
        self, labels: pa.Array, label: NDArray[Any], figure: str, most: int
    ) -> tuple[list[str], NDArray[np.int32]]:
        """The names in a long table's first column, and [name, label]: the row of each, or -1.

        `label` is the index of each row's second column among the different `labels`.
        """
        names, name = distinct(self.table.column(0))
        what = f"{figure}s called for by {self.origin}"
        limits.check_limit(len(names) * len(labels), most, what, "Select fewer with where.")
        at = np.full((len(names), len(labels)), -1, np.int32)
        at[name, label] = np.arange(len(name))
        if np.count_nonzero(at >= 0) < len(name):
            labelled = self.with_column(self.table.column_names[1], labels.take(label))
            raise_if_any(labelled.second_figures(figure))
        return names, at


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


def as_matrix(table: pa.Table, keys: int) -> np.ndarray:
    """[row, column]: the figures that follow the first `keys` columns, with NaN for a blank."""
    values = np.empty((len(table), table.num_columns - keys), order="F")
    for c, column in enumerate(table.columns[keys:]):
        values[:, c] = column.to_numpy()
    return values
