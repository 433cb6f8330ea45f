"""A table as it was found: a header, and cells that nobody has interpreted yet."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cache
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import listing
from fastclear.notes import Doubt, Note
from fastclear.tables.names import tidy

# A list holds Python values of mixed types, as a workbook's column does.
Cells: TypeAlias = pa.Array | list[Any]
Flags: TypeAlias = NDArray[np.bool_]
_SHOWN_ROWS = 5
# Stands in the cell of a formula that has no saved value.
UNCALCULATED = "#UNCALCULATED!"
RECALCULATE = "Open the workbook in a spreadsheet and save it"
# A spreadsheet's errors in any language, and what it shows in a column that is too narrow.
_ERROR = r"^(#(N/[AD]|NV|#+|[¡¿]?[\p{Lu}/0_]+ ?[!?])|Err:\d+)$"


@dataclass
class Sheet:
    """`numbers` are the rows as the user counts them. `label` is `origin` without folders.

    A workbook may count its dates `from_1904`, and one that `hides_errors` gives them as blanks.
    `zero_formulas` are the rows and columns of formulas that may never have been calculated.
    `titles` are the rows above the header, and `consumed` the columns that the `derived`
    ones come from. `role` is what the table is read as, such as "positions". One that was
    typed in Python or in a scenario file is no export. `number_share` is that of each column of
    the whole table, even where the sheet has only some of its rows.
    """

    origin: str
    label: str
    header: list[str]
    column: Callable[[int], Cells]
    numbers: NDArray[np.int32]
    separator: str | None = None
    is_workbook: bool = False
    notices: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)
    from_1904: bool = False
    hides_errors: bool = False
    zero_formulas: Sequence[tuple[int, int]] = ()
    titles: Sequence[list[str]] = ()
    consumed: frozenset[int] = frozenset()
    derived: frozenset[int] = frozenset()
    role: str = ""
    is_export: bool = True
    number_share: Callable[[int, bool], float] | None = None

    def __post_init__(self) -> None:
        self.header = [tidy(name) or f"column {c + 1}" for c, name in enumerate(self.header)]

    @property
    def has_remarks(self) -> bool:
        """Whether it is text or a workbook, where people add titles, notes and totals."""
        return bool(self.separator or self.is_workbook)

    def only(self, rows: NDArray[Any]) -> "Sheet":
        """Some rows, by their indices in rising order. Its notices and problems are this one's."""
        column = cache(lambda c: take(self.column(c), rows))
        return replace(self, column=column, numbers=self.numbers[rows])

    def below(self, row: int, header: list[str]) -> "Sheet":
        """The rows from this one on, under another header."""
        rest = self.only(np.arange(row, len(self.numbers)))
        return replace(rest, header=header, number_share=None)

    def row(self, row: int) -> list[str]:
        """What each cell of a row shows."""
        cells = (self.column(c)[row] for c in range(len(self.header)))
        return [cell_text(c.as_py() if isinstance(c, pa.Scalar) else c).strip() for c in cells]

    def filled(self, row: int) -> list[str]:
        """The cells of a row that show anything."""
        return [cell for cell in self.row(row) if cell]

    def shown(self, rows: NDArray[Any] | list[int]) -> str:
        """The numbers of the first few of these rows, which may be given as a mask."""
        return listing(np.unique(self.numbers[rows]).tolist(), _SHOWN_ROWS)

    def place(self, name: str, index: NDArray[np.int32] | None = None) -> Callable[[int], str]:
        """Says where a row of a column is or, given their `index`, one of its different texts."""

        def word(n: int) -> str:
            row = n if index is None else (index == n).argmax()
            return f"{self.origin}, row {self.numbers[row]}: {name}"

        return word

    def refuse(self, wrong: Flags, word: Callable[[int], str]) -> None:
        """Add a problem for each of the first few rows that are `wrong`."""
        self.problems += row_problems(self.origin, self.numbers, wrong, word)

    def note(self, kind: str, text: str, *case: str) -> None:
        """Say how something was read."""
        self.notices.append(Note(self._code(kind, case), f"{self.label}: {text}"))

    def doubt(self, kind: str, text: str, *case: str) -> None:
        """Say how else something could be read, which stops its scenario until it is settled."""
        self.notices.append(Doubt(self._code(kind, case), f"{self.label}: {text}"))

    def _code(self, kind: str, case: Sequence[str]) -> str:
        # A code is typed into a scenario file, between quotation marks.
        return re.sub(r'["\\]', "", ":".join(filter(None, (kind, self.role, *case))))


def row_problems(
    origin: str, numbers: Sequence[int] | NDArray[Any], wrong: Any, word: Callable[[int], str]
) -> list[str]:
    """A message for each of the first few rows that the mask `wrong` marks, and a count."""
    rows = np.flatnonzero(wrong)
    problems = [f"{origin}, row {numbers[r]}: {word(int(r))}" for r in rows[:_SHOWN_ROWS]]
    if len(rows) > _SHOWN_ROWS:
        problems[-1] += f" So too in {len(rows) - _SHOWN_ROWS:,} more rows."
    return problems


def take(cells: Cells, rows: NDArray[np.int64]) -> Cells:
    """Some rows of a column, in rising order."""
    if len(rows) and rows[-1] - rows[0] + 1 == len(rows):
        return cells[rows[0] : rows[-1] + 1]
    return [cells[r] for r in rows] if isinstance(cells, list) else cells.take(rows)


def cell_text(value: Any) -> str:
    """What one cell would show."""
    if isinstance(value, str):
        return value
    if isinstance(value, bool | np.bool_):
        return str(value).upper()
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime.date):
        return value.isoformat()
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def markless(value: Any) -> str:
    """Like `cell_text`, but 1.234 is "1234e-3", which no decimal mark can misread."""
    if isinstance(value, Real | Decimal) and not isinstance(value, Integral | bool):
        sign, digits, power = Decimal(str(float(value))).as_tuple()
        if isinstance(power, int):
            return f"{'-' if sign else ''}{''.join(map(str, digits))}e{power}"
    return cell_text(value)


def as_text(cells: Cells, spell: Callable[[Any], str] = cell_text) -> pa.Array:
    """Trimmed strings, with "" for a blank."""
    if isinstance(cells, list):
        text = pa.array([spell(value) for value in cells], pa.string())
    elif may_hold_text(cells):
        text = cells
    elif pa.types.is_integer(cells.type) or pa.types.is_null(cells.type):
        text = cells.cast(pa.string())
    elif pa.types.is_nested(cells.type):
        return as_text(cells.to_pylist())
    else:
        if pa.types.is_timestamp(cells.type):
            cells = cells.cast(pa.timestamp("us", cells.type.tz), safe=False)
        unique = cells.dictionary_encode()
        spelt = [spell(value) for value in unique.dictionary.to_pylist()]
        text = pa.array(spelt, pa.string()).take(unique.indices)
    return pc.utf8_trim_whitespace(text.fill_null("") if text.null_count else text)


def texts_of(cells: Cells) -> tuple[list[str], NDArray[np.int32]]:
    """A column's different texts, and each row's index among them."""
    if isinstance(cells, list) or pa.types.is_nested(cells.type):
        return distinct(as_text(cells))
    encoded = cells.dictionary_encode(null_encoding="encode")
    texts, same = distinct(as_text(encoded.dictionary))
    return texts, same[encoded.indices.to_numpy()]


def may_hold_text(cells: Cells) -> bool:
    """Whether the column's type leaves room for words."""
    return isinstance(cells, list) or cells.type in (pa.string(), pa.large_string())


def is_blank(cells: Cells) -> Flags:
    """Which cells hold nothing."""
    if isinstance(cells, list) or may_hold_text(cells):
        return flags(pc.equal(as_text(cells), ""))
    return flags(cells.is_null(nan_is_null=True))


def is_error(cells: Cells) -> Flags:
    """Which cells hold a spreadsheet's error, such as #REF!."""
    if isinstance(cells, list):
        cells = pa.array([cell if isinstance(cell, str) else "" for cell in cells], pa.string())
    if not may_hold_text(cells):
        return np.zeros(len(cells), np.bool_)
    if b"#" not in (text := characters(cells)) and b"Err:" not in text:
        return np.zeros(len(cells), np.bool_)
    return flags(pc.match_substring_regex(as_text(cells), _ERROR))


def characters(text: pa.Array) -> bytes:
    """All the bytes of an array of strings, which are quicker to search than each cell."""
    _, offsets, data = text.buffers()
    if data is None or not len(text):
        return b""
    bounds = np.frombuffer(
        offsets, np.int32 if text.type == pa.string() else np.int64, text.offset + len(text) + 1
    )
    return data[bounds[text.offset] : bounds[-1]].to_pybytes()


def error_cure(text: str) -> str:
    """What a cell's error is, and what to do about it."""
    if text == UNCALCULATED:
        return f"a formula that was never calculated. {RECALCULATE}"
    return f"the error {text}. Correct it"


def flags(mask: pa.Array) -> Flags:
    """An Arrow mask in NumPy."""
    return mask.to_numpy(zero_copy_only=False)


def distinct(text: pa.Array) -> tuple[list[str], NDArray[np.int32]]:
    """The different values, and each row's index among them: Python then sees each value once."""
    encoded = text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
    encoded = encoded.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
