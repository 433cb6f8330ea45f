"""A quick plan of a book, for questions that draw no paths.

A margin rests on an account's few worst days, and a client passes its margin on few others. So
those days are found once, and the rest are never valued in full.
"""

from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from fastclear.kernels.worst_days import worst_days
from fastclear.model.dates import on_date
from fastclear.model.history import Moves, ccps_of
from fastclear.model.margin import Margin
from fastclear.model.scenario import Scenario
from fastclear.model.waterfall import Waterfall
from fastclear.plan.accounts import Accounts
from fastclear.plan.funds import covering
from fastclear.plan.history import HistoryValues, blocks, filtered, tail_count
from fastclear.plan.margins import Window, core_margin
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Holdings, Indices, NettingSets, Risk, sum_by
from fastclear.plan.values import Spread
from fastclear.runtime.compiling import announcing
from fastclear.runtime.simd import WIDE
from fastclear.runtime.threads import default_threads

Item = TypeVar("Item")
Answer = TypeVar("Answer")

# More plans at once would only wait for the GIL, and each may hold P&L vectors.
_AT_ONCE = 2


class Tails(NamedTuple):
    """[account, rank], the worst first."""

    losses: Floats
    days: Indices


def tails_of(held: Holdings, moves: Floats, ranks: int, floor: Floats) -> Tails:
    """The worst `ranks` of `moves` for each set. One that loses less may count as its `floor`."""
    net = held.notional
    losses = np.repeat(np.maximum(floor, 0)[:, None], ranks, axis=1)
    tails = Tails(losses, np.zeros(losses.shape, np.int64))
    start = net.indptr.astype(np.int64)
    asset = net.indices.astype(np.int32, copy=False)
    with announcing(worst_days):
        worst_days(start, asset, net.data, np.ascontiguousarray(moves), floor, *tails)
    return tails


class ScreenedValues(HistoryValues):
    """It leaves out the margins that a CCP would post to its accounts.

    If it `is_rough`, deviations are good only for scaling the rule for ties.
    """

    def __init__(self, risk: Risk, given: Moves, *, is_rough: bool) -> None:
        super().__init__(risk, given)
        self._is_rough = is_rough
        self._tails: list[tuple[Holdings, Tails]] = []
        self._beyond: list[tuple[Floats, Floats]] = []

    def spread(self, held: Holdings) -> Spread:
        if not self._is_rough or held.pnl is not None:
            return super().spread(held)
        deviation = abs(held.notional) @ np.abs(self.moves[-WIDE:]).mean(axis=0)
        return Spread(deviation, np.zeros(held.count), deviation, np.zeros(held.count))

    def core_margins(self, held: Holdings, spread: Spread, rule: Margin) -> Floats:
        confidence = rule.confidence
        assert confidence is not None
        is_plain = can_screen(held) and rule.offset_cap is None
        if not is_plain or tail_count(len(self.days), confidence) > WIDE:
            return super().core_margins(held, spread, rule)

        def measure(window: Window, _: bool) -> Floats:
            moves = self.moves if window.decay is None else filtered(self.moves, window.decay)
            moves = moves[self.rows(window)]
            ranks = tail_count(len(moves), confidence)
            tails = tails_of(held, moves, ranks, np.full(held.count, -np.inf))
            if window == Window():
                self._tails.append((held, tails))
            loss = tails.losses.mean(axis=1) if rule.measure == "es" else tails.losses[:, -1]
            return np.array([np.maximum(loss, 0), np.full(held.count, np.nan)])

        return core_margin(rule, measure)

    def beyond_margin(self, accounts: Accounts, sets: NettingSets) -> Floats:
        """[member, day], as `Accounts.beyond_margin` gives it, for a book without P&L vectors."""
        for margin, beyond in self._beyond:
            if margin is sets.margin:
                return beyond
        days = len(self.days)
        limit = sets.margin - accounts.liquidation
        is_closed_out = accounts.is_client & ~accounts.ported
        tails = next((tails for held, tails in self._tails if held.net is sets.net), None)
        if tails is None:
            tails = tails_of(sets, self.moves, WIDE, np.where(is_closed_out, limit, np.inf))
        clients = np.flatnonzero(is_closed_out)
        is_whole = tails.losses[clients, -1] <= limit[clients]
        few, many = clients[is_whole], clients[~is_whole]
        cells = accounts.member[few, None] * days + tails.days[few]
        excess = np.maximum(tails.losses[few] - limit[few, None], 0)
        beyond = sum_by(cells.ravel(), accounts.members * days, excess.ravel()).reshape(-1, days)

        def in_full(rows: Indices) -> Floats:
            return np.asarray(-sets.notional[rows].toarray() @ self.moves.T - limit[rows, None])

        beyond += in_full(np.arange(accounts.members))
        for part in blocks(len(many), days):
            rows = many[part]
            members, member = np.unique(accounts.member[rows], return_inverse=True)
            beyond[members] += sum_by(member, len(members), np.maximum(in_full(rows), 0))
        self._beyond.append((sets.margin, beyond))
        return beyond


def can_screen(sets: Holdings) -> bool:
    """Whether they are a book of positions alone."""
    return sets.net is not None and sets.pnl is None


class ScreenedPlan(Plan):
    """Its accounts' margins, its funds and its contributions are those of a `Plan`."""

    def _history(self, risk: Risk, moves: Moves) -> ScreenedValues:
        return ScreenedValues(risk, moves, is_rough=False)

    def _with_draws(self, plans: list[ArrangementPlan]) -> tuple[ArrangementPlan, ...]:
        return tuple(plans)

    def fund_size(self, accounts: Accounts, sets: NettingSets, rules: Waterfall | None) -> float:
        history = self.history
        cover = rules.cover if rules and rules.size is None else None
        if cover is None or not (isinstance(history, ScreenedValues) and can_screen(sets)):
            return super().fund_size(accounts, sets, rules)
        by_member = np.maximum(history.beyond_margin(accounts, sets), 0)
        by_group = sum_by(self.group, len(self.group_names), by_member)
        return covering(np.sort(by_group.T).T[::-1], cover)


class PastPlan(ScreenedPlan):
    """That of an earlier date, whose contributions are right only if the fund's size needs them."""

    def _history(self, risk: Risk, moves: Moves) -> ScreenedValues:
        funds = [ccp.waterfall for ccp in ccps_of(self.scenario.arrangements) if ccp.waterfall]
        amended = [x for x in funds if x.minimum_contribution or x.contributions is not None]
        return ScreenedValues(risk, moves, is_rough=not any(x.size or x.cover for x in amended))


def past_plans(
    scenario: Scenario, dates: Sequence[str], threads: int | None = None
) -> Generator[PastPlan, None, None]:
    """The plans of these dates, each made while the one before is in use. Close it after use."""
    threads = min(threads or default_threads(), _AT_ONCE)
    return in_turn(lambda date: PastPlan(on_date(scenario, date)), dates, threads)


def in_turn(
    work: Callable[[Item], Answer], items: Sequence[Item], threads: int
) -> Generator[Answer, None, None]:
    """The answers in order, worked out on threads that keep just ahead. Close it after use."""
    if len(items) < 2:
        yield from map(work, items)
        return
    waiting: deque[Future[Answer]] = deque()
    # After each product, BLAS's own threads would spin on the cores that these need.
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > threads or threads == 1:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
