"""Where a table comes from, and how to read it."""

import math
import os
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, fields
from numbers import Real
from typing import Any, Literal

from fastclear.errors import raise_if_any, suggestion
from fastclear.tables.names import respell_keys, word_key


@dataclass(frozen=True)
class Source:
    """A file or in-memory table, with what is needed to read it as it stands.

    The settings from `sheet` to `date_format` are detected, and needed only where a message asks.

    Args:
        file: A file's name, or an Arrow, pandas or Polars table. A book that comes as a file a
            day may be a list of names, or a pattern with `*`.
        columns: Our column names, each with the table's own.
        where: Keeps the rows in which each named column has a value, or one of a list.
        fill: The value of a column that is absent or blank.
        scale: Multiplies a column. In a wide table, `notional`, `move` or `pnl` stands for all.
        ignore: Columns that only look as if they mattered.
        sheet: A workbook's sheet: its name, or its number from 1.
        header_row: The header's row, from 1.
        encoding: The text's code page, such as "cp1250".
        separator: The mark between cells.
        decimal: The decimal mark, "." or ",".
        date_format: Such as "%d/%m/%Y".
        negative_where: Gives amounts a minus sign in the rows in which one column has a value, or
            one of a list.
        derive: New columns, in order. Each is a formula such as "[Long] - [Short]", or one column
            with a mapping of its values, such as {"ccy": {"USD": 1, "JPY": 0.0067}}.

    Examples:
        >>> import fastclear as fc
        >>> swaps = {"Book": ["a", "a"], "Leg": ["Receive", "Pay"], "rates": [100, 30]}
        >>> source = fc.Source(swaps, columns={"account": "Book"}, negative_where={"Leg": "Pay"})
        >>> ccp = fc.CCP(name="H", accounts=[{"account": "a", "member": "A"}], positions=source)
        >>> ccp.positions["notional"].to_pylist()
        [100.0, -30.0]
    """

    file: Any
    _: KW_ONLY
    columns: Mapping[str, str] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    fill: Mapping[str, float | str] = field(default_factory=dict)
    scale: Mapping[str, float] = field(default_factory=dict)
    ignore: tuple[str, ...] | list[str] = ()
    sheet: str | int | None = None
    header_row: int | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: Literal[".", ","] | None = None
    date_format: str | None = None
    negative_where: Mapping[str, Any] | None = None
    derive: Mapping[str, str | Mapping[str, Mapping[Any, Any]]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.ignore, str):
            object.__setattr__(self, "ignore", (self.ignore,))
        if isinstance(self.separator, str) and self.separator.casefold() in ("tab", "\\t"):
            object.__setattr__(self, "separator", "\t")
        raise_if_any(
            f"{key} should be {wanted}, but is {getattr(self, key)!r:.60}."
            for key, wanted, valid in self._checks()
            if not valid and (getattr(self, key) is not None or key in _NEVER_NONE)
        )

    def _checks(self) -> Iterator[tuple[str, str, bool]]:
        def maps_to(given: Any, kind: Any) -> bool:
            return isinstance(given, Mapping) and all(
                isinstance(key, str) and isinstance(value, kind) for key, value in given.items()
            )

        def is_rule(given: Any) -> bool:
            if not maps_to(given, Mapping) or len(given) != 1:
                return isinstance(given, str)
            return all(isinstance(x, Real | str) for each in given.values() for x in each.values())

        def counts(given: Any) -> bool:
            return type(given) is int and given >= 1

        yield "columns", 'like { member = "name" }', maps_to(self.columns, str)
        yield "where", 'like { date = "2025-09-30" }', maps_to(self.where, object)
        one_column = maps_to(self.negative_where, object) and len(self.negative_where or ()) == 1
        yield "negative_where", 'like { side = "Sell" }', one_column
        rules = maps_to(self.derive, object) and all(map(is_rule, self.derive.values()))
        formula = '{ notional = "[Long] - [Short]" }'
        mapping = '{ kind = { "YOUR COLUMN" = { H = "house", ISA = "client" } } }'
        yield "derive", f"like {formula} or {mapping}", rules
        yield "fill", "like { pd = 0.01 }", maps_to(self.fill, Real | str)
        scales = maps_to(self.scale, Real) and all(
            0 < abs(x) < math.inf for x in self.scale.values()
        )
        yield "scale", "like { notional = 0.001 }", scales
        yield "ignore", "a list of column names", isinstance(self.ignore, list | tuple)
        named = isinstance(self.sheet, str)
        yield "sheet", "a name, or a number from 1", named or counts(self.sheet)
        yield "header_row", "a number from 1", counts(self.header_row)
        yield "encoding", 'an encoding such as "cp1252"', _is_encoding(self.encoding)
        mark = self.separator
        single = isinstance(mark, str) and len(mark) == 1 and mark.isascii() and mark not in '"\r\n'
        yield "separator", 'one character, such as ";"', single
        yield "decimal", '"." or ","', self.decimal in (".", ",")
        dated = isinstance(self.date_format, str) and "%" in self.date_format
        yield "date_format", 'like "%d/%m/%Y"', dated


SOURCE_KEYS = tuple(key.name for key in fields(Source))
_NEVER_NONE = ("columns", "where", "fill", "scale", "ignore", "derive")


def _is_encoding(name: Any) -> bool:
    try:
        "".encode(name)
    except (LookupError, TypeError, ValueError):
        return False
    return True


def is_path(given: Any) -> bool:
    """Whether `given` names a file."""
    return isinstance(given, str | os.PathLike)


def setting_for(setting: Mapping[str, Any], name: str) -> Any:
    """What a setting gives for one of our columns, however it spells our name."""
    return next((value for key, value in setting.items() if word_key(key) == word_key(name)), None)


def header_for(source: Source, name: str) -> str | None:
    header: str | None = setting_for(source.columns, name)
    return header


def as_source(given: Any) -> Source:
    """A source from a path, a table, or a mapping of `Source`'s keys as in a scenario file."""
    if isinstance(given, Source):
        return given
    # A mapping of columns holds lists, so one that holds text or a path describes a file.
    if not isinstance(given, Mapping) or not any(map(is_path, given.values())):
        return Source(given)
    if not any(word_key(key) == "file" for key in given) and not all(
        is_path(value) or isinstance(value, Mapping) for value in given.values()
    ):
        return Source(given)
    settings = respell_keys(given, SOURCE_KEYS)
    problems = [
        f"unknown key {key!r}. {suggestion(key, SOURCE_KEYS)}"
        for key in settings
        if key not in SOURCE_KEYS
    ]
    if "file" not in settings:
        problems.append('the key "file" is missing. Add file = "NAME.csv".')
    raise_if_any(problems)
    return Source(**settings)
