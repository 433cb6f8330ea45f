"""A document as plain text. It has no markup and no control codes, so it survives a pipe.

Words wrap and wide tables split; nothing is cut off.
"""

import re
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, zip_longest
from operator import add
from typing import NamedTuple

from rich.cells import cell_len, chop_cells

from fastclear.show.document import Alert, Block, Bullets, Document, Table
from fastclear.show.grid import Column, Grid, grid_of
from fastclear.wording import printable

_PIPED_WIDTH = 80
_NARROWEST = 40
_WIDEST_PROSE = 100
_IN_ASCII = {"±": "+/-", "─": "-"}
Spell = Callable[[str], str]
_GAP = 2
_NARROWEST_TEXT = 14
_WHOLE_PART = re.compile(r"[^.a-z%]*")
# From the roomiest: the most lines of a header, and the share of the page that words may take.
_LAYOUTS = ((1, 1), (2, 1), (3, 1), (3, 1 / 2), (3, 1 / 3), (3, 1 / 4))


def as_text(document: Document) -> str:
    """At the width of standard output, and in its encoding."""
    width = max(_NARROWEST, shutil.get_terminal_size((_PIPED_WIDTH, 24)).columns)
    spell = speller()

    def prose(text: str, indent: int = 0) -> list[str]:
        return wrap(spell(text), min(width, _WIDEST_PROSE) - indent) if text else []

    def heading(text: str) -> list[str]:
        lines = prose(text)
        return [*lines, "=" * max(map(len, lines))] if lines else []

    def lines_of(block: Block) -> Iterator[str]:
        if isinstance(block, Bullets):
            for item in block.items:
                for n, line in enumerate(prose(item, indent=2)):
                    yield f"{' ' if n else '-'} {line}"
        elif not isinstance(block, Table):
            yield from prose(block.text if isinstance(block, Alert) else block)
        elif grid := grid_of(block, document, block.most):
            yield from heading(grid.heading)
            yield from _grid_lines(grid, width, spell)
            advice = f" For all, use --json or result.{block.name}."
            yield from prose(grid.small_print + (advice if grid.is_cut and block.name else ""))

    parts = [heading(document.heading) + prose(document.subheading) + prose(document.description)]
    blocks: list[Block] = [Bullets([]), *document.answer, *document.details]
    for before, block in pairwise(blocks):
        if isinstance(block, Bullets) and isinstance(before, str):
            parts[-1] += lines_of(block)
        else:
            parts.append(list(lines_of(block)))
    if document.notes:
        parts.append([*heading("Notes"), *lines_of(Bullets(document.notes))])
    parts += [prose(" ".join(document.method)), prose(" ".join(document.advice))]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def speller(encoding: str | None = None) -> Spell:
    """What turns text into what a terminal can show; by default, that of standard output."""
    codec: str = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(c): plain for c, plain in _IN_ASCII.items() if not c.encode(codec, "ignore")}

    def spell(text: str) -> str:
        shown = printable(text).translate(lacking)
        return shown.encode(codec, "backslashreplace").decode(codec)

    return spell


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


def _grid_lines(grid: Grid, width: int, spell: Spell) -> Iterator[str]:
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
