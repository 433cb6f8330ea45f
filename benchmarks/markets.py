"""The named jobs. All are synthetic."""

from typing import Any

import numpy as np

import fastclear as fc

# Expected losses of the reference job, summed over members: bilateral, then cleared.
REFERENCE_TOTALS = (0.00229308297, 0.00224098599)


def _last_class_cleared(
    market: fc.Market, waterfall: fc.Waterfall | None = None, **dependence: Any
) -> fc.Scenario:
    margin = fc.Margin(confidence=0.99)
    classes = {market.class_names[-1]: 1.0}
    ccp = fc.CCP(name="CCP", classes=classes, margin=margin, waterfall=waterfall)
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(**dependence),
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "cleared": fc.Arrangement(margin=margin, ccps=(ccp,)),
        },
    )


def _tables(members: int, classes: int, pd: float, rng: Any = None) -> dict[str, Any]:
    """The paper's members and classes; with a generator, no two are alike."""

    def around(value: float, count: int) -> Any:
        return value * rng.uniform(0.2, 1.8, count) if rng else np.full(count, value)

    return {
        "members": {
            "member": [f"M{i + 1}" for i in range(members)],
            "pd": around(pd, members),
            "market_correlation": around(0.1, members),
            "default_correlation": around(0.05, members),
        },
        "classes": {
            "asset_class": [f"K{k + 1}" for k in range(classes)],
            "volatility": around(0.01, classes),
            "market_correlation": around(0.43, classes),
        },
    }


def reference(
    members: int = 16, pd: float = 0.05, waterfall: fc.Waterfall | None = None, **dependence: Any
) -> fc.Scenario:
    """Section 4 of Kubitza, Pelizzon and Getmansky (2018): the ladder, with one class cleared."""
    market = fc.Market(**_tables(members, 10, pd), network=fc.Network(shape="ladder"))
    return _last_class_cleared(market, waterfall, **dependence)


def uneven(members: int, **dependence: Any) -> fc.Scenario:
    """The reference job's shape, on a maximum-entropy network in which no two members are alike."""
    rng = np.random.default_rng(1)
    tables = _tables(members, 10, 0.05, rng)
    notionals = {
        "member": tables["members"]["member"] * 10,
        "asset_class": np.repeat(tables["classes"]["asset_class"], members).tolist(),
        "notional": np.tile(rng.lognormal(0, 0.7, members), 10)
        * rng.uniform(0.2, 1.8, 10 * members),
    }
    market = fc.Market(**tables, network=fc.Network(notionals=notionals))
    return _last_class_cleared(market, **dependence)


def scattered(members: int, classes: int, pairs: int, pd: float = 0.005) -> fc.Scenario:
    """This many pairs, chosen at random, each trading every class."""
    rng = np.random.default_rng(1)
    tables, (first, second) = _tables(members, classes, pd, rng), np.triu_indices(members, 1)
    chosen = np.repeat(rng.choice(len(first), pairs, replace=False), classes)
    names = np.array(tables["members"]["member"])
    positions = {
        "member": names[first[chosen]],
        "counterparty": names[second[chosen]],
        "asset_class": np.tile(tables["classes"]["asset_class"], pairs),
        "notional": rng.normal(size=len(chosen)),
    }
    return _last_class_cleared(fc.Market(**tables, positions=positions))
