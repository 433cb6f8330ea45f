"""The sheets of a disclosure: those of a workbook, or the files in a folder or a zip archive."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fastclear.errors import InputError
from fastclear.tables import limits
from fastclear.tables.formats import workbook
from fastclear.tables.formats.delimited import read_delimited
from fastclear.tables.formats.files import existing_file
from fastclear.tables.formats.opening import open_sheet
from fastclear.tables.header import Sought
from fastclear.tables.sheet import Sheet
from fastclear.tables.source import Source

_TEXT = (".csv", ".tsv", ".txt")
_TABLES = (*_TEXT, ".gz", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class Page(NamedTuple):
    """One sheet or file, with its header among its `rows`."""

    sheet: Sheet
    rows: list[list[Any]]
    hidden: bool = False


def pages(path: Path, headers: Sequence[str], unread: list[str]) -> Iterator[Page]:
    """Every table at `path`. `unread` gains the reason for each of several that is passed over."""
    sought = Sought(headers)
    if not os.path.isdir(path):
        yield from _file_pages(path, sought, unread)
        return
    for file in sorted(path.rglob("*")):
        # A spreadsheet that is open leaves ~$NAME beside it, and macOS leaves ._NAME.
        is_table = file.suffix.lower() in _TABLES and not file.name.startswith(("~$", "."))
        if is_table and not _is_blank(file):
            try:
                yield from _file_pages(file, sought, unread)
            except InputError as error:
                unread.append(str(error))


def _is_blank(file: Path) -> bool:
    """Whether it has room for no more than a byte-order mark and a line's end."""
    return file.is_file() and file.stat().st_size <= 6


def _file_pages(path: Path, sought: Sought, unread: list[str]) -> Iterator[Page]:
    path = existing_file(path, limits.FILE_BYTES)
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(8)
    if not start.startswith(workbook.MARKS):
        yield _page(open_sheet(Source(path), "the disclosure", sought))
    elif path.suffix.lower() == ".zip":
        for name, data in _zipped_texts(path):
            yield _page(read_delimited(data, path / name, Source(path), sought))
    else:
        book = workbook.Workbook(path)
        for name, visible in book.visible.items():
            try:
                if grid := book.grid(name):
                    sheet = book.sheet(name, grid, 0)
                    yield Page(sheet, _with_merged_words(grid, _page(sheet).rows), not visible)
            except InputError as error:
                unread.append(str(error))


def _with_merged_words(grid: list[list[Any]], filled: list[list[Any]]) -> list[list[Any]]:
    """A merged name is that of each of its rows, but a merged amount must count only once."""
    body = (zip(*rows, strict=True) for rows in zip(grid[1:], filled[1:], strict=True))
    return [grid[0], *([x if isinstance(x, str) else own for own, x in row] for row in body)]


def _zipped_texts(path: Path) -> list[tuple[str, bytes]]:
    try:
        with zipfile.ZipFile(path) as archive:
            parts = [p for p in archive.infolist() if p.filename.lower().endswith(_TEXT)]
            parts = [p for p in parts if p.file_size and not Path(p.filename).name.startswith(".")]
            size = sum(part.file_size for part in parts)
            what = f"bytes unpacked from {path}"
            limits.check_limit(size, limits.WORKBOOK_BYTES, what, "Unpack what is needed.")
            if not parts:
                raise InputError(f"{path}: the archive holds no CSV file. Unpack it first.")
            return [(part.filename, archive.read(part)) for part in parts]
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise InputError(f"{path}: the archive cannot be opened. Download it again.") from None


def _page(sheet: Sheet) -> Page:
    columns = (sheet.column(c) for c in range(len(sheet.header)))
    cells = [column if isinstance(column, list) else column.to_pylist() for column in columns]
    width = len(sheet.header)
    titles = ([*row, *[""] * width][:width] for row in sheet.titles)
    return Page(sheet, [*titles, sheet.header, *map(list, zip(*cells, strict=True))])
