"""Margin through time: coverage, procyclicality and calls on members' cash."""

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
from fastclear.plan.sets import Floats
from fastclear.questions.backtest.calls import Funding, days_table, swings
from fastclear.questions.backtest.notes import backtest_notes
from fastclear.questions.backtest.replay import Replay, Setting
from fastclear.questions.backtest.result import BacktestResult
from fastclear.questions.backtest.timeline import Day
from fastclear.questions.losses.networks import other_seeds
from fastclear.questions.payments import read_liquid_assets
from fastclear.runtime.threads import default_threads
from fastclear.sampling.progress import Report, progress_reports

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
    setting = Setting(scenario, start, end, funding_days, threads)
    plan = setting.plan
    time = setting.time
    assets = None
    notes: list[str] = []
    seeds: list[int] = []
    if liquid_assets is not None:
        assets, notes = read_liquid_assets(liquid_assets, plan)
        seeds = other_seeds(scenario, networks or _NETWORKS)

    rounds = (1 + len(seeds)) * max(len(time.shown) - time.days_held, 1)
    wanted = rounds * sum(venue.sets.count for venue in setting.venues)
    done = 0
    with progress_reports(progress, "netting sets") as report:

        def advance(sets: int) -> None:
            nonlocal done
            done = min(done + sets, wanted)
            report(done, wanted)

        elsewhere: dict[str, list[Floats]] = {name: [] for name in scenario.arrangements}
        for seed in seeds:
            assert assets is not None
            other = Setting(_redrawn(scenario, seed), start, end, funding_days, threads)
            for replay in other.replays(advance, tested=False):
                elsewhere[replay.name].append(Funding(replay, replay.calls(), assets).ever_short())
        parts = [_tables(each, assets, elsewhere[each.name]) for each in setting.replays(advance)]

    tables = {name: pa.concat_tables(part[name] for part in parts) for name in parts[0]}
    details = {
        "first_day": time.days[0],
        "last_day": time.days[-1],
        "day_count": len(time.days),
        "days_held": time.days_held,
        "first_book": plan.scenario.market._date,
        "funding_days": funding_days,
        "overlap": time.overlap,
        "networks": 1 + len(seeds),
    }
    notes += [*plan.notes, *backtest_notes(setting, start, tables["procyclicality"])]
    return BacktestResult("backtest", tables, scenario, tuple(notes), details)


def _redrawn(scenario: Scenario, seed: int) -> Scenario:
    market = scenario.market
    assert market.network is not None
    return scenario.replace(market=market.replace(network=market.network.replace(seed=seed)))


def _tables(replay: Replay, assets: Floats | None, elsewhere: list[Floats]) -> dict[str, pa.Table]:
    """One arrangement's part of each table. `elsewhere` is who is short on each other network."""
    time = replay.time
    calls = replay.calls()
    every = replay.margin, replay.variation, calls
    margin, variation, call = (each.take(time.shown - time.origin, axis=1) for each in every)
    coverage = BacktestResult.coverage.build(replay.tally.rows())
    by_member = {"member": replay.setting.plan.members} | swings(margin, call, time.days)
    totals = swings(margin.sum(axis=0)[None], np.maximum(call, 0).sum(axis=0)[None], time.days)
    totals["tests"] = sum(coverage["days"].to_pylist())
    totals |= {key: sum(coverage[key].to_pylist()) for key in ("breaches", "expected_breaches")}
    short = BacktestResult.shortfalls.build([])
    if assets is not None:
        funding = Funding(replay, calls, assets)
        shares = {}
        if elsewhere:
            share, error = Estimate.sampled(np.array([funding.ever_short(), *elsewhere]))
            shares = {"share_of_networks": share, "share_of_networks_se": error}
        by_member |= shares
        totals |= funding.totals()
        short = funding.table(shares)
    label = {"arrangement": replay.name}
    return {
        "totals": BacktestResult.totals.build([label | totals]),
        "days": days_table(replay, margin, variation, call),
        "coverage": coverage,
        "breaches": pa.concat_tables(replay.breaches).combine_chunks(),
        "procyclicality": BacktestResult.procyclicality.build([label | by_member]),
        "shortfalls": short,
    }
