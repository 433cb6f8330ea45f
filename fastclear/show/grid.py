"""A `Table` with its rows chosen and its values worded, ready to be laid out."""

from collections.abc import Mapping, Sequence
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


# A value as it is shown, and its standard error or "".
Cell = tuple[str, str]


class Column(NamedTuple):
    header: str
    cells: Sequence[Cell]
    numeric: bool
    meaning: str
    has_unit: bool  # whether it has amounts in the document's unit


class Grid(NamedTuple):
    heading: str
    columns: Sequence[Column]
    keys: int  # how many columns name the rows, and are repeated where a wide table is split
    runs: Mapping[int, str]  # the subheading above each row that has one
    small_print: str
    is_cut: bool


def grid_of(table: Table, document: Document, most: int) -> Grid | None:
    """At most about `most` rows of each run, or None where there is nothing to show."""
    whole = document.tables.get(table.name) if table.data is None else table.data
    if whole is None or not len(whole := _having(whole, table.having)):
        return None
    by = [name for name in table.by if name in whole.column_names]
    rows = whole.take(_chosen_rows(whole, by, table.largest, most))
    fields = _chosen_fields(table, rows, by)
    keys = _leading_names([field for field, _ in fields]) if table.keys is None else table.keys
    if table.columns and keys == len(fields):
        return None

    unit = Unit(document.unit)
    columns = [_column(rows, *each, unit, is_key=n < keys) for n, each in enumerate(fields)]
    heading = table.heading
    small_print = list(table.footnotes)
    if any(any(_bounds(rows, field.name)) for field, _ in fields):
        small_print.append(_BOUND)
    if unit.text and any(column.has_unit for column in columns):
        if heading:
            heading += f" ({unit.text})"
        else:
            small_print.insert(0, f"Amounts are in {unit.text}.")
    if is_cut := len(rows) < len(whole):
        which = ", the largest" if table.largest else ""
        small_print.append(f"{len(rows):,} of {len(whole):,} rows{which}.")
    return Grid(heading, columns, keys, _runs(rows, by, document), " ".join(small_print), is_cut)


def plain(value: Any) -> str:
    """A cell of any type, in a line."""
    if value is None:
        return _MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return figure(value)[0]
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


def _leading_names(fields: Sequence[pa.Field]) -> int:
    """The first column is always a key, unless it is the only one."""
    others = (n for n, x in enumerate(fields) if entry_of(x).kind not in (Kind.NAME, Kind.LABEL))
    return max(next(others, len(fields)), min(len(fields) - 1, 1))


def _runs(rows: pa.Table, by: Sequence[str], document: Document) -> dict[int, str]:
    """A column that has one value in every table, such as the only arrangement, goes unsaid."""

    def varies(name: str) -> bool:
        tables = [each for each in (rows, *document.tables.values()) if name in each.column_names]
        return len({value for each in tables for value in each[name].unique().to_pylist()}) > 1

    runs = list(zip(*(rows[name].to_pylist() for name in by if varies(name)), strict=True))
    return {
        row: ": ".join(plain(value) for value in run if value is not None)
        for row, run in enumerate(runs)
        if not row or run != runs[row - 1]
    }


def _beside(rows: pa.Table, name: str) -> list[Any]:
    return rows[name].to_pylist() if name in rows.column_names else [None] * len(rows)


def _bounds(rows: pa.Table, name: str) -> list[float | None]:
    """The upper bound of each probability that no path reached, which is not therefore zero."""
    pairs = zip(rows[name].to_pylist(), _beside(rows, f"{name}_upper"), strict=True)
    return [None if value else upper for value, upper in pairs]


def _column(rows: pa.Table, field: pa.Field, heading: str, unit: Unit, *, is_key: bool) -> Column:
    meaning, kind, usual_heading = entry_of(field)
    header = heading or usual_heading or wording.label(field.name)
    values = rows[field.name].to_pylist()
    # Where a few digits give only some of the values in full, that is by chance.
    typed = all(wording.is_short(value) for value in values if isinstance(value, float))
    largest = max(abs(value or 0.0) for value in values) if kind in _AMOUNTS else 0.0
    multiple, smaller = unit.for_column(largest)

    def cell(value: Any, error: float | None, bound: float | None) -> Cell:
        if bound:
            return f"< {per_cent(float(f'{bound:.2g}'))[0].removeprefix('< ')}", ""
        if value is None:
            return _MISSING, ""
        if kind in _AMOUNTS:
            if max(abs(value), error or 0.0) * multiple < _NEGLIGIBLE:
                return "0" if abs(value) <= _DUST * largest else _NEARLY_NOTHING, ""
            error = error and error * multiple
            return unit.cell(value * multiple, error, signed=kind is Kind.CHANGE, typed=typed)
        if kind in (Kind.SHARE, Kind.SHARE_CHANGE):
            return per_cent(value, error, signed=kind is Kind.SHARE_CHANGE, typed=typed)
        if kind is Kind.NUMBER:
            return (wording.setting(value), "") if is_key else figure(value, error, typed=typed)
        if kind is Kind.P_VALUE:
            return "<0.001" if value < 0.001 else f"{value:.3f}", ""
        if field.name.endswith("layer") and kind in _WORDS:
            return wording.layer_name(value), ""
        return str(value) if kind is Kind.LABEL else plain(value), ""

    cells = list(map(cell, values, _beside(rows, f"{field.name}_se"), _bounds(rows, field.name)))
    header += f" ({smaller})" if smaller else ""
    return Column(header, cells, kind not in _WORDS, meaning, kind in _AMOUNTS and not smaller)
