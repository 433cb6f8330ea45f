"""Open any source as a sheet. A file's first bytes tell its format, whatever it is called."""

import gzip
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError
from fastclear.tables import limits
from fastclear.tables.formats import workbook
from fastclear.tables.formats.delimited import read_delimited
from fastclear.tables.formats.files import existing_file
from fastclear.tables.formats.sections import under_one_header
from fastclear.tables.header import Sought
from fastclear.tables.names import check_text
from fastclear.tables.sheet import Cells, Sheet, cell_text
from fastclear.tables.source import Source, is_path

_ARROW = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
# These have a length, but do not give one value for each row, in order.
_UNORDERED = (str, bytes, Mapping, set, frozenset)
_FEWER_ROWS = "Add up rows beforehand."


def open_sheet(source: Source, what: str, sought: Sought) -> Sheet:
    """The headers `sought` help to find the separator, the header row and the workbook's sheet.

    A source's file may be a sheet that is open already, so that it is parsed only once.
    """
    if isinstance(sheet := source.file, Sheet):
        return replace(sheet, notices=[*sheet.notices], problems=[*sheet.problems])
    if not is_path(source.file):
        return _in_memory(source.file, what)
    path = existing_file(source.file, limits.FILE_BYTES)
    if not path.is_file():
        raise InputError(f"{path}: this is not an ordinary file. Save the table in one.")
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(workbook.MARKS):
        return under_one_header(workbook.read_workbook(path, source, what, sought))
    if source.sheet is not None:
        raise InputError(f"{path}: only a workbook has sheets. Remove the key sheet.")
    if start.startswith(_ARROW):
        return _columnar(path, start)
    data = _unzipped(path) if start.startswith(b"\x1f\x8b") else path.read_bytes()
    return under_one_header(read_delimited(data, path, source, sought))


def _unzipped(path: Path) -> bytes:
    try:
        with gzip.open(path) as file:
            size = 0
            while size <= limits.FILE_BYTES and (block := file.read(1 << 22)):
                size += len(block)
            limits.check_limit(size, limits.FILE_BYTES, f"bytes or more in {path}", _FEWER_ROWS)
            file.seek(0)
            return file.read()
    except (OSError, EOFError, zlib.error):
        raise InputError(f"{path}: the compressed file is damaged. Save it again.") from None


def _sheet(origin: str, label: str, header: list[Any], column: Any, rows: int) -> Sheet:
    limits.check_limit(rows, limits.ROWS, f"rows in {origin}", _FEWER_ROWS)
    numbers = np.arange(1, rows + 1, dtype=np.int32)
    return Sheet(origin, label, [cell_text(name) for name in header], column, numbers)


def _plain(column: pa.ChunkedArray | pa.Array) -> pa.Array:
    """One array, with categories and string views as ordinary strings."""
    if pa.types.is_dictionary(column.type):
        chunks = column.chunks if isinstance(column, pa.ChunkedArray) else [column]
        decoded = [_plain(chunk.dictionary).take(chunk.indices) for chunk in chunks]
        return pa.concat_arrays(decoded) if decoded else pa.nulls(0)
    if pa.types.is_string_view(column.type):
        column = column.cast(pa.string())
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _columnar(path: Path, start: bytes) -> Sheet:
    """A Parquet file's columns are loaded one by one, as they are needed."""
    with _refusing_damage(path):
        if start.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            with pq.ParquetFile(path) as file:
                names, layout = file.schema_arrow.names, file.metadata

            def column(c: int) -> pa.Array:
                with _refusing_damage(path), pq.ParquetFile(path, metadata=layout) as file:
                    return _plain(file.read([names[c]], use_threads=False).column(0))

            return _sheet(str(path), path.name, names, column, layout.num_rows)
        opener = pa.ipc.open_file if start.startswith(b"ARROW1") else pa.ipc.open_stream
        with pa.OSFile(os.fspath(path)) as file:
            table = opener(file, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
        columns = list(map(_plain, table.columns))
        return _sheet(str(path), path.name, table.column_names, columns.__getitem__, len(table))


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError):
        raise InputError(f"{path}: the Parquet or Arrow file is damaged. Save it again.") from None


def _named_columns(table: Any, what: str) -> list[tuple[Any, Any]]:
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return [*_pandas_index(table), *table.items()]
    if isinstance(table, Mapping):
        return list(table.items())
    if isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = dict.fromkeys(name for row in table for name in row)
        return [(name, [row.get(name) for row in table]) for name in names]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [(name, table[name]) for name in table.dtype.names]
    with suppress(TypeError, ValueError, pa.ArrowException):
        arrow = table.to_arrow() if hasattr(table, "to_arrow") else table
        if hasattr(arrow, "__arrow_c_stream__") or hasattr(arrow, "__arrow_c_array__"):
            arrow = pa.table(arrow)
            return list(zip(arrow.column_names, arrow.columns, strict=True))
    raise InputError(
        f"{what}: should be a file's name, or an Arrow, pandas or Polars table, but is "
        f"{table!r:.60}."
    )


def _in_memory(table: Any, what: str) -> Sheet:
    if hasattr(table, "collect") and hasattr(table, "lazy"):
        table = table.collect()
    is_frame = hasattr(table, "columns") and not isinstance(table, pa.Table | pa.RecordBatch)
    found = _named_columns(table, what)
    names = [name for name, _ in found]
    columns = [column for _, column in found]
    lengths = [
        len(c) if hasattr(c, "__len__") and not isinstance(c, _UNORDERED) else -1 for c in columns
    ]
    for name, length in zip(names, lengths, strict=True):
        if length < 0:
            raise InputError(f"{what}: {name!r} should be a list, with a value for each row.")
        if length != lengths[0]:
            raise InputError(
                f"{what}: {name!r} has {length:,} values but {names[0]!r} has {lengths[0]:,}. "
                "Give a value for each row."
            )

    def column(c: int) -> Cells:
        cells = _cells(columns[c])
        # Whatever Arrow took is sound text.
        for row, cell in enumerate(cells if isinstance(cells, list) else (), 1):
            if isinstance(cell, str):
                check_text(cell, f"{what}, row {row}: {names[c]} ")
        return cells

    return replace(_sheet(what, what, names, column, max(lengths, default=0)), is_export=is_frame)


def _pandas_index(frame: Any) -> Iterator[tuple[Any, Any]]:
    """An index that has a name, or is more than row numbers, is the first column."""
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        is_row_numbers = level.name is None and level.dtype.kind in "iu"
        if not is_row_numbers and level.name not in list(frame.columns):
            yield level.name, level


def _cells(values: Any) -> Cells:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return _plain(values)
    # Arrow would turn True among numbers into 1.
    if isinstance(values, list | tuple) and len(set(map(type, values)) - {type(None)}) > 1:
        return list(values)
    if str(getattr(values, "dtype", "")).startswith("period"):
        return [str(value) for value in values]
    try:
        # An array is copied, so that a later change to it cannot reach the scenario.
        array = _plain(pa.array(values, from_pandas=hasattr(values, "isna")))
        return pa.concat_arrays([array])
    except (pa.ArrowException, TypeError, ValueError, OverflowError):
        return list(values)
