"""Pick rows out of a table, on the caller's thread.

A filter by `pc.field` would run on Arrow's own threads. One of those may still hold a column of
NumPy's memory as Python exits, and letting go of it then aborts the process.
"""

from functools import reduce

import pyarrow as pa
import pyarrow.compute as pc


def rows_with(table: pa.Table, **values: str | float | None) -> pa.Table:
    """The rows that have all these values. None stands for an empty cell."""
    matches = (
        table[name].is_null() if value is None else pc.equal(table[name], value)
        for name, value in values.items()
    )
    return table.filter(reduce(pc.and_, matches))
