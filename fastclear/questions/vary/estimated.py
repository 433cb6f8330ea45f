"""The tables of `exact`, with the losses that have no exact form taken from `compare`."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from fastclear.notes import Note
from fastclear.questions.losses.judged import hangs_on_sharing
from fastclear.show.result import Result

_NOTE = Note(
    "means:compare",
    "Losses that have no exact form, as under a waterfall, are estimated by compare, to a relative "
    "error of 1% on every member. See the _se columns.",
)
_FILLED = ("inexact:losses", "layers:inexact")


def with_estimates(exact: Result) -> tuple[Result, Result | None]:
    """The result with its blanks filled in, and that of `compare` if there were any.

    Under contagion a point can take minutes, so that is left for the user to ask for.
    """
    scenario = exact.scenario
    assert scenario is not None
    is_settled = not (exact.totals["expected_loss"].null_count or hangs_on_sharing(exact))
    if scenario.contagion is not None or is_settled:
        return exact, None
    from fastclear.questions.losses.compare import compare

    compared = compare(scenario, networks=1, tails=False)
    tables = {
        name: _filled(table, compared.tables[name]) if name in compared.tables else table
        for name, table in exact.tables.items()
    }
    tables["comparison"] = compared.comparison.select(exact.comparison.column_names)
    # A table that compare lacks keeps its blanks, and the reasons for them.
    whole = tables.keys() <= compared.tables.keys()
    kept = [x for x in exact.notes if not whole or getattr(x, "code", "") not in _FILLED]
    said = [_NOTE] * bool(
        exact.totals["expected_loss"].null_count + exact.layers["expected_use"].null_count
    )
    notes = tuple(dict.fromkeys([*said, *kept, *compared.notes]))
    return replace(exact, tables=tables, notes=notes), compared


def _filled(table: pa.Table, other: pa.Table) -> pa.Table:
    """Both have the same rows."""
    for place, field in enumerate(table.schema):
        if field.name in other.column_names and table[field.name].null_count:
            table = table.set_column(place, field, pc.coalesce(table[place], other[field.name]))
    return table
