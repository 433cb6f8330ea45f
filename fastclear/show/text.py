"""A document as plain text. It has no markup and no control codes, so it survives a pipe."""

import shutil
import sys
from collections.abc import Iterator

from fastclear.show.document import Alert, Block, Bullets, Document, Table
from fastclear.show.fixed_width import Spell, grid_lines, wrap
from fastclear.show.grid import grid_of
from fastclear.wording import printable

_PIPED_WIDTH = 80
_NARROWEST = 40
_WIDEST_PROSE = 100
_IN_ASCII = {"±": "+/-", "─": "-"}


def as_text(document: Document) -> str:
    """At the width of standard output, and in its encoding."""
    screen = _Screen(document)
    opening = [*screen.heading(document.heading), *screen.prose(document.subheading)]
    parts = [[*opening, *screen.prose(document.description)]]
    before: Block | None = None
    for block in (*document.answer, *document.details):
        lines = list(screen.block(block))
        if isinstance(block, Bullets) and isinstance(before, str):
            parts[-1] += lines
        else:
            parts.append(lines)
        before = block
    if document.notes:
        parts.append([*screen.heading("Notes"), *screen.block(Bullets(document.notes))])
    parts += [screen.prose(" ".join(document.method)), screen.prose(" ".join(document.advice))]
    return "\n\n".join("\n".join(lines) for lines in parts if lines)


def speller(encoding: str | None = None) -> Spell:
    """What turns text into what a terminal can show; by default, that of standard output."""
    codec: str = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(c): plain for c, plain in _IN_ASCII.items() if not c.encode(codec, "ignore")}

    def spell(text: str) -> str:
        shown = printable(text).translate(lacking)
        return shown.encode(codec, "backslashreplace").decode(codec)

    return spell


class _Screen:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.width = max(_NARROWEST, shutil.get_terminal_size((_PIPED_WIDTH, 24)).columns)
        self.spell = speller()

    def prose(self, text: str, indent: int = 0) -> list[str]:
        return wrap(self.spell(text), min(self.width, _WIDEST_PROSE) - indent) if text else []

    def heading(self, text: str) -> list[str]:
        lines = self.prose(text)
        return [*lines, "=" * max(map(len, lines))] if lines else []

    def block(self, block: Block) -> Iterator[str]:
        if isinstance(block, Table):
            yield from self._table(block)
        elif isinstance(block, Bullets):
            for item in block.items:
                for n, line in enumerate(self.prose(item, indent=2)):
                    yield f"{' ' if n else '-'} {line}"
        else:
            yield from self.prose(block.text if isinstance(block, Alert) else block)

    def _table(self, table: Table) -> Iterator[str]:
        grid = grid_of(table, self.document, table.most)
        if grid is None:
            return
        has_unit_above = table.heading and grid.unit
        yield from self.heading(table.heading + (f" ({grid.unit})" if has_unit_above else ""))
        yield from grid_lines(grid, self.width, self.spell)
        small_print = [] if table.heading or not grid.unit else [f"Amounts are in {grid.unit}."]
        if grid.cut:
            whole = f" For all, use --json or result.{table.name}." if table.name else ""
            small_print.append(grid.cut + whole)
        yield from self.prose(" ".join([*small_print, *grid.footnotes]))
