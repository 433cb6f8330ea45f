"""An Arrow table of which nothing is known in advance, as a grid."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import pyarrow as pa

from fastclear import wording
from fastclear.report.parts.blocks import Cell, Column, Cut, Grid
from fastclear.report.parts.cells import (
    MISSING,
    Row,
    amounts,
    bound_footnote,
    bounded,
    names,
    plain,
    whole_numbers,
)
from fastclear.wording import joined, label

_MOST_KEYS = 5
# From this many columns on, a table is worth relieving of those that never vary.
_WIDE = 7
_MOST_DIGITS = 9
_NAMES = ("arrangement", "member", "counterparty", "ccp", "partner", "layer")


def table_grid(name: str, table: pa.Table, most: int, swept: Sequence[str] = ()) -> Grid:
    """Every column, and at most about `most` rows. `swept` names a sweep's parameters."""
    group = table.schema[0].name if not swept and _is_grouped(table) else None
    rows, which = _some_rows(table, most, group, swept)
    present = set(table.column_names)
    folded = {f"{f.name}_se" for f in table.schema if pa.types.is_floating(f.type)}
    fields = [f for f in table.schema if f.name not in folded and f.name != group]
    if swept:
        # A method leaves null the columns that only another gives.
        fields = [f for f in fields if f.name in swept or table[f.name].null_count < len(table)]
    footnotes: list[str] = []
    if len(fields) >= _WIDE and len(rows) > 2:
        same = [f for f in fields if f.name not in swept and _never_varies(table, f.name)]
        if 1 < len(same) < len(fields) - 1:
            fields = [field for field in fields if field not in same]
            footnotes += _said_once([_column(rows[:1], field, present) for field in same])

    keys = max(len(swept), _key_count(fields, rows, group))
    headers = short_names(swept)
    # A matrix has the user's own names along its top, which must stay as they are.
    own = {row[fields[0].name] for row in rows} if is_text(fields[0]) else set()
    columns = []
    for f, field in enumerate(fields):
        column = _column(rows, field, present)._replace(key=f < keys, meaning=_meaning(field))
        if f < keys and pa.types.is_floating(field.type):
            column = _told_apart(column, [row[field.name] for row in rows])
        header = field.name if field.name in own else headers.get(field.name, column.header)
        columns.append(column._replace(header=header))
    footnotes += [f'"{short}" is {key}.' for key, short in headers.items() if short != key]
    groups = [f"{label(group)}: {plain(row[group])}" for row in rows] if group else []
    cut = Cut(name, len(rows), table.num_rows, which)
    return Grid(columns, groups, [*bound_footnote(columns), *footnotes], cut)


def is_text(field: pa.Field) -> bool:
    """Whether a column holds strings."""
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _some_rows(
    table: pa.Table, most: int, group: str | None, swept: Sequence[str]
) -> tuple[list[Row], str]:
    """The first rows, but shared out so that no group, or point of a sweep, drops out unseen."""
    if table.num_rows <= most + most // 2:
        return table.to_pylist(), ""
    if swept and "member" in table.column_names:
        members = table["member"].to_pylist()
        everyone = list(dict.fromkeys(members))
        few = everyone[: max(1, most * len(everyone) // table.num_rows)]
        kept = [r for r, member in enumerate(members) if member in few]
        which = f", for {joined(few) if len(few) < 4 else f'the first {len(few):,} members'} only"
    elif group:
        values = table[group].to_pylist()
        each, seen = max(1, most // len(set(values))), Counter[Any]()
        kept, which = [], ""
        for r, value in enumerate(values):
            seen[value] += 1
            if seen[value] <= each:
                kept.append(r)
    else:
        return table.slice(0, most).to_pylist(), ""
    return [table.slice(r, 1).to_pylist()[0] for r in kept[: most + most // 2]], which


def _is_grouped(table: pa.Table) -> bool:
    """Whether the first column is a name that holds for runs of rows, so can head them."""
    if table.num_columns < 3 or not is_text(table.schema[0]):
        return False
    runs = [value for value, _ in groupby(table.column(0).to_pylist())]
    return len(runs) == len(set(runs)) and 3 * len(runs) <= table.num_rows


def _never_varies(table: pa.Table, name: str) -> bool:
    columns = [table[c] for c in (name, f"{name}_se", f"{name}_upper") if c in table.column_names]
    return all(not pa.types.is_nested(c.type) and len(c.unique()) == 1 for c in columns)


def _said_once(columns: Sequence[Column]) -> Iterator[str]:
    filled = [(c.header, c.cells[0]) for c in columns if c.cells[0] != MISSING]
    if filled:
        values = [f"{header} {' ± '.join(filter(None, cell))}" for header, cell in filled]
        yield f"In every row: {'; '.join(values)}."
    if blank := [column.header for column in columns if column.cells[0] == MISSING]:
        yield f"Blank in every row: {joined(blank)}."


def _key_count(fields: Sequence[pa.Field], rows: Sequence[Row], group: str | None) -> int:
    """The fewest leading columns that tell the rows apart, while they hold names or settings."""
    seen: list[tuple[str, ...]] = [(plain(row[group]),) if group else () for row in rows]
    for count, field in enumerate(fields[:_MOST_KEYS]):
        values = [row[field.name] for row in rows]
        if count and any(isinstance(v, float) and not wording.is_short(v) for v in values):
            return count
        seen = [(*key, repr(value)) for key, value in zip(seen, values, strict=True)]
        named = count + 1 < len(fields) and fields[count + 1].name in _NAMES
        if len(set(seen)) == len(rows) and not named:
            return count + 1
    return _MOST_KEYS - 2


def _told_apart(column: Column, values: Sequence[float | None]) -> Column:
    """Add digits until the different values that name the rows look different."""
    cells = column.cells
    for digits in range(wording.DIGITS + 1, _MOST_DIGITS + 1):
        if len(set(cells)) == len(set(values)) or any(cell.error for cell in cells):
            break
        cells = [MISSING if v is None else Cell(wording.number(v, digits)) for v in values]
    return column._replace(cells=cells)


def short_names(keys: Sequence[str]) -> dict[str, str]:
    """The shortest ending of each dotted key that no other key shares."""
    short = {}
    for key in keys:
        parts = key.split(".")
        endings = (".".join(parts[start:]) for start in reversed(range(len(parts))))
        unique = (e for e in endings if not any(k != key and k.endswith(f".{e}") for k in keys))
        ending = next(unique, key)
        short[key] = key if key == ending else label(ending.replace(".", "_"))
    return short


def _meaning(field: pa.Field) -> str:
    return str((field.metadata or {}).get(b"description", b"").decode())


def _column(rows: Sequence[Row], field: pa.Field, present: set[str]) -> Column:
    name = field.name
    if pa.types.is_floating(field.type):
        if {f"{name}_upper", f"{name}_se"} <= present and name.endswith("probability"):
            return bounded(rows, name, label(name))
        return amounts(rows, name, signed=name == "change" or name.endswith("_change"))
    return whole_numbers(rows, name) if pa.types.is_integer(field.type) else names(rows, name)
