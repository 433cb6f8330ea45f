"""The ratios of Ghamami and Glasserman (2016), for Gaussian changes in value.

Cleared cost over bilateral cost is `netting_ratio / break_even_ratio`, the paper's r1 / r2.
Numeric arguments broadcast against each other.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from fastclear.errors import InputError
from fastclear.formulas.domains import (
    POSITIVE,
    Domain,
    Floats,
    at_least,
    check_at_most,
    checked,
    whole_from,
    within,
)
from fastclear.model.cost_rates import CostRates
from fastclear.model.roster import Words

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

_LEVEL = Domain("from 0.5 to below 1", lambda x: (x >= 0.5) & (x < 1))
_DOMAINS = {
    "covariance": Domain("finite", np.isfinite),
    "deviations": at_least(0),
    "counterparties": at_least(1),
    "classes": whole_from(1),
    "ccps": whole_from(1),
    "correlation": within(-1, 1),
    "class_correlation": within(-1, 1),
    "counterparty_correlation": within(-1, 1),
    "margin_confidence": _LEVEL,
    "stress_confidence": _LEVEL,
    "concentration": within(0, 1),
    "period_ratio": POSITIVE,
}


def netting_ratio(covariance: ArrayLike, *, netting: Literal["full", "partial"] = "full") -> Floats:
    """r1: a member's risk with one CCP for each class, over its bilateral risk. Equation 37.

    Args:
        covariance: At `[..., j, k, m, l]`, that of the member's changes in value against
            counterparty `j` in class `k` and against `m` in `l`.
        netting: "full", or "partial" if classes do not net bilaterally.

    Returns:
        The ratio, for each matrix.

    Examples:
        >>> import numpy as np
        >>> x = fc.formulas.clearing_cost.netting_ratio(np.eye(8).reshape(4, 2, 4, 2))
        >>> round(float(x), 3)
        0.707
    """
    (matrix,) = checked(_DOMAINS, covariance=covariance)
    if matrix.ndim < 4 or matrix.shape[-4:-2] != matrix.shape[-2:] or not matrix.size:
        raise InputError(
            "covariance: its shape should end (counterparties, classes, counterparties, classes), "
            f"but is {matrix.shape}."
        )

    def risk(sets: str) -> Floats:
        variance = np.einsum(sets, matrix)
        if (variance < -1e-10 * np.abs(matrix).max()).any():
            raise InputError("covariance: a netting set has a negative variance. Check the matrix.")
        return np.sqrt(np.maximum(variance, 0)).sum(axis=-1)

    bilateral = risk("...jkjl->...j") if _is_full(netting) else risk("...jkjk->...jk").sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return risk("...jkmk->...k") / bilateral


def uniform_netting_ratio(
    *,
    counterparties: ArrayLike,
    classes: ArrayLike,
    class_correlation: ArrayLike = 0.0,
    counterparty_correlation: ArrayLike = 0.0,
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
    others, kinds, across_classes, across_others = checked(
        _DOMAINS,
        counterparties=counterparties,
        classes=classes,
        class_correlation=class_correlation,
        counterparty_correlation=counterparty_correlation,
    )
    cleared = _pooled(others, across_others, "counterparty_correlation")
    bilateral = _pooled(kinds, across_classes, "class_correlation")
    with np.errstate(divide="ignore", invalid="ignore"):
        return cleared / (bilateral if _is_full(netting) else np.ones_like(bilateral))


def fragmentation_factor(*, ccps: ArrayLike = 2, correlation: ArrayLike = 0.0) -> Floats:
    """What multiplies r1 when each class is split over equal books at several CCPs. Section 4.3.

    Args:
        ccps: How many CCPs share each class.
        correlation: Between a member's books at two of them.

    Returns:
        The factor: 1 where splitting loses no netting.

    Examples:
        >>> x = fc.formulas.clearing_cost.fragmentation_factor(ccps=2)
        >>> round(float(x), 3)
        1.414
    """
    count, between = checked(_DOMAINS, ccps=ccps, correlation=correlation)
    with np.errstate(divide="ignore"):
        return 1 / _pooled(count, between, "correlation")


def break_even_ratio(
    *,
    margin_confidence: ArrayLike,
    stress_confidence: ArrayLike,
    concentration: ArrayLike,
    period_ratio: ArrayLike = 2.0,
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
    margin, beyond, share, periods = _quantiles(
        margin_confidence, stress_confidence, concentration=concentration, period_ratio=period_ratio
    )
    fund, exposure = beyond * share, _excess(margin)
    bank, ccp = rates.bank_risk_weight, rates.ccp_risk_weight
    weighted = ccp * _excess(np.zeros(())) + np.maximum(ccp * fund, bank * (exposure - fund))
    on_capital = rates.cost_of_capital * rates.capital_ratio
    bilateral = rates.cost_of_collateral * margin + on_capital * bank * exposure
    cleared = rates.cost_of_collateral * (margin + fund) + on_capital * weighted
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(periods) * bilateral / cleared


def margin_to_fund(
    *, margin_confidence: ArrayLike, stress_confidence: ArrayLike, concentration: ArrayLike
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
    margin, beyond, share = _quantiles(
        margin_confidence, stress_confidence, concentration=concentration
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return margin / (beyond * share)


def concentration(deviations: ArrayLike) -> Floats:
    """The two largest members' share of the standard deviations on the last axis. Equation 24.

    Args:
        deviations: Each member's standard deviation at the CCP.

    Returns:
        A share, up to 1.

    Examples:
        >>> x = fc.formulas.clearing_cost.concentration([4, 3, 2, 1])
        >>> round(float(x), 1)
        0.7
    """
    risks = np.atleast_1d(checked(_DOMAINS, deviations=deviations)[0])
    if not risks.sum(axis=-1).all():
        raise InputError("deviations: no member has any risk. Give at least one positive value.")
    return np.sort(risks)[..., -2:].sum(axis=-1) / risks.sum(axis=-1)


def conditional_confidence(*, margin_confidence: ArrayLike, stress_confidence: ArrayLike) -> Floats:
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
    margin, stress = _levels(margin_confidence, stress_confidence)
    return (stress - margin) / (1 - margin)


def floor_concentration(
    *, margin_confidence: ArrayLike, stress_confidence: ArrayLike, rates: CostRates | None = None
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
    margin, beyond = _quantiles(margin_confidence, stress_confidence)
    weights = rates.bank_risk_weight + rates.ccp_risk_weight
    with np.errstate(divide="ignore", invalid="ignore"):
        return rates.bank_risk_weight * _excess(margin) / (weights * beyond)


def _excess(level: Floats) -> Floats:
    return np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi) - level * special.ndtr(-level)


def _pooled(count: Floats, correlation: Floats, name: str) -> Floats:
    """The standard deviation of the mean of `count` equally correlated unit positions."""
    variance = correlation + (1 - correlation) / count
    if (impossible := variance < -1e-12).any():
        many = count[impossible][0]
        raise InputError(f"{name}: among {many:g} it cannot be below {-1 / (many - 1):g}.")
    return np.sqrt(np.maximum(variance, 0))


def _levels(margin: ArrayLike, stress: ArrayLike, **others: ArrayLike) -> tuple[Floats, ...]:
    arrays = checked(_DOMAINS, margin_confidence=margin, stress_confidence=stress, **others)
    check_at_most("margin_confidence", arrays[0], "stress_confidence", arrays[1])
    return arrays


def _quantiles(margin: ArrayLike, stress: ArrayLike, **others: ArrayLike) -> tuple[Floats, ...]:
    """Margin, and the stress loss beyond it, in standard deviations; then the `others`."""
    low, high, *rest = _levels(margin, stress, **others)
    return special.ndtri(low), special.ndtri(high) - special.ndtri(low), *rest


def _is_full(netting: str) -> bool:
    return Words("netting", ("full", "partial")).pick(netting, "netting") == "full"


def _rates(rates: CostRates | None) -> CostRates:
    if not isinstance(rates, CostRates | None):
        raise InputError(f"rates: should be a fastclear.CostRates, but is {rates!r:.60}.")
    return rates or CostRates()
