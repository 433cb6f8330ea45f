"""The quantities that the rows of `data/studies/linked_ccps.csv` name.

The baseline is 7 domestic and 20 foreign members, with a volatility and a weight of 1. The closed
forms serve where a market cannot be built: a fraction of a member, or a million of them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import fastclear as fc
from fastclear.studies.claims import Measures
from fastclear.studies.linked_ccps.market import FOREIGN, Exposure, exposure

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
    "break_even_share": lambda: break_even() / FOREIGN,
    "break_even_weight": partial(forms.break_even_ccp_weight, foreign=FOREIGN),
}
