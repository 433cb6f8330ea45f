"""Missed payments through a history: the job, and what an economist would write in NumPy."""

import numpy as np

import fastclear as fc
from benchmarks.markets import scattered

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
        self.assets = 3 * (self.moves @ self.losses.sum(axis=2)).std(axis=0)

    def ours(self) -> float:
        """The whole of `backtest`, with its plan and tables."""
        cash = {"member": self.scenario.market.member_names, "liquid_assets": self.assets}
        result = fc.backtest(self.scenario, liquid_assets=cash, funding_days=FUNDING_DAYS)
        return result.shortfalls["shortfall"].to_numpy().sum()

    def numpy(self) -> float:
        """Each day's matrix of debts by one product, and iteration to nine digits."""
        members = len(self.assets)
        losses = self.losses.reshape(CLASSES, -1)
        calls = self.moves @ self.losses.sum(axis=2)
        total = 0.0
        for day, move in enumerate(self.moves):
            cash = np.maximum(self.assets - calls[max(day - FUNDING_DAYS + 1, 0) : day].sum(0), 0)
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
