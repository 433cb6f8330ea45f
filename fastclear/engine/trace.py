"""One path of a run, replayed by the kernels and read back in the terms of the plan."""

from dataclasses import dataclass

import numpy as np

from fastclear.engine.books import booked
from fastclear.engine.engine import Engine
from fastclear.kernels.job import CCPs
from fastclear.kernels.workspace import Draws, PathLosses, Sums, Workspace
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats


@dataclass(frozen=True)
class TracedPath:
    """`plan` is of the scenario in name order. A negative debt is a gain."""

    plan: Plan
    ccps: CCPs
    losses: PathLosses  # as the path left them; `alive` is before contagion
    weight: float
    market_factor: float
    default_factor: float
    sectors: Floats  # [sector]: its normal
    scale: float
    day: int | None  # the row of the plan's history
    moves: Floats  # [asset class]: the part that all positions share
    bilateral: list[Floats]  # [arrangement][set]: owed by its first member
    accounts: list[list[Floats]]  # [arrangement][ccp][account]: owed, before closing out


def traced_path(engine: Engine, path: int) -> TracedPath:
    """The engine must be `tracing`."""
    plan = engine.plan
    traced = engine.trace(path)
    p = path % engine.job.block
    draws = traced.draws
    day = None
    if plan.history is None:
        moves = _deviations(engine, draws, p) * plan.risk.volatility * draws.scale[p]
    else:
        day = int(plan.days_in_play[draws.day[p]])
        moves = plan.history.moves[day].copy()
    accounts = iter(_accounts(engine, traced, day))
    return TracedPath(
        plan=plan,
        ccps=engine.job.ccps,
        losses=traced.losses,
        # The path closes a segment, so the workspace has already put its sums away.
        weight=float(Sums(engine.job, traced.segment_sums[0]).by_count[:, 0].sum()),
        market_factor=float(draws.normals[0, p]),
        default_factor=float(draws.normals[1, p]),
        sectors=draws.sectors[: len(plan.sectors.names), p].astype(np.float64),
        scale=float(draws.scale[p]),
        day=day,
        moves=moves,
        bilateral=[_bilateral(engine, traced, p, a) for a in range(len(plan.arrangements))],
        accounts=[[next(accounts) for _ in a.ccps] for a in plan.arrangements],
    )


def _deviations(engine: Engine, draws: Draws, p: int) -> Floats:
    """Each class's shared move under the factor model, in standard deviations."""
    risk = engine.plan.risk
    loadings = engine.layout.inputs.loadings
    factors = draws.factors[:, p].astype(np.float64)
    if engine.job.books.normals:
        factors = loadings @ draws.book_normals[p, : loadings.shape[1]]
    deviations = risk.market_correlation * factors[0]
    # A class with a common share has a factor of its own, which includes the market's part.
    deviations[risk.common_loading != 0] = factors[1:]
    return deviations


def _bilateral(engine: Engine, traced: Workspace, p: int, a: int) -> Floats:
    layout = engine.layout
    arrangement = engine.plan.arrangements[a]
    set_vector, lane = np.nonzero((layout.lane_set >= 0) & (layout.packed.target == a)[:, None])
    which = layout.lane_set[set_vector, lane]
    first = layout.packed.member[set_vector] == arrangement.first[which]
    owed = np.zeros(len(arrangement.first))
    owed[which[first]] = traced.set_values[set_vector[first], lane[first]] * traced.draws.scale[p]
    return owed


def _accounts(engine: Engine, traced: Workspace, day: int | None) -> list[Floats]:
    plan = engine.plan
    books = engine.job.books
    if plan.history is not None and day is not None:
        one = slice(day, day + 1)
        return [-plan.history.changes(ccp.sets, days=one)[:, 0] for ccp in booked(plan)]
    owed = np.zeros(books.accounts)
    held = books.account >= 0
    owed[books.account[held]] = traced.account_values[held]
    by_book = np.split(owed, np.cumsum([ccp.sets.count for ccp in booked(plan)], dtype=int))
    return [
        by_book[book] if book >= 0 else traced.losses.owed[ccp, : len(plan.members)]
        for ccp, book in enumerate(books.number[: len(engine.job.ccps.arrangement)])
    ]
