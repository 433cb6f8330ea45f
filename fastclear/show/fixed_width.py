"""A grid as lines of fixed-width text. Words wrap and wide tables split; nothing is cut off."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from fastclear.show.grid import Column, Grid

Spell = Callable[[str], str]
_GAP = 2
_NARROWEST_TEXT = 14
_WORDS = re.compile(r"[a-z]+( [a-z]+)+")
_WHOLE_PART = re.compile(r"[^.a-z%]*")


class _Typeset(NamedTuple):
    """A column whose cells are final strings."""

    header: str
    cells: list[str]
    numeric: bool
    key: bool

    def widest(self) -> int:
        """The width at which no cell wraps, and the header takes at most three lines."""
        width = max(1, *map(cell_len, [*self.cells, *self.header.split()]))
        width = min(width, max([24, *map(cell_len, self.cells)]))
        while len(wrap(self.header, width)) > 3:
            width += 1
        return width

    def narrowest(self, page: int) -> int:
        return (
            self.widest() if self.numeric else min(self.widest(), max(_NARROWEST_TEXT, page // 4))
        )


def wrap(text: str, width: int) -> list[str]:
    """Break at spaces, counting wide characters twice, and keeping an estimate with its error."""
    if cell_len(text) <= width:
        return [text]
    if 0 < (indent := len(text) - len(text.lstrip(" "))) < width // 2:
        return [" " * indent + line for line in wrap(text[indent:], width - indent)]
    lines = [""]
    for word in re.findall(r"[^ ]+(?: (?:±|\+/-) [^ ]+)?", text):
        if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, width) if cell_len(word) > width else [word]
    return lines[1:] or [""]


def grid_lines(grid: Grid, width: int, spell: Spell) -> Iterator[str]:
    """`spell` turns text into what the terminal can show."""
    columns = [_typeset(column, spell) for column in grid.columns]
    runs = [spell(run) for run in grid.runs]
    indent = "  " if runs else ""
    for p, panel in enumerate(_panels(columns, width - len(indent))):
        if p:
            yield ""
        widths = _widths(panel, width - len(indent))
        headers = [wrap(column.header, w) for column, w in zip(panel, widths, strict=True)]
        depth = max(map(len, headers))
        yield from _row([[""] * (depth - len(h)) + h for h in headers], panel, widths, indent)
        yield spell("─") * (len(indent) + sum(widths) + _GAP * (len(widths) - 1))
        for r in range(len(panel[0].cells)):
            if runs and (r == 0 or runs[r] != runs[r - 1]):
                yield from wrap(runs[r], width)
            cells = [wrap(column.cells[r], w) for column, w in zip(panel, widths, strict=True)]
            yield from _row(cells, panel, widths, indent)


def _pad(text: str, width: int, right: bool = False) -> str:
    fill = " " * (width - cell_len(text))
    return fill + text if right else text + fill


def _typeset(column: Column, spell: Spell) -> _Typeset:
    cells = [spell(cell.text) for cell in column.cells]
    if column.numeric:
        cells = _on_the_point(cells)
        errors = [spell(f" ± {cell.error}") if cell.error else "" for cell in column.cells]
        room = max(map(len, errors), default=0)
        cells = [cell + error.ljust(room) for cell, error in zip(cells, errors, strict=True)]
    return _Typeset(spell(column.header), cells, column.numeric, column.key)


def _on_the_point(cells: list[str]) -> list[str]:
    """Pad numbers to one width, with their decimal points in line. Words go on the left."""
    wholes = [len(found[0]) for cell in cells if (found := _WHOLE_PART.match(cell))]
    words = [bool(_WORDS.fullmatch(cell)) for cell in cells]
    before = max((whole for whole, word in zip(wholes, words, strict=True) if not word), default=0)
    padded = [
        cell if word else " " * (before - whole) + cell
        for cell, whole, word in zip(cells, wholes, words, strict=True)
    ]
    width = max(map(len, padded), default=0)
    return [cell.ljust(width) for cell in padded]


def _panels(columns: Sequence[_Typeset], width: int) -> Iterator[list[_Typeset]]:
    """Split into tables that fit, each repeating the key columns, and of about equal width."""
    keys = [column for column in columns if column.key]
    room = width + _GAP - sum(key.narrowest(width) + _GAP for key in keys)
    others = [column for column in columns if not column.key]
    needs = [column.narrowest(width) + _GAP for column in others]

    def starts(room: int) -> list[int]:
        found = [0]
        used = 0
        for c, need in enumerate(needs):
            if used and used + need > room:
                found.append(c)
                used = 0
            used += need
        return found

    fewest = len(starts(room))
    while room > 1 and fewest > 1 and len(starts(room - 1)) == fewest:
        room -= 1
    edges = starts(room)
    for start, end in zip(edges, [*edges[1:], len(others)], strict=True):
        yield keys + others[start:end]


def _widths(panel: Sequence[_Typeset], width: int) -> list[int]:
    widths = [column.widest() for column in panel]
    floors = [column.narrowest(width) for column in panel]
    spare = width - sum(widths) - _GAP * (len(panel) - 1)
    while spare < 0 and (loose := [c for c, w in enumerate(widths) if w > floors[c]]):
        widths[max(loose, key=widths.__getitem__)] -= 1
        spare += 1
    # Spend what is left on headers, so that they take fewer lines.
    for depth in (2, 1):
        wanted = list(widths)
        for c, column in enumerate(panel):
            while len(wrap(column.header, wanted[c])) > depth:
                wanted[c] += 1
        if sum(wanted) - sum(widths) <= spare:
            spare -= sum(wanted) - sum(widths)
            widths = wanted
    return widths


def _row(
    cells: Sequence[list[str]], panel: Sequence[_Typeset], widths: Sequence[int], indent: str
) -> Iterator[str]:
    for line in zip_longest(*cells, fillvalue=""):
        parts = zip(line, widths, (column.numeric for column in panel), strict=True)
        yield (indent + (" " * _GAP).join(_pad(*part) for part in parts)).rstrip()
