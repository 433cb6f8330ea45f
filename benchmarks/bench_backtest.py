"""Back-tests of a synthetic CCP: 200 accounts, 50 instruments, and 2,500 days."""

from functools import partial
from typing import Any

import numpy as np

import fastclear as fc
from benchmarks.markets import book
from benchmarks.scale import peak_of
from benchmarks.timing import QUICK, best_time

DAYS, LOOKBACK, DECAY = 2500, 1250, 0.97
# At 99.5%, the margin is the seventh worst loss of 1,250.
CONFIDENCE, RANK = 0.995, 7


def job(decay: float | None, accounts: int = 200, days: int = DAYS) -> fc.Scenario:
    """A history long enough for `days` margins, each with a full lookback."""
    margin = fc.Margin(confidence=CONFIDENCE, lookback=LOOKBACK, decay=decay)
    return book(accounts // 10, accounts, 50, LOOKBACK - 1 + days, margin=margin)


def arrays(scenario: fc.Scenario) -> tuple[Any, Any]:
    """The peer's inputs: notionals as [account, instrument], and moves as [day, instrument]."""
    names, positions = scenario.market.class_names, scenario.arrangements["today"].ccps[0].positions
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
    shocks, changes = moves / deviation[:-1], np.empty((len(notional), LOOKBACK))
    margins = np.empty((len(moves) + 1 - LOOKBACK, len(notional)))
    for day in range(len(margins)):
        exposure = notional if decay is None else notional * deviation[day + LOOKBACK]
        np.matmul(exposure, shocks[day : day + LOOKBACK].T, out=changes)
        changes.partition(RANK - 1, axis=1)
        margins[day] = -changes[:, RANK - 1]
    return np.maximum(margins, 0)


def backtests() -> None:
    """The whole of `fc.backtest`, with its plan and tables, against NumPy's margins alone."""
    print(f"{'back-test, seconds':42}{'fastclear':>13}{'NumPy':>13}{'speed':>10}")
    for name, decay in {"unfiltered": None, "filtered": DECAY}.items():
        scenario = job(decay, days=100 if QUICK else DAYS)
        ours, peer = (
            partial(fc.backtest, scenario),
            partial(numpy_margins, *arrays(scenario), decay),
        )
        by_day = ours().days["initial_margin"].to_numpy().reshape(-1, len(scenario.market.members))
        np.testing.assert_allclose(by_day.sum(axis=1), peer().sum(axis=1), rtol=1e-10)
        rounds = [[best_time(x, 1)[0] for x in (ours, peer)] for _ in range(1 if QUICK else 3)]
        mine, theirs = np.min(rounds, axis=0)
        print(f"{name:42}{mine:13.3f}{theirs:13.3f}{theirs / mine:9.1f}x", flush=True)
    peak = peak_of(
        "from benchmarks.bench_backtest import DECAY, job\n"
        f"fc.backtest(job(DECAY, 2000, {100 if QUICK else DAYS}))"
    )
    print(f"{'filtered, ten times the accounts':42}{peak:10,.0f} MB")


class Backtest:
    params = ((DECAY,), (200,)) if QUICK else ((None, DECAY), (200, 2000))
    param_names = ("decay", "accounts")

    def setup(self, decay: float | None, accounts: int) -> None:
        self.scenario = job(decay, accounts)
        fc.backtest(self.scenario)

    def time_backtest(self, decay: float | None, accounts: int) -> None:
        fc.backtest(self.scenario)

    def peakmem_backtest(self, decay: float | None, accounts: int) -> None:
        fc.backtest(self.scenario)
