"""A result's tables as CSV or Parquet files."""

import io
import json
from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet

from fastclear.io.files import csv_bytes
from fastclear.model.roster import Words
from fastclear.notes import codes_of


def exported(
    tables: Mapping[str, pa.Table], notes: Sequence[str], details: Mapping[str, Any], format: str
) -> dict[str, bytes]:
    """The content of NAME.csv or NAME.parquet for each table, the notes and the details."""
    writers = {"csv": csv_bytes, "parquet": _parquet}
    format = Words("format", writers).pick(format)
    values = [
        value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for value in details.values()
    ]
    every = {
        **tables,
        "notes": _texts(code=codes_of(notes), note=notes),
        "details": _texts(key=list(details), value=values),
    }
    return {f"{name}.{format}": writers[format](table) for name, table in every.items()}


def _texts(**columns: Sequence[str | None]) -> pa.Table:
    return pa.table({name: pa.array(texts, pa.string()) for name, texts in columns.items()})


def _parquet(table: pa.Table) -> bytes:
    sink = io.BytesIO()
    pyarrow.parquet.write_table(table, sink)
    return sink.getvalue()
