"""A grid as lines of fixed-width text. Words wrap and wide tables split; nothing is cut off."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from operator import add
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from fastclear.show.grid import Column, Grid

Spell = Callable[[str], str]
_GAP = 2
_NARROWEST_TEXT = 14
_WHOLE_PART = re.compile(r"[^.a-z%]*")
# From the roomiest: the most lines of a header, and the share of the page that words may take.
_LAYOUTS = ((1, 1), (2, 1), (3, 1), (3, 1 / 2), (3, 1 / 3), (3, 1 / 4))


class _Typeset(NamedTuple):
    """A column whose cells are final strings, and its width in each of the layouts."""

    header: str
    cells: list[str]
    numeric: bool
    widths: list[int]


def wrap(text: str, width: int) -> list[str]:
    """Break at spaces, counting wide characters twice, and keeping an estimate with its error."""
    if cell_len(text) <= width:
        return [text]
    lines = [""]
    for word in re.findall(r"[^ ]+(?: (?:±|\+/-) [^ ]+)?", text):
        if lines[-1] and cell_len(lines[-1]) + 1 + cell_len(word) <= width:
            lines[-1] += f" {word}"
        else:
            lines += chop_cells(word, width) if cell_len(word) > width else [word]
    return lines[1:] or [""]


def grid_lines(grid: Grid, width: int, spell: Spell) -> Iterator[str]:
    """`spell` turns text into what the terminal can show."""
    columns = [_typeset(column, width, spell) for column in grid.columns]
    indent = "  " if grid.runs else ""
    room = width - len(indent)
    for number, panel in enumerate(_panels(columns[: grid.keys], columns[grid.keys :], room)):
        if number:
            yield ""
        widths = _fitting(panel, room) or [column.widths[-1] for column in panel]
        headers = [wrap(column.header, w) for column, w in zip(panel, widths, strict=True)]
        depth = max(map(len, headers))
        yield from _row([[""] * (depth - len(h)) + h for h in headers], panel, widths, indent)
        yield spell("─") * (len(indent) + sum(widths) + _GAP * (len(widths) - 1))
        for row in range(len(panel[0].cells)):
            if row in grid.runs:
                yield from wrap(spell(grid.runs[row]), width)
            cells = [wrap(column.cells[row], w) for column, w in zip(panel, widths, strict=True)]
            yield from _row(cells, panel, widths, indent)


def _typeset(column: Column, page: int, spell: Spell) -> _Typeset:
    header = spell(column.header)
    cells = [spell(text) for text, _ in column.cells]
    if column.numeric:
        errors = [spell(f" ± {error}") if error else "" for _, error in column.cells]
        cells = list(map(add, _on_the_point(cells), _alike(errors)))
    longest = max(map(cell_len, cells))
    longest_word = min(max(map(cell_len, header.split()), default=1), page // 4)
    widths = []
    for depth, share in _LAYOUTS:
        width = longest if column.numeric else min(longest, max(int(share * page), _NARROWEST_TEXT))
        width = max(width, longest_word)
        while len(wrap(header, width)) > depth:
            width += 1
        widths.append(width)
    return _Typeset(header, cells, column.numeric, widths)


def _alike(cells: list[str]) -> list[str]:
    width = max(map(len, cells))
    return [cell.ljust(width) for cell in cells]


def _on_the_point(cells: list[str]) -> list[str]:
    """Pad numbers to one width, with their decimal points in line."""
    wholes = [len(_WHOLE_PART.findall(cell)[0]) for cell in cells]
    return _alike([" " * (max(wholes) - n) + cell for cell, n in zip(cells, wholes, strict=True)])


def _fitting(panel: Sequence[_Typeset], room: int) -> Sequence[int]:
    """The widths in the roomiest layout that fits, if any does."""
    layouts = zip(*(column.widths for column in panel), strict=True)
    return next((each for each in layouts if sum(each) + _GAP * (len(panel) - 1) <= room), ())


def _panels(keys: list[_Typeset], others: list[_Typeset], room: int) -> list[list[_Typeset]]:
    """Split into tables that fit, each of which repeats the key columns."""
    panels = [keys + others[:1]]
    for column in others[1:]:
        if _fitting([*panels[-1], column], room):
            panels[-1].append(column)
        else:
            panels.append([*keys, column])
    return panels


def _row(
    cells: Sequence[list[str]], panel: Sequence[_Typeset], widths: Sequence[int], indent: str
) -> Iterator[str]:
    for line in zip_longest(*cells, fillvalue=""):
        parts = []
        for text, column, width in zip(line, panel, widths, strict=True):
            fill = " " * (width - cell_len(text))
            parts.append(fill + text if column.numeric else text + fill)
        yield (indent + (" " * _GAP).join(parts)).rstrip()
