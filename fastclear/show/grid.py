"""A `Table` with its rows chosen and its values worded, ready to be laid out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear import wording
from fastclear.show.amounts import Unit, figure, per_cent
from fastclear.show.catalogue import Kind, entry_of
from fastclear.show.document import Document, Table

_MISSING = "-"
_AMOUNTS = (Kind.AMOUNT, Kind.CHANGE)
_WORDS = (Kind.NAME, Kind.TEXT, Kind.FLAG)
# Cutting this many rows, or fewer, would save no space.
_SLACK = 2
# Beside a column's largest figure, one this small is nothing.
_NEGLIGIBLE = 1e-5
_NEARLY_NOTHING = "~0"
# This share of it is what rounding leaves of a zero.
_DUST = 1e-12
_BOUND = '"<" before a probability that no path reached marks a 95% upper bound.'


class Cell(NamedTuple):
    """A value as it is shown, and its standard error if it has one."""

    text: str
    error: str = ""


class Column(NamedTuple):
    """A `key` column names the rows, so it is repeated where a wide table is split."""

    header: str
    cells: Sequence[Cell]
    numeric: bool
    key: bool
    meaning: str
    unit: str


@dataclass(frozen=True)
class Grid:
    """`runs`, if any, has each row's subheading. `cut` says which rows are shown, if not all.

    `unit` is that of the amounts whose column names none of its own.
    """

    columns: Sequence[Column]
    runs: Sequence[str]
    footnotes: Sequence[str]
    cut: str
    unit: str


def grid_of(table: Table, document: Document, most: int) -> Grid | None:
    """At most about `most` rows of each run, or None where there is nothing to show."""
    whole = document.tables.get(table.name) if table.data is None else table.data
    if whole is None:
        return None
    whole = _having(whole, table.having)
    if not len(whole):
        return None
    by = [name for name in table.by if name in whole.column_names]
    rows = whole.take(_chosen_rows(whole, by, table.largest, most))
    fields = _chosen_fields(table, rows, by)
    kinds = [entry_of(field).kind for field, _ in fields]
    keys = _leading_names(kinds) if table.keys is None else table.keys
    if table.columns and keys == len(fields):
        return None

    unit = Unit(document.unit)
    columns = [
        _column(rows, field, heading, unit, key=n < keys)
        for n, (field, heading) in enumerate(fields)
    ]
    footnotes = list(table.footnotes)
    if any(any(_bounds(rows, field.name)) for field, _ in fields):
        footnotes.append(_BOUND)
    shared = unit.text if any(column.unit == unit.text for column in columns) else ""
    which = ", the largest" if table.largest else ""
    cut = f"{len(rows):,} of {len(whole):,} rows{which}." if len(rows) < len(whole) else ""
    return Grid(columns, _run_headings(rows, by, document), footnotes, cut, shared)


def plain(value: Any) -> str:
    """Any JSON value, in a line."""
    if value is None:
        return _MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return figure(value)[0]
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {plain(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(plain, value))
    return str(value)


def _sizes(table: pa.Table, name: str) -> np.ndarray:
    return np.nan_to_num(np.abs(pc.cast(table[name], pa.float64()).to_numpy()))


def _having(table: pa.Table, names: Sequence[str]) -> pa.Table:
    sizes = [_sizes(table, name) for name in names if name in table.column_names]
    return table.filter(np.any(sizes, axis=0)) if sizes else table


def _chosen_rows(table: pa.Table, by: Sequence[str], largest: str, most: int) -> list[int]:
    runs: dict[Any, list[int]] = {}
    places = zip(*(table[name].to_pylist() for name in by), range(len(table)), strict=True)
    for *run, row in places:
        runs.setdefault(tuple(run), []).append(row)
    sizes = _sizes(table, largest) if largest in table.column_names else None
    chosen: list[int] = []
    for rows in runs.values():
        if sizes is not None:
            rows = np.take(rows, np.argsort(-sizes[rows], kind="stable")).tolist()
        chosen += rows if len(rows) <= most + _SLACK else rows[:most]
    return chosen


def _chosen_fields(table: Table, rows: pa.Table, by: Sequence[str]) -> list[tuple[pa.Field, str]]:
    present = rows.column_names
    beside = {name + suffix for name in present for suffix in ("_se", "_upper")}
    asked = table.columns or [name for name in present if name not in beside and name not in by]
    fields = []
    for name, heading in (each if isinstance(each, tuple) else (each, "") for each in asked):
        if name not in present or rows[name].null_count == len(rows):
            continue
        if name in table.unless_zero and not _sizes(rows, name).any():
            continue
        fields.append((rows.schema.field(name), heading))
    return fields


def _leading_names(kinds: Sequence[Kind]) -> int:
    named = (n for n, kind in enumerate(kinds) if kind not in (Kind.NAME, Kind.LABEL))
    return max(next(named, len(kinds)), min(len(kinds) - 1, 1))


def _run_headings(rows: pa.Table, by: Sequence[str], document: Document) -> list[str]:
    """A column that has one value in every table, such as the only arrangement, goes unsaid."""

    def varies(name: str) -> bool:
        tables = [each for each in (rows, *document.tables.values()) if name in each.column_names]
        return len({value for each in tables for value in each[name].unique().to_pylist()}) > 1

    named = [rows[name].to_pylist() for name in by if varies(name)]
    runs = zip(*named, strict=True)
    return [": ".join(plain(value) for value in run if value is not None) for run in runs]


def _beside(rows: pa.Table, name: str) -> list[Any]:
    return rows[name].to_pylist() if name in rows.column_names else [None] * len(rows)


def _bounds(rows: pa.Table, name: str) -> list[float | None]:
    """The upper bound of each probability that no path reached, which is not therefore zero."""
    pairs = zip(rows[name].to_pylist(), _beside(rows, f"{name}_upper"), strict=True)
    return [None if value else upper for value, upper in pairs]


def _column(rows: pa.Table, field: pa.Field, heading: str, unit: Unit, *, key: bool) -> Column:
    entry = entry_of(field)
    header = heading or entry.heading or wording.label(field.name)
    values = rows[field.name].to_pylist()
    errors = _beside(rows, f"{field.name}_se")
    own_unit = ""
    if entry.kind in _AMOUNTS:
        cells, smaller = _amounts(values, errors, unit, signed=entry.kind is Kind.CHANGE)
        header += f" ({smaller})" if smaller else ""
        own_unit = smaller or unit.text
    elif field.name.endswith("layer") and entry.kind in _WORDS:
        cells = [Cell(wording.layer_name(value) if value else _MISSING) for value in values]
    elif key and entry.kind is Kind.NUMBER:
        cells = [Cell(_MISSING if value is None else wording.setting(value)) for value in values]
    else:
        figures = zip(values, errors, _bounds(rows, field.name), strict=True)
        typed = _are_typed(values)
        cells = [_cell(entry.kind, *each, typed=typed) for each in figures]
    return Column(header, cells, entry.kind not in _WORDS, key, entry.meaning, own_unit)


def _are_typed(values: Sequence[Any]) -> bool:
    """Whether a few digits give every value in full. If only some, that is by chance."""
    return all(wording.is_short(value) for value in values if isinstance(value, float))


def _amounts(
    values: Sequence[float | None], errors: Sequence[float | None], unit: Unit, *, signed: bool
) -> tuple[list[Cell], str]:
    """The cells, and the smaller unit that they are in if all are tiny."""
    largest = max(abs(value or 0.0) for value in values)
    multiple, smaller = unit.for_column(largest)
    typed = _are_typed(values)

    def cell(value: float | None, error: float | None) -> Cell:
        if value is None:
            return Cell(_MISSING)
        if max(abs(value), error or 0.0) * multiple < _NEGLIGIBLE:
            return Cell("0" if abs(value) <= _DUST * largest else _NEARLY_NOTHING)
        error = error and error * multiple
        return Cell(*unit.cell(value * multiple, error, signed=signed, typed=typed))

    return list(map(cell, values, errors)), smaller


def _cell(kind: Kind, value: Any, error: float | None, bound: float | None, *, typed: bool) -> Cell:
    if bound:
        return Cell(f"< {per_cent(float(f'{bound:.2g}'))[0].removeprefix('< ')}")
    if value is None:
        return Cell(_MISSING)
    if kind in (Kind.SHARE, Kind.SHARE_CHANGE):
        return Cell(*per_cent(value, error, signed=kind is Kind.SHARE_CHANGE, typed=typed))
    if kind is Kind.P_VALUE:
        return Cell("<0.001" if value < 0.001 else f"{value:.3f}")
    if kind is Kind.NUMBER:
        return Cell(*figure(value, error, typed=typed))
    return Cell(str(value) if kind is Kind.LABEL else plain(value))
