"""The names that a market knows, and how the rows of its tables refer to them."""

from collections.abc import Callable, Collection, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fastclear.errors import InputError, suggestion
from fastclear.runtime.lazy import cached_property
from fastclear.tables.names import name_key, word_key
from fastclear.tables.reader import Rows
from fastclear.tables.sheet import distinct

_SHOWN_NAMES = 8


class Roster:
    """Members, asset classes, regions or CCPs. Letter case and stray spaces make no difference."""

    key: Callable[[str], str] = staticmethod(name_key)

    def __init__(self, noun: str, names: Iterable[str | None]) -> None:
        self.noun = noun
        self.names = [name or "" for name in names]

    @cached_property
    def _rows(self) -> dict[str, int]:
        backwards = reversed(list(enumerate(self.names)))
        return {self.key(name): row for row, name in backwards if name}

    def __contains__(self, name: object) -> bool:
        return self.key(str(name)) in self._rows

    def spelling(self, name: str) -> str:
        """The name as the roster has it."""
        return self.names[self._rows[self.key(name)]] if name in self else name

    def respelt(self, names: Collection[str]) -> tuple[Any, list[str]]:
        """A tuple or a dict of names as they are spelt here, and a message for each unknown one."""
        spelt = tuple(map(self.spelling, names))
        strangers = [self.unknown(name) for name in dict.fromkeys(names) if name not in self]
        if isinstance(names, dict):
            return dict(zip(spelt, names.values(), strict=True)), strangers
        return spelt, strangers

    def pick(self, name: object, argument: str = "") -> str:
        """The same for a name that a function or a flag was given, which must be here."""
        if name not in self:
            raise InputError(": ".join(filter(None, [argument, self.unknown(name)])))
        return self.spelling(str(name))

    def row(self, name: str) -> int:
        """Where a name is, or -1."""
        return self._rows.get(self.key(name), -1)

    def rows_of(self, column: pa.Array) -> NDArray[np.int64]:
        """Where each name in a column is, or -1."""
        spelt_alike = pc.index_in(column, pa.array(self.names, pa.string()))
        if not spelt_alike.null_count:
            return np.asarray(spelt_alike, np.int64)
        names, index = distinct(column.fill_null(""))
        return np.array([self.row(name) for name in names], np.int64)[index]

    def unknown(self, name: object) -> str:
        """The message for a name that is not here."""
        text = str(name)
        # Spreadsheets turn 007 into 7.
        if text.isdigit() and (
            padded := [n for n in self.names if n.lstrip("0") == text.lstrip("0")]
        ):
            return f"unknown {self.noun} {text!r}. Did you mean {padded[0]!r}? Save names as text."
        return f"unknown {self.noun} {text!r}. {suggestion(text, filter(None, self.names))}"

    def look_up(self, rows: Rows, column: str) -> tuple[NDArray[np.int32], list[str]]:
        """The roster's row for each name in a column, or -1, and a message for each unknown one."""
        names, index = distinct(rows.table[column].fill_null(""))
        found = np.array([self.row(name) for name in names], np.int32)
        strangers = [n for n in np.flatnonzero(found < 0) if names[n]]
        problems = []
        for n in strangers[:_SHOWN_NAMES]:
            at = np.flatnonzero(index == n)
            others = f" and {len(at) - 1:,} more" if len(at) > 1 else ""
            problems.append(f"{rows.place(at[0])}{others}: {self.unknown(names[n])}")
        if len(strangers) > _SHOWN_NAMES:
            problems[-1] += f" {len(strangers) - _SHOWN_NAMES:,} more names are unknown."
        return found[index], problems


class Words(Roster):
    """Our own keys, columns and choices. As in a file, `Expected loss` is `expected_loss`."""

    key = staticmethod(word_key)
