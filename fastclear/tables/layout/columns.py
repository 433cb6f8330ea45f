"""The columns that we ask for, and where a source has them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from fastclear.errors import InputError, listing, raise_if_any, suggestion
from fastclear.tables.formats.opening import open_sheet
from fastclear.tables.layout.header import Sought, header_keys, is_like, likeness, matches
from fastclear.tables.names import word_key
from fastclear.tables.sheet import Sheet, as_text, distinct, is_blank
from fastclear.tables.source import Source, as_source
from fastclear.tables.values.derived import inputs, with_derived
from fastclear.tables.values.numbers import Figures

# How like an absent optional column a header must be to be a misspelling, and to be a doubt.
_MISSPELT, _SIMILAR = 0.8, 0.6
_SAMPLE = 1000
_OPPOSITES = ("long", "short"), ("buy", "sell"), ("bought", "sold"), ("receive", "pay")


@dataclass(frozen=True)
class Column:
    """One column of an input table. An optional column's blanks become `default`, or null.

    `kin` is a pattern of the headers that people give in its place, and `words` are values that
    show it under any header. Where it is `per_period`, the caller sees to a period in its header,
    as in "PD (annual)". `if_blank` says what a blank comes to, where that moves a figure: a cell
    that only counts as blank, such as "n/a", is then a doubt.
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

    @property
    def is_amount(self) -> bool:
        """Whether it holds money or prices, and not shares or chances."""
        return self.kind == "number" and self.high > 1e9


def opened(source: Any, columns: Sequence[Column], what: str, others: Sequence[str] = ()) -> Source:
    """The source with its file parsed, for several readings. `others` are further headers."""
    source = as_source(source)
    theirs = {word_key(name): header for name, header in source.columns.items()}
    filled = set(map(word_key, (*source.fill, *source.derive)))
    read = [name for rule in source.derive.values() for name in inputs(rule)]
    needed = [c for c in columns if c.required and word_key(c.name) not in filled]
    sought = (
        [*(theirs.get(word_key(name), name) for name in names), *source.where]
        for names in (
            [*(column.name for column in columns), *others, *source.columns, *read],
            [column.name for column in needed],
        )
    )
    sheet = open_sheet(source, what, Sought(*sought))
    sheet.role = sheet.role or what
    return replace(source, file=with_derived(sheet, source, what == "positions"), derive={})


class Layout:
    """An open source. `at` says where each of our columns is, and `unused` what else it has."""

    def __init__(self, source: Source, columns: Sequence[Column], what: str) -> None:
        self.source, self.columns = source, columns
        self.theirs = {column.name: column.name for column in columns}
        self.theirs |= self._setting(source.columns)
        self.fill, self.scale = self._setting(source.fill), self._setting(source.scale)
        self.sheet: Sheet = opened(source, columns, what).file
        self.problems, self.notices = self.sheet.problems, self.sheet.notices
        self._ignored = {word_key(name) for name in source.ignore}
        self._sought = set(self.theirs.values())
        # A table may have thousands of columns, so each search starts from an index.
        self._spelling: dict[str, list[int]] = {}
        for c, name in enumerate(self.sheet.header):
            for key in header_keys([name]) if word_key(name) not in self._ignored else ():
                self._spelling.setdefault(key, []).append(c)
        self.at = self._locate()

    def _setting(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """A setting's values under our column names."""
        ours = {word_key(column.name): column.name for column in self.columns}
        return {
            key if key in self.theirs else ours[word_key(key)]: value
            for key, value in given.items()
            if word_key(key) in ours
        }

    def find(self, name: str) -> int | None:
        """Where the header has a name."""
        sheet, near = self.sheet, self._spelling.get(word_key(name), [])
        if not near and name.startswith("#"):
            return self.find(name[1:])  # The mark that makes a header a comment is taken off.
        found = [near[n] for n in matches(name, [sheet.header[c] for c in near], self._sought)]
        if len(found) > 1:
            twins = listing(sheet.header[c] for c in found)
            self.problems.append(f"{sheet.origin}: {twins} all name {name!r}. Keep one column.")
        return found[0] if found else None

    def named(self, setting: str, name: str) -> int:
        """Where the column is that a setting names, by its header or by our name for it."""
        at = self.find(name)
        if (at := self.at.get(name) if at is None else at) is None:
            cure = suggestion(name, self.sheet.header)
            raise InputError(
                f"{self.sheet.origin}: {setting} names the unknown column {name!r}. {cure}"
            )
        return at

    def _locate(self) -> dict[str, int]:
        """Where each of our columns is."""
        found = {name: self.find(theirs) for name, theirs in self.theirs.items()}
        at = {name: c for name, c in found.items() if c is not None}
        chosen_by = (*self.source.where, *(self.source.negative_where or ()))
        spoken_for = self._ignored | set(map(word_key, chosen_by))
        taken = self.sheet.consumed | set(at.values())
        self.unused = {
            c: name
            for c, name in enumerate(self.sheet.header)
            if c not in taken and word_key(name) not in spoken_for
        }
        missing = [column for column in self.columns if column.name not in at]
        self.problems += [text for column in missing for text in self._absent(column)]
        self.problems += self._unknown_settings()
        self._doubt_one_side(at)
        if not at:
            raise_if_any(self.problems)
        return at

    def _unknown_settings(self) -> Iterator[str]:
        # Where a table's own columns are read, as with prices, a reading may use only some.
        known, ours = [*self.theirs, *self.sheet.header], set(map(word_key, self.theirs))
        for key in ("columns", "fill", "scale"):
            for name, value in getattr(self.source, key).items():
                if word_key(name) in ours:
                    continue
                backwards = key == "columns" and word_key(value) in ours
                if backwards and word_key(name) in map(word_key, self.sheet.header):
                    cure = f'Our name comes first: {value} = "{name}".'
                elif any(c.kind == "name" for c in self.columns) or (
                    key != "columns"
                    and word_key(name) not in map(word_key, [*known, *self.source.columns])
                ):
                    cure = suggestion(name, self.theirs)
                else:
                    continue
                yield f"{self.sheet.origin}: {key} names the unknown column {name!r}. {cure}"

    def _absent(self, column: Column) -> Iterator[str]:
        name, theirs, sheet = column.name, self.theirs[column.name], self.sheet
        unused = list(self.unused.values())
        nearest = max(unused, key=lambda header: likeness(theirs, header), default="")
        alike = likeness(theirs, nearest)
        mapping = f'columns = {{ {name} = "{nearest if alike >= _SIMILAR else "YOUR COLUMN"}" }}'
        if theirs != name:
            yield (
                f"{sheet.origin}: there is no column {theirs!r} to read as {name}. "
                f"{suggestion(theirs, sheet.header)}"
            )
        elif name == "notional" and (net := self._long_less_short(list(self.unused))):
            yield f"{sheet.origin}: the column 'notional' is missing. To net the sides, set {net}."
        elif column.required and name not in self.fill:
            offer = f" Is it {nearest!r}?" if alike >= _SIMILAR else ""
            yield (
                f"{sheet.origin}: the column {name!r} is missing; the header has "
                f"{listing(sheet.header, 12)}.{offer} Add it, or set {mapping}."
            )
        elif alike >= _MISSPELT:
            yield (
                f"{sheet.origin}: the column {nearest!r} looks like a misspelling of {name!r}. "
                f'Rename it, or set {mapping} or ignore = ["{nearest}"].'
            )
        elif name not in self.fill:
            self._doubt_kin(column)

    def _doubt_kin(self, column: Column) -> None:
        """An unused column that may hold an absent one, whose default would then be wrong."""
        name, outcome = column.name, column.if_blank or "it is blank"
        if column.default is not None:
            outcome = f"it is {column.default:g} throughout"
        for c, header in self.unused.items():
            is_kin = is_like(column.kin, header) or self._holds_words(c, column.words)
            if not (is_kin or likeness(name, header) >= _SIMILAR):
                continue
            text = (
                f"the column {header!r} is not used, so {name} is absent and {outcome}. If it "
                f'holds that, set columns = {{ {name} = "{header}" }}; if not, set '
                f'ignore = ["{header}"].'
            )
            matters = is_kin or column.default is not None or column.if_blank
            if matters and self._could_hold(column, c, is_kin):
                self.sheet.doubt("unused", text, header)
            elif not matters:
                self.sheet.note("unused", text, header)

    def _holds_words(self, c: int, words: Sequence[str]) -> bool:
        if not words:
            return False
        with suppress(InputError):
            held = set(map(word_key, distinct(as_text(self.sheet.column(c)[:_SAMPLE]))[0]))
            return len(held) > 1 and held <= set(words)
        return False

    def _could_hold(self, column: Column, c: int, is_kin: bool) -> bool:
        cells = self.sheet.column(c)[:_SAMPLE]
        if column.kind != "number":
            return not is_blank(cells).all()
        figures = Figures(cells)
        size = np.abs(np.fmax(figures.values("."), figures.values(",")))
        # It may be in per cent.
        return bool(np.isfinite(size).any() and (is_kin or np.nanmax(size) <= 100 * column.high))

    def _doubt_one_side(self, at: Mapping[str, int]) -> None:
        if "notional" in at:
            header = self.sheet.header[at["notional"]]
            net = self._long_less_short([at["notional"], *self.unused])
            if net and f"[{header}]" in net:
                text = f"only {header!r} is read as notional. To net the sides, set {net}"
                self.sheet.doubt("one-side", f"{text} in place of columns.notional.")

    def _long_less_short(self, others: Sequence[int]) -> str | None:
        """The setting that nets a column of long positions and one of short, if there are both."""
        header = self.sheet.header
        known = {word_key(header[c]): c for c in others}
        for ours, theirs in _OPPOSITES:
            for key, long in known.items():
                if ours in key and (short := known.get(key.replace(ours, theirs))) is not None:
                    is_signed = (Figures(self.sheet.column(short)).values(".") < 0).any()
                    formula = f"[{header[long]}] {'+' if is_signed else '-'} [{header[short]}]"
                    return f'derive = {{ notional = "{formula}" }}'
        return None
