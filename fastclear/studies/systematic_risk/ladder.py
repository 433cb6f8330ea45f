"""Section 4's market as a scenario."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import fastclear as fc

VOLATILITY = 0.01


class Ladder(NamedTuple):
    """The paper's baseline, from its Tables 4 and 5.

    Each member is long every class against those after it, so the first is long throughout and
    the last is short. `long_size` and `short_size` multiply those two members' positions.
    """

    members: int = 16
    classes: int = 10
    cleared_classes: int = 1
    market_correlation: float = 0.43
    bilateral_confidence: float = 0.99
    ccp_confidence: float = 0.99
    pd: float = 0.05
    member_market_correlation: float = 0.1
    default_correlation: float = 0.05
    market_quantile: float | None = None
    long_size: float = 1.0
    short_size: float = 1.0

    def row(self, member: str) -> int:
        """The long, short or hedged member. In an even market the hedged one nets +1."""
        return {"long": 0, "hedged": (self.members - 1) // 2, "short": self.members - 1}[member]

    def scenario(self) -> fc.Scenario:
        """The arrangements `bilateral` and `cleared`, whose CCP shares losses pro rata."""
        names = np.array([f"M{i + 1}" for i in range(self.members)])
        classes = np.array([f"K{k + 1}" for k in range(self.classes)])
        market = fc.Market(
            members={
                "member": names,
                "pd": [self.pd] * self.members,
                "market_correlation": [self.member_market_correlation] * self.members,
                "default_correlation": [self.default_correlation] * self.members,
            },
            classes={
                "asset_class": classes,
                "volatility": [VOLATILITY] * self.classes,
                "market_correlation": [self.market_correlation] * self.classes,
            },
            **self._trades(names, classes),
        )
        margin = fc.Margin(confidence=self.bilateral_confidence)
        ccp = fc.CCP(
            name="CCP",
            classes=classes[-self.cleared_classes :].tolist(),
            margin=fc.Margin(confidence=self.ccp_confidence),
        )
        return fc.Scenario(
            market=market,
            dependence=fc.Dependence(market_quantile=self.market_quantile),
            arrangements={
                "bilateral": fc.Arrangement(margin=margin),
                "cleared": fc.Arrangement(margin=margin, ccps=(ccp,)),
            },
        )

    def _trades(self, names: NDArray[np.str_], classes: NDArray[np.str_]) -> dict[str, Any]:
        if self.long_size == self.short_size == 1:
            return {"network": fc.Network(shape="ladder")}
        size = np.array([self.long_size, *[1.0] * (self.members - 2), self.short_size])
        first, second = np.triu_indices(self.members, 1)
        pairs = {"member": names[first], "counterparty": names[second]}
        return {"positions": pairs | dict.fromkeys(classes.tolist(), size[first] * size[second])}
