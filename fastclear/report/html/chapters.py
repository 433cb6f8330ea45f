"""What the report page holds, and in what order."""

from collections.abc import Iterator
from functools import partial

from fastclear.report.parts.any_table import table_grid
from fastclear.report.parts.chapters import (
    FOLDED_ROWS,
    SHOWN_ROWS,
    Chapter,
    Folded,
    Part,
    Shelf,
    Subheading,
)
from fastclear.report.sections.assumptions import assumptions, input_tables
from fastclear.report.sections.outline import module_of, outline
from fastclear.show.result import Result
from fastclear.wording import title


def page_title(result: Result) -> str:
    """The title of the page."""
    otherwise = getattr(module_of(result), "TITLE", f"fastclear {result.kind.replace('_', ' ')}")
    return str(result.details.get("title") or otherwise)


def chapters(result: Result) -> list[Chapter]:
    """The answer first, then the evidence, then the assumptions."""
    shelf = Shelf(partial(outline, result))
    shelf.take("access")
    opening = shelf.take("about", headed=True) + shelf.take("summary") + shelf.take("footer")
    found = [Chapter("summary", "", opening), *shelf.chapters("notes")]
    if own := getattr(module_of(result), "chapters", None):
        found += own(result, shelf)
    found += shelf.chapters(*shelf.left)
    return [*found, Chapter("assumptions", "Assumptions", list(_assumptions(result)))]


def _assumptions(result: Result) -> Iterator[Part]:
    yield from assumptions(result)
    if result.scenario is not None:
        for name, table in input_tables(result.scenario).items():
            grid = table_grid(name, table, FOLDED_ROWS)
            if len(table) > SHOWN_ROWS // 2:
                yield Folded(f"Show the {len(table):,} rows of {name.replace('_', ' ')}", [grid])
            else:
                yield from (Subheading(title(name)), grid)
