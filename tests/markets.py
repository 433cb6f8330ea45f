"""Scenarios that several test files share. All are synthetic."""

from pathlib import Path

import numpy as np
import pytest

import fastclear as fc
from benchmarks.markets import REFERENCE_TOTALS, reference

__all__ = ["REFERENCE_TOTALS", "SHARED", "needs_shared", "reference", "uneven"]

SHARED = Path(__file__).resolve().parents[2] / "shared"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the shared data folder is absent")


def uneven(seed, members=7, waterfalls=False, links=False, contagion=None, **dependence):
    """A random market that uses every feature, with defaults common enough to test on."""
    rng = np.random.default_rng(seed)
    names = [f"Bank {i}" for i in rng.permutation(members)]
    classes, size = ["rates", "fx", "credit", "equity"], rng.lognormal(0, 0.7, members)
    trades = [
        (names[i], names[j], k, 100 * size[i] * size[j] * rng.normal())
        for i in range(members)
        for j in range(i)
        for k in classes
        if rng.random() < 0.8
    ]
    columns = ("member", "counterparty", "asset_class", "notional")
    market = fc.Market(
        members={
            "member": names,
            "pd": rng.uniform(0.03, 0.25, members),
            "market_correlation": rng.uniform(-0.3, 0.7, members),
            "default_correlation": rng.uniform(0, 0.5, members),
            "recovery": rng.uniform(0, 0.6, members),
            "region": ["north" if i < members // 2 else "south" for i in range(members)],
            "capital": [None, *(3 * size[1:])],
        },
        classes={
            "asset_class": classes,
            "volatility": rng.uniform(0.005, 0.03, 4),
            "market_correlation": rng.uniform(-0.6, 0.6, 4),
            "common_share": [0.4, 0.0, 0.25, 0.0],
        },
        positions={name: [trade[c] for trade in trades] for c, name in enumerate(columns)},
        horizon_days=5,
    )

    def waterfall(**layers):
        return fc.Waterfall(stress_confidence=0.93, **layers) if waterfalls else None

    margin = fc.Margin(confidence=0.9, period_days=10)
    north = fc.CCP(
        name="North",
        classes={"rates": 0.7, "fx": 0.7, "credit": 1.0},
        members=None if links else names[:-2],
        region="north" if links else None,
        margin=fc.Margin(confidence=0.8, period_days=3, two_way=True),
        waterfall=waterfall(cover=1, skin_in_the_game=0.1),
    )
    south = fc.CCP(
        name="South",
        classes={"rates": 0.6, "fx": 0.6},
        region="south" if links else None,
        margin=fc.Margin(confidence=0.6, measure="es"),
        waterfall=waterfall(cover=2, assessment_multiple=0.5, haircut_gains=True),
    )
    link = fc.Link(between=("North", "South"), margin=fc.Margin(confidence=0.6, period_days=4))
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(
            **{"class_correlation": 0.4, "pair_correlation": 0.3} | dependence
        ),
        contagion=contagion,
        arrangements={
            "bilateral": fc.Arrangement(margin=margin, cross_class_netting=seed % 2 == 0),
            "cleared": fc.Arrangement(margin=margin, ccps=[north, south], links=[link] * links),
        },
    )
