"""A result as plain text. It has no markup and no control codes, so it survives a pipe."""

import shutil
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from fastclear.report.parts.blocks import Block, Bullets, Grid, Paragraph, Section
from fastclear.report.sections.outline import incomplete, outline
from fastclear.report.terminal.columns import Spell, grid_lines, wrap
from fastclear.show.result import Result
from fastclear.wording import printable

_MOST_ROWS = 60
_PIPED_WIDTH = 80
_NARROWEST, _WIDEST_PROSE = 40, 100
_IN_ASCII = {"±": "+/-", "─": "-"}


def as_text(result: Result, *, width: int | None = None, encoding: str | None = None) -> str:
    """The width and encoding default to those of standard output."""
    width = max(_NARROWEST, width or shutil.get_terminal_size((_PIPED_WIDTH, 24)).columns)
    spell = _speller(encoding)
    sections = outline(result, _MOST_ROWS)
    return "\n\n".join("\n".join(_section(section, width, spell)) for section in sections)


def print_result(result: Result) -> None:
    """Print to standard output."""
    print(as_text(result))


def print_files(files: Iterable[Path]) -> None:
    """Print the files that a command wrote, one to a line."""
    print(*map(_speller(), map(str, files)), sep="\n")


def print_warnings(result: Result) -> None:
    """For a command that prints only files: say if the run is incomplete, or its input in doubt."""
    doubts = () if result.scenario is None else result.scenario.market.notices
    for text in (*(warning.text for warning in incomplete(result)), *doubts):
        print(f"warning: {_speller(sys.stderr.encoding)(text)}", file=sys.stderr)


def _speller(encoding: str | None = None) -> Spell:
    codec: str = encoding or getattr(sys.stdout, "encoding", None) or "utf-8"
    lacking = {ord(c): plain for c, plain in _IN_ASCII.items() if not c.encode(codec, "ignore")}

    def spell(text: str) -> str:
        shown = printable(text).translate(lacking)
        return shown.encode(codec, "backslashreplace").decode(codec)

    return spell


def _section(section: Section, width: int, spell: Spell) -> Iterator[str]:
    if section.heading:
        lines = wrap(spell(section.heading), width)
        yield from lines
        yield "=" * max(map(len, lines))
    for b, block in enumerate(section.blocks):
        if b and not (isinstance(block, Bullets) and isinstance(section.blocks[b - 1], Paragraph)):
            yield ""
        yield from _block(block, width, spell)


def _block(block: Block, width: int, spell: Spell) -> Iterator[str]:
    prose = min(width, _WIDEST_PROSE)
    if isinstance(block, Grid):
        yield from grid_lines(block, width, spell)
    elif isinstance(block, Bullets):
        for item in block.items:
            for n, line in enumerate(wrap(spell(item), prose - 2)):
                yield f"{' ' if n else '-'} {line}"
    else:
        yield from wrap(spell(block.text), prose)
