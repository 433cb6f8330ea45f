"""The columns that we ask for, and the rows of a sheet from which they are read."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastclear.tables.sheet import Cells, Flags, Sheet, as_text, distinct, row_problems, take


@dataclass(frozen=True)
class Column:
    """One column of an input table. An optional column's blanks become `default`, or null.

    `kin` is a pattern of the headers that people give in its place, and `words` are values that
    show it under any header. Where it is `per_period`, the caller sees to a period in its header,
    as in "PD (annual)". `if_blank` says what a blank comes to, where that moves a figure: a cell
    that only counts as blank, such as "n/a", is then a doubt. A column `in_percent`, such as a
    yield, reads "4.5%" and "450 bp" as 4.5.
    """

    name: str
    kind: Literal["name", "number", "date", "flag"]
    required: bool = True
    default: float | None = None
    low: float = -np.inf
    high: float = np.inf
    kin: str = ""
    words: tuple[str, ...] = ()
    per_period: bool = False
    if_blank: str = ""
    in_percent: bool = False

    @property
    def is_amount(self) -> bool:
        """Whether it holds money or prices, and not shares or chances."""
        return self.kind == "number" and self.high > 1e9

    @property
    def is_signed(self) -> bool:
        """Whether it holds amounts that have a direction."""
        return self.is_amount and self.low < 0

    @property
    def blank_means(self) -> str:
        """What a blank comes to, or "" if it moves no figure."""
        return self.if_blank or ("" if self.default is None else f"it is {self.default:g}")


class Body:
    """The `rows` of a sheet that still count as data, with the `cells` of our columns in them.

    `at` is the place of each of our columns in the sheet.
    """

    def __init__(self, sheet: Sheet, at: Mapping[Column, int]) -> None:
        self.sheet = sheet
        self.at = at
        self.rows = np.arange(len(sheet.numbers))
        self.numbers = sheet.numbers
        self.cells = {column: sheet.column(c) for column, c in at.items()}

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, kept: Flags) -> None:
        """Leave out the other rows."""
        if not kept.all():
            rows = np.flatnonzero(kept)
            self.rows, self.numbers = self.rows[rows], self.numbers[rows]
            self.cells = {column: take(cells, rows) for column, cells in self.cells.items()}

    def column(self, c: int, most: int | None = None) -> Cells:
        """Any of the sheet's columns, in these rows or the first `most` of them."""
        return take(self.sheet.column(c), self.rows[:most])

    def texts(self, c: int) -> tuple[list[str], NDArray[np.int32]]:
        """The different texts of such a column, and each row's index among them."""
        return distinct(as_text(self.column(c)))

    def shown(self, marked: Flags) -> str:
        """The numbers of the first few rows that are marked."""
        return self.sheet.shown_rows(self.rows[marked])

    def place(self, name: str, index: NDArray[np.int32] | None = None) -> Callable[[int], str]:
        """Says where a row of a column is or, given their `index`, one of its different texts."""

        def word(n: int) -> str:
            row = n if index is None else (index == n).argmax()
            return f"{self.sheet.origin}, row {self.numbers[row]}: {name}"

        return word

    def refuse(self, wrong: Flags, word: Callable[[int], str]) -> None:
        """Add a problem for each of the first few rows that are `wrong`."""
        self.sheet.problems += row_problems(self.sheet.origin, self.numbers, wrong, word)
