"""A document as plain text. It has no markup and no control codes, so it survives a pipe."""

import shutil
import sys
from collections.abc import Iterator
from itertools import pairwise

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
            yield from grid_lines(grid, width, spell)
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
