"""Defaults and the losses that they cause: Propositions 12 and 13, and appendix B."""

import numpy as np
from scipy import special

from fastclear.formulas.domains import Floats, Numbers, formula, whole_from, within
from fastclear.formulas.systematic_risk.exposure import netting_set_exposure


@formula()
def conditional_pd(
    *, pd: Numbers, member_market_correlation: Numbers, market_quantile: Numbers
) -> Floats:
    """A member's probability of default in one state of the market.

    `member_market_correlation` is the `market_correlation` of a scenario's members. Eq. 159
    omits the division by the member's own volatility, and so does not average to `pd`.

    Args:
        pd: A member's probability of default.
        member_market_correlation: The correlation of a member's assets with the market factor.
        market_quantile: The quantile at which the market factor is pinned.

    Returns:
        A probability.

    Examples:
        >>> x = fc.formulas.systematic_risk.conditional_pd(
        ...     pd=0.05, member_market_correlation=0.6, market_quantile=0.05
        ... )
        >>> round(float(x), 3)
        0.205
    """
    gap = special.ndtri(pd) - member_market_correlation * special.ndtri(market_quantile)
    own = np.sqrt(1 - member_market_correlation**2)
    return np.where(own > 0, special.ndtr(gap / own), gap > 0)[()]


@formula()
def bilateral_loss(
    *,
    classes: Numbers,
    net_position: Numbers,
    market_correlation: Numbers,
    pd: Numbers,
    member_market_correlation: Numbers,
    market_quantile: Numbers,
    volatility: Numbers = 1.0,
    bilateral_confidence: Numbers | None = None,
) -> Floats:
    """A member's expected loss on one counterparty, in one state of the market (Proposition 12).

    `net_position` is the classes in which the member is long less those in which it is short.
    The sum over counterparties is the member's loss.

    Args:
        classes: How many asset classes each pair trades.
        net_position: The long trades less the short ones.
        market_correlation: Each trade's correlation with the market factor.
        pd: A member's probability of default.
        member_market_correlation: The correlation of a member's assets with the market factor.
        market_quantile: The quantile at which the market factor is pinned.
        volatility: The standard deviation of one trade's change in value.
        bilateral_confidence: The level of bilateral margin; None for no margin.

    Returns:
        The expected loss, with no recovery.

    Examples:
        >>> x = fc.formulas.systematic_risk.bilateral_loss(
        ...     classes=4, net_position=4, market_correlation=0, pd=0.1,
        ...     member_market_correlation=0, market_quantile=0.5
        ... )
        >>> round(float(x), 4)
        0.0798
    """
    exposure = netting_set_exposure(
        trades=classes,
        net_position=net_position,
        market_correlation=market_correlation,
        volatility=volatility,
        confidence=bilateral_confidence,
        market_quantile=market_quantile,
    )
    return exposure * conditional_pd(
        pd=pd, member_market_correlation=member_market_correlation, market_quantile=market_quantile
    )


@formula()
def ccp_loss_given_default(
    *,
    members: Numbers,
    net_position: Numbers,
    market_correlation: Numbers,
    market_quantile: Numbers,
    cleared_classes: Numbers = 1,
    volatility: Numbers = 1.0,
    ccp_confidence: Numbers | None = None,
) -> Floats:
    """The CCP's expected loss on one defaulter, in one state of the market (Proposition 13).

    `net_position` is the defaulter's cleared long trades less its short ones, over all cleared
    classes. The sum over defaulters is the CCP's loss.

    Args:
        members: How many members the market has.
        net_position: The long trades less the short ones.
        market_correlation: Each trade's correlation with the market factor.
        market_quantile: The quantile at which the market factor is pinned.
        cleared_classes: How many of them the CCP clears.
        volatility: The standard deviation of one trade's change in value.
        ccp_confidence: The level of margin at the CCP; None for no margin.

    Returns:
        The expected loss, with no recovery.

    Examples:
        >>> x = fc.formulas.systematic_risk.ccp_loss_given_default(
        ...     members=5, net_position=4, market_correlation=0, market_quantile=0.5
        ... )
        >>> round(float(x), 3)
        0.798
    """
    return netting_set_exposure(
        trades=cleared_classes * (members - 1),
        net_position=-net_position,
        market_correlation=market_correlation,
        volatility=volatility,
        confidence=ccp_confidence,
        market_quantile=market_quantile,
    )


@formula()
def asset_correlation(
    *, member_market_correlation: Numbers, default_correlation: Numbers
) -> Floats:
    """Correlation of two members' asset values, through the market and beyond it (eq. 176).

    Args:
        member_market_correlation: The correlation of a member's assets with the market factor.
        default_correlation: The correlation of the rest of two members' assets.

    Returns:
        A correlation.

    Examples:
        >>> x = fc.formulas.systematic_risk.asset_correlation(
        ...     member_market_correlation=0.5, default_correlation=0.2
        ... )
        >>> round(float(x), 1)
        0.4
    """
    through_market = member_market_correlation**2
    return through_market + (1 - through_market) * default_correlation


@formula(members=whole_from(1), correlation=within(0, 1))
def default_count_probability(
    count: Numbers, *, members: Numbers, pd: Numbers, correlation: Numbers
) -> Floats:
    """The probability that exactly `count` members default (eq. 183).

    Args:
        count: How many default.
        members: How many members the market has.
        pd: A member's probability of default.
        correlation: That of their asset values; see `asset_correlation`.

    Returns:
        A probability.

    Examples:
        >>> x = fc.formulas.systematic_risk.default_count_probability(
        ...     1, members=2, pd=0.1, correlation=0
        ... )
        >>> round(float(x), 2)
        0.18
    """
    each = np.vectorize(_count_probability, otypes=[np.float64])
    return each(count, members, pd, correlation)[()]


def _count_probability(count: float, members: float, pd: float, correlation: float) -> float:
    """A binomial mixed over the common factor, by the trapezoid rule around the peak."""
    survivors = members - count
    if correlation == 1 or pd in (0, 1):
        # All default together, or none does.
        return {members: pd, 0: 1 - pd}.get(count, 0.0)
    ways = -np.log1p(members) - special.betaln(count + 1, survivors + 1)

    def log_density(factor: Floats) -> Floats:
        bound = (special.ndtri(pd) - np.sqrt(correlation) * factor) / np.sqrt(1 - correlation)
        binomial = count * special.log_ndtr(bound) + survivors * special.log_ndtr(-bound)
        return ways + binomial - factor**2 / 2

    # The density is log-concave, so each pass can close in on where it is not negligible.
    nodes = np.linspace(-40, 40, 201)
    for _ in range(4):
        logs = log_density(nodes)
        kept = np.flatnonzero(logs > logs.max() - 50)
        nodes = np.linspace(nodes[max(kept[0] - 1, 0)], nodes[min(kept[-1] + 1, 200)], 201)
    sharpness = np.sqrt(1 + members * correlation / (1 - correlation))
    steps = int(min(2 * sharpness * (nodes[-1] - nodes[0]), 1e6)) + 100
    nodes, step = np.linspace(nodes[0], nodes[-1], steps, retstep=True)
    return float(np.exp(log_density(nodes)).sum() * step / np.sqrt(2 * np.pi))
