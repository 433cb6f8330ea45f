"""The table of asset classes, whose volatilities may state a period of their own."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import sqrt
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.model import limits
from fastclear.model.members import MARKET_CORRELATION, MONTH, TRADING_DAYS, is_converted, renamed
from fastclear.notes import Doubt, Note
from fastclear.tables.header import split_period, split_unit
from fastclear.tables.layout.columns import opened
from fastclear.tables.layout.survey import column_names
from fastclear.tables.names import word_key
from fastclear.tables.reader import Column, Rows, read_leniently
from fastclear.tables.source import Source, header_for

_COLUMNS = (
    Column("asset_class", "name"),
    Column("volatility", "number", low=0, high=1e6, per_period=True),
    MARKET_CORRELATION,
    Column("common_share", "number", required=False, default=0.0, low=0, high=1),
)
# Marks a table of classes that was made from a history's columns.
_IMPLIED = b"from_history"


@dataclass(frozen=True, eq=False)
class _Converted(Rows):
    """Volatilities whose header states a period, and which therefore follow the horizon."""

    days: float = 0.0


def implied_classes(names: list[str], volatility: np.ndarray | None = None) -> pa.Table:
    """A history's classes and volatilities, marked so that they never pass for a factor model."""
    volatility = np.zeros(len(names)) if volatility is None else volatility
    table = pa.table({"asset_class": pa.array(names, pa.string()), "volatility": volatility})
    for column in _COLUMNS[2:]:
        table = table.append_column(column.name, pa.array(np.zeros(len(table))))
    return table.replace_schema_metadata({_IMPLIED: ""})


def is_implied(classes: Any) -> bool:
    return isinstance(classes, pa.Table) and _IMPLIED in (classes.schema.metadata or {})


def read_classes(given: Any, earlier: Mapping[str, Any]) -> Rows:
    """The classes, with volatilities over the days that the market's moves span."""
    if is_implied(table := given.table if isinstance(given, Rows) else given):
        limits.check_limit(len(table), limits.CLASSES, "classes in the history", "Use fewer.")
        return Rows(table, "the history", np.arange(1, len(table) + 1, dtype=np.int32))
    move_days = earlier.get("volatility_days") or earlier.get("horizon_days", 1.0)
    rows = given if isinstance(given, Rows) else _read(given, move_days)
    if isinstance(rows, _Converted) and rows.days != move_days:
        volatility = rows.table["volatility"].to_numpy() * sqrt(move_days / rows.days)
        rows = replace(rows, days=move_days).with_column("volatility", volatility)
    return rows.refusing(*_problems(rows))


def _read(given: Any, move_days: float) -> Rows:
    source = opened(given, _COLUMNS, "classes")
    header, days = _stated_period(source, move_days)
    if days:
        source = renamed(source, "volatility", "volatility", header)
    rows = read_leniently(source, _COLUMNS, "classes", limits.CLASSES)
    if not days or is_converted(source, "volatility"):
        return rows
    text = (
        f"classes: {header!r} was read as a volatility over {days:g} days, and converted by the "
        "square root of time. To take it as it stands, set scale = { volatility = 1 }."
    )
    # Traders' "3M vol" and "30d vol" are yearly figures, named after a term or a window.
    if MONTH <= days < TRADING_DAYS and re.search(r"\d", header):
        cure = 'If it is yearly, head it "Volatility (annual)".'
        rows = rows.noting(Doubt("period:classes:volatility", f"{text} {cure}"))
    elif days != move_days:
        rows = rows.noting(Note("converted:classes:volatility", text))
    return _Converted(**vars(rows), days=days)


def _stated_period(source: Source, move_days: float) -> tuple[str, float | None]:
    """The header of the volatilities and its days, if it states any."""
    if mapped := header_for(source, "volatility"):
        return mapped, split_period(mapped)[1]
    stated = {}
    for header in column_names(source):
        rest, days = split_period(header)
        name = word_key(split_unit(rest)[0])
        if name == "volatility" and not days:
            return header, None
        if name in ("volatility", "vol") and days:
            stated[header] = days
    return min(stated.items(), key=lambda each: abs(each[1] - move_days), default=("", None))


def _problems(rows: Rows) -> list[str]:
    if not len(rows.table) and not rows.problems:
        return [f"{rows.origin}: there are no asset classes. Add a row for each."]
    market, common = (rows.table[c].to_numpy() for c in ("market_correlation", "common_share"))
    return rows.listed_twice() + rows.faults(
        market**2 + common > 1 + 1e-9,
        lambda row: (
            f"market_correlation squared plus common_share is {market[row] ** 2 + common[row]:.9g},"
            f" more than all the variance. Lower common_share to {1 - market[row] ** 2:.10g}."
        ),
    )
