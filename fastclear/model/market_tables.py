"""Read a market's tables, and look up the names by which they refer to each other."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastclear.model import limits
from fastclear.model.classes import is_implied, read_classes
from fastclear.model.members import read_members
from fastclear.model.position_arrays import is_array, read_array
from fastclear.model.roster import Roster, listed_twice
from fastclear.model.wide import read_long_or_wide
from fastclear.tables.dated import read_dated
from fastclear.tables.reader import Column, Rows
from fastclear.tables.source import Source

Numbers = NDArray[np.int32]

POSITION_COLUMNS = (
    Column("member", "name"),
    Column("counterparty", "name"),
    Column("asset_class", "name"),
    Column("notional", "number", low=-1e18, high=1e18),
)
# Each roster's table, column and noun, under the key by which a CCP refers to it.
_ROSTERS = {
    "members": ("members", "member", "member"),
    "classes": ("classes", "asset_class", "asset class"),
    "region": ("members", "region", "region"),
}


def members(given: Any, earlier: Mapping[str, Any]) -> Rows:
    rows = read_members(given, earlier.get("horizon_days", 1.0), earlier.get("group_by"))
    if len(rows.table) < 2 and not rows.problems:
        problems = [f"{rows.origin}: a market needs at least two members. Add a row for each."]
    else:
        problems = [] if isinstance(given, Rows) else listed_twice(rows)
    return replace(rows, problems=(*rows.problems, *problems))


def classes(given: Any, earlier: Mapping[str, Any]) -> Rows:
    return read_classes(given, earlier.get("volatility_days") or earlier.get("horizon_days", 1.0))


def positions(given: Any, earlier: Mapping[str, Any]) -> Rows:
    listed = earlier.get("classes")
    if is_array(given):
        return read_array(given, earlier.get("members"), listed)
    known = Roster("asset class", listed.table["asset_class"].to_pylist()) if listed else None

    def read(source: Source, _: object) -> Rows:
        return read_long_or_wide(source, POSITION_COLUMNS, "positions", limits.POSITIONS, known)

    return read_dated(given, POSITION_COLUMNS, "positions", read)


def rosters(tables: Mapping[str, Rows]) -> dict[str, Roster]:
    """The market's `members`, `classes` and `region`s, as far as they could be read."""
    found = {}
    for key, (name, column, noun) in _ROSTERS.items():
        if name in tables:
            table = tables[name].table
            if is_implied(table) or table.column(0).null_count < len(table):
                found[key] = Roster(noun, table[column].to_pylist())
    return found


def for_trades(rows: Rows, members: Roster | None, classes: Roster | None) -> dict[str, Roster]:
    """The roster of each column of names. Without one, a column is still compared with itself."""

    def own(*columns: str) -> Roster:
        names = [name for column in columns for name in rows.table[column].unique().to_pylist()]
        return Roster(columns[0], names[: 2**20])

    members = members or own("member", "counterparty")
    return {
        "member": members,
        "counterparty": members,
        "asset_class": classes or own("asset_class"),
    }


def numbered(rows: Rows, rosters: Mapping[str, Roster]) -> tuple[Rows, list[Numbers], list[str]]:
    """The table spelt as in the market, the numbers of each column's names, and its strangers."""
    numbers = []
    problems = []
    for column, roster in rosters.items():
        found, strangers = roster.look_up(rows, column)
        numbers.append(found)
        problems += strangers
        if (found >= 0).all():
            rows = roster.respell(rows, column, found)
    return rows, numbers, problems


def self_trades(rows: Rows, member: Numbers, counterparty: Numbers) -> list[str]:
    return rows.faults(
        (member == counterparty) & (member >= 0),
        lambda row: (
            f"{rows.table['member'][row].as_py()!r} trades with itself. Correct the counterparty, "
            "or remove the row."
        ),
    )
