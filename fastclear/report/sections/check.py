"""How `fc.check` is shown."""

from collections.abc import Iterator
from dataclasses import replace

from fastclear.report.parts.blocks import Section
from fastclear.report.sections.outline import whole_tables
from fastclear.show.result import Result

TITLE = "How the scenario was understood"


def sections(result: Result, most_rows: int) -> Iterator[Section]:
    """Every table, without the columns that this kind of scenario leaves blank."""
    tables = {
        name: table.select([c for c in table.column_names if table[c].null_count < len(table)])
        for name, table in result.tables.items()
    }
    return whole_tables(replace(result, tables=tables), most_rows)
