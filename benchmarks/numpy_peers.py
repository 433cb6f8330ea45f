"""What a CCP's quant would write in NumPy, instead of `adequacy` and `backtest`."""

from typing import Any

import numpy as np
from scipy import sparse

import fastclear as fc
from benchmarks.markets import LOOKBACK

COUNTS = (1, 2, 3)
MULTIPLES = (1, 1.5, 2, 3)
# At 99.5%, the margin is the seventh worst loss of 1,250.
RANK = 7


class NumpyAdequacy:
    """The peer: a matrix product, `partition` and bisection, on arrays that it gets ready made.

    It finds the multiples to six digits, and names no groups and no payers. With `narrowing`, its
    bisection also drops each day that has held at a multiple which another day did not.
    """

    def __init__(self, scenario: fc.Scenario, narrowing: bool = False) -> None:
        (ccp,) = scenario.arrangements["today"].ccps
        market = scenario.market
        assert ccp.waterfall and ccp.margin.confidence and scenario.history
        self.narrowing = narrowing
        self.confidence = ccp.margin.confidence
        self.skin = ccp.waterfall.skin_in_the_game
        self.members = len(market.member_names)
        accounts, held = ccp.accounts.to_pydict(), ccp.positions.to_pydict()
        self.notional = np.zeros((len(accounts["account"]), len(market.class_names)))
        rows = _numbers(held["account"], accounts["account"])
        self.notional[rows, _numbers(held["asset_class"], market.class_names)] = held["notional"]
        self.moves = np.array([scenario.history.moves[name] for name in market.class_names])
        holder = _numbers(accounts["member"], market.member_names)
        kept = np.equal(accounts["ported"], False)
        self.every_account = _summing(holder, np.ones(len(holder)))
        self.unported = _summing(holder, kept * 1.0)
        self.by_group = _summing(market.groups[1], np.ones(self.members))

    def __call__(self) -> tuple[list[float], list[float]]:
        """The most unpaid for each count and multiple, and each count's reverse stress."""
        owed = -self.notional @ self.moves
        rank = owed.shape[1] - int(np.ceil(round(owed.shape[1] * (1 - self.confidence), 9)))
        margin = np.maximum(np.partition(owed, rank, axis=1)[:, rank], 0)

        def beyond(owed: Any, multiple: float) -> Any:
            """[member, day]. The house accounts come first."""
            excess = owed * multiple
            excess -= margin[:, None]
            np.maximum(excess[self.members :], 0, out=excess[self.members :])
            return self.unported @ excess

        def largest(by_member: Any) -> Any:
            ranked = np.partition(-(self.by_group @ by_member), range(max(COUNTS)), axis=0)
            return -ranked[: max(COUNTS)].cumsum(axis=0)

        fund = largest(np.maximum(beyond(owed, 1), 0))[1].max()
        risk = self.every_account @ owed.std(axis=1)
        paid_in = (fund * risk / risk.sum())[:, None]
        worst = [largest(np.maximum(beyond(owed, x) - paid_in, 0)).max(axis=1) for x in MULTIPLES]
        reverse = []
        for count in COUNTS:
            low, high = 0.0, 4.0
            days = owed
            while high - low > 1e-6 * high:
                middle = (low + high) / 2
                drain = largest(np.maximum(beyond(days, middle), paid_in))[count - 1]
                fails = drain > fund + self.skin
                low, high = (low, middle) if fails.any() else (middle, high)
                if self.narrowing and fails.any():
                    days = days[:, fails]
            reverse.append(high)
        return [each[count - 1] for count in COUNTS for each in worst], reverse


class NumpyCover:
    """The peer for a dated book: each date's matrix product and `partition`, on ready arrays.

    It finds only each date's Cover 2 loss. The accounts are the same on every date.
    """

    def __init__(self, scenario: fc.Scenario) -> None:
        (ccp,) = scenario.arrangements["today"].ccps
        market = scenario.market
        assert scenario.history
        self.confidence = ccp.margin.confidence
        self.members = len(market.member_names)
        self.moves = np.array([scenario.history.moves[name] for name in market.class_names])
        dates = len(ccp.accounts["as_of"].unique())
        accounts = ccp.accounts[: len(ccp.accounts) // dates].to_pydict()
        held = ccp.positions[: len(ccp.positions) // dates].to_pydict()
        rows = _numbers(held["account"], accounts["account"])
        columns = _numbers(held["asset_class"], market.class_names)
        self.notionals = np.zeros((dates, len(accounts["account"]), len(market.class_names)))
        self.notionals[:, rows, columns] = ccp.positions["notional"].to_numpy().reshape(dates, -1)
        self.margins = ccp.accounts["initial_margin"].to_numpy().reshape(dates, -1)
        holder = _numbers(accounts["member"], market.member_names)
        self.unported = _summing(holder, np.equal(accounts["ported"], False) * 1.0)
        self.by_group = _summing(market.groups[1], np.ones(self.members))

    def __call__(self) -> list[float]:
        losses = []
        first = self.moves.shape[1] - len(self.notionals) + 1
        for days, (notional, margin) in enumerate(
            zip(self.notionals, self.margins, strict=True), first
        ):
            owed = -notional @ self.moves[:, :days]
            if self.confidence:
                rank = days - int(np.ceil(round(days * (1 - self.confidence), 9)))
                margin = np.maximum(np.partition(owed, rank, axis=1)[:, rank], 0)
            owed -= margin[:, None]
            np.maximum(owed[self.members :], 0, out=owed[self.members :])
            by_group = self.by_group @ np.maximum(self.unported @ owed, 0)
            losses.append(np.partition(by_group, -2, axis=0)[-2:].sum(axis=0).max())
        return losses


def _numbers(names: list[str], known: list[str]) -> Any:
    number = {name: n for n, name in enumerate(known)}
    return np.array([number[name] for name in names])


def _summing(label: Any, weight: Any) -> sparse.csr_array:
    return sparse.csr_array((weight, (label, np.arange(len(label)))))


def backtest_arrays(scenario: fc.Scenario) -> tuple[Any, Any]:
    """The peer's inputs: notionals as [account, instrument], and moves as [day, instrument]."""
    names = scenario.market.class_names
    positions = scenario.arrangements["today"].ccps[0].positions
    accounts, row = np.unique(positions["account"].to_pylist(), return_inverse=True)
    notional = np.zeros((len(accounts), len(names)))
    column = [names.index(name) for name in positions["asset_class"].to_pylist()]
    notional[row, column] = positions["notional"]
    assert scenario.history is not None
    return notional, np.column_stack([scenario.history.moves[name] for name in names])


def numpy_margins(notional: Any, moves: Any, decay: float | None) -> Any:
    """[day, account], by a matrix product and a partition for each day. It does margins alone."""
    deviation = np.ones((len(moves) + 1, moves.shape[1]))
    if decay is not None:
        deviation[0] = np.mean(moves[:60] ** 2, axis=0)
        for day, move in enumerate(moves):
            deviation[day + 1] = decay * deviation[day] + (1 - decay) * move**2
        deviation = np.sqrt(deviation)
    shocks = moves / deviation[:-1]
    changes = np.empty((len(notional), LOOKBACK))
    margins = np.empty((len(moves) + 1 - LOOKBACK, len(notional)))
    for day in range(len(margins)):
        exposure = notional if decay is None else notional * deviation[day + LOOKBACK]
        np.matmul(exposure, shocks[day : day + LOOKBACK].T, out=changes)
        changes.partition(RANK - 1, axis=1)
        margins[day] = -changes[:, RANK - 1]
    return np.maximum(margins, 0)
