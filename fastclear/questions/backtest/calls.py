"""Each day's call on each member, and whether its liquid assets would have met it."""

from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.errors import InputError, listing, raise_if_any
from fastclear.model.roster import Roster, listed_twice
from fastclear.model.scenario import Scenario
from fastclear.notes import Note, settle
from fastclear.plan.sets import Floats, Indices
from fastclear.questions.backtest.replay import Replay
from fastclear.questions.backtest.result import BacktestResult
from fastclear.tables.reader import Column, read_table

_COLUMNS = Column("member", "name"), Column("liquid_assets", "number", low=0)


def read_liquid_assets(given: Any, scenario: Scenario) -> tuple[Floats, list[str]]:
    """Each member's liquid assets, NaN if it is not listed; and notes on the table."""
    members = scenario.market.member_names
    rows = read_table(given, _COLUMNS, "liquid_assets")
    if not len(rows.table):
        raise InputError(f"{rows.origin}: there are no rows. Give one for each member.")
    at, problems = Roster("member", members).look_up(rows, "member")
    raise_if_any([*problems, *listed_twice(rows)])
    assets = np.full(len(members), np.nan)
    notes = list(settle(rows.notices, scenario.accept))
    assets[at] = rows.table["liquid_assets"].to_numpy()
    if absent := [members[m] for m in np.flatnonzero(np.isnan(assets))]:
        text = f"No liquid assets are given for {listing(absent)}, so their calls are not tested."
        notes.append(Note("no-liquid-assets", text))
    return assets, notes


def days_table(replay: Replay, days: list[str], members: list[str]) -> pa.Table:
    """A row for each day and member. Names are repeated in Arrow, as there may be millions."""
    names = pa.array(members, pa.string())
    columns = [
        pa.repeat(replay.name, len(days) * len(members)),
        pa.array(days, pa.string()).take(np.arange(len(days), dtype=np.int32).repeat(len(names))),
        pa.concat_arrays([names] * len(days)),
    ]
    for amounts in (replay.margin, replay.variation, replay.call):
        columns.append(pa.array(amounts.T.ravel(), from_pandas=True))
    return pa.table(columns, schema=BacktestResult.days.schema)


def ever_short(replay: Replay, assets: Floats) -> Floats:
    """For each member, 1 if some call is above its liquid assets, 0 if none is, or NaN."""
    return np.heaviside(replay.call.max(axis=1) - assets, 0.0)


def shortfalls_table(replay: Replay, assets: Floats, shares: dict[str, Floats]) -> pa.Table:
    """Each call above liquid assets. A member whose calls are not known has one row, of nulls.

    `shares` are further columns, by member.
    """
    members, days = np.array(replay.setting.plan.members), np.array(replay.setting.time.days)

    def about(at: Indices) -> dict[str, Any]:
        named = {"arrangement": replay.name, "member": members[at], "liquid_assets": assets[at]}
        return named | {name: column[at] for name, column in shares.items()}

    day, short = np.nonzero(assets < replay.call.T)
    call = replay.call[short, day]
    known = about(short) | {"day": days[day], "call": call, "shortfall": call - assets[short]}
    unknown = np.flatnonzero(np.isnan(replay.call[:, 0]) & ~np.isnan(assets))
    return BacktestResult.shortfalls.build([known, about(unknown)])


def peak_calls(call: Floats, days: list[str]) -> dict[str, Any]:
    """Columns for calls as [member, day]. Only one who is known to have paid has such a day."""
    peak = np.maximum(call.max(axis=1), 0.0)
    when = zip(call.argmax(axis=1), peak, strict=True)
    return {"peak_call": peak, "peak_call_day": [days[d] if paid > 0 else None for d, paid in when]}
