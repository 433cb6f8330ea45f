"""A result's tables as CSV or Parquet files."""

import codecs
import io
import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

from fastclear.io.files import csv_bytes
from fastclear.io.output import write_files
from fastclear.model.roster import Words
from fastclear.notes import codes_of
from fastclear.report.parts.any_table import is_text
from fastclear.results.result import Result

# What a spreadsheet would run as a formula, quoted or not; some also accept full-width signs.
_FORMULA = re.compile(r"[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20]")
# Details that differ between two runs with the same figures.
_PASSING = ("seconds", "folder")


def export_tables(result: Result, folder: str | os.PathLike[str], format: str) -> list[Path]:
    """Write each table, the notes and the details as NAME.csv or NAME.parquet."""
    writers = {"csv": _csv, "parquet": _parquet}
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


def _csv(table: pa.Table) -> bytes:
    columns = [_inert_column(field, table.column(f)) for f, field in enumerate(table.schema)]
    content = csv_bytes(pa.table(columns, names=list(map(_inert, table.column_names))))
    # Without the mark, Excel reads accented names in the machine's own code page.
    return content if content.isascii() else codecs.BOM_UTF8 + content


def _inert_column(field: pa.Field, column: pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_nested(field.type):
        texts = [v if v is None else json.dumps(v, ensure_ascii=False) for v in column.to_pylist()]
        return pa.array(texts, pa.string())
    if is_text(field):
        return pa.array([text and _inert(text) for text in column.to_pylist()], pa.string())
    return column


def _inert(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text
