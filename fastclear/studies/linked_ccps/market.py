"""The paper's two countries as a scenario, in its four arrangements."""

from functools import lru_cache

import fastclear as fc

ARRANGEMENTS = ("bilateral", "global", "unlinked", "linked")
DOMESTIC = 7
FOREIGN = 20


def market(
    domestic: int, foreign: int = FOREIGN, volatility: float = 1, pd: float = 0
) -> fc.Market:
    """Every pair holds one trade. Trades are independent, so their direction does not matter."""
    names = [f"D{i + 1}" for i in range(domestic)] + [f"F{i + 1}" for i in range(foreign)]
    return fc.Market(
        members={
            "member": names,
            "pd": [pd] * len(names),
            "region": ["domestic"] * domestic + ["foreign"] * foreign,
        },
        classes={"asset_class": ["swaps"], "volatility": [volatility]},
        network=fc.Network(shape="ladder"),
    )


def arrangements(
    margin: fc.Margin | None = None,
    waterfall: fc.Waterfall | None = None,
    link_margin: fc.Margin | None = None,
) -> dict[str, fc.Arrangement]:
    """The paper's CCPs have no margin and no waterfall."""
    open_to_all = fc.CCP(
        name="Foreign", classes={"swaps": 1}, margin=margin or fc.Margin(), waterfall=waterfall
    )
    abroad = open_to_all.replace(region="foreign")
    home = open_to_all.replace(name="Domestic", region="domestic")
    link = fc.Link(between=("Domestic", "Foreign"), margin=link_margin or fc.Margin())
    return {
        "bilateral": fc.Arrangement(),
        "global": fc.Arrangement(ccps=(open_to_all,)),
        "unlinked": fc.Arrangement(ccps=(home, open_to_all)),
        "linked": fc.Arrangement(ccps=(home, abroad), links=(link,)),
    }


@lru_cache(maxsize=128)
def scenario(domestic: int, foreign: int = FOREIGN, volatility: float = 1) -> fc.Scenario:
    """The paper's model: no margin and no defaults."""
    return fc.Scenario(market=market(domestic, foreign, volatility), arrangements=arrangements())
