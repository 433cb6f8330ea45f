"""The plan of a book's earlier date, of which only margins, funds and Cover 2 are asked.

A margin rests on an account's few worst days, and a client passes its margin on few others. So
those days are found once, and the rest are never valued in full.
"""

from typing import NamedTuple

import numpy as np

from fastclear.kernels.worst_days import worst_days
from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.model.waterfall import Waterfall
from fastclear.plan.accounts import Accounts
from fastclear.plan.funds import covering
from fastclear.plan.history import HistoryValues, blocks, filtered, tail_count
from fastclear.plan.margins import Window, core_margin
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Holdings, Indices, NettingSets, Risk, sum_by
from fastclear.plan.values import Spread
from fastclear.runtime.compiling import announcing
from fastclear.runtime.simd import WIDE

# Where no rule has ranked an account's days, its margin seldom fails on more than this share.
_TAIL = 0.01


class Tails(NamedTuple):
    """[account, rank], the worst first."""

    losses: Floats
    days: Indices


def tails_of(held: Holdings, moves: Floats, ranks: int) -> Tails:
    """The worst `ranks` of `moves` for each set's positions."""
    net = held.notional
    tails = Tails(np.zeros((held.count, ranks)), np.zeros((held.count, ranks), np.int64))
    start, asset = net.indptr.astype(np.int64), net.indices.astype(np.int32, copy=False)
    with announcing(worst_days):
        worst_days(start, asset, net.data, np.ascontiguousarray(moves), *tails)
    return tails


class PastValues(HistoryValues):
    """Its margins for a CCP's book are those of the accounts, and never the CCP's own."""

    def __init__(self, risk: Risk, given: Moves) -> None:
        super().__init__(risk, given)
        self._tails: list[tuple[Holdings, Tails]] = []
        self._beyond: list[tuple[Floats, Floats]] = []

    def core_margins(self, held: Holdings, spread: Spread, rule: Margin) -> Floats:
        confidence = rule.confidence
        assert confidence is not None
        is_plain = held.net is not None and held.pnl is None and rule.offset_cap is None
        if not is_plain or tail_count(len(self.days), confidence) > WIDE:
            return super().core_margins(held, spread, rule)

        def measure(window: Window, _: bool) -> Floats:
            moves = self.moves if window.decay is None else filtered(self.moves, window.decay)
            moves = moves[self.rows(window)]
            tails = tails_of(held, moves, tail_count(len(moves), confidence))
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
        ranked = [tails for held, tails in self._tails if held.net is sets.net]
        tails = (
            ranked[0] if ranked else tails_of(sets, self.moves, min(int(_TAIL * days) + 1, WIDE))
        )
        limit = sets.margin - accounts.liquidation
        clients = np.flatnonzero(accounts.is_client & ~accounts.ported)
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


class PastPlan(Plan):
    """Its accounts' margins and its funds are those of a `Plan`."""

    history_model = PastValues

    def fund_size(self, accounts: Accounts, sets: NettingSets, rules: Waterfall | None) -> float:
        history = self.history
        cover = rules.cover if rules and rules.size is None else None
        if cover is None or not (isinstance(history, PastValues) and can_screen(sets)):
            return super().fund_size(accounts, sets, rules)
        by_member = np.maximum(history.beyond_margin(accounts, sets), 0)
        by_group = sum_by(self.group, len(self.group_names), by_member)
        return covering(np.sort(by_group.T).T[::-1], cover)
