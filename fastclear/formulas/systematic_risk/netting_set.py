"""Margin and exposure of one netting set of unit trades, from which all else is built."""

import numpy as np
from scipy import special

from fastclear.formulas.domains import (
    FINITE,
    FRACTION,
    POSITIVE,
    Floats,
    Numbers,
    at_least,
    check_at_most,
    formula,
    mean_excess,
    whole_from,
    within,
)

DOMAINS = {
    "members": at_least(2),
    "classes": whole_from(1),
    "cleared_classes": whole_from(0),
    "trades": at_least(0),
    "net_position": FINITE,
    "volatility": at_least(0),
    "market_correlation": within(-1, 1),
    "member_market_correlation": within(-1, 1),
    "default_correlation": within(0, 1),
    "correlation": within(0, 1),
    "pd": within(0, 1),
    "count": whole_from(0),
    "confidence": FRACTION,
    "bilateral_confidence": FRACTION,
    "ccp_confidence": FRACTION,
    "market_quantile": FRACTION,
    "period_ratio": POSITIVE,
}


def deviations_in(confidence: Floats | None) -> Numbers:
    """A margin in standard deviations."""
    return 0.0 if confidence is None else special.ndtri(confidence)


def _net(trades: Floats, net_position: Floats | None) -> Floats:
    net = trades if net_position is None else net_position
    check_at_most("net_position, long or short", np.abs(net), "the number of trades", trades)
    return net


def deviation(trades: Floats, net: Floats, correlation: Floats) -> Floats:
    """Standard deviation of a set, at a volatility of 1."""
    return np.sqrt((net * correlation) ** 2 + trades * (1 - correlation**2))


def unit_exposure(
    trades: Floats,
    net: Floats,
    correlation: Floats,
    confidence: Floats | None,
    quantile: Floats | None,
) -> Floats:
    """Expected exposure of a set, at a volatility of 1."""
    spread = deviation(trades, net, correlation)
    if quantile is None:
        return spread * mean_excess(deviations_in(confidence))
    short_by = deviations_in(confidence) * spread - net * correlation * special.ndtri(quantile)
    residual = np.sqrt(trades * (1 - correlation**2))
    random = residual * mean_excess(short_by / residual)
    return np.where(residual > 0, random, np.maximum(-short_by, 0))


@formula(DOMAINS)
def margin_adjustment(confidence: Numbers) -> Floats:
    """Expected exposure beyond a margin at `confidence`, per standard deviation (eq. 11).

    Args:
        confidence: The level of the margin.

    Returns:
        A multiple of the set's standard deviation.

    Examples:
        >>> round(float(fc.formulas.systematic_risk.margin_adjustment(0.5)), 3)
        0.399
    """
    return mean_excess(special.ndtri(confidence))


@formula(DOMAINS)
def equivalent_confidence(confidence: Numbers, *, period_ratio: Numbers) -> Floats:
    """The confidence that a margin gives over a period `period_ratio` times its own.

    A five-day margin at 99% is a ten-day margin at 95.0%; section 3.4 prints 88%.

    Args:
        confidence: The level of the margin.
        period_ratio: The other period over the margin's own.

    Returns:
        The level over the other period.

    Examples:
        >>> round(float(fc.formulas.systematic_risk.equivalent_confidence(0.99, period_ratio=2)), 3)
        0.95
    """
    return special.ndtr(special.ndtri(confidence) / np.sqrt(period_ratio))


@formula(DOMAINS)
def initial_margin(
    *,
    trades: Numbers,
    market_correlation: Numbers,
    confidence: Numbers,
    net_position: Numbers | None = None,
    volatility: Numbers = 1.0,
) -> Floats:
    """Value-at-risk margin on a set of unit `trades` (eqs. 9 and 12).

    Args:
        trades: How many unit trades the set holds.
        market_correlation: Each trade's correlation with the market factor.
        confidence: The level of the margin.
        net_position: The long trades less the short ones; by default all are long.
        volatility: The standard deviation of one trade's change in value.

    Returns:
        The margin that either side posts.

    Examples:
        >>> x = fc.formulas.systematic_risk.initial_margin(
        ...     trades=4, market_correlation=0, confidence=0.99
        ... )
        >>> round(float(x), 3)
        4.653
    """
    spread = deviation(trades, _net(trades, net_position), market_correlation)
    return volatility * special.ndtri(confidence) * spread


@formula(DOMAINS)
def netting_set_exposure(
    *,
    trades: Numbers,
    market_correlation: Numbers,
    net_position: Numbers | None = None,
    volatility: Numbers = 1.0,
    confidence: Numbers | None = None,
    market_quantile: Numbers | None = None,
) -> Floats:
    """Expected exposure, beyond margin, on a set of unit `trades`.

    `net_position` is the long trades less the short ones; by default all are long. Summed over a
    member's sets, this gives Propositions 1 and 2 for any mix of long and short trades.

    Args:
        trades: How many unit trades the set holds.
        market_correlation: Each trade's correlation with the market factor.
        net_position: The long trades less the short ones.
        volatility: The standard deviation of one trade's change in value.
        confidence: The level of the margin; None for no margin.
        market_quantile: The quantile at which the market factor is pinned.

    Returns:
        The mean of the set's value beyond margin, floored at zero.

    Examples:
        >>> x = fc.formulas.systematic_risk.netting_set_exposure(trades=4, market_correlation=0)
        >>> round(float(x), 3)
        0.798
    """
    net = _net(trades, net_position)
    return volatility * unit_exposure(trades, net, market_correlation, confidence, market_quantile)
