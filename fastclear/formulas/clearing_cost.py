"""The ratios of Ghamami and Glasserman (2016), for Gaussian changes in value.

Cleared cost over bilateral cost is `netting_ratio / break_even_ratio`, the paper's r1 / r2.
Numeric arguments broadcast against each other.
"""

from typing import Literal

import numpy as np
from scipy import special

from fastclear.errors import InputError
from fastclear.formulas.domains import Floats, Numbers, formula, mean_excess
from fastclear.model.cost_rates import CostRates

__all__ = [
    "break_even_ratio",
    "concentration",
    "conditional_confidence",
    "floor_concentration",
    "fragmentation_factor",
    "margin_to_fund",
    "netting_ratio",
    "uniform_netting_ratio",
]


@formula()
def netting_ratio(covariance: Numbers, *, netting: Literal["full", "partial"] = "full") -> Floats:
    """r1: a member's risk with one CCP for each class, over its bilateral risk. Equation 37.

    Args:
        covariance: At `[..., j, k, m, l]`, that of the member's changes in value against
            counterparty `j` in class `k` and against `m` in `l`.
        netting: "full", or "partial" if classes do not net bilaterally.

    Returns:
        The ratio, for each matrix.

    Examples:
        >>> import numpy as np
        >>> round(float(fc.formulas.clearing_cost.netting_ratio(np.eye(8).reshape(4, 2, 4, 2))), 3)
        0.707
    """
    shape = covariance.shape
    if len(shape) < 4 or shape[-4:-2] != shape[-2:] or not covariance.size:
        raise InputError(
            "covariance: its shape should end (counterparties, classes, counterparties, classes), "
            f"but is {shape}."
        )

    def risk(sets: str) -> Floats:
        variance = np.einsum(sets, covariance)
        if (variance < -1e-10 * np.abs(covariance).max()).any():
            raise InputError("covariance: a netting set has a negative variance. Check the matrix.")
        return np.sqrt(np.maximum(variance, 0)).sum(axis=-1)

    bilateral = risk("...jkjl->...j") if netting == "full" else risk("...jkjk->...jk").sum(axis=-1)
    return risk("...jkmk->...k") / bilateral


@formula()
def uniform_netting_ratio(
    *,
    counterparties: Numbers,
    classes: Numbers,
    class_correlation: Numbers = 0.0,
    counterparty_correlation: Numbers = 0.0,
    netting: Literal["full", "partial"] = "full",
) -> Floats:
    """r1 where every position has the same volatility. Section 4.4.

    Args:
        counterparties: How many the member faces.
        classes: How many asset classes each pair trades.
        class_correlation: Across classes, with one counterparty.
        counterparty_correlation: Across counterparties, in one class.
        netting: "full", or "partial" if classes do not net bilaterally.

    Returns:
        Cleared risk over bilateral risk.

    Examples:
        >>> x = fc.formulas.clearing_cost.uniform_netting_ratio(counterparties=4, classes=2)
        >>> round(float(x), 3)
        0.707
    """
    cleared = _pooled(counterparties, counterparty_correlation, "counterparty_correlation")
    bilateral = _pooled(classes, class_correlation, "class_correlation")
    return cleared / bilateral if netting == "full" else cleared


@formula()
def fragmentation_factor(*, ccps: Numbers = 2, correlation: Numbers = 0.0) -> Floats:
    """What multiplies r1 when each class is split over equal books at several CCPs. Section 4.3.

    Args:
        ccps: How many CCPs share each class.
        correlation: Between a member's books at two of them.

    Returns:
        The factor: 1 where splitting loses no netting.

    Examples:
        >>> round(float(fc.formulas.clearing_cost.fragmentation_factor(ccps=2)), 3)
        1.414
    """
    return 1 / _pooled(ccps, correlation, "correlation")


@formula()
def break_even_ratio(
    *,
    margin_confidence: Numbers,
    stress_confidence: Numbers,
    concentration: Numbers,
    period_ratio: Numbers = 2.0,
    rates: CostRates | None = None,
) -> Floats:
    """r2: clearing is cheaper when r1 is below this. Equations 34 and 36.

    Args:
        margin_confidence: The level of the margin.
        stress_confidence: The level of the stress that sizes a Cover 2 fund.
        concentration: The two largest members' share of risk; see `concentration`.
        period_ratio: The bilateral margin period of risk over the cleared one.
        rates: The costs, capital ratio and risk weights; by default those of `CostRates()`.

    Returns:
        The netting ratio at which both cost the same.

    Examples:
        >>> x = fc.formulas.clearing_cost.break_even_ratio(
        ...     margin_confidence=0.99, stress_confidence=0.999, concentration=0.25,
        ...     rates=fc.CostRates(cost_of_capital=0)
        ... )
        >>> round(float(x), 3)
        1.307
    """
    rates = _rates(rates)
    margin = special.ndtri(margin_confidence)
    fund = (special.ndtri(stress_confidence) - margin) * concentration
    exposure = mean_excess(margin)
    bank, ccp = rates.bank_risk_weight, rates.ccp_risk_weight
    weighted = ccp * mean_excess(0.0) + np.maximum(ccp * fund, bank * (exposure - fund))
    on_capital = rates.cost_of_capital * rates.capital_ratio
    bilateral = rates.cost_of_collateral * margin + on_capital * bank * exposure
    cleared = rates.cost_of_collateral * (margin + fund) + on_capital * weighted
    return np.sqrt(period_ratio) * bilateral / cleared


@formula()
def margin_to_fund(
    *, margin_confidence: Numbers, stress_confidence: Numbers, concentration: Numbers
) -> Floats:
    """A member's cleared margin over its Cover-2 fund contribution. Equation 26.

    Args:
        margin_confidence: The level of the margin.
        stress_confidence: The level of the stress that sizes a Cover 2 fund.
        concentration: The two largest members' share of risk; see `concentration`.

    Returns:
        The ratio, which is the same for every member.

    Examples:
        >>> x = fc.formulas.clearing_cost.margin_to_fund(
        ...     margin_confidence=0.99, stress_confidence=0.999, concentration=0.25
        ... )
        >>> round(float(x), 2)
        12.18
    """
    margin = special.ndtri(margin_confidence)
    return margin / ((special.ndtri(stress_confidence) - margin) * concentration)


@formula()
def concentration(deviations: Numbers) -> Floats:
    """The two largest members' share of the standard deviations on the last axis. Equation 24.

    Args:
        deviations: Each member's standard deviation at the CCP.

    Returns:
        A share, up to 1.

    Examples:
        >>> round(float(fc.formulas.clearing_cost.concentration([4, 3, 2, 1])), 1)
        0.7
    """
    risks = np.atleast_1d(deviations)
    if not risks.sum(axis=-1).all():
        raise InputError("deviations: no member has any risk. Give at least one positive value.")
    return np.sort(risks)[..., -2:].sum(axis=-1) / risks.sum(axis=-1)


@formula()
def conditional_confidence(*, margin_confidence: Numbers, stress_confidence: Numbers) -> Floats:
    """The chance that a loss beyond margin stays within the stress level. Equation 21.

    Args:
        margin_confidence: The level of the margin.
        stress_confidence: The level of the stress that sizes a Cover 2 fund.

    Returns:
        A probability.

    Examples:
        >>> x = fc.formulas.clearing_cost.conditional_confidence(
        ...     margin_confidence=0.99, stress_confidence=0.999
        ... )
        >>> round(float(x), 1)
        0.9
    """
    return (stress_confidence - margin_confidence) / (1 - margin_confidence)


@formula()
def floor_concentration(
    *, margin_confidence: Numbers, stress_confidence: Numbers, rates: CostRates | None = None
) -> Floats:
    """The concentration from which default-fund capital is at its floor. Remark 2.

    The floor is the CCP risk weight on the contribution. With equal members, concentration is
    2 / members.

    Args:
        margin_confidence: The level of the margin.
        stress_confidence: The level of the stress that sizes a Cover 2 fund.
        rates: The costs, capital ratio and risk weights; by default those of `CostRates()`.

    Returns:
        A share, as `concentration` gives.

    Examples:
        >>> x = fc.formulas.clearing_cost.floor_concentration(
        ...     margin_confidence=0.99, stress_confidence=0.999
        ... )
        >>> round(float(x), 3)
        0.004
    """
    rates = _rates(rates)
    margin = special.ndtri(margin_confidence)
    beyond = special.ndtri(stress_confidence) - margin
    weights = rates.bank_risk_weight + rates.ccp_risk_weight
    return rates.bank_risk_weight * mean_excess(margin) / (weights * beyond)


def _pooled(count: Floats, correlation: Floats, name: str) -> Floats:
    """The standard deviation of the mean of `count` equally correlated unit positions."""
    variance = correlation + (1 - correlation) / count
    if (impossible := variance < -1e-12).any():
        many = count[impossible][0]
        raise InputError(f"{name}: among {many:g} it cannot be below {-1 / (many - 1):g}.")
    return np.sqrt(np.maximum(variance, 0))


def _rates(rates: CostRates | None) -> CostRates:
    if not isinstance(rates, CostRates | None):
        raise InputError(f"rates: should be a fastclear.CostRates, but is {rates!r:.60}.")
    return rates or CostRates()
