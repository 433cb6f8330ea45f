"""Margin and exposure of a netting set of unit trades, and of a member: Propositions 1 to 11."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from fastclear.formulas.domains import Floats, Numbers, check_at_most, formula, mean_excess

Book = Literal["long", "short", "hedged", "hedged_at_ccp", "flat"]

# Net position per trade: in each of the equally common kinds of bilateral set, and at the CCP.
_DIRECTIONS = {
    "long": ((1,), 1),
    "short": ((-1,), -1),
    "hedged": ((1, -1), 0),
    "hedged_at_ccp": ((1,), 0),
    "flat": ((0,), 0),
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


@formula()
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


@formula()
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


@formula()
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


@formula()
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


class Member(NamedTuple):
    """What one member's sets have in common. Exposures are at a volatility of 1."""

    correlation: Floats
    bilateral_confidence: Floats | None
    ccp_confidence: Floats | None
    quantile: Floats | None
    book: Book

    def per_counterparty(self, classes: Floats) -> Floats:
        """Mean exposure on a bilateral set of this many classes."""
        rest = self.correlation, self.bilateral_confidence, self.quantile
        sides = _DIRECTIONS[self.book][0]
        return np.mean([unit_exposure(classes, side * classes, *rest) for side in sides], axis=0)

    def to_ccp(self, members: Floats, cleared: Floats) -> Floats:
        """Exposure to the CCP in a market of this size."""
        trades = cleared * (members - 1)
        net = _DIRECTIONS[self.book][1] * trades
        return unit_exposure(trades, net, self.correlation, self.ccp_confidence, self.quantile)

    def exposure(self, members: Floats, classes: Floats, cleared: Numbers) -> Floats:
        """Exposure on what is cleared and what is not."""
        left = (members - 1) * self.per_counterparty(classes - cleared)
        return left + self.to_ccp(members, cleared)


@formula()
def bilateral_exposure(
    *,
    members: Numbers,
    classes: Numbers,
    market_correlation: Numbers,
    volatility: Numbers = 1.0,
    bilateral_confidence: Numbers | None = None,
    market_quantile: Numbers | None = None,
    book: Book = "long",
) -> Floats:
    """A member's expected exposure when nothing is cleared (Propositions 1, 6, 8 and 10).

    Args:
        members: How many members the market has.
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        volatility: The standard deviation of one trade's change in value.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        market_quantile: The quantile at which the market factor is pinned.
        book: The member's direction; see `cleared_exposure`.

    Returns:
        The sum over its counterparties.

    Examples:
        >>> x = fc.formulas.systematic_risk.bilateral_exposure(
        ...     members=5, classes=4, market_correlation=0
        ... )
        >>> round(float(x), 3)
        3.192
    """
    member = Member(market_correlation, bilateral_confidence, None, market_quantile, book)
    return volatility * member.exposure(members, classes, 0)


@formula()
def cleared_exposure(
    *,
    members: Numbers,
    classes: Numbers,
    market_correlation: Numbers,
    cleared_classes: Numbers = 1,
    volatility: Numbers = 1.0,
    bilateral_confidence: Numbers | None = None,
    ccp_confidence: Numbers | None = None,
    market_quantile: Numbers | None = None,
    book: Book = "long",
) -> Floats:
    """A member's expected exposure when one CCP clears `cleared_classes` and the rest is bilateral.

    One cleared class gives Propositions 2, 6, 8 and 10, and more give 7 and 11; all of them is
    the Mega CCP. `ccp_confidence` is that of margin which the CCP posts to the member, as a
    scenario's `two_way` does. The member's `book` is one of:

    - "long" or "short": in every trade.
    - "hedged": long against half its counterparties and short against the others (Figure 6).
    - "hedged_at_ccp": flat in what is cleared, and long in every bilateral set (eq. 44).
    - "flat": no net position in any set (the dealer of Proposition 1).

    Args:
        members: How many members the market has.
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        cleared_classes: How many of them the CCP clears.
        volatility: The standard deviation of one trade's change in value.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        ccp_confidence: The level of margin at the CCP; None for no margin.
        market_quantile: The quantile at which the market factor is pinned.
        book: The member's direction, as above.

    Returns:
        The sum over its counterparties and the CCP.

    Examples:
        >>> x = fc.formulas.systematic_risk.cleared_exposure(
        ...     members=5, classes=1, market_correlation=0
        ... )
        >>> round(float(x), 3)
        0.798
    """
    member = Member(market_correlation, bilateral_confidence, ccp_confidence, market_quantile, book)
    return volatility * member.exposure(members, classes, cleared_classes)


@formula()
def exposure_change(
    *,
    members: Numbers,
    classes: Numbers,
    market_correlation: Numbers,
    cleared_classes: Numbers = 1,
    bilateral_confidence: Numbers | None = None,
    ccp_confidence: Numbers | None = None,
    market_quantile: Numbers | None = None,
    book: Book = "long",
) -> Floats:
    """`cleared_exposure / bilateral_exposure - 1`: negative where clearing helps.

    Propositions 3, 4 and 9 describe it. Volatility cancels (Proposition 5). It is NaN where there
    is no exposure either way, and infinite where only clearing leaves some.

    Args:
        members: How many members the market has.
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        cleared_classes: How many of them the CCP clears.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        ccp_confidence: The level of margin at the CCP; None for no margin.
        market_quantile: The quantile at which the market factor is pinned.
        book: The member's direction; see `cleared_exposure`.

    Returns:
        The relative change.

    Examples:
        >>> x = fc.formulas.systematic_risk.exposure_change(
        ...     members=5, classes=1, market_correlation=0
        ... )
        >>> round(float(x), 1)
        -0.5
    """
    member = Member(market_correlation, bilateral_confidence, ccp_confidence, market_quantile, book)
    cleared = member.exposure(members, classes, cleared_classes)
    return cleared / member.exposure(members, classes, 0) - 1
