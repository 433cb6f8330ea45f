"""Exact answers, sweeps and break-evens."""

import numpy as np

import fastclear as fc

_DEPENDENCE = {
    "gaussian": {},
    "t": {"copula": "t", "dof": 4},
    "t_defaults": {"copula": "t", "dof": 4, "applies_to": "defaults"},
    "t_pinned": {"copula": "t", "dof": 4, "market_quantile": 0.01},
}


def _scenario(members: int, dependence: str = "gaussian", uneven: bool = False) -> fc.Scenario:
    """The reference job, or a synthetic market of its shape in which no two members are alike."""
    rng, margin = np.random.default_rng(1), fc.Margin(confidence=0.99)
    names, classes = [f"M{i + 1}" for i in range(members)], [f"K{k + 1}" for k in range(10)]

    def around(value: float, count: int) -> np.ndarray:
        return value * rng.uniform(0.2, 1.8, count) if uneven else np.full(count, value)

    notionals = {
        "member": names * 10,
        "asset_class": [name for name in classes for _ in names],
        "notional": np.tile(rng.lognormal(0, 0.7, members), 10) * around(1, 10 * members),
    }
    market = fc.Market(
        members={
            "member": names,
            "pd": around(0.05, members),
            "market_correlation": around(0.1, members),
            "default_correlation": around(0.05, members),
        },
        classes={
            "asset_class": classes,
            "volatility": around(0.01, 10),
            "market_correlation": around(0.43, 10),
        },
        network=fc.Network(notionals=notionals) if uneven else fc.Network(shape="ladder"),
    )
    ccp = fc.CCP(name="CCP", classes={"K10": 1}, margin=margin)
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(**_DEPENDENCE[dependence]),  # type: ignore[arg-type]
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "cleared": fc.Arrangement(margin=margin, ccps=(ccp,)),
        },
    )


class Reference:
    def setup(self) -> None:
        self.scenario = _scenario(16)
        fc.exact(self.scenario)

    def time_exact(self) -> None:
        fc.exact(self.scenario)

    def time_sweep_of_79_sizes(self) -> None:
        fc.sweep(self.scenario, {"market.members.count": range(2, 81)})

    def time_break_even(self) -> None:
        fc.break_even(self.scenario, "arrangements.cleared.ccps.CCP.margin.confidence")

    def track_relative_error(self) -> float:
        return fc.exact(self.scenario).relative_error


class Uneven:
    params = ([200], list(_DEPENDENCE))
    param_names = ("members", "dependence")

    def setup(self, members: int, dependence: str) -> None:
        self.scenario = _scenario(members, dependence, uneven=True)
        fc.exact(_scenario(3))

    def time_exact(self, members: int, dependence: str) -> None:
        fc.exact(self.scenario)

    def track_relative_error(self, members: int, dependence: str) -> float:
        return fc.exact(self.scenario).relative_error
