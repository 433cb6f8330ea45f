"""One member's expected exposure, bilateral and cleared: Propositions 1 to 11."""

from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fastclear.formulas.domains import Floats, check_at_most, checked
from fastclear.formulas.systematic_risk.netting_set import DOMAINS, or_median, unit_exposure
from fastclear.model.roster import Words

Book = Literal["long", "short", "hedged", "hedged_at_ccp", "flat"]

# Net position per trade: in each of the equally common kinds of bilateral set, and at the CCP.
_DIRECTIONS = {
    "long": ((1,), 1),
    "short": ((-1,), -1),
    "hedged": ((1, -1), 0),
    "hedged_at_ccp": ((1,), 0),
    "flat": ((0,), 0),
}


class Member(NamedTuple):
    """Checked arguments, all of one shape, that describe one member's sets at a volatility of 1."""

    members: Floats
    classes: Floats
    cleared: Floats
    correlation: Floats
    bilateral_confidence: Floats
    ccp_confidence: Floats
    volatility: Floats
    quantile: Floats | None
    book: str

    @classmethod
    def of(
        cls,
        members: ArrayLike,
        classes: ArrayLike,
        cleared_classes: ArrayLike,
        market_correlation: ArrayLike,
        bilateral_confidence: ArrayLike | None,
        ccp_confidence: ArrayLike | None,
        market_quantile: ArrayLike | None,
        book: str,
        volatility: ArrayLike = 1.0,
    ) -> Self:
        book = Words("book", _DIRECTIONS).pick(book, "book")
        size, count, cleared, correlation, bilateral, ccp, scale, quantile = checked(
            DOMAINS,
            members=members,
            classes=classes,
            cleared_classes=cleared_classes,
            market_correlation=market_correlation,
            bilateral_confidence=or_median(bilateral_confidence),
            ccp_confidence=or_median(ccp_confidence),
            volatility=volatility,
            market_quantile=or_median(market_quantile),
        )
        check_at_most("cleared_classes", cleared, "classes", count)
        pinned = None if market_quantile is None else quantile
        return cls(size, count, cleared, correlation, bilateral, ccp, scale, pinned, book)

    def per_counterparty(self, classes: Floats) -> Floats:
        """Mean exposure on a bilateral set of this many classes."""
        rest = self.correlation, self.bilateral_confidence, self.quantile
        sides = _DIRECTIONS[self.book][0]
        return np.mean([unit_exposure(classes, side * classes, *rest) for side in sides], axis=0)

    def to_ccp(self, members: Floats) -> Floats:
        """Exposure to the CCP in a market of this size."""
        trades, side = self.cleared * (members - 1), _DIRECTIONS[self.book][1]
        rest = self.correlation, self.ccp_confidence, self.quantile
        return unit_exposure(trades, side * trades, *rest)

    def exposure(self) -> Floats:
        """Exposure on what is cleared and what is not."""
        left = self.per_counterparty(self.classes - self.cleared)
        return (self.members - 1) * left + self.to_ccp(self.members)


def bilateral_exposure(
    *,
    members: ArrayLike,
    classes: ArrayLike,
    market_correlation: ArrayLike,
    volatility: ArrayLike = 1.0,
    bilateral_confidence: ArrayLike | None = None,
    market_quantile: ArrayLike | None = None,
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
    return cleared_exposure(
        members=members,
        classes=classes,
        market_correlation=market_correlation,
        cleared_classes=0,
        volatility=volatility,
        bilateral_confidence=bilateral_confidence,
        market_quantile=market_quantile,
        book=book,
    )


def cleared_exposure(
    *,
    members: ArrayLike,
    classes: ArrayLike,
    market_correlation: ArrayLike,
    cleared_classes: ArrayLike = 1,
    volatility: ArrayLike = 1.0,
    bilateral_confidence: ArrayLike | None = None,
    ccp_confidence: ArrayLike | None = None,
    market_quantile: ArrayLike | None = None,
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
    member = Member.of(
        members,
        classes,
        cleared_classes,
        market_correlation,
        bilateral_confidence,
        ccp_confidence,
        market_quantile,
        book,
        volatility,
    )
    return member.volatility * member.exposure()


def exposure_change(
    *,
    members: ArrayLike,
    classes: ArrayLike,
    market_correlation: ArrayLike,
    cleared_classes: ArrayLike = 1,
    bilateral_confidence: ArrayLike | None = None,
    ccp_confidence: ArrayLike | None = None,
    market_quantile: ArrayLike | None = None,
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
    member = Member.of(
        members,
        classes,
        cleared_classes,
        market_correlation,
        bilateral_confidence,
        ccp_confidence,
        market_quantile,
        book,
    )
    bilateral = (member.members - 1) * member.per_counterparty(member.classes)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return member.exposure() / bilateral - 1
