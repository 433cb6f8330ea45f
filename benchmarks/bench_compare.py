"""`compare` against importance sampling, each to a 1% error on every member's expected loss.

The market is the 25 US dealers where the shared data folder is at hand, and otherwise a synthetic
one of the same shape.
"""

from pathlib import Path
from typing import Any

import numpy as np

import fastclear as fc
from benchmarks.timing import QUICK, best_time

REAL = Path(__file__).resolve().parents[2] / "shared" / "scenarios" / "us-dealers-2025"
MARKETS: dict[str, dict[str, Any]] = {
    "waterfalls": {"waterfalls": True},
    "waterfalls, yearly pd 0.3%": {"waterfalls": True, "annual_pd": 0.003},
    "no waterfall": {"waterfalls": False},
}
_CLEARED = {"rates": 0.5, "fx": 0.05, "credit": 0.45, "equity": 0.25, "commodity": 0.25}


def stand_in(waterfalls: bool) -> fc.Scenario:
    """25 synthetic dealers, of which the largest is thousands of times the smallest."""
    rng, names = np.random.default_rng(1), [f"D{n + 1}" for n in range(25)]
    size = 4e7 * 0.7 ** np.maximum(np.arange(25) - 3, 0)
    parts = zip(_CLEARED, (1, 0.4, 0.05, 0.06, 0.02), strict=True)
    notionals = {name: size * part * rng.uniform(0.6, 1.4, 25) for name, part in parts}
    market = fc.Market(
        members={"member": names, "pd": [0.01] * 25}
        | {"market_correlation": [0.6] * 25, "default_correlation": [0.3] * 25},
        classes={"asset_class": list(_CLEARED), "common_share": [0.4] * 5}
        | {"volatility": [0.006, 0.012, 0.004, 0.025, 0.04]}
        | {"market_correlation": [-0.2, 0.2, 0.3, 0.7, 0.3]},
        network=fc.Network(notionals={"member": names} | notionals),
        horizon_days=5,
    )
    rules = fc.Waterfall(
        cover=2,
        stress_confidence=0.997,
        skin_in_the_game=20,
        assessment_multiple=1,
        haircut_gains=True,
    )

    def ccp(name: str, classes: dict[str, float]) -> fc.CCP:
        margin = fc.Margin(confidence=0.99, period_days=5)
        return fc.CCP(
            name=name, classes=classes, margin=margin, waterfall=rules if waterfalls else None
        )

    bilateral = fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=10))
    arrangements = {
        "bilateral": bilateral,
        "ccp_per_class": bilateral.replace(ccps=[ccp(k, {k: x}) for k, x in _CLEARED.items()]),
        "single_ccp": fc.Arrangement(ccps=[ccp("All", dict.fromkeys(_CLEARED, 1.0))]),
    }
    dependence = fc.Dependence(copula="t", dof=4)
    return fc.Scenario(market=market, dependence=dependence, arrangements=arrangements)


def dealers(waterfalls: bool, annual_pd: float | None = None) -> fc.Scenario:
    file = REAL / ("waterfalls.toml" if waterfalls else "scenario.toml")
    scenario = fc.load(file) if REAL.is_dir() else stand_in(waterfalls)
    if annual_pd is None:
        return scenario
    members = scenario.market.members.drop_columns("pd").to_pydict()
    members["annual_pd"] = [annual_pd] * len(members["member"])
    return scenario.replace(market=scenario.market.replace(members=members))


def race(name: str) -> tuple[float, float]:
    """Seconds for `compare`, with its VaR and shortfall, and for `simulate`, which runs once."""
    scenario, precision = dealers(**MARKETS[name]), 0.2 if QUICK else 0.01
    fc.compare(scenario, precision, networks=1)
    fc.simulate(scenario, 1000, sampling="importance")
    return (
        best_time(lambda: fc.compare(scenario, precision, networks=1))[0],
        best_time(lambda: fc.simulate(scenario, sampling="importance", precision=precision), 1)[0],
    )


class Compare:
    params, param_names, timeout = (list(MARKETS)[: 1 if QUICK else None],), ("market",), 600

    def setup(self, market: str) -> None:
        self.scenario = dealers(**MARKETS[market])
        fc.compare(self.scenario, networks=1)

    def time_compare(self, market: str) -> None:
        fc.compare(self.scenario, networks=1)

    def time_eight_networks(self, market: str) -> None:
        fc.compare(self.scenario)

    def track_speedup_over_importance_sampling(self, market: str) -> float:
        ours, theirs = race(market)
        return theirs / ours


def compare() -> None:
    title = f"seconds to 1%, 25 {'US' if REAL.is_dir() else 'synthetic'} dealers"
    print(f"{title:42}{'compare':>13}{'simulate':>13}{'speed':>10}")
    for name in MARKETS:
        ours, theirs = race(name)
        print(f"{name:42}{ours:13.2f}{theirs:13.2f}{theirs / ours:9,.1f}x", flush=True)
