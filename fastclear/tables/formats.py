"""Open any source as a sheet. A file's first bytes tell its format, whatever it is called."""

import gzip
import os
import re
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, listing, suggestion
from fastclear.tables import limits
from fastclear.tables.delimited import read_delimited
from fastclear.tables.files import existing_file
from fastclear.tables.header import SEARCHED_ROWS, find_header
from fastclear.tables.names import check_text, name_key, word_key
from fastclear.tables.sheet import Cells, Sheet, cell_text
from fastclear.tables.source import Source, is_path

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARROW = (b"PAR1", b"ARROW1", b"\xff\xff\xff\xff")
# These have a length, but do not give one value for each row, in order.
_UNORDERED = (str, bytes, Mapping, set, frozenset)
_FEWER_ROWS = "Add up rows beforehand."


def open_sheet(source: Source, what: str, wanted: Sequence[str]) -> Sheet:
    """`wanted` headers help to find the separator, the header row and the workbook's sheet."""
    if not is_path(source.file):
        return _in_memory(source.file, what)
    path = existing_file(source.file, limits.FILE_BYTES)
    if not path.is_file():
        raise InputError(f"{path}: this is not an ordinary file. Save the table in one.")
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(_WORKBOOKS):
        return _workbook(path, source, what, wanted)
    if source.sheet is not None:
        raise InputError(f"{path}: only a workbook has sheets. Remove the key sheet.")
    if start.startswith(_ARROW):
        return _columnar(path, start)
    data = _unzipped(path) if start.startswith(b"\x1f\x8b") else path.read_bytes()
    return read_delimited(data, path, source, wanted)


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
    damaged = InputError(f"{path}: the Parquet or Arrow file is damaged. Save it again.")
    try:
        if start.startswith(b"PAR1"):
            import pyarrow.parquet as pq

            with pq.ParquetFile(path) as file:
                names, rows = file.schema_arrow.names, file.metadata.num_rows

            def load(c: int) -> pa.ChunkedArray:
                with pq.ParquetFile(path) as file:
                    return file.read([names[c]], use_threads=False).column(0)
        else:
            opener = pa.ipc.open_file if start.startswith(b"ARROW1") else pa.ipc.open_stream
            with pa.OSFile(os.fspath(path)) as file:
                table = opener(file, options=pa.ipc.IpcReadOptions(use_threads=False)).read_all()
            names, rows, load = table.column_names, len(table), table.column
    except (pa.ArrowException, OSError):
        raise damaged from None

    def column(c: int) -> pa.Array:
        try:
            return _plain(load(c))
        except (pa.ArrowException, OSError):
            raise damaged from None

    return _sheet(str(path), path.name, names, column, rows)


def _in_memory(table: Any, what: str) -> Sheet:
    if hasattr(table, "collect") and hasattr(table, "lazy"):
        table = table.collect()
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        names, columns = _pandas_columns(table)
    elif isinstance(table, Mapping):
        names, columns = list(table), list(table.values())
    elif isinstance(table, list | tuple) and all(isinstance(row, Mapping) for row in table):
        names = list(dict.fromkeys(name for row in table for name in row))
        columns = [[row.get(name) for row in table] for name in names]
    elif isinstance(table, np.ndarray) and table.dtype.names:
        names, columns = list(table.dtype.names), [table[name] for name in table.dtype.names]
    else:
        try:
            table = table.to_arrow() if hasattr(table, "to_arrow") else table
            table = table if isinstance(table, pa.Table) else pa.table(_arrow_source(table))
        except (TypeError, ValueError, pa.ArrowException):
            raise InputError(
                f"{what}: should be a file's name, or an Arrow, pandas or Polars table, but is "
                f"{table!r:.60}."
            ) from None
        names, columns = table.column_names, table.columns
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

    return _sheet(what, what, names, column, max(lengths, default=0))


def _arrow_source(table: Any) -> Any:
    if not hasattr(table, "__arrow_c_stream__") and not hasattr(table, "__arrow_c_array__"):
        raise TypeError
    return table


def _pandas_columns(frame: Any) -> tuple[list[Any], list[Any]]:
    """An index that has a name, or is more than row numbers, is the first column."""
    names, columns = list(frame.columns), [frame.iloc[:, c] for c in range(frame.shape[1])]
    levels = [frame.index.get_level_values(n) for n in range(frame.index.nlevels)]
    levels = [
        level
        for level in levels
        if (level.name is not None or level.dtype.kind not in "iu") and level.name not in names
    ]
    return [*(level.name for level in levels), *names], [*levels, *columns]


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


def _workbook(path: Path, source: Source, what: str, wanted: Sequence[str]) -> Sheet:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                size = sum(part.file_size for part in archive.infolist())
            limits.check_limit(
                size, limits.WORKBOOK_BYTES, f"bytes unpacked from {path}", "Save it as CSV."
            )
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
        grids = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in _candidates(book.sheet_names, source.sheet, path)
        }
    except (CalamineError, zipfile.BadZipFile):
        raise InputError(
            f"{path}: this is not a workbook that can be opened. It may be damaged, a zip archive, "
            "or protected by a password. Save the table as .xlsx or CSV."
        ) from None
    tops = {}
    for name, grid in grids.items():
        skipped = (source.header_row or 1) - 1
        rows = grid[skipped : source.header_row or SEARCHED_ROWS]
        text = [[cell_text(cell) for cell in row] for row in rows]
        if any(cell.strip() for row in text for cell in row):
            top, found = find_header(text, wanted)
            # With no name to go by, a table is what has several columns, and figures in them.
            figures = any(re.search(r"\d", cell) for row in text[top + 1 :] for cell in row[1:])
            tops[name] = (skipped + top, found + figures / 2)
    if not tops:
        raise InputError(f"{path}: there is no table here. Add a header and rows.")
    most = max(found for _, found in tops.values())
    best = [name for name, (_, found) in tops.items() if found == most]
    best = [name for name in best if word_key(name) == word_key(what)] or best
    if len(best) > 1:
        raise InputError(
            f'{path}: the table could be on any of {listing(best)}. Add sheet = "{best[0]}".'
        )
    (name,), top = best, tops[best[0]][0]
    header, body = grids[name][top], grids[name][top + 1 :]
    suffix = f", sheet {name!r}" if len(book.sheet_names) > 1 else ""
    return Sheet(
        f"{path}{suffix}",
        f"{path.name}{suffix}",
        [cell_text(cell) for cell in header],
        lambda c: [row[c] for row in body],
        np.arange(len(body), dtype=np.int32) + top + 2,
        is_workbook=True,
    )


def _candidates(names: list[str], sheet: str | int | None, path: Path) -> list[str]:
    if sheet is None:
        return names
    if chosen := [name for name in names if name_key(name) == name_key(str(sheet))]:
        return chosen
    if isinstance(sheet, int) and sheet <= len(names):
        return [names[sheet - 1]]
    raise InputError(f"{path}: there is no sheet {sheet!r}. {suggestion(sheet, names)}")
