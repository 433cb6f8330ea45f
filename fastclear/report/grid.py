"""Any Arrow table as a grid of text: each estimate beside its standard error, long ones cut."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from fastclear.report import numbers
from fastclear.report.blocks import Cell, Column, Cut, Grid
from fastclear.report.text import label

Row = dict[str, Any]
MISSING = Cell("-")
_MOST_KEYS = 4


def plain(value: Any) -> str:
    """Any JSON value, in a line."""
    if value is None:
        return MISSING.text
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return numbers.setting(value) if numbers.is_short(value) else numbers.number(value)
    if isinstance(value, Mapping):
        return ", ".join(f"{key} = {plain(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(map(plain, value))
    return str(value)


def named_value(name: str, value: Any) -> str:
    """Like `plain`, but without separators in numbers that get pasted into commands."""
    return str(value) if name in ("path", "seed") and isinstance(value, int) else plain(value)


def names(rows: Sequence[Row], name: str, header: str | None = None) -> Column:
    """A column that names the rows."""
    cells = [Cell(label(r[name]) if name == "layer" and r[name] else plain(r[name])) for r in rows]
    return Column(label(name) if header is None else header, cells, numeric=False, key=True)


def whole_numbers(rows: Sequence[Row], name: str, header: str | None = None) -> Column:
    """A column of integers."""
    cells = [Cell(named_value(name, row[name])) for row in rows]
    return Column(label(name) if header is None else header, cells)


def amounts(
    rows: Sequence[Row], name: str, header: str | None = None, *, signed: bool = False
) -> Column:
    """A column of real numbers, with the standard errors in `name`_se if there are any."""
    values = [row.get(name) for row in rows]
    errors = [row.get(f"{name}_se") for row in rows]
    chosen = not any(errors) and all(numbers.is_short(v) for v in values if v is not None)

    def cell(value: float | None, error: float | None) -> Cell:
        if value is None:
            return MISSING
        if chosen:
            return Cell(("+" if signed and value > 0 else "") + numbers.setting(value))
        return Cell(*numbers.estimate(value, error, signed=signed))

    return Column(label(name) if header is None else header, list(map(cell, values, errors)))


def bounded(rows: Sequence[Row], name: str, header: str, *, scale: float = 1) -> Column:
    """Probabilities. One that no path reached shows its upper bound, since it is not zero."""

    def cell(row: Row) -> Cell:
        value, error, upper = (row.get(name + suffix) for suffix in ("", "_se", "_upper"))
        if not value and upper:
            return Cell(f"< {numbers.number(scale * upper, 2)}")
        if value is None:
            return MISSING
        return Cell(*numbers.estimate(scale * value, error and scale * error))

    return Column(header, [cell(row) for row in rows])


def bound_footnote(columns: Sequence[Column]) -> list[str]:
    """Explain the upper bounds, if any is shown."""
    if any(cell.text.startswith("< ") for c in columns if c.numeric for cell in c.cells):
        return ['"<" marks what no path reached: the figure is a 95% upper bound on its chance.']
    return []


def first_of_each(rows: Sequence[Row], group: str, most: int) -> list[Row]:
    """About `most` rows, shared between the groups so that none drops out unseen."""
    each = max(1, most // len({row[group] for row in rows}))
    seen: Counter[Any] = Counter()
    kept = []
    for row in rows:
        seen[row[group]] += 1
        if seen[row[group]] <= each:
            kept.append(row)
    return kept


def table_grid(name: str, table: pa.Table, most: int) -> Grid:
    """Every column of a table, and at most about `most` rows."""
    fields = list(table.schema)
    group = fields[0].name if _is_grouped(table) else None
    if table.num_rows <= most + most // 2:
        rows = table.to_pylist()
    elif group:
        rows = first_of_each(table.to_pylist(), group, most)[: 2 * most]
    else:
        rows = table.slice(0, most).to_pylist()
    present = set(table.column_names)
    folded = {f"{f.name}_se" for f in fields if pa.types.is_floating(f.type)}
    fields = [f for f in fields if f.name not in folded and f.name != group]
    keys = _key_count(fields)
    columns = [
        _column(rows, field, present)._replace(key=f < keys, meaning=_meaning(field))
        for f, field in enumerate(fields)
    ]
    groups = [f"{label(group)}: {plain(row[group])}" for row in rows] if group else []
    return Grid(columns, groups, bound_footnote(columns), Cut(name, len(rows), table.num_rows))


def is_text(field: pa.Field) -> bool:
    """Whether a column holds strings."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _is_grouped(table: pa.Table) -> bool:
    """Whether the first column is a name that holds for runs of rows, so can head them."""
    if table.num_columns < 3 or not is_text(table.schema[0]):
        return False
    runs = [value for value, _ in groupby(table.column(0).to_pylist())]
    return len(runs) == len(set(runs)) and 3 * len(runs) <= table.num_rows


def _key_count(fields: Sequence[pa.Field]) -> int:
    """Rows are named by the first column, or by all up to the end of the first run of text."""
    text = [is_text(field) for field in fields[:_MOST_KEYS]]
    if True not in text[:3]:
        return 1
    return [*text, False].index(False, text.index(True))


def _meaning(field: pa.Field) -> str:
    return str((field.metadata or {}).get(b"description", b"").decode())


def _column(rows: Sequence[Row], field: pa.Field, present: set[str]) -> Column:
    name = field.name
    if pa.types.is_floating(field.type):
        if {f"{name}_upper", f"{name}_se"} <= present and name.endswith("probability"):
            return bounded(rows, name, label(name))
        return amounts(rows, name, signed=name == "change" or name.endswith("_change"))
    return whole_numbers(rows, name) if pa.types.is_integer(field.type) else names(rows, name)
