"""Margin through time: coverage, procyclicality and calls on members' cash."""

import datetime
from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
from pydantic import Field

from fastclear.engine.settings import Extent
from fastclear.estimate import Estimate
from fastclear.io.scenario_file import ScenarioLike, as_scenario
from fastclear.model.arguments import checked
from fastclear.model.scenario import Scenario
from fastclear.model.spec import Whole
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.questions.backtest.books import Books
from fastclear.questions.backtest.calls import Funding, days_table, peak_calls
from fastclear.questions.backtest.notes import (
    book_notes,
    call_notes,
    network_notes,
    rule_notes,
    timing_notes,
)
from fastclear.questions.backtest.procyclicality import procyclicality
from fastclear.questions.backtest.replay import Replay, Setting, Venue, replays, venues
from fastclear.questions.backtest.result import BacktestResult
from fastclear.questions.backtest.timeline import days_between_rows, rows_in_a_move, timeline
from fastclear.questions.losses.networks import other_seeds
from fastclear.questions.payments import read_liquid_assets
from fastclear.runtime.threads import default_threads
from fastclear.sampling.progress import Report, progress_reports
from fastclear.wording import quoted

Day = str | int | datetime.date
# A generated network is drawn this often, unless the user says otherwise.
_NETWORKS = 8


@checked
def backtest(
    scenario: ScenarioLike,
    start: Day | None = None,
    end: Day | None = None,
    *,
    liquid_assets: Any = None,
    funding_days: Annotated[Whole, Field(ge=1)] = 5,
    networks: Annotated[Whole, Field(ge=1, le=10_000)] | None = None,
    threads: int | None = None,
    progress: bool | Report = False,
) -> BacktestResult:
    """What each arrangement would have called from its members on each day of the history.

    Each day's margins come from the moves that had ended by that day, and are tested against the
    move that starts there. Positions stay fixed, unless the book has dates: then each date's own
    positions meet that date's margins. Nothing is sampled.

    Args:
        scenario: A scenario with a history or P&L vectors, its file, or a bundled name.
        start: The first day: a date, a month, a year, or a label of the history. By default, and
            at the earliest, the day on which every lookback is full. Earlier rows still feed the
            margins. A dated book starts on its first date, and any earlier days that are asked for
            hold that date's book fixed.
        end: The last day. By default, the history's, or the latest book's. With an end before the
            first book, the latest is held fixed throughout.
        liquid_assets: A table or file of `member` and `liquid_assets`, to set against calls.
            Members pay CCPs first, and then each other as far as they can. One that is not listed
            pays in full.
        funding_days: How long it takes to replace cash. A day's cash is the liquid assets less the
            net calls of the `funding_days - 1` days before, even those before `start`.
        networks: Over how many seeds of a generated network to try the shortfalls, the scenario's
            own included. By default 8.
        threads: How many to work on. By default, one for each CPU.
        progress: Whether to show a bar, or a function of the netting sets done and in all.

    Returns:
        A result with the tables `totals` (by arrangement), `days` (each member's initial margin,
        variation margin and call), `coverage` (breaches and their tests, by netting set),
        `breaches` (each one), `procyclicality` (by member) and `shortfalls` (what members
        cannot pay).

    Examples:
        >>> import fastclear as fc
        >>> result = fc.backtest("clearing-house", start="2020-01-01", end="2020-12-31")
        >>> result.first_day, result.last_day
        ('2020-01-01', '2020-12-31')
    """
    threads = Extent(threads=threads).threads or default_threads()
    scenario = as_scenario(scenario)
    books = Books(scenario, end)
    plan = books.first
    assets = None
    asset_notes: list[str] = []
    seeds: list[int] = []
    if liquid_assets is not None:
        assets, asset_notes = read_liquid_assets(liquid_assets, plan)
        seeds = other_seeds(scenario, networks or _NETWORKS)
    places = _places(plan)

    with progress_reports(progress, "netting sets") as report:
        done = wanted = 0

        def advance(sets: int) -> None:
            nonlocal done
            done = min(done + sets, wanted)
            report(done, wanted)

        def setting_of(books: Books) -> Setting:
            return _setting(books, start, end, funding_days, threads, advance)

        setting = setting_of(books)
        rounds = (1 + len(seeds)) * max(len(setting.time.shown) - setting.days_held, 1)
        wanted = rounds * sum(venue.sets.count for venue in places.values())
        elsewhere: dict[str, list[Floats]] = {name: [] for name in scenario.arrangements}
        for seed in seeds:
            assert assets is not None
            for replay in replays(setting_of(Books(_redrawn(scenario, seed), end)), tested=False):
                elsewhere[replay.name].append(Funding(replay, assets).ever_short())
        parts = [_tables(replay, assets, elsewhere[replay.name]) for replay in replays(setting)]

    tables = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
    time = setting.time
    details = {
        "first_day": time.days[0],
        "last_day": time.days[-1],
        "day_count": len(time.days),
        "days_held": setting.days_held,
        "first_book": plan.scenario.market._date,
        "funding_days": funding_days,
        "overlap": time.overlap,
        "networks": 1 + len(seeds),
    }
    notes = (
        *asset_notes,
        *plan.notes,
        *timing_notes(setting, start),
        *book_notes(setting),
        *call_notes(setting, tables["procyclicality"]),
        *network_notes(scenario),
        *rule_notes(setting, places),
    )
    return BacktestResult("backtest", tables, scenario, notes, details)


def _places(plan: Plan) -> dict[str, Venue]:
    return {
        f"{venue.name} in {quoted(arrangement.name)}": venue
        for arrangement in plan.arrangements
        for venue in venues(arrangement)
    }


def _redrawn(scenario: Scenario, seed: int) -> Scenario:
    market = scenario.market
    assert market.network is not None
    return scenario.replace(market=market.replace(network=market.network.replace(seed=seed)))


def _setting(
    books: Books,
    start: Day | None,
    end: Day | None,
    funding_days: int,
    threads: int,
    advance: Callable[[int], None],
) -> Setting:
    plan, moves = books.first, books.moves
    rules = {place: venue.rule for place, venue in _places(plan).items() if venue.follows_rule}
    move_days = plan.scenario.market.move_days
    row_days = days_between_rows(moves.days)
    overlap = rows_in_a_move(move_days, row_days)
    time = timeline(moves, rules, list(books.dates), start, end, overlap, funding_days)
    has_gaps = row_days > 1.2 * move_days
    are_daily = time.overlap == 1 and not has_gaps
    daily_moves = moves.values if are_daily else _daily_moves(books)
    return Setting(
        books=books,
        time=time,
        moves_are_daily=are_daily,
        daily_moves=daily_moves,
        funding_days=funding_days,
        threads=threads,
        advance=advance,
    )


def _daily_moves(books: Books) -> Floats | None:
    """[row, class]: the move over the last day of each row, which only prices tell."""
    if (history := books.scenario.history) is None or history.prices is None:
        return None
    daily = books.moves_over(days=1)
    row = {day: at for at, day in enumerate(daily.days)}
    return daily.values[[row[day] for day in books.moves.days]]


def _how_often(short: list[Floats]) -> dict[str, Floats]:
    """Columns, by member, from whether it is ever short on each network."""
    if len(short) == 1:
        return {}
    share, error = Estimate.sampled(np.array(short))
    return {"share_of_networks": share, "share_of_networks_se": error}


def _tables(replay: Replay, assets: Floats | None, elsewhere: list[Floats]) -> dict[str, pa.Table]:
    """One arrangement's part of each table. `elsewhere` is who is short on each other network."""
    days = replay.setting.time.days
    members = replay.setting.plan.members
    coverage = BacktestResult.coverage.build(replay.tally.blocks)
    by_member = procyclicality(replay.margin) | peak_calls(replay.call, days)
    short = BacktestResult.shortfalls.build([])
    short_in_all = {}
    if assets is not None:
        funding = Funding(replay, assets)
        shares = _how_often([funding.ever_short(), *elsewhere])
        by_member |= shares
        short = funding.table(shares)
        short_in_all = funding.totals()
    breaches = [BacktestResult.breaches.build([]), *replay.breaches]
    totals = {
        "arrangement": replay.name,
        **procyclicality(replay.margin.sum(axis=0, keepdims=True)),
        **peak_calls(np.maximum(replay.call, 0).sum(axis=0, keepdims=True), days),
        "tests": sum(coverage["days"].to_pylist()),
        "breaches": sum(coverage["breaches"].to_pylist()),
        "expected_breaches": sum(coverage["expected_breaches"].to_pylist()),
        **short_in_all,
    }
    return {
        "totals": BacktestResult.totals.build([totals]),
        "days": days_table(replay, days, members),
        "coverage": coverage,
        "breaches": pa.concat_tables(breaches).combine_chunks(),
        "procyclicality": BacktestResult.procyclicality.build(
            [{"arrangement": replay.name, "member": members} | by_member]
        ),
        "shortfalls": short,
    }
