"""A result's table, declared once: the declaration builds it, names it and documents it."""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, Self, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fastclear.show.catalogue import column


class Declared:
    """A table, as an attribute of a subclass of `Result`. On a result it gives the Arrow table.

    Args:
        rows: What it has a row for, and when a result has it at all.
        *columns: Names in the catalogue, or what `column` and `estimate` return.
    """

    def __init__(self, rows: str, *columns: str | pa.Field | tuple[pa.Field, ...]) -> None:
        fields: list[pa.Field] = []
        for each in columns:
            if isinstance(each, tuple):
                fields += each
            else:
                fields.append(column(each) if isinstance(each, str) else each)
        self.rows = rows
        self.schema = pa.schema(fields)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, result: None, owner: type) -> Self: ...

    @overload
    def __get__(self, result: object, owner: type) -> pa.Table: ...

    def __get__(self, result: Any, owner: type) -> Any:
        return self if result is None else result.__getattr__(self.name)

    def build(self, blocks: Iterable[Mapping[str, Any]]) -> pa.Table:
        """Stack blocks of columns. A scalar fills its block; an absent column, or NaN, is null."""
        return build_table(self.schema, blocks)


def build_table(schema: pa.Schema, blocks: Iterable[Mapping[str, Any]]) -> pa.Table:
    """As `Declared.build`, for a table whose columns depend on the call."""
    parts: dict[str, list[Any]] = {name: [] for name in schema.names}
    sizes = []
    for block in blocks:
        sizes.append(max((len(v) for v in block.values() if _is_column(v)), default=1))
        for name in {**parts, **block}:
            parts[name].append(block.get(name))
    return pa.table([_stacked(parts[f.name], sizes, f.type) for f in schema], schema=schema)


def _is_column(values: Any) -> bool:
    return isinstance(values, list) or (isinstance(values, np.ndarray) and values.ndim > 0)


def _stacked(parts: list[Any], sizes: list[int], kind: pa.DataType) -> pa.Array:
    if parts and kind == pa.float64():
        # NumPy takes None for NaN.
        floats = (np.asarray(part, float) for part in parts)
        columns = [x if x.ndim else np.full(n, x) for x, n in zip(floats, sizes, strict=True)]
        return pa.array(np.concatenate(columns), from_pandas=True)
    cells: list[Any] = []
    for part, size in zip(parts, sizes, strict=True):
        values = part.tolist() if isinstance(part, np.ndarray) else part
        cells += values if isinstance(values, list) else [values] * size
    return pa.array(cells, kind, from_pandas=True)


def with_column(table: pa.Table, field: pa.Field, values: Any) -> pa.Table:
    """The table with one more column, such as one that only a view needs."""
    if not isinstance(values, pa.ChunkedArray | pa.Array):
        values = pa.array(values, field.type, from_pandas=True)
    return table.append_column(field, values)


def rows_with(table: pa.Table, **values: Any) -> pa.Table:
    """The rows that have all these values. None stands for an empty cell.

    A filter by `pc.field` would run on Arrow's own threads. One of those may still hold a column of
    NumPy's memory as Python exits, and letting go of it then aborts the process.
    """
    matches = (
        table[name].is_null() if value is None else pc.equal(table[name], value)
        for name, value in values.items()
    )
    return table.filter(reduce(pc.and_, matches))


def grouped(rows: Iterable[dict[str, Any]], key: str = "arrangement") -> dict[Any, list[Any]]:
    """Rows by the value of one column, in the order in which the values first come."""
    groups: dict[Any, list[Any]] = {}
    for row in rows:
        groups.setdefault(row[key], []).append(row)
    return groups
