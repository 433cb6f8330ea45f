"""Text files: CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice, repeat, zip_longest
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from fastclear.errors import InputError
from fastclear.tables import limits
from fastclear.tables.formats.files import as_utf8
from fastclear.tables.header import (
    SEARCHED_ROWS,
    Sought,
    find_header,
    header_keys,
    repeats_header,
)
from fastclear.tables.sheet import Sheet, row_problems
from fastclear.tables.source import Source

_SEPARATORS = (",", ";", "\t", "|")
_ENCODING_CURE = 'Save it as UTF-8, or name its code page, such as encoding = "cp1250".'
_BATCH = 500  # More rows than this outlive the garbage collector's cheap first pass.
# Read after the last line: if it does not come back as a row, a quotation mark swallowed it.
_END = "\x1e"


def read_delimited(data: bytes, path: Path, source: Source, sought: Sought) -> Sheet:
    """Split text into columns of strings."""
    origin = str(path)
    data, notices = as_utf8(data, origin, source.encoding, _ENCODING_CURE)
    # Old systems pad cells with NUL, and end a file with Ctrl-Z.
    data = data.replace(b"\0", b"").removesuffix(b"\x1a")
    if not data or data.isspace():
        raise InputError(f"{origin}: the file is empty. Add a header and rows.")
    if re.match(rb"\s*(<[?!a-zA-Z]|\[\s*\{|\{\s*\"|%PDF)", data):
        raise InputError(f"{origin}: this is not a table that we read. Save it as CSV or .xlsx.")
    lines = max(data.count(b"\n"), data.count(b"\r"))
    limits.check_limit(lines - 1, limits.ROWS, f"rows in {origin}", "Add up rows beforehand.")
    if not data.endswith((b"\n", b"\r")):
        lines += 1
    try:
        separator, top, header = _layout(data, source, sought)
        body = _regular(data, separator, top, len(header), lines)
        columns, problems = (body, []) if body else _irregular(data, separator, top, header, origin)
    except csv.Error:
        raise InputError(
            f'{origin}: a cell runs on and on. Look for a quotation mark (") that is never closed.'
        ) from None
    if header and header[0].startswith("#"):
        header[0] = header[0].lstrip("# ")
    header += [""] * (len(columns) - len(header))
    numbers = np.arange(len(columns[0]), dtype=np.int32) + top + 2
    sheet = Sheet(origin, path.name, header, columns.__getitem__, numbers, separator)
    titles = list(islice(_records(data, separator), top))
    return replace(sheet, notices=notices, problems=problems, titles=titles)


def _records(data: bytes, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    return csv.reader(chain(lines, [_END]), delimiter=separator, skipinitialspace=True)


def _top_rows(records: Iterator[list[str]], header_row: int | None) -> Iterator[list[str]]:
    """The rows that may hold the header. Of a very wide table, a few dozen show its shape."""
    cells = 0
    for row in islice(records, header_row or SEARCHED_ROWS):
        yield row
        if (cells := cells + min(len(row) - row.count(""), 2000)) > 50_000 and not header_row:
            return


def _layout(data: bytes, source: Source, sought: Sought) -> tuple[str, int, list[str]]:
    """The separator, and the header with its index: whichever shows most of the wanted columns."""
    declared = re.match(rb'"?sep=([ -~\t])"?\s*?[\r\n]', data, re.I)
    given = source.separator or (declared[1].decode() if declared else None)
    layouts = []
    for separator in [given] if given else [*_SEPARATORS, " "]:
        if not given and separator != "," and separator.encode() not in data[:1_000_000]:
            continue
        try:
            rows = list(_top_rows(_records(data, separator), source.header_row))
        except csv.Error:
            continue
        rows = [row for row in rows if row != [_END]]
        if declared:
            rows[0] = []
        plain = [[cell.lstrip("#") for cell in row] for row in rows] if sought.names else rows
        if source.header_row:
            if len(rows) < source.header_row:
                raise InputError(f"header_row is {source.header_row}, past the end. Lower it.")
            top = len(rows) - 1
            found = find_header(plain[-1:], sought)[1]
        else:
            top, found = find_header(plain, sought)
        header = rows[top] or [""]
        below = [len(row) for row in rows[top:] if row] or [1]
        # With no name to go by, the separator is the one that splits all rows alike.
        even = len(header) > 1 and below.count(len(header)) > len(below) / 2
        # Decimal commas split the rows alike too, but not the header above them.
        merit = (found, separator != " ", even, -top if even else 0, len(header))
        layouts.append((merit, (separator, top, header)))
    if not layouts:
        raise csv.Error
    return max(layouts, key=lambda layout: layout[0])[1]


def _regular(data: bytes, separator: str, top: int, width: int, lines: int) -> list[pa.Array]:
    """The columns, quickly, if every line is one row as wide as the header. Otherwise nothing."""
    if separator == " " or f'{separator} "'.encode() in data or lines <= top + 1:
        return []
    if b'"' in data and (b'  "' in data or b'\n "' in data or data.count(b'"') % 2):
        return []
    names = [str(c) for c in range(width)]
    # Arrow reads ahead on a thread, which would abort the exit if it still held Python's bytes.
    copy = pa.allocate_buffer(len(data))
    pa.FixedSizeBufferWriter(copy).write(data)
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(copy),
            # Arrow's threads would not survive a fork.
            pyarrow.csv.ReadOptions(
                use_threads=False,
                skip_rows=top + 1,
                column_names=names,
                block_size=min(max(2**20, 2**13 * width), 2**27),
            ),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return []
    above = islice(_records(data, separator), top + 1)
    if len(table) != lines - top - 1 or any("\n" in c or "\r" in c for row in above for c in row):
        return []
    return [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]


def _irregular(
    data: bytes, separator: str, top: int, header: list[str], origin: str
) -> tuple[list[pa.Array], list[str]]:
    """The columns of a file with ragged rows, or with line breaks or spaces around its quotes."""
    width = len(header)
    parts = [[pa.array([], pa.string())] for _ in header]
    keys = header_keys(header)
    records = islice(_records(data, separator), top + 1, None)
    spilt: list[int] = []
    split: list[int] = []
    number = top + 1
    has_exact = closed = False
    while batch := list(islice(records, _BATCH)):
        if closed := batch[-1] == [_END]:
            batch.pop()
        for row in batch:
            number += 1
            # Of exports that were joined, a later one may be wider or narrower.
            if len(row) != width and repeats_header(row, keys):
                width = len(row)
                parts += [
                    [pa.repeat("", sum(map(len, parts[0])))] for _ in range(len(parts), width)
                ]
            if len(row) == width:
                has_exact = True
            elif len(row) > width and not row[0].startswith("#"):
                if any(cell.strip() for cell in row[width:]):
                    spilt.append(number)
                    row.clear()
                elif separator == "," and re.search(r",-?\d+,\d+,", f",{','.join(row)}"):
                    split.append(number)
        columns = chain(zip_longest(*batch, fillvalue=""), repeat([""] * len(batch)))
        for part, cells in zip(parts, columns, strict=False):
            part.append(pa.array(cells, pa.string()))
    if not closed:
        raise InputError(f'{origin}, row {number}: a quotation mark (") is never closed. Close it.')
    # Among rows of the right width, "0,5," may be a decimal comma that pushed out a blank cell.
    spilt = sorted(spilt + split) if has_exact else spilt
    text = (
        f"there are more cells than the header's {width}. Put quotation marks around a name or "
        f"number that holds {separator!r}, or name every column."
    )
    problems = row_problems(origin, spilt, np.ones(len(spilt)), lambda _: text)
    return [pa.concat_arrays(part) for part in parts], problems
