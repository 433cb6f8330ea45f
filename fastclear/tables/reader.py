"""Read a table, and check it against declared columns."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastclear.errors import InputError


@dataclass(frozen=True)
class Column:
    """One column of an input table. An optional column's blanks become `default`, or null."""

    name: str
    kind: Literal["name", "number", "date"]
    required: bool = True
    default: float | None = None
    low: float = -np.inf
    high: float = np.inf


@dataclass(frozen=True)
class Rows:
    """A checked table, and where each of its rows came from."""

    table: pa.Table
    origin: str
    notices: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        return f"{self.origin}, row {row + 2}"


def column_names(source: Any, what: str) -> list[str]:
    """The names in the header of `source`, for tables whose columns are not known in advance."""
    on_disk = isinstance(source, str | os.PathLike)
    return (pyarrow.csv.read_csv(source) if on_disk else pa.table(source)).column_names


def read_table(source: Any, columns: Sequence[Column], what: str) -> Rows:
    """Read `source` into exactly these columns. `what` names an in-memory table in messages."""
    on_disk = isinstance(source, str | os.PathLike)
    origin = str(source) if on_disk else what
    raw = pyarrow.csv.read_csv(source) if on_disk else pa.table(source)
    out = {}
    for column in columns:
        kind = {"name": pa.string(), "number": pa.float64(), "date": pa.date32()}[column.kind]
        if column.name in raw.column_names:
            values = raw[column.name].cast(kind)
        elif column.required:
            raise InputError(f"{origin}: the column {column.name!r} is missing.")
        else:
            values = pa.nulls(len(raw), kind)
        out[column.name] = values if column.default is None else values.fill_null(column.default)
    return Rows(pa.table(out), origin)
