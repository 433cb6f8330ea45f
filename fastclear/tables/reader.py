"""Read a table, and check it against declared columns."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from fastclear.errors import InputError, raise_if_any
from fastclear.tables import limits
from fastclear.tables.body import Body, Column
from fastclear.tables.doubts import doubt_table
from fastclear.tables.layout.columns import Layout
from fastclear.tables.layout.selection import Choice, keep_data
from fastclear.tables.layout.totals import drop_summaries
from fastclear.tables.sheet import row_problems
from fastclear.tables.source import as_source
from fastclear.tables.values.cells import Values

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
    body = _body(layout)
    sheet = body.sheet
    limits.check_limit(len(body), most_rows, f"rows in {sheet.origin}", "Select fewer with where.")
    drop_summaries(body)
    negative = None
    for name, wanted in (layout.source.negative_where or {}).items():
        sides = layout.named("negative_where", name)
        negative = Choice(body, sides, wanted, layout.source.date_format).negative_where()
    values = Values(body, layout.source, fill=layout.fill, scale=layout.scale, negative=negative)
    table = values.table(columns)
    doubt_table(layout, body, table)
    return Rows(
        table=table,
        origin=sheet.origin,
        numbers=body.numbers,
        notices=tuple(dict.fromkeys(sheet.notices)),
        unused=tuple(layout.unused.values()),
        problems=tuple(sheet.problems),
        is_export=sheet.is_export,
        spare=dict(_spare(layout, body)) if keeps_spare else {},
    )


def _spare(layout: Layout, body: Body) -> Iterator[tuple[str, pa.Array]]:
    for c, header in layout.unused.items():
        # A column of lists or the like has no text.
        with suppress(InputError):
            texts, index = body.texts(c)
            yield header, pa.array(texts, pa.string()).take(index)


def _body(layout: Layout) -> Body:
    """The rows that hold data, and that `where` chooses."""
    body = Body(layout.sheet, layout.at)
    keep_data(body)
    try:
        for name, wanted in layout.source.where.items():
            choice = Choice(body, layout.named("where", name), wanted, layout.source.date_format)
            body.keep(choice.where())
    except InputError as error:
        raise InputError(*layout.sheet.problems, *error.problems) from None
    return body
