"""The quantities that the paper's claims and figures name.

The baseline is 7 domestic and 20 foreign members, with a volatility and a weight of 1. The closed
forms serve where a market cannot be built: a fraction of a member, or a million of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fastclear as fc
from fastclear.studies.claims import Measures
from fastclear.studies.figures import Points
from fastclear.studies.linked_ccps.market import FOREIGN, Exposure, exposure
from fastclear.studies.linked_ccps.sampled import link_losses

forms = fc.formulas.linked_ccps

break_even = partial(forms.break_even_domestic, foreign=FOREIGN)


def engine(quantity: str) -> Callable[..., Any]:
    """One field of `Exposure`, for each element of the arguments."""
    return np.vectorize(lambda **given: getattr(exposure(**given), quantity), otypes=[np.float64])


def link_gap(domestic: Any, foreign: Any = FOREIGN, ccp_weight: float = 1) -> Any:
    """System exposure, linked less unlinked."""
    given = {"domestic": domestic, "foreign": foreign, "ccp_weight": ccp_weight}
    return forms.system_exposure("linked", **given) - forms.system_exposure("unlinked", **given)


def per_member(arrangement: Any, domestic: Any, ccp_weight: float = 1) -> Any:
    """System exposure over the number of members."""
    total = engine("system")(arrangement=arrangement, domestic=domestic, ccp_weight=ccp_weight)
    return total / (domestic + FOREIGN)


def _ccp_per_member(country: str, domestic: Any, **given: Any) -> Any:
    return engine(f"{country}_ccp")(domestic=domestic, **given) / (domestic + FOREIGN)


def _gap_per_member(domestic: Any, ccp_weight: float) -> Any:
    return per_member("linked", domestic, ccp_weight) - per_member("unlinked", domestic, ccp_weight)


def _engine_ties() -> Points:
    """System exposure is linear in the CCPs' weight, so two weights give the engine's own tie."""
    domestic = np.arange(2, 11)
    at_0, at_1 = _gap_per_member(domestic, 0), _gap_per_member(domestic, 1)
    return Points(at_0 / (at_0 - at_1), domestic)


def _slope(arrangement: Any, domestic: Any) -> Any:
    return per_member(arrangement, domestic + 1) - per_member(arrangement, domestic)


def _bilateral_excess(arrangement: Any, domestic: Any) -> Any:
    level, slope = (
        f("bilateral", domestic) - f(arrangement, domestic) for f in (per_member, _slope)
    )
    return np.minimum(level, slope)


def _global_lead(**given: Any) -> Any:
    system = partial(engine("system"), **given)
    others = [system(arrangement=name) for name in ("bilateral", "unlinked", "linked")]
    return np.min(others, axis=0) - system(arrangement="global")


def _foreign_ccp_saving(domestic: Any) -> Any:
    at_ccp = partial(engine("foreign_ccp"), domestic=domestic)
    return at_ccp(arrangement="unlinked") - at_ccp(arrangement="linked")


def _volatility_for_trades(multiple: int, trades: int) -> float:
    scaled = exposure("global", domestic=1, foreign=trades, volatility=multiple)
    more = exposure("global", domestic=1, foreign=trades * multiple**2)
    return scaled.domestic_member / more.domestic_member


MEASURES: Measures = {
    **{quantity: engine(quantity) for quantity in Exposure._fields},
    "global_lead": _global_lead,
    "bilateral_excess": _bilateral_excess,
    "slope_per_member": _slope,
    "foreign_ccp_saving": _foreign_ccp_saving,
    "volatility_for_trades": _volatility_for_trades,
    "link_gap": link_gap,
    "link_gap_at_a_third": lambda domestic: link_gap(domestic, 3 * domestic),
    "break_even": break_even,
    "break_even_share": lambda foreign=FOREIGN: break_even(foreign=foreign) / foreign,
    "break_even_from_two": lambda ccp_weight: np.maximum(break_even(ccp_weight=ccp_weight), 2),
    "tie": lambda ccp_weight: Points([break_even(ccp_weight=ccp_weight)], [0]),
    "engine_ties": _engine_ties,
    "per_member": per_member,
    "ccp_per_member": _ccp_per_member,
    "gap_per_member": _gap_per_member,
    "link_losses": link_losses,
    "break_even_weight": partial(forms.break_even_ccp_weight, foreign=FOREIGN),
}
