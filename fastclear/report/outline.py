"""The sections in which a result of any kind is shown."""

from collections.abc import Iterator

from fastclear.report.blocks import Bullets, Grid, Paragraph, Section
from fastclear.report.grid import plain, table_grid
from fastclear.report.text import label, title
from fastclear.results.result import Result

_UNSHOWN = ("summary", "title")


def outline(result: Result, most_rows: int) -> list[Section]:
    """The summary, every table that has rows, the notes, and how the result was made."""
    sections = [*_opening(result), *_tables(result, most_rows)]
    if result.notes:
        sections.append(Section("notes", "Notes", [Bullets(result.notes)]))
    if footer := " ".join(_footer(result, sections)):
        sections.append(Section("footer", "", [Paragraph(footer)]))
    return sections or [Section("summary", "", [Paragraph(f"An empty {result.kind} result.")])]


def _opening(result: Result) -> Iterator[Section]:
    if summary := result.details.get("summary"):
        sentences = [summary] if isinstance(summary, str) else summary
        heading = str(result.details.get("title", ""))
        yield Section("summary", heading, [Paragraph(str(sentence)) for sentence in sentences])


def _tables(result: Result, most_rows: int) -> Iterator[Section]:
    for name, table in result.tables.items():
        if table.num_rows and table.num_columns:
            yield Section(name, title(name), [table_grid(name, table, most_rows)])


def _footer(result: Result, sections: list[Section]) -> Iterator[str]:
    grids = [block for section in sections for block in section.blocks if isinstance(block, Grid)]
    if grids and result.scenario is not None and result.scenario.unit:
        yield f"Amounts are in {result.scenario.unit}."
    if any(cell.error for grid in grids for column in grid.columns for cell in column.cells):
        yield "± is one standard error."
    details = [
        f"{label(key)}: {value if key in ('seed', 'path') else plain(value)}"
        for key, value in result.details.items()
        if key not in _UNSHOWN and isinstance(value, str | int | float) and value != ""
    ]
    if details:
        line = "; ".join(details)
        yield f"{line[0].upper()}{line[1:]}."
