"""Margin through time: coverage, procyclicality and calls on members' cash."""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from fastclear.engine.settings import Extent
from fastclear.errors import InputError
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.history import moves_of
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.backtest.calls import (
    days_table,
    peak_calls,
    read_liquid_assets,
    shortfalls_table,
)
from fastclear.questions.backtest.notes import rule_notes, timing_notes
from fastclear.questions.backtest.procyclicality import procyclicality
from fastclear.questions.backtest.replay import Replay, Setting, venues
from fastclear.questions.backtest.timeline import days_between_rows, rows_in_a_move, timeline
from fastclear.results.backtest import BREACHES, COVERAGE, PROCYCLICALITY, SHORTFALLS, TOTALS
from fastclear.results.kinds import BacktestResult
from fastclear.results.tables import build_table
from fastclear.runs.progress import Report, progress_reports
from fastclear.runtime.threads import default_threads
from fastclear.wording import quoted

Day = str | int | datetime.date


def backtest(
    scenario: ScenarioLike,
    start: Day | None = None,
    end: Day | None = None,
    *,
    liquid_assets: Any = None,
    threads: int | None = None,
    progress: bool | Report = False,
) -> BacktestResult:
    """What each arrangement would have called from its members on each day of the history.

    Positions stay fixed. Each day's margins come from the moves that had ended by that day, and
    are tested against the move that starts there. Nothing is sampled.

    Args:
        scenario: A scenario with a history or P&L vectors, its file, or a bundled name.
        start: The first day: a date, a month, a year, or a label of the history. By default, and
            at the earliest, the day on which every lookback is full. Earlier rows still feed the
            margins.
        end: The last day. By default, the history's.
        liquid_assets: A table or file of `member` and `liquid_assets`, to set against calls.
        threads: How many to work on. By default, one for each CPU.
        progress: Whether to show a bar, or a function of the netting sets done and in all.

    Returns:
        A result with the tables `totals` (by arrangement), `days` (each member's initial margin,
        variation margin and call), `coverage` (breaches and their tests, by account), `breaches`
        (each one), `procyclicality` (by member) and `shortfalls` (calls above liquid assets).

    Examples:
        >>> import fastclear as fc
        >>> result = fc.backtest("clearing-house", start="2020-01-01", end="2020-12-31")
        >>> result.first_day, result.last_day
        ('2020-01-01', '2020-12-31')
    """
    threads = Extent(threads=threads).threads or default_threads()
    plan = Plan(scenario := as_scenario(scenario))
    if (history := plan.history) is None:
        raise InputError(
            "a back-test needs a history, and this scenario has none. Add [history] with moves or "
            "prices, or give a CCP pnl. The bundled clearing-house is an example."
        )
    assets, asset_notes = None, list[str]()
    if liquid_assets is not None:
        assets, asset_notes = read_liquid_assets(liquid_assets, plan.members)
    places = {
        f"{venue.name} in {quoted(arrangement.name)}": venue
        for arrangement in plan.arrangements
        for venue in venues(arrangement)
    }
    rules = {place: venue.rule for place, venue in places.items() if venue.follows_rule}
    row_days = days_between_rows(history.days)
    time = timeline(history, rules, start, end, rows_in_a_move(scenario.market.move_days, row_days))
    daily_moves = _daily_moves(plan) if time.overlap > 1 else None

    with progress_reports(progress, "netting sets") as report:
        done, wanted = 0, sum(venue.sets.count for venue in places.values())

        def advance(sets: int) -> None:
            nonlocal done
            done += sets
            report(done, wanted)

        setting = Setting(plan, history, time, daily_moves, threads, advance)
        parts = [_tables(Replay(setting, each), assets) for each in plan.arrangements]

    tables = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
    has_pnl = any(venue.sets.pnl is not None for venue in places.values())
    smoothed = time.overlap > 1 and (daily_moves is None or has_pnl)
    details = {
        "first_day": time.days[0],
        "last_day": time.days[-1],
        "day_count": len(time.days),
        "overlap": time.overlap,
        "smoothed": smoothed,
    }
    notes = (
        *asset_notes,
        *plan.notes,
        *timing_notes(setting, row_days, start, smoothed),
        *rule_notes(setting, places),
    )
    return BacktestResult("backtest", tables, scenario, notes, details)


def _daily_moves(plan: Plan) -> Floats | None:
    """[row, class]: the move over the last day of each row, which only prices tell."""
    assert plan.history is not None
    if plan.scenario.history is None or plan.scenario.history.prices is None:
        return None
    daily = moves_of(plan.scenario, days=1)
    assert daily is not None
    row = {day: at for at, day in enumerate(daily.days)}
    return daily.values[[row[day] for day in plan.history.days]]


def _tables(replay: Replay, assets: Floats | None) -> dict[str, pa.Table]:
    """One arrangement's part of each table."""
    days, members, key = replay.setting.time.days, replay.setting.plan.members, replay.name
    by_day, coverage = days_table(replay, days, members), build_table(COVERAGE, replay.coverage)
    short = SHORTFALLS.empty_table() if assets is None else shortfalls_table(by_day, assets)
    by_member = procyclicality(replay.margin) | peak_calls(replay.call, days)
    totals = {
        "arrangement": key,
        **procyclicality(replay.margin.sum(axis=0, keepdims=True)),
        **peak_calls(np.maximum(replay.call, 0).sum(axis=0, keepdims=True), days),
        "tests": sum(coverage["days"].to_pylist()),
        "breaches": sum(coverage["breaches"].to_pylist()),
        "expected_breaches": sum(coverage["expected_breaches"].to_pylist()),
        "days_short": None if assets is None else len(short["day"].unique()),
    }
    return {
        "totals": build_table(TOTALS, [totals]),
        "days": by_day,
        "coverage": coverage,
        "breaches": pa.concat_tables([BREACHES.empty_table(), *replay.breaches]).combine_chunks(),
        "procyclicality": build_table(
            PROCYCLICALITY, [{"arrangement": key, "member": members} | by_member]
        ),
        "shortfalls": short,
    }
