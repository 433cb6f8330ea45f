"""What a result says, before it is laid out for a terminal or as HTML. All text is plain."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple


class Cell(NamedTuple):
    """A value as it is shown, and its standard error if it has one."""

    text: str
    error: str = ""


class Column(NamedTuple):
    """A `key` column names the rows, so it is repeated where a wide table is split."""

    header: str
    cells: Sequence[Cell]
    numeric: bool = True
    key: bool = False
    meaning: str = ""


@dataclass(frozen=True)
class Grid:
    """A table. `groups`, if any, has each row's subheading; `footnotes` follow the rows."""

    columns: Sequence[Column]
    groups: Sequence[str] = ()
    footnotes: Sequence[str] = ()


@dataclass(frozen=True)
class Paragraph:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


Block = Grid | Paragraph | Bullets


@dataclass(frozen=True)
class Section:
    """`name` identifies the section, and is its table's name where it shows one."""

    name: str
    heading: str
    blocks: Sequence[Block]
