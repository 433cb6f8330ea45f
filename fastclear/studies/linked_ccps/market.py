"""The paper's two countries as a scenario, in its four arrangements."""

from functools import lru_cache
from typing import NamedTuple

import pyarrow as pa

import fastclear as fc
from fastclear.show.declared import rows_with

ARRANGEMENTS = ("bilateral", "global", "unlinked", "linked")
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


def scenario(domestic: int, foreign: int = FOREIGN, volatility: float = 1) -> fc.Scenario:
    """The paper's model: no margin and no defaults."""
    return fc.Scenario(market=market(domestic, foreign, volatility), arrangements=arrangements())


class Exposure(NamedTuple):
    """One arrangement's expected exposures. `system` and the two CCPs' are weighted."""

    system: float
    all_members: float
    domestic_member: float
    foreign_member: float
    domestic_ccp: float
    foreign_ccp: float


def exposure(
    arrangement: str,
    domestic: int = 7,
    foreign: int = FOREIGN,
    ccp_weight: float = 1,
    volatility: float = 1,
) -> Exposure:
    """From the general engine, which routes and nets the trades."""
    result = _system_exposure(domestic, foreign, ccp_weight, volatility)
    (total,), members, ccps = (
        rows_of(table, arrangement) for table in (result.totals, result.members, result.ccps)
    )
    at_ccp = {row["ccp"]: row["weighted_exposure"] for row in ccps}
    return Exposure(
        system=total["system_exposure"],
        all_members=total["member_exposure"],
        domestic_member=members[0]["expected_exposure"],
        foreign_member=members[-1]["expected_exposure"],
        domestic_ccp=at_ccp.get("Domestic", 0.0),
        foreign_ccp=at_ccp.get("Foreign", 0.0),
    )


def rows_of(table: pa.Table, arrangement: str) -> list[dict]:
    """One arrangement's rows of a result's table."""
    return rows_with(table, arrangement=arrangement).to_pylist()


@lru_cache(maxsize=256)
def _system_exposure(domestic: int, foreign: int, weight: float, volatility: float) -> fc.Result:
    return fc.system_exposure(scenario(domestic, foreign, volatility), ccp_weight=weight)
