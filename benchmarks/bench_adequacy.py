"""Historical margins, the fund and `adequacy` with its reverse stress, on the synthetic book."""

from typing import Any

import numpy as np
from scipy import sparse

import fastclear as fc
from benchmarks.markets import book
from benchmarks.timing import QUICK, best_time

COUNTS, MULTIPLES, DAYS = (1, 2, 3), (1, 1.5, 2, 3), 2500


class NumpyAdequacy:
    """The peer: a matrix product, `partition` and bisection, on arrays that it gets ready made.

    It finds the multiples to six digits, and names no groups and no payers. With `narrowing`, its
    bisection also drops each day that has held at a multiple which another day did not.
    """

    def __init__(self, scenario: fc.Scenario, narrowing: bool = False) -> None:
        (ccp,), market = scenario.arrangements["today"].ccps, scenario.market
        assert ccp.waterfall and ccp.margin.confidence and scenario.history
        self.narrowing, self.confidence = narrowing, ccp.margin.confidence
        self.skin, self.members = ccp.waterfall.skin_in_the_game, len(market.member_names)
        accounts, held = ccp.accounts.to_pydict(), ccp.positions.to_pydict()
        self.notional = np.zeros((len(accounts["account"]), len(market.class_names)))
        rows = _numbers(held["account"], accounts["account"])
        self.notional[rows, _numbers(held["asset_class"], market.class_names)] = held["notional"]
        self.moves = np.array([scenario.history.moves[name] for name in market.class_names])
        holder, kept = (
            _numbers(accounts["member"], market.member_names),
            np.equal(accounts["ported"], False),
        )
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
            low, high, days = 0.0, 4.0, owed
            while high - low > 1e-6 * high:
                middle = (low + high) / 2
                drain = largest(np.maximum(beyond(days, middle), paid_in))[count - 1]
                fails = drain > fund + self.skin
                low, high = (low, middle) if fails.any() else (middle, high)
                if self.narrowing and fails.any():
                    days = days[:, fails]
            reverse.append(high)
        return [each[count - 1] for count in COUNTS for each in worst], reverse


def _numbers(names: list[str], known: list[str]) -> Any:
    number = {name: n for n, name in enumerate(known)}
    return np.array([number[name] for name in names])


def _summing(label: Any, weight: Any) -> sparse.csr_array:
    return sparse.csr_array((weight, (label, np.arange(len(label)))))


def adequacy() -> None:
    """Print seconds side by side, having checked that the answers agree."""
    scenario = book(20, 200, 20, 250) if QUICK else book(days=DAYS)
    fc.adequacy(scenario)
    ours, result = best_time(lambda: fc.adequacy(scenario))
    print(f"{'seconds':42}{'fastclear':>13}{'peer':>13}{'speed':>10}")
    for name, narrowing in (("numpy", False), ("numpy, dropping days", True)):
        theirs, (worst, reverse) = best_time(NumpyAdequacy(scenario, narrowing))
        np.testing.assert_allclose(result.worst["unpaid"][: len(worst)], worst, 1e-6)
        np.testing.assert_allclose(result.reverse["multiple"][: len(reverse)], reverse, 1e-5)
        print(f"{'adequacy / ' + name:42}{ours:13.3f}{theirs:13.3f}{theirs / ours:9.2f}x")


class Adequacy:
    """5,000 accounts and 200 instruments, on 2,500 days."""

    def setup(self) -> None:
        self.scenario = book(days=DAYS)
        fc.adequacy(self.scenario)

    def time_margins_and_adequacy(self) -> None:
        fc.adequacy(self.scenario)

    def peakmem_margins_and_adequacy(self) -> None:
        fc.adequacy(self.scenario)
