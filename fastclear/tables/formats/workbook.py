"""Open a workbook, and choose the sheet that holds a table."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

import numpy as np

from fastclear.errors import InputError, listing, suggestion
from fastclear.notes import Note
from fastclear.tables import limits
from fastclear.tables.formats.xlsx import Range, mend
from fastclear.tables.header import SEARCHED_ROWS, Sought, count_found, find_header
from fastclear.tables.names import name_key, word_key
from fastclear.tables.sheet import Sheet, cell_text
from fastclear.tables.source import Source

MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
# The zip module's words for a damaged, missing, cut-off, encrypted or oddly packed part.
_BAD_ZIP = zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError


class _Merit(NamedTuple):
    """How well a sheet fits a table. Earlier fields outweigh later ones."""

    named: bool
    needed: int
    has_table: bool
    visible: bool
    found: int
    has_figures: bool


class Workbook:
    """An open workbook. `visible` says of each sheet, by name, whether it is shown."""

    def __init__(self, path: Path) -> None:
        from python_calamine import CalamineWorkbook, SheetVisibleEnum

        self.path = path
        self._merged: dict[str, list[Range]] = {}
        with _refusing(
            f"{path}: this is not a workbook that can be opened. It may be damaged, a zip archive, "
            "or protected by a password. Save the table as .xlsx or CSV."
        ):
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    size = sum(part.file_size for part in archive.infolist())
                what = f"bytes unpacked from {path}"
                limits.check_limit(size, limits.WORKBOOK_BYTES, what, "Save it as CSV.")
            self._mended = mend(path.read_bytes())
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._mended.data))
        self.visible = {
            sheet.name: sheet.visible == SheetVisibleEnum.Visible
            for sheet in self._book.sheets_metadata
        }

    def grid(self, name: str) -> list[list[Any]]:
        """A sheet's rows, from its first row and column."""
        with _refusing(
            f"{self.path}, sheet {name!r}: the sheet cannot be read. Look for a stray cell far "
            "from the table (Ctrl+End goes there), or for a huge number formatted as a date."
        ):
            from_ods = self._mended.merged
            try:
                sheet = self._book.get_sheet_by_name(name, load_merged_cells=from_ods is None)
            except OSError:  # The workbook is in memory, so the sheet is cut short.
                raise EOFError from None
            rows, columns = sheet.end or (0, 0)
            if (rows + 1) * (columns + 1) > limits.WORKBOOK_CELLS:
                raise MemoryError
            self._merged[name] = sheet.merged_cell_ranges if from_ods is None else from_ods[name]
            return sheet.to_python(skip_empty_area=False)

    def numbers(self, name: str, grid: list[list[Any]]) -> list[int]:
        """The rows' numbers, as a spreadsheet shows them."""
        return self._mended.numbers.get(name) or list(range(1, len(grid) + 1))

    def sheet(self, name: str, grid: list[list[Any]], top: int) -> Sheet:
        """The table whose header is row `top` of the grid."""
        body = _filled_in(grid, self._merged[name], top)[top + 1 :]
        numbers = self.numbers(name, grid)
        suffix = f", sheet {name!r}" if len(self.visible) > 1 else ""
        sheet = Sheet(
            origin=f"{self.path}{suffix}",
            label=f"{self.path.name}{suffix}",
            header=[cell_text(cell) for cell in grid[top]],
            column=cache(lambda c: [row[c] for row in body]),
            numbers=np.array(numbers[top + 1 : len(grid)], np.int32),
            is_workbook=True,
            titles=[[cell_text(cell) for cell in row] for row in grid[:top]],
            from_1904=self._mended.from_1904,
            hides_errors=self._mended.hides_errors,
            zero_formulas=[(numbers[row - 1], c) for row, c in self._mended.zeros.get(name, ())],
        )
        if any(top < first < last for (first, _), (last, _) in self._merged[name]):
            sheet.note("merged", "a merged cell counts in every row that it spans.")
        return sheet


def _filled_in(grid: list[list[Any]], merged: list[Range], top: int) -> list[list[Any]]:
    """The grid in which merged cells below the header, row `top`, fill their ranges."""
    filled = [list(row) for row in grid] if merged else grid
    for (first, left), (last, right) in merged:
        if top < first < len(grid) and left < len(grid[first]):
            # A title or a note that spans the table stays a lone cell.
            is_lone = sum(cell != "" for cell in grid[first]) == 1 and right > left
            if is_lone:
                continue
            for row in filled[first : last + 1]:
                row[left : right + 1] = [grid[first][left]] * len(row[left : right + 1])
    return filled


@contextmanager
def _refusing(problem: str) -> Iterator[None]:
    from python_calamine import CalamineError

    try:
        yield
    except (CalamineError, ParseError, MemoryError, *_BAD_ZIP):
        raise InputError(problem) from None
    except BaseException as error:
        # A panic in Rust has no class that can be imported.
        if type(error).__name__ == "PanicException":
            raise InputError(problem) from None
        raise


def read_workbook(path: Path, source: Source, what: str, sought: Sought) -> Sheet:
    """The sheet that fits best. A choice that the user did not make is named in a notice."""
    book = Workbook(path)
    merits: dict[str, _Merit] = {}
    unread: list[str] = []
    best: tuple[_Merit, str, Sheet] | None = None
    for name in _candidates(list(book.visible), source.sheet, path):
        try:
            grid = book.grid(name)
        except InputError as error:
            unread.append(str(error))
            continue
        start = 0
        stop = SEARCHED_ROWS
        if source.header_row:
            start, stop = np.searchsorted(book.numbers(name, grid), source.header_row + np.r_[0, 1])
        text = [[cell_text(cell) for cell in row] for row in grid[start:stop]]
        if any(cell.strip() for row in text for cell in row):
            is_named = word_key(name) == word_key(what)
            top, merits[name] = _merit(text, sought, is_named, book.visible[name])
            if best is None or merits[name] > best[0]:
                best = merits[name], name, book.sheet(name, grid, start + top)
    if best is None or (unread and not best[0].has_table):
        raise InputError(*unread or [f"{path}: there is no table here. Add a header and rows."])
    merit, name, sheet = best
    if len(tied := [other for other in merits if merits[other] == merit]) > 1:
        raise InputError(
            f'{path}: the table could be on any of {listing(tied)}. Add sheet = "{name}".'
        )
    del merits[name]
    rivals = [other for other, m in merits.items() if m.has_table and m.needed >= merit.needed]
    is_guess = bool(merits or unread) and not merit.named
    if source.sheet is None and (rivals or is_guess or not merit.visible):
        others = f" The table could also be on {listing(rivals)}." if rivals else ""
        is_open = not merit.visible or (is_guess and any(map(book.visible.get, rivals)))
        (sheet.doubt if is_open else sheet.note)(
            f"sheet:{what}",
            f"{what} is read from this{'' if merit.visible else ' hidden'} sheet.{others} To "
            f'confirm or change that, set sheet = "{name}".',
        )
    sheet.notices += [Note("unread-sheet", problem) for problem in unread]
    return sheet


def _merit(text: list[list[str]], sought: Sought, named: bool, visible: bool) -> tuple[int, _Merit]:
    """The header among a sheet's top rows, and how well the sheet fits."""
    top, found = find_header(text, sought)
    # With no name to go by, a table is what has several columns, and figures in them.
    has_figures = any(re.search(r"\d", cell) for row in text[top + 1 :] for cell in row[1:])
    return top, _Merit(
        named=visible and named and (found > 0 or has_figures),
        needed=count_found(text[top], sought.needed),
        has_table=found > 0 or (has_figures and not sought.needed),
        visible=visible,
        found=found,
        has_figures=has_figures,
    )


def _candidates(names: list[str], sheet: str | int | None, path: Path) -> list[str]:
    if sheet is None:
        return names
    if chosen := [name for name in names if name_key(name) == name_key(str(sheet))]:
        return chosen
    if isinstance(sheet, int) and sheet <= len(names):
        return [names[sheet - 1]]
    raise InputError(f"{path}: there is no sheet {sheet!r}. {suggestion(sheet, names)}")
