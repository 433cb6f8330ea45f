"""The paper's stylised market as a scenario."""

import fastclear as fc

CLASSES = ("credit", "rates", "commodity", "equity", "currency")


def equal_banks(banks: int, cleared_days: float = 5) -> fc.Scenario:
    """Wholly bilateral against wholly cleared, with one Cover-2 CCP for each of five classes.

    Every position has a one-day deviation of 1. Classes have a correlation of 0.2, and
    counterparties none.
    """
    market = fc.Market(
        # Cost does not depend on pd.
        members={"member": [f"Bank {i + 1}" for i in range(banks)], "pd": [0.01] * banks},
        classes={"asset_class": list(CLASSES), "volatility": [1.0] * len(CLASSES)},
        network=fc.Network(shape="ladder"),
        horizon_days=1,
    )
    margin = fc.Margin(confidence=0.99, period_days=cleared_days)
    fund = fc.Waterfall(cover=2, stress_confidence=0.999)
    ccps = [fc.CCP(name=k, classes={k: 1.0}, margin=margin, waterfall=fund) for k in CLASSES]
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(pair_correlation=0.2),
        arrangements={
            "bilateral": fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=10)),
            "cleared": fc.Arrangement(ccps=tuple(ccps)),
        },
    )
