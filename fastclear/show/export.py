"""A result's tables as CSV or Parquet files."""

import io
import json
import os
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from fastclear.io.files import csv_bytes
from fastclear.io.output import write_files
from fastclear.model.roster import Words
from fastclear.notes import codes_of
from fastclear.show.result import Result

# Details that differ between two runs with the same figures.
_PASSING = ("seconds", "folder")


def export_tables(result: Result, folder: str | os.PathLike[str], format: str) -> list[Path]:
    """Write each table, the notes and the details as NAME.csv or NAME.parquet."""
    writers = {"csv": csv_bytes, "parquet": _parquet}
    format = Words("format", writers).pick(format)
    tables = result.tables | {"notes": _notes(result), "details": _details(result)}
    return write_files(folder, {f"{n}.{format}": writers[format](t) for n, t in tables.items()})


def _notes(result: Result) -> pa.Table:
    return _texts(code=codes_of(result.notes), note=result.notes)


def _details(result: Result) -> pa.Table:
    """What the tables were made from, such as how many paths."""
    labels = {key: getattr(result.scenario, key, "") for key in ("title", "unit")}
    details = {"kind": result.kind, **labels, **result.details}
    kept = {key: value for key, value in details.items() if key not in _PASSING}
    values = [v if isinstance(v, str) else json.dumps(v, ensure_ascii=False) for v in kept.values()]
    return _texts(key=list(kept), value=values)


def _texts(**columns: Sequence[str | None]) -> pa.Table:
    return pa.table({name: pa.array(texts, pa.string()) for name, texts in columns.items()})


def _parquet(table: pa.Table) -> bytes:
    sink = io.BytesIO()
    pyarrow.parquet.write_table(table, sink)
    return sink.getvalue()
