"""Closed forms of Kubitza, Pelizzon and Getmansky (2018), with their misprints corrected.

The market is even: each pair of `members` holds one unit, long or short, of each of `classes`.
Every contract has the same `volatility` and the same `market_correlation`, and is otherwise
independent of the rest. For any other market use `fastclear.exact`.

Numeric arguments may be arrays, which broadcast. A confidence of None or 0.5 means no margin.
`market_quantile` pins the market factor; margins stay unconditional.
"""

from fastclear.formulas.systematic_risk.break_even import (
    always_helps_confidence,
    break_even_classes,
    break_even_market_quantile,
    break_even_members,
    never_helps_confidence,
)
from fastclear.formulas.systematic_risk.exposure import (
    bilateral_exposure,
    cleared_exposure,
    equivalent_confidence,
    exposure_change,
    initial_margin,
    margin_adjustment,
    netting_set_exposure,
)
from fastclear.formulas.systematic_risk.losses import (
    asset_correlation,
    bilateral_loss,
    ccp_loss_given_default,
    conditional_pd,
    default_count_probability,
)

__all__ = [
    "always_helps_confidence",
    "asset_correlation",
    "bilateral_exposure",
    "bilateral_loss",
    "break_even_classes",
    "break_even_market_quantile",
    "break_even_members",
    "ccp_loss_given_default",
    "cleared_exposure",
    "conditional_pd",
    "default_count_probability",
    "equivalent_confidence",
    "exposure_change",
    "initial_margin",
    "margin_adjustment",
    "netting_set_exposure",
    "never_helps_confidence",
]
