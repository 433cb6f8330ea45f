"""Rates and risk weights that turn margin and exposure into cost."""

from typing import Annotated, Literal

from pydantic import Field

from fastclear.model.spec import Amount, Share, Spec

Netting = Literal["full", "partial", "hybrid"]

# Basel's highest risk weight is 1250%.
_RiskWeight = Annotated[Amount, Field(le=12.5)]


class CostRates(Spec):
    """The `[cost]` table. The defaults are the baseline of Ghamami and Glasserman (2016).

    Args:
        cost_of_collateral: The yearly cost of funding a unit of margin or default fund.
        cost_of_capital: The yearly cost of a unit of capital.
        cost_of_ccp_capital: The yearly cost of a unit of a CCP's own money in its waterfall, paid
            in or only promised. By default `cost_of_capital`. Only totals include it.
        capital_ratio: Capital is this times a risk weight times expected exposure.
        bank_risk_weight: The risk weight of exposure to a bank.
        ccp_risk_weight: The risk weight of exposure to a CCP.
        count_skin_in_the_game: Whether a CCP's own money takes its share of default-fund capital,
            as in Basel CRE54.36.
        netting: Overrides every arrangement's `cross_class_netting`. "full" nets bilateral margin
            and exposure across classes, "partial" nets neither, and "hybrid" nets exposure alone.

    Examples:
        >>> import fastclear as fc
        >>> fc.CostRates(cost_of_capital="10%").cost_of_capital
        0.1
    """

    cost_of_collateral: Share = 0.007
    cost_of_capital: Share = 0.067
    cost_of_ccp_capital: Share | None = None
    capital_ratio: Share = 0.08
    bank_risk_weight: _RiskWeight = 0.20
    ccp_risk_weight: _RiskWeight = 0.02
    count_skin_in_the_game: bool = False
    netting: Netting | None = None
