"""The quantities that the paper's claims and figures name.

Exposures come from the closed forms, and shared losses from `fc.exact`. Each starts from the
paper's baseline: section 3 has no margin unless a row gives one, and section 4 has 99%.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import fastclear as fc
from fastclear.studies.claims import Measures
from fastclear.studies.systematic_risk.ladder import VOLATILITY, Ladder, losses

forms = fc.formulas.systematic_risk

_BASE = Ladder()
_CONTRACT = {"market_correlation": _BASE.market_correlation, "volatility": VOLATILITY}
_CLASSES = {"classes": _BASE.classes, "market_correlation": _BASE.market_correlation}
_MARKET = {"members": _BASE.members, **_CLASSES}

exposure_change = partial(forms.exposure_change, **_MARKET)
break_even_members = partial(forms.break_even_members, **_CLASSES)
break_even_quantile = partial(forms.break_even_market_quantile, **_CLASSES)
never_helps = partial(forms.never_helps_confidence, **_CLASSES, bilateral_confidence=0.99)
always_helps = partial(forms.always_helps_confidence, **_CLASSES, bilateral_confidence=0.99)
set_exposure = partial(forms.netting_set_exposure, **_CONTRACT)
_bilateral = partial(forms.bilateral_exposure, **_MARKET, volatility=VOLATILITY)
_cleared = partial(forms.cleared_exposure, **_MARKET, volatility=VOLATILITY)
_margin = partial(forms.initial_margin, **_CONTRACT, confidence=0.99)
# A margin at this confidence is one standard deviation.
_deviation = partial(_margin, confidence=special.ndtr(1))


def ccp_exposure_per_counterparty(members: Any = 16, ccp_confidence: float | None = None) -> Any:
    """A long member's exposure to the CCP, over the number of its counterparties."""
    return set_exposure(trades=members - 1, confidence=ccp_confidence) / (members - 1)


def exposure_floor(ccp_confidence: float = 0.5) -> Any:
    """What no number of members can net away from that: the market's part of one trade."""
    return _BASE.market_correlation * VOLATILITY * forms.margin_adjustment(ccp_confidence)


def loss_change(member: str, **changes: Any) -> float:
    """The relative change in one member's expected loss from clearing."""
    ladder = Ladder(**changes)
    return float(losses(ladder).change[ladder.row(member)])


def _loss_break_even(key: str, low: float, high: float, member: str, **changes: Any) -> float:
    """Where clearing leaves one member's expected loss unchanged."""
    ladder = Ladder(**changes)
    tie = fc.break_even(ladder.scenario(), key, low, high, member=ladder.row(member), points=2)
    return float("nan") if tie.value is None else tie.value


def _survivor_loss_change(member: str, **changes: Any) -> float:
    """`loss_change` given that the member itself survives.

    In a market of two at a Mega CCP, each member bears the other's whole default, but only if it
    survives. That is a bilateral loss on survival, which is summed over the member's sets.
    """
    ladder = Ladder(**changes)
    shorts = ladder.row(member)
    sets = np.array([ladder.members - 1 - shorts, shorts])
    before, after = (
        sets @ losses(ladder._replace(members=2, classes=count, cleared_classes=count)).shared
        for count in (ladder.classes, ladder.classes - ladder.cleared_classes)
    )
    return float((after + losses(ladder).shared[shorts]) / before - 1)


def _netted_claim(claim: float, debt: float) -> float:
    """The exposure to a claim and a debt that move as one, in units of the exposure to either."""
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [0, 0]},
        classes={"asset_class": ["x", "y"], "volatility": [1, 1], "market_correlation": [1, 1]},
        positions={
            "member": ["A", "A"],
            "counterparty": ["B", "B"],
            "asset_class": ["x", "y"],
            "notional": [claim, -debt],
        },
    )
    # With the market one standard deviation up, each position is worth its notional.
    state = fc.Dependence(market_quantile=special.ndtr(1))
    scenario = fc.Scenario(market=market, dependence=state, arrangements={"net": fc.Arrangement()})
    return round(fc.exact(scenario).members["expected_exposure"][0].as_py(), 10)


def _sum_of_gains(market_quantile: float) -> float:
    """Both sides' expected gains on one trade: what a CCP owes them, less what they owe it."""
    ladder = Ladder(members=2, classes=1, ccp_confidence=0.5, market_quantile=market_quantile)
    result = fc.exact(ladder.scenario())
    return (
        result.totals["expected_exposure"][1].as_py() - result.ccps["expected_exposure"][0].as_py()
    )


def _mean_conditional_pd(**member: float) -> float:
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    given = forms.conditional_pd(market_quantile=special.ndtr(nodes), **member)
    return float(np.average(given, weights=weights))


def _binomial_gap(count: Any, members: int, pd: float) -> Any:
    independent = forms.default_count_probability(count, members=members, pd=pd, correlation=0)
    return abs(independent - stats.binom.pmf(count, members, pd))


def _engine_exposure_change(**changes: Any) -> float:
    """`exposure_change` for the long member, from the general engine."""
    ladder = Ladder(bilateral_confidence=0.5, ccp_confidence=0.5, **changes)
    exposures = fc.exact(ladder.scenario()).members["expected_exposure"].to_numpy()
    return float(exposures[ladder.members] / exposures[0] - 1)


def _r_squared(t: float, observations: int) -> float:
    return t**2 / (t**2 + observations - 2)


def _each(measure: Callable[..., float]) -> Callable[..., Any]:
    return np.vectorize(measure, otypes=[np.float64])


_CALIBRATION: Measures = {
    "netted_claim": _netted_claim,
    "sum_of_gains": _sum_of_gains,
    "beta": lambda correlation, volatility, market: correlation * volatility / market,
    "own_volatility": lambda **given: _deviation(trades=1, net_position=0, **given),
    "contract_correlation": lambda: (_deviation(trades=2) / VOLATILITY) ** 2 / 2 - 1,
    "sum": lambda counts: np.sum(counts),
    "r_squared": _r_squared,
    "adjusted_r_squared": lambda t, observations: (t**2 - 1) / (t**2 + observations - 2),
    "implied_correlation": lambda **fit: np.sqrt(_r_squared(**fit)),
}
_EXPOSURE: Measures = {
    "bilateral_exposure": _bilateral,
    "cleared_exposure": _cleared,
    "exposure_change": exposure_change,
    "engine_exposure_change": _each(_engine_exposure_change),
    "floor": lambda members, ccp_confidence: exposure_floor(ccp_confidence),
    "added_by_last_class": lambda members: np.diff(set_exposure(trades=[9, 10], confidence=0.99)),
    "short_less_long": lambda: _cleared(book="short") - _cleared(book="long"),
    "change_at_volatility": lambda **given: _cleared(**given) / _bilateral(**given) - 1,
    "change_at_one_more_member": lambda classes, **given: exposure_change(
        members=classes + 1, classes=classes, **given
    ),
    "change_at_equal_confidence": lambda confidence: exposure_change(
        bilateral_confidence=confidence, ccp_confidence=confidence
    ),
    "per_counterparty": ccp_exposure_per_counterparty,
    "per_counterparty_slope": lambda: (
        np.diff(ccp_exposure_per_counterparty(16 + np.array([-1e-3, 1e-3]))) / 2e-3
    ),
    "above_floor": lambda members, ccp_confidence=0.5: (
        ccp_exposure_per_counterparty(members, ccp_confidence) - exposure_floor(ccp_confidence)
    ),
    "break_even_members": break_even_members,
    "members_beyond_classes": lambda classes, **given: (
        break_even_members(classes=classes, **given) - (classes + 2)
    ),
    "exact_break_even_members": lambda: optimize.brentq(
        lambda members: exposure_change(members=members, market_correlation=0), 3, 100
    ),
    "against_duffie_zhu": lambda members, classes: (
        (exposure_change(members=members, classes=classes, market_correlation=0) < 0)
        != (classes < forms.break_even_classes(members=members))
    ),
    "break_even_quantile": break_even_quantile,
}
_MARGIN: Measures = {
    "initial_margin": _margin,
    "margin_adjustment": forms.margin_adjustment,
    "adjustment_less_density": lambda: forms.margin_adjustment(0.5) - 1 / np.sqrt(2 * np.pi),
    "equivalent_confidence": forms.equivalent_confidence,
    "confidence_gap": lambda confidence, period_ratio: (
        confidence - forms.equivalent_confidence(confidence, period_ratio=period_ratio)
    ),
    "never_helps": never_helps,
    "always_helps": always_helps,
    "never_helps_less_bilateral": lambda **given: never_helps(**given) - 0.99,
    "always_helps_less_bilateral": lambda **given: always_helps(**given) - 0.99,
}
_LOSSES: Measures = {
    "loss_change": _each(loss_change),
    "survivor_loss_change": _each(_survivor_loss_change),
    "least_loss_change": _each(lambda **given: losses(Ladder(**given)).change.min()),
    "long_less_short": _each(
        lambda **given: loss_change("long", **given) - loss_change("short", **given)
    ),
    "best_net_position": lambda members: abs(
        members - 1 - 2 * losses(Ladder(members=members)).change.argmin()
    ),
    "bilateral_loss": _each(
        lambda member, **given: losses(Ladder(**given)).bilateral[_BASE.row(member)]
    ),
    "loss_break_even_quantile": partial(_loss_break_even, "dependence.market_quantile", 0.01, 0.05),
    "loss_break_even_correlation": partial(
        _loss_break_even, "market.classes.market_correlation", 0.1, 0.43
    ),
    "ccp_loss_given_default": partial(
        forms.ccp_loss_given_default, members=16, ccp_confidence=0.99, **_CONTRACT
    ),
    "conditional_pd": forms.conditional_pd,
    "mean_conditional_pd": _mean_conditional_pd,
    "default_threshold": lambda pd: special.ndtri(pd),
    "asset_correlation": forms.asset_correlation,
    "default_count": forms.default_count_probability,
    "binomial_gap": _binomial_gap,
}
MEASURES: Measures = {**_CALIBRATION, **_EXPOSURE, **_MARGIN, **_LOSSES}
