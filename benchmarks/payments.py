"""Missed payments through a history: the job, and what an economist would write in NumPy."""

import numpy as np
from numba import get_num_threads

import fastclear as fc
from benchmarks.markets import scattered
from fastclear.plan.plan import Plan
from fastclear.questions.payments import shortfalls

CLASSES = 5
FUNDING_DAYS = 5


class Payments:
    """Every pair of members trades every class. Cash is three deviations of a day's call."""

    def __init__(self, members: int, days: int) -> None:
        rng = np.random.default_rng(1)
        market = scattered(members, CLASSES, members * (members - 1) // 2).market
        market = market.replace(horizon_days=1)
        self.moves = 0.01 * rng.standard_t(4, (days, CLASSES))
        columns = dict(zip(market.class_names, self.moves.T, strict=True))
        self.scenario = fc.Scenario(
            market=market,
            history=fc.History(moves={"day": [f"day {n}" for n in range(days)], **columns}),
            arrangements={"bilateral": fc.Arrangement()},
        )
        held = market.book
        losses = np.zeros((CLASSES, members, members))
        losses[held.asset_class, held.first, held.second] = -held.notional
        self.losses = losses - losses.transpose(0, 2, 1)
        calls = self.moves @ self.losses.sum(axis=2)
        self.assets = 3 * calls.std(axis=0)
        earlier = [calls[max(day - FUNDING_DAYS + 1, 0) : day].sum(axis=0) for day in range(days)]
        self.cash = np.maximum(self.assets - earlier, 0)
        self.gaps = calls - self.cash
        (self.arrangement,) = Plan(self.scenario).arrangements

    def backtest(self) -> float:
        """The whole of `backtest`, with its plan and tables."""
        cash = {"member": self.scenario.market.member_names, "liquid_assets": self.assets}
        result = fc.backtest(self.scenario, liquid_assets=cash, funding_days=FUNDING_DAYS)
        return result.shortfalls["shortfall"].to_numpy().sum()

    def clearing(self) -> float:
        """Only the step of it that the peer does, from positions and cash that are ready made."""
        return shortfalls(self.arrangement, self.moves, self.gaps, get_num_threads()).sum()

    def numpy(self) -> float:
        """Each day's matrix of debts by one product, and iteration to nine digits."""
        members = len(self.assets)
        losses = self.losses.reshape(CLASSES, -1)
        total = 0.0
        for move, cash in zip(self.moves, self.cash, strict=True):
            debts = np.maximum(move @ losses, 0).reshape(members, members)
            due = debts.sum(axis=1)
            paid_share = np.ones(members)
            while True:
                means = cash + paid_share @ debts
                lower = np.minimum(means / due, 1)
                if (paid_share - lower).max() < 1e-9:
                    break
                paid_share = lower
            total += np.maximum(due - means, 0).sum()
        return total
