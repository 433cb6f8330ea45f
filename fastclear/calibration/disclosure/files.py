"""The sheets of a disclosure, from a workbook, a folder or a zip archive, and the notes on them."""

import os
import re
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fastclear.errors import InputError
from fastclear.notes import Note
from fastclear.tables import limits
from fastclear.tables.formats import workbook
from fastclear.tables.formats.delimited import read_delimited
from fastclear.tables.formats.files import existing_file
from fastclear.tables.formats.opening import open_sheet
from fastclear.tables.header import Sought
from fastclear.tables.names import name_key
from fastclear.tables.sheet import Sheet, cell_text
from fastclear.tables.source import Source
from fastclear.tables.values.numbers import NO_VALUE
from fastclear.wording import joined

_TEXT = (".csv", ".tsv", ".txt")
_TABLES = (*_TEXT, ".gz", ".parquet", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_HEADER = re.compile(r"(?i)(\w+ )?(comment|statement|(foot)?note|remark|explanation)s?\b.{0,40}")
_NUMBER = r"\d\d?(?:[._][1-9]\d?){1,3}"
# "4.1.4", "4_3_1 - 4_3_4" or, ahead of a note's words, "4.1.4 - ".
_REFERENCE = re.compile(rf"({_NUMBER})(?: ?- ?({_NUMBER}))?(?:$|\s*[-:]\s+)")
_HEADER_ROWS = 20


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


class Remark(NamedTuple):
    """A CCP's own note. `reference` is as given, such as "4.1"; `fields` are ours under it."""

    reference: str
    fields: tuple[str, ...]
    text: str


def as_notes(remarks: Iterable[Remark]) -> Iterator[Note]:
    """The same words on several fields are one note, whose code names the first."""
    alike: dict[str, list[str]] = {}
    for remark in remarks:
        alike.setdefault(" ".join(remark.text.split()), []).append(remark.reference)
    for text, references in alike.items():
        about = "general note" if references == ["general"] else f"note on {joined(references)}"
        yield Note(f"remark:{references[0]}", f"The CCP's {about}: {text}")


def remarks(page: Page, fields: Collection[str]) -> Iterator[Remark]:
    """Each note on one of the `fields`, and each general one."""
    if page.hidden:
        return
    rows = [[cell_text(cell).strip() for cell in row] for row in page.rows]
    headers = (row for row in rows[:_HEADER_ROWS] if sum(map(bool, row)) > 1)
    header = next((row for row in headers if any(map(_HEADER.fullmatch, row[1:]))), None)
    if header is None:
        return
    column = next(c for c, text in enumerate(header) if c and _HEADER.fullmatch(text))
    heads = [field for text in header for field in _covered(text, fields)]
    for row in rows[rows.index(header) + 1 :]:
        text = row[column]
        if name_key(text) in (*NO_VALUE, "not applicable"):
            continue
        if heads:
            yield Remark(page.sheet.label, tuple(heads), text)
        elif row[0].casefold().startswith("general"):
            yield Remark("general", (), text)
        elif found := [m for cell in row[: column + 1] if (m := _REFERENCE.match(cell))]:
            # The most particular reference counts: 4.3.1 rather than its principle, 4.3.
            best = max(reversed(found), key=lambda match: len(_parts(match[1])))
            if covered := _covered(best[0], fields):
                reference = best[0].strip(" -:").replace("_", ".")
                yield Remark(reference, covered, text.removeprefix(best[0]))


def _parts(number: str) -> list[int]:
    return [int(part) for part in re.split("[._]", number)]


def _covered(reference: str, fields: Collection[str]) -> tuple[str, ...]:
    if not (found := _REFERENCE.fullmatch(reference)):
        return ()
    first, last = _parts(found[1]), _parts(found[2] or found[1])
    return tuple(f for f in fields if first <= _parts(f) and _parts(f)[: len(last)] <= last)
