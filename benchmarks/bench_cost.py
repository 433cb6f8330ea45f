"""The cost of clearing, and both calibrations. All inputs are synthetic."""

import numpy as np

import fastclear as fc
from benchmarks.timing import QUICK
from fastclear.studies.clearing_cost import calibrate_netting_ratio, stand_in
from fastclear.studies.clearing_cost.markets import equal_banks


class Cost:
    """Every pair trades five classes, which are bilateral or cleared at five CCPs."""

    params = (25,) if QUICK else (25, 200)
    param_names = ("members",)

    def setup(self, members: int) -> None:
        self.scenario = equal_banks(members)
        fc.cost(self.scenario)

    def time_cost(self, members: int) -> None:
        fc.cost(self.scenario)

    def time_hybrid_netting(self, members: int) -> None:
        fc.cost(self.scenario, netting="hybrid")


class NettingRatio:
    """A million proposals for four counterparties, five classes and 31 months."""

    params = (2,) if QUICK else (1, 2)
    param_names = ("threads",)

    def setup(self, threads: int) -> None:
        self.tables = stand_in()
        calibrate_netting_ratio(*self.tables, threads=threads)

    def time_a_million_proposals(self, threads: int) -> None:
        calibrate_netting_ratio(
            *self.tables, variants=["constrained"], draws=10**6, threads=threads
        )


class Prices:
    """Twenty years of daily returns on ten series, fitted at a horizon of five days."""

    def setup(self) -> None:
        rng = np.random.default_rng(1)
        daily = 0.01 * rng.normal(size=(10, 5000)) / np.sqrt(rng.chisquare(4, 5000) / 2)
        self.returns = {f"series {n}": series for n, series in enumerate(daily)}
        self.time_calibrate()

    def time_calibrate(self) -> None:
        fc.calibrate(self.returns, market="series 0", values="log_returns")
