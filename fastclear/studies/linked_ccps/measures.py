"""The quantities that the paper's claims and figures name.

The baseline is 7 domestic and 20 foreign members, with a volatility and a weight of 1. The closed
forms serve where a market cannot be built: a fraction of a member, or a million of them.
"""

from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa

import fastclear as fc
from fastclear.show.declared import rows_with
from fastclear.studies.claims import Measures, each
from fastclear.studies.linked_ccps.market import DOMESTIC, FOREIGN, arrangements, market, scenario

forms = fc.formulas.linked_ccps
break_even = partial(forms.break_even_domestic, foreign=FOREIGN)

_LINK_CONFIDENCES = (0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)
# The table, column and row of a result of `fc.system_exposure` that hold each exposure.
_EXPOSURES = {
    "system": ("totals", "system_exposure", {}),
    "all_members": ("totals", "member_exposure", {}),
    "domestic_member": ("members", "expected_exposure", {"member": "D1"}),
    "foreign_member": ("members", "expected_exposure", {"member": "F1"}),
    "domestic_ccp": ("ccps", "weighted_exposure", {"ccp": "Domestic"}),
    "foreign_ccp": ("ccps", "weighted_exposure", {"ccp": "Foreign"}),
}


@lru_cache(maxsize=256)
def _system_exposure(domestic: int, weight: float, **given: Any) -> fc.Result:
    return fc.system_exposure(scenario(domestic, **given), ccp_weight=weight)


@each
def exposure(
    holder: str, arrangement: str, domestic: int = DOMESTIC, ccp_weight: float = 1, **given: Any
) -> float:
    """From the general engine, which routes and nets the trades."""
    table, column, row = _EXPOSURES[holder]
    result = _system_exposure(domestic, ccp_weight, **given)
    return rows_with(result.tables[table], arrangement=arrangement, **row)[column][0].as_py()


def link_gap(domestic: Any, foreign: Any = FOREIGN, ccp_weight: float = 1) -> Any:
    """System exposure, linked less unlinked."""
    given = {"domestic": domestic, "foreign": foreign, "ccp_weight": ccp_weight}
    return forms.system_exposure("linked", **given) - forms.system_exposure("unlinked", **given)


def per_member(arrangement: Any, domestic: Any, ccp_weight: float = 1, of: str = "system") -> Any:
    """An exposure over the number of members."""
    return exposure(of, arrangement, domestic, ccp_weight) / (domestic + FOREIGN)


def _gap_per_member(domestic: Any, ccp_weight: float) -> Any:
    return per_member("linked", domestic, ccp_weight) - per_member("unlinked", domestic, ccp_weight)


def _engine_ties() -> dict[str, Any]:
    """System exposure is linear in the CCPs' weight, so two weights give the engine's own tie."""
    domestic = np.arange(2, 11)
    at_0, at_1 = _gap_per_member(domestic, 0), _gap_per_member(domestic, 1)
    return {"x": at_0 / (at_0 - at_1), "y": domestic}


def _slope(arrangement: Any, domestic: Any) -> Any:
    return per_member(arrangement, domestic + 1) - per_member(arrangement, domestic)


def _bilateral_excess(arrangement: Any, domestic: Any) -> Any:
    level, slope = (
        f("bilateral", domestic) - f(arrangement, domestic) for f in (per_member, _slope)
    )
    return np.minimum(level, slope)


def _global_lead(**given: Any) -> Any:
    lowest, *others = (
        exposure("system", name, **given) for name in ("global", "bilateral", "unlinked", "linked")
    )
    return np.min(others, axis=0) - lowest


def _volatility_for_trades(multiple: int, trades: int) -> float:
    member = partial(exposure, "domestic_member", "global", domestic=1)
    return member(foreign=trades, volatility=multiple) / member(foreign=trades * multiple**2)


@cache
def _links_in_default() -> pa.Table:
    """The paper's market with synthetic defaults, and an arrangement for each link margin.

    The CCPs are thinly resourced on purpose: only an exhausted waterfall passes a loss on.
    """
    margin = fc.Margin(confidence=0.9)
    waterfall = fc.Waterfall(cover=1, stress_confidence=0.95)
    linked = {
        f"{level:g}": arrangements(margin, waterfall, fc.Margin(confidence=level))["linked"]
        for level in _LINK_CONFIDENCES
    }
    with_defaults = fc.Scenario(market=market(DOMESTIC, pd=0.05), arrangements=linked)
    return fc.simulate(with_defaults, paths=1_000_000, seed=1).links


def _link_losses(ccp: str, column: str) -> dict[str, Any]:
    """How often, or how much, the other CCP's uncovered loss reaches this one."""
    rows = rows_with(_links_in_default(), ccp=ccp)
    return {"x": _LINK_CONFIDENCES, "y": rows[column], "y_se": rows[f"{column}_se"].to_numpy()}


MEASURES: Measures = {
    **{holder: partial(exposure, holder) for holder in _EXPOSURES},
    "global_lead": _global_lead,
    "bilateral_excess": _bilateral_excess,
    "slope_per_member": _slope,
    "foreign_ccp_saving": lambda domestic: (
        exposure("foreign_ccp", "unlinked", domestic) - exposure("foreign_ccp", "linked", domestic)
    ),
    "volatility_for_trades": _volatility_for_trades,
    "link_gap": link_gap,
    "link_gap_at_a_third": lambda domestic: link_gap(domestic, 3 * domestic),
    "break_even": break_even,
    "break_even_share": lambda foreign=FOREIGN: break_even(foreign=foreign) / foreign,
    "break_even_from_two": lambda ccp_weight: np.maximum(break_even(ccp_weight=ccp_weight), 2),
    "tie": lambda ccp_weight: {"x": [break_even(ccp_weight=ccp_weight)], "y": [0]},
    "engine_ties": _engine_ties,
    "per_member": per_member,
    "ccp_per_member": lambda country, **given: per_member(of=f"{country}_ccp", **given),
    "gap_per_member": _gap_per_member,
    "link_losses": _link_losses,
    "break_even_weight": partial(forms.break_even_ccp_weight, foreign=FOREIGN),
}
