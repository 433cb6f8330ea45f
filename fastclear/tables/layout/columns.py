"""Open a source, and find our columns in it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.tables.formats.opening import open_sheet
from fastclear.tables.header import SIMILAR, Sought, header_keys, likeness, matches
from fastclear.tables.names import word_key
from fastclear.tables.sheet import Cells, Flags, Sheet, take
from fastclear.tables.source import Source, as_source, header_for
from fastclear.tables.values.dates import parse_dates
from fastclear.tables.values.derived import inputs, with_derived
from fastclear.tables.values.numbers import Figures, number_share

# How like an absent optional column a header must be to be a misspelling.
_MISSPELT = 0.8
_OPPOSITES = ("long", "short"), ("buy", "sell"), ("bought", "sold"), ("receive", "pay")

_LOTS = (
    'A notional is an amount of money: derive it from lots as "[Lots] * [Multiplier] * [Price]".'
)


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


def opened(source: Any, columns: Sequence[Column], what: str, others: Sequence[str] = ()) -> Source:
    """The source with its file parsed, for several readings. `others` are further headers."""
    source = as_source(source)

    def headers(names: Iterable[str]) -> list[str]:
        return [*(header_for(source, name) or name for name in names), *source.where]

    filled = set(map(word_key, (*source.fill, *source.derive)))
    read = [name for rule in source.derive.values() for name in inputs(rule)]
    sought = Sought(
        names=headers([*(column.name for column in columns), *others, *source.columns, *read]),
        needed=headers(c.name for c in columns if c.required and word_key(c.name) not in filled),
    )
    sheet = open_sheet(source, what, sought)
    sheet.role = sheet.role or what
    sheet = with_derived(sheet, source)
    if sheet.number_share is None:
        cells = sheet.column
        sheet.number_share = cache(lambda c, broken: number_share(cells(c), broken))
    return replace(source, file=sheet, derive={})


class Layout:
    """An open source, whose `sheet` has the rows that still count as data.

    `at` says where each of our `columns` is, and `unused` what else there is. The columns that are
    `defaulted` are absent, and may be. `fill` and `scale` are the source's, under our names.
    """

    def __init__(self, source: Source, columns: Sequence[Column], what: str) -> None:
        self.source = source
        self.columns = columns
        whole = opened(source, columns, what).file
        self.sheet: Sheet = replace(whole, column=cache(whole.column))
        self._whole = self.sheet
        self._theirs = {column.name: column.name for column in columns}
        self._theirs |= self._under_our_names(source.columns)
        self._sought = set(self._theirs.values())
        self.fill = self._under_our_names(source.fill)
        self.scale = self._under_our_names(source.scale)
        ignored = set(map(word_key, source.ignore))
        # A table may have thousands of columns, so each search starts from an index.
        self._spelling: dict[str, list[int]] = {}
        for c, name in enumerate(self.sheet.header):
            if word_key(name) not in ignored:
                for key in header_keys([name]):
                    self._spelling.setdefault(key, []).append(c)
        found = {column: self._find(self._theirs[column.name]) for column in columns}
        self.at = {column: c for column, c in found.items() if c is not None}
        spoken_for = ignored | set(map(word_key, (*source.where, *(source.negative_where or ()))))
        taken = self.sheet.consumed | set(self.at.values())
        self.unused = {
            c: name
            for c, name in enumerate(self.sheet.header)
            if c not in taken and word_key(name) not in spoken_for
        }
        absent = {column: self._absence(column) for column in columns if column not in self.at}
        self.defaulted = [c for c, why in absent.items() if not why and c.name not in self.fill]
        problems = [*absent.values(), *self._unknown_settings()]
        self.sheet.problems += [f"{self.sheet.origin}: {text}" for text in problems if text]
        if not self.at:
            raise_if_any(self.sheet.problems)

    @property
    def cells(self) -> dict[Column, Cells]:
        """Those of each of our columns that is there."""
        return {column: self.sheet.column(c) for column, c in self.at.items()}

    def keep(self, kept: Flags) -> None:
        """Leave out the other rows."""
        if not kept.all():
            self.sheet = self.sheet.only(np.flatnonzero(kept))

    def first(self, c: int, most: int) -> Cells:
        """The first cells of any column, without the time that it takes to pick out them all."""
        rows = self._whole.numbers.searchsorted(self.sheet.numbers[:most])
        return take(self._whole.column(c), rows)

    def dates(self, name: str, texts: list[str], index: NDArray[np.int32]) -> list[date | None]:
        """Those of a column's different texts, given each row's `index` among them."""
        place = self.sheet.place(name, index)
        return parse_dates(texts, self.source.date_format, place, self.sheet.from_1904)

    def _under_our_names(self, setting: Mapping[str, Any]) -> dict[str, Any]:
        ours = {word_key(name): name for name in self._theirs}
        return {
            key if key in self._theirs else ours[word_key(key)]: value
            for key, value in setting.items()
            if word_key(key) in ours
        }

    def _find(self, name: str) -> int | None:
        header = self.sheet.header
        near = self._spelling.get(word_key(name), [])
        if not near and name.startswith("#"):
            return self._find(name[1:])  # The mark that makes a header a comment is taken off.
        found = [near[n] for n in matches(name, [header[c] for c in near], self._sought)]
        if len(found) > 1:
            text = f"{listing(header[c] for c in found)} all name {name!r}. Keep one column."
            self.sheet.problems.append(f"{self.sheet.origin}: {text}")
        return found[0] if found else None

    def named(self, setting: str, name: str) -> int:
        """Where the column is that a setting names, by its header or by our name for it."""
        if (at := self._find(name)) is None:
            at = next((c for column, c in self.at.items() if column.name == name), None)
        if at is None:
            cure = suggestion(name, self.sheet.header)
            text = f"{self.sheet.origin}: {setting} names the unknown column {name!r}. {cure}"
            raise InputError(*self.sheet.problems, text)
        return at

    def _unknown_settings(self) -> Iterator[str]:
        ours = set(map(word_key, self._theirs))
        headers = set(map(word_key, self.sheet.header))
        # Where a table's own columns are read, as with prices, a reading may use only some.
        is_partial = not any(column.kind == "name" for column in self.columns)
        elsewhere = headers | set(map(word_key, self.source.columns)) if is_partial else set()
        for key in ("columns", "fill", "scale"):
            for name, value in getattr(self.source, key).items():
                if word_key(name) in ours:
                    continue
                unknown = f"{key} names the unknown column {name!r}."
                if key == "columns" and word_key(value) in ours and word_key(name) in headers:
                    yield f'{unknown} Our name comes first: {value} = "{name}".'
                elif word_key(name) not in elsewhere:
                    yield f"{unknown} {suggestion(name, self._theirs)}"

    def _absence(self, column: Column) -> str | None:
        """Why the table cannot be read without this column, if it cannot."""
        name = column.name
        header = self.sheet.header
        if (theirs := self._theirs[name]) != name:
            return f"there is no column {theirs!r} to read as {name}. {suggestion(theirs, header)}"
        if name == "notional" and (net := long_less_short(self.sheet, self.unused)):
            return f"the column 'notional' is missing. To net the sides, set {net}. {_LOTS}"
        nearest = max(self.unused.values(), key=lambda each: likeness(name, each), default="")
        alike = likeness(name, nearest)
        mapping = f'columns = {{ {name} = "{nearest if alike >= SIMILAR else "YOUR COLUMN"}" }}'
        if column.required and name not in self.fill:
            offer = f" Is it {nearest!r}?" if alike >= SIMILAR else ""
            return (
                f"the column {name!r} is missing; the header has {listing(header, 12)}.{offer} "
                f"Add it, or set {mapping}.{f' {_LOTS}' if name == 'notional' else ''}"
            )
        if alike >= _MISSPELT:
            return (
                f"the column {nearest!r} looks like a misspelling of {name!r}. Rename it, or set "
                f'{mapping} or ignore = ["{nearest}"].'
            )
        return None


def long_less_short(sheet: Sheet, among: Iterable[int]) -> str | None:
    """The setting that nets a column of long positions and one of short, if there are both."""
    known = {word_key(sheet.header[c]): c for c in among}
    for ours, theirs in _OPPOSITES:
        for key, long in known.items():
            if ours in key and (short := known.get(key.replace(ours, theirs))) is not None:
                sign = "+" if (Figures(sheet.column(short)).values(".") < 0).any() else "-"
                formula = f"[{sheet.header[long]}] {sign} [{sheet.header[short]}]"
                return f'derive = {{ notional = "{formula}" }}'
    return None
