"""The quantities that the paper's claims and figures name.

Exposures come from the closed forms, and shared losses from `fc.exact`. Each starts from the
paper's baseline: section 3 has no margin unless a row gives one, and section 4 has 99%.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from inspect import signature
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import optimize, special, stats

import fastclear as fc
from fastclear.studies.claims import Measures, each
from fastclear.studies.systematic_risk.ladder import VOLATILITY, Ladder

_BASELINE = {"members": 16, "classes": 10, "market_correlation": 0.43, "volatility": VOLATILITY}


def _from_baseline(name: str) -> Callable[..., Any]:
    form = getattr(fc.formulas.systematic_risk, name)
    taken = signature(form).parameters
    return partial(form, **{key: value for key, value in _BASELINE.items() if key in taken})


_FORMS = {name: _from_baseline(name) for name in fc.formulas.systematic_risk.__all__}
forms = SimpleNamespace(**_FORMS)
_never_helps = partial(forms.never_helps_confidence, bilateral_confidence=0.99)
_always_helps = partial(forms.always_helps_confidence, bilateral_confidence=0.99)
# A margin at this confidence is one standard deviation.
_deviation = partial(forms.initial_margin, confidence=special.ndtr(1))


def _per_counterparty(members: Any = 16, ccp_confidence: float = 0.5) -> Any:
    """A long member's exposure to the CCP, over the number of its counterparties."""
    return forms.netting_set_exposure(trades=members - 1, confidence=ccp_confidence) / (members - 1)


def _floor(members: Any, ccp_confidence: float = 0.5) -> Any:
    """What no number of members can net away from that: the market's part of one trade."""
    return _BASELINE["market_correlation"] * VOLATILITY * forms.margin_adjustment(ccp_confidence)


@lru_cache(maxsize=2048)
def _losses(ladder: Ladder) -> dict[str, Any]:
    """Each member's expected loss with nothing cleared, its share of the CCP's, and the change.

    In the change, as in the paper, that share is conditional on a survivor.
    """
    result = fc.exact(ladder.scenario())
    before, after = result.members["bilateral_loss"].to_numpy().reshape(2, -1)
    shared = result.members["ccp_loss"].to_numpy()[ladder.members :]
    someone_survives = 1 - result.defaults["probability"][-1].as_py()
    change = (after + shared / someone_survives) / before - 1
    return {"bilateral": before, "shared": shared, "change": change}


@each
def _loss(figure: str, member: str, **changes: Any) -> float:
    ladder = Ladder(**changes)
    return _losses(ladder)[figure][ladder.row(member)]


def _loss_break_even(key: str, low: float, high: float, member: str, **changes: Any) -> float:
    """Where clearing leaves one member's expected loss unchanged."""
    ladder = Ladder(**changes)
    tie = fc.break_even(ladder.scenario(), key, low, high, member=ladder.row(member), points=2)
    return float("nan") if tie.value is None else tie.value


@each
def _survivor_loss_change(member: str, **changes: Any) -> float:
    """The change in a member's expected loss, given that the member itself survives.

    In a market of two at a Mega CCP, each member bears the other's whole default, but only if it
    survives. That is a bilateral loss on survival, which is summed over the member's sets.
    """
    ladder = Ladder(**changes)
    shorts = ladder.row(member)
    sets = np.array([ladder.members - 1 - shorts, shorts])
    before, after = (
        sets @ _losses(ladder._replace(members=2, classes=count, cleared_classes=count))["shared"]
        for count in (ladder.classes, ladder.classes - ladder.cleared_classes)
    )
    return float((after + _losses(ladder)["shared"][shorts]) / before - 1)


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


@each
def _engine_exposure_change(**changes: Any) -> float:
    """`exposure_change` for the long member, from the general engine."""
    ladder = Ladder(bilateral_confidence=0.5, ccp_confidence=0.5, **changes)
    exposures = fc.exact(ladder.scenario()).members["expected_exposure"].to_numpy()
    return float(exposures[ladder.members] / exposures[0] - 1)


def _r_squared(t: float, observations: int) -> float:
    return t**2 / (t**2 + observations - 2)


MEASURES: Measures = {
    **_FORMS,
    # The calibration
    "netted_claim": _netted_claim,
    "sum_of_gains": _sum_of_gains,
    "beta": lambda correlation, volatility, market: correlation * volatility / market,
    "own_volatility": partial(_deviation, trades=1, net_position=0),
    "contract_correlation": lambda: (_deviation(trades=2) / VOLATILITY) ** 2 / 2 - 1,
    "sum": lambda counts: np.sum(counts),
    "r_squared": _r_squared,
    "adjusted_r_squared": lambda t, observations: (t**2 - 1) / (t**2 + observations - 2),
    "implied_correlation": lambda **fit: np.sqrt(_r_squared(**fit)),
    # Exposure
    "engine_exposure_change": _engine_exposure_change,
    "short_less_long": lambda: forms.cleared_exposure(book="short") - forms.cleared_exposure(),
    "added_by_last_class": lambda members: np.diff(
        forms.netting_set_exposure(trades=[9, 10], confidence=0.99)
    ),
    "change_at_volatility": lambda **given: (
        forms.cleared_exposure(**given) / forms.bilateral_exposure(**given) - 1
    ),
    "change_at_one_more_member": lambda classes, **given: forms.exposure_change(
        members=classes + 1, classes=classes, **given
    ),
    "change_at_equal_confidence": lambda confidence: forms.exposure_change(
        bilateral_confidence=confidence, ccp_confidence=confidence
    ),
    "per_counterparty": _per_counterparty,
    "per_counterparty_slope": lambda: np.diff(_per_counterparty(np.array([15.999, 16.001]))) / 2e-3,
    "floor": _floor,
    "above_floor": lambda **given: _per_counterparty(**given) - _floor(**given),
    "members_beyond_classes": lambda classes, **given: (
        forms.break_even_members(classes=classes, **given) - (classes + 2)
    ),
    "exact_break_even_members": lambda: optimize.brentq(
        lambda members: forms.exposure_change(members=members, market_correlation=0), 3, 100
    ),
    "against_duffie_zhu": lambda members, classes: (
        (forms.exposure_change(members=members, classes=classes, market_correlation=0) < 0)
        != (classes < forms.break_even_classes(members=members))
    ),
    # Margin
    "initial_margin": partial(forms.initial_margin, confidence=0.99),
    "adjustment_less_density": lambda: forms.margin_adjustment(0.5) - 1 / np.sqrt(2 * np.pi),
    "confidence_gap": lambda **given: given["confidence"] - forms.equivalent_confidence(**given),
    "never_helps": _never_helps,
    "always_helps": _always_helps,
    "never_helps_less_bilateral": lambda **given: _never_helps(**given) - 0.99,
    "always_helps_less_bilateral": lambda **given: _always_helps(**given) - 0.99,
    # Losses
    "loss_change": partial(_loss, "change"),
    "loss_without_clearing": partial(_loss, "bilateral"),
    "survivor_loss_change": _survivor_loss_change,
    "least_loss_change": each(lambda **given: _losses(Ladder(**given))["change"].min()),
    "long_less_short": lambda **given: (
        _loss("change", "long", **given) - _loss("change", "short", **given)
    ),
    "best_net_position": lambda members: abs(
        members - 1 - 2 * _losses(Ladder(members=members))["change"].argmin()
    ),
    "loss_break_even_quantile": partial(_loss_break_even, "dependence.market_quantile", 0.01, 0.05),
    "loss_break_even_correlation": partial(
        _loss_break_even, "market.classes.market_correlation", 0.1, 0.43
    ),
    "ccp_loss_given_default": partial(forms.ccp_loss_given_default, ccp_confidence=0.99),
    "mean_conditional_pd": _mean_conditional_pd,
    "default_threshold": lambda pd: special.ndtri(pd),
    "binomial_gap": _binomial_gap,
}
