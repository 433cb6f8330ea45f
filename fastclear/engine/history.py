"""Every CCP's accounts valued on every day of a history, as `kernels.job.History` describes."""

import numpy as np

from fastclear.engine.arrays import starts
from fastclear.engine.books import booked
from fastclear.engine.inputs import Inputs
from fastclear.kernels.job import GAINED, OWING_BEYOND, History
from fastclear.model.history import moves_of
from fastclear.model.limits import DAY_CELLS, check_limit
from fastclear.model.scenario import Scenario
from fastclear.plan.history import blocks
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.plan.ties import TIE
from fastclear.plan.unpaid import unpaid_at

_CURE = "Use fewer days of history, or simulate fewer arrangements at a time."


def check_days(scenario: Scenario) -> None:
    """Refuse too long a history at once: working out its margins could take minutes."""
    if (moves := moves_of(scenario)) is None:
        return
    is_pinned = scenario.dependence.market_quantile is not None and moves.market is not None
    days = 1 if is_pinned else len(moves.days)
    ccps = sum(len(arrangement.ccps) for arrangement in scenario.arrangements.values())
    cells = days * ccps * len(scenario.market.members)
    check_limit(cells, DAY_CELLS, "days times CCPs times members", _CURE)


@kept
def build_history(plan: Plan, inputs: Inputs, exposures: bool) -> History:
    history = plan.history
    if history is None:
        return History()
    rows = plan.days_in_play
    members = len(plan.members)
    ccps = booked(plan)
    by_day = np.zeros((1 + (OWING_BEYOND if exposures else GAINED), len(rows), len(ccps) * members))
    cells = [np.zeros(0, np.int32)]
    accounts = [np.zeros(0, np.int32)]
    amounts = [np.zeros(0)]
    first = 0
    found = 0
    order = np.argsort(rows)
    for book, ccp in enumerate(ccps):
        memberships = by_day[:, :, book * members : (book + 1) * members]
        for some in blocks(len(rows), ccp.sets.count):
            days = order[some]
            span = slice(rows[days[0]], rows[days[-1]] + 1)
            sums, (account, day, amount) = _value_days(plan, ccp, span, exposures)
            memberships[:, days] = sums.transpose(0, 2, 1)
            found += len(day)
            check_limit(found, DAY_CELLS, "days on which an account is beyond its margin", _CURE)
            membership = book * members + ccp.accounts.member[account]
            cells.append((days[day] * by_day.shape[2] + membership).astype(np.int32))
            accounts.append((first + account).astype(np.int32))
            amounts.append(amount)
        first += ccp.sets.count
    cell = np.concatenate(cells)
    order = np.argsort(cell, kind="stable")
    moves = history.moves[rows] if history.moves.size else np.zeros((len(rows), 1))
    return History(
        days=len(rows),
        follows_market=plan.values.follows_market and len(rows) > 1,
        moves=np.ascontiguousarray(moves[:, inputs.traded], np.float32),
        by_day=by_day,
        short_start=starts(np.bincount(cell, minlength=by_day[0].size)),
        short_account=np.concatenate(accounts)[order],
        short_by=np.concatenate(amounts, dtype=np.float32)[order],
    )


def _value_days(
    plan: Plan, ccp: CCPPlan, rows: slice, exposures: bool
) -> tuple[Floats, tuple[Indices, Indices, Floats]]:
    """[LEFT_UNPAID and on, member, row]; and the account, row and amount wherever one is short."""
    assert plan.history is not None
    accounts = ccp.accounts
    gains = plan.history.changes(ccp.sets, days=rows)
    margin = plan.values.past_ties(ccp.sets, ccp.sets.margin, TIE)
    least = np.where(accounts.ported, -np.inf, accounts.liquidation - margin)[:, None]
    account, row = np.divmod(np.flatnonzero(gains < least), gains.shape[1])
    amount = (accounts.liquidation - ccp.sets.margin)[account] - gains[account, row]
    sums = [unpaid_at(plan, ccp, gains, -1), accounts.by_member(np.maximum(gains, 0))]
    if exposures:
        beyond = ccp.margin_to_members[:, None] - gains, gains, gains + margin[:, None]
        sums += map(accounts.gains, beyond)
    return np.array(sums), (account, row, amount)
