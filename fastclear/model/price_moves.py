"""From a table of prices or returns to moves over the horizon."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.lib.stride_tricks import sliding_window_view

from fastclear.errors import InputError
from fastclear.model import limits
from fastclear.model.days import DAY
from fastclear.model.price_options import PriceOptions
from fastclear.model.steps import steps_of
from fastclear.notes import Note
from fastclear.tables.names import word_key
from fastclear.tables.prices import HOLIDAY
from fastclear.tables.reader import Rows
from fastclear.tables.series import Series


def read_prices(given: Any, options: PriceOptions) -> tuple[Series, Rows]:
    """The series in use, and the same as one table, which reads back as them."""
    kept = given if isinstance(given, Rows) else None
    series = options._read(kept.table if kept else given)
    columns = {} if series.dates is None else {"date": pa.array(series.dates)}
    for name, values in zip(series.names, series.values.T, strict=True):
        columns[name] = pa.array(values, mask=np.isnan(values))
    numbers = np.arange(1, len(series.values) + 1, dtype=np.int32)
    origin, notices = (kept.origin, kept.notices) if kept else (series.origin, series.notices)
    is_export = kept.is_export if kept else any(rows.is_export for rows in series.tables)
    return series, Rows(pa.table(columns), origin, numbers, notices=notices, is_export=is_export)


def moves_from_prices(
    options: PriceOptions, series: Series, prices: Rows, days: float, holds: Callable[[str], bool]
) -> Rows:
    """A table like `moves`. Each row spans `days`, and is labelled by the last of them.

    Only the columns that someone `holds` decide which dates count, and only they are doubted.
    """
    length = series.rows_in(days, "market.horizon_days")
    columns = options._columns(series)
    if any(word_key(name) == DAY for name in columns):
        raise InputError(f"{prices.origin}: {DAY!r} heads the days. Give the class another name.")
    steps = steps_of(options, series, [c for name, c in columns.items() if holds(name)])
    last = np.arange(length - 1, len(steps.changes))
    if len(last) > 1:
        spans = sliding_window_view(steps.changes, length, axis=0)
        grown = sliding_window_view(1 + steps.changes, length, axis=0).prod(axis=2)
        moves = np.where(steps.compounds, grown - 1, spans.sum(axis=2))
        stretch = (steps.ends[last] - steps.begins[: len(last)] - length) * series.row_days
        kept = (stretch <= HOLIDAY) & np.isfinite(moves).all(axis=1)
    if len(last) < 2 or kept.sum() < 2:
        raise InputError(
            f"{prices.origin}: there are too few dates for moves over {days:g} days. Give more."
        )
    limits.check_limit(kept.sum(), limits.DAYS, f"days in {prices.origin}", "Set start or end.")
    last, moves = last[kept], moves[kept]
    notices = [*prices.notices, *steps.notes]
    if not kept.all():
        notices.append(Note("across-gap", f"Moves across a gap are left out: {(~kept).sum():,}."))
    table = pa.table(
        {DAY: pa.array([steps.days[t + 1] for t in last], pa.string())}
        | {name: moves[:, c] for name, c in columns.items()}
    )
    return replace(prices, table=table, numbers=(last + 1).astype(np.int32), notices=tuple(notices))
