"""Where clearing starts to cut a member's exposure: in members, classes, market state or margin."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from fastclear.formulas.domains import Floats, Numbers, bisect, formula, mean_excess, whole_from
from fastclear.formulas.systematic_risk.exposure import Book, Member, deviation, deviations_in

# A smaller relative gain is rounding: some markets, such as two members at a Mega CCP, tie exactly.
_TIE = 1e-13
# With margin and a pinned market the gain need not grow with size, so sizes are scanned in order.
_SIZES = np.unique(np.round(np.geomspace(2, 1e12, 400)))


@formula()
def break_even_members(
    *,
    classes: Numbers,
    market_correlation: Numbers,
    cleared_classes: Numbers = 1,
    bilateral_confidence: Numbers | None = None,
    ccp_confidence: Numbers | None = None,
    market_quantile: Numbers | None = None,
    book: Book = "long",
) -> Floats:
    """The fewest members at which clearing cuts exposure; infinite if 10^12 are too few.

    The arguments are those of `cleared_exposure`. With both margin and a `market_quantile`, a
    larger market than this can be worse off again.

    Args:
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        cleared_classes: How many of them the CCP clears.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        ccp_confidence: The level of margin at the CCP; None for no margin.
        market_quantile: The quantile at which the market factor is pinned.
        book: The member's direction; see `cleared_exposure`.

    Returns:
        A whole number of members.

    Examples:
        >>> x = fc.formulas.systematic_risk.break_even_members(classes=10, market_correlation=0)
        >>> round(float(x))
        39
    """
    member = Member(market_correlation, bilateral_confidence, ccp_confidence, market_quantile, book)
    left = member.per_counterparty(classes - cleared_classes)
    room = member.per_counterparty(classes) * (1 - _TIE) - left

    def helps(members: Floats) -> NDArray[np.bool_]:
        return member.to_ccp(members, cleared_classes) < (members - 1) * room

    too_few = np.ones(room.shape)
    enough = np.full(room.shape, np.inf)
    for size in _SIZES:
        if not (searching := np.isinf(enough)).any():
            break
        found = helps(size)
        enough = np.where(searching & found, size, enough)
        too_few = np.where(searching & ~found, size, too_few)
    while (searching := np.isfinite(enough) & (enough - too_few > 1)).any():
        middle = np.where(searching, np.floor((too_few + enough) / 2), 2.0)
        found = helps(middle)
        enough = np.where(searching & found, middle, enough)
        too_few = np.where(searching & ~found, middle, too_few)
    return enough[()]


@formula()
def break_even_classes(*, members: Numbers) -> Floats:
    """Clearing one class of independent trades helps exactly when there are fewer classes.

    This is n^2 / (4 (n - 1)): Duffie and Zhu (2011), and Proposition 4a.

    Args:
        members: How many members the market has.

    Returns:
        A number of classes, not rounded.

    Examples:
        >>> round(float(fc.formulas.systematic_risk.break_even_classes(members=11)), 3)
        3.025
    """
    return members**2 / (4 * (members - 1))


@formula(cleared_classes=whole_from(1))
def break_even_market_quantile(
    *, classes: Numbers, market_correlation: Numbers, cleared_classes: Numbers = 1
) -> Floats:
    """Below this market quantile, or above one minus it, clearing helps at no market size.

    It holds for a long or a short book without margin (Result 2). It is 0 for the Mega CCP, and
    for trades that do not move with the market.

    Args:
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        cleared_classes: How many of them the CCP clears.

    Returns:
        A quantile of the market factor, below 0.5.

    Examples:
        >>> x = fc.formulas.systematic_risk.break_even_market_quantile(
        ...     classes=10, market_correlation=0.43
        ... )
        >>> round(float(x), 2)
        0.34
    """
    before, after = np.sqrt(classes), np.sqrt(np.maximum(classes - cleared_classes, 1))
    # Each trade is out of the money by `drift` of its own deviation. An infinite CCP then leaves
    # no exposure, so clearing helps only while the smaller bilateral set has less.
    drift = bisect(
        lambda x: before * mean_excess(x * before) < after * mean_excess(x * after), 0, 1 / after
    )
    move = drift * np.sqrt(1 - market_correlation**2) / np.abs(market_correlation)
    exists = (cleared_classes < classes) & (market_correlation != 0)
    return np.where(exists, special.ndtr(-move), 0.0)[()]


@formula(cleared_classes=whole_from(1))
def never_helps_confidence(
    *,
    classes: Numbers,
    market_correlation: Numbers,
    bilateral_confidence: Numbers | None,
    cleared_classes: Numbers = 1,
) -> Floats:
    """At or below this CCP margin confidence, clearing helps a long or short book at no size.

    These are eqs. 14 and 19 (Results 5 and 7). Without market correlation it is 0.

    Args:
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        cleared_classes: How many of them the CCP clears.

    Returns:
        A level of margin at the CCP.

    Examples:
        >>> x = fc.formulas.systematic_risk.never_helps_confidence(
        ...     classes=10, market_correlation=0.43, bilateral_confidence=0.99
        ... )
        >>> round(float(x), 4)
        0.9898
    """
    saved = _saving(classes, cleared_classes, market_correlation, bilateral_confidence)
    floor = cleared_classes * np.maximum(np.abs(market_correlation), 1e-300)
    return _confidence_leaving(saved / floor)


@formula(cleared_classes=whole_from(1))
def always_helps_confidence(
    *,
    classes: Numbers,
    market_correlation: Numbers,
    bilateral_confidence: Numbers | None,
    cleared_classes: Numbers = 1,
) -> Floats:
    """Above this CCP margin confidence, clearing helps a long or short book at every size.

    This is eq. 17 (Result 6).

    Args:
        classes: How many asset classes each pair trades.
        market_correlation: Each trade's correlation with the market factor.
        bilateral_confidence: The level of bilateral margin; None for no margin.
        cleared_classes: How many of them the CCP clears.

    Returns:
        A level of margin at the CCP.

    Examples:
        >>> x = fc.formulas.systematic_risk.always_helps_confidence(
        ...     classes=10, market_correlation=0.43, bilateral_confidence=0.99
        ... )
        >>> round(float(x), 3)
        0.995
    """
    saved = _saving(classes, cleared_classes, market_correlation, bilateral_confidence)
    spread = deviation(cleared_classes, cleared_classes, market_correlation)
    return _confidence_leaving(saved / spread)


def _saving(classes: Floats, cleared: Floats, correlation: Floats, level: Floats | None) -> Floats:
    """The bilateral exposure that clearing removes per counterparty."""
    left = classes - cleared
    removed = deviation(classes, classes, correlation) - deviation(left, left, correlation)
    return mean_excess(deviations_in(level)) * removed


def _confidence_leaving(exposure: Floats) -> Floats:
    """The inverse of `margin_adjustment`."""
    return special.ndtr(bisect(lambda z: mean_excess(z) < exposure, -40.0, 40.0))
