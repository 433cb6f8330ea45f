"""Exact exposures against numerical integrals of the densities."""

from dataclasses import fields

import numpy as np
import pytest
from markets import reference
from scipy import integrate, stats

import fastclear as fc
from fastclear.plan.margins import normal_excess
from fastclear.plan.sets import NettingSets
from fastclear.quadrature.exposure import factor_excess


def excess(loading, residual, held, side=1, **dependence):
    columns = [np.array([x], float) for x in (loading, residual, np.hypot(loading, residual), held)]
    names = ("market_loading", "residual", "deviation", "margin")
    blank = dict.fromkeys(field.name for field in fields(NettingSets))
    sets = NettingSets(**blank | dict(zip(names, columns, strict=True)))
    return factor_excess(sets, side, sets.margin, fc.Dependence(**dependence))[0]


def beyond(law, held):
    """The expected excess is the area under the survival function."""
    return integrate.quad(law.sf, held, np.inf, epsabs=0, epsrel=1e-10, limit=200)[0]


@pytest.mark.parametrize("mean", [-30, -8, -1, 0, 2])
def test_normal_excess_far_into_the_tail(mean):
    expected = beyond(stats.norm(2 * mean, 2), 0)
    assert normal_excess(np.array(2.0 * mean), np.array(2.0)) == pytest.approx(expected, 1e-9, 0)


def test_a_known_value_has_no_spread():
    assert normal_excess(np.array([-1.0, 0.0, 3.0]), np.zeros(3)).tolist() == [0, 0, 3]


@pytest.mark.parametrize("dof", [2.5, 4, 300])
@pytest.mark.parametrize("held", [0, 12])
def test_t_copula(dof, held):
    law = stats.t(dof, scale=5 * np.sqrt(1 - 2 / dof))
    assert excess(3, 4, held, copula="t", dof=dof) == pytest.approx(beyond(law, held), 1e-8)


@pytest.mark.parametrize("dof", [2.5, 4, 40])
@pytest.mark.parametrize(("residual", "side"), [(4, 1), (4, -1), (0.5, -1)])
def test_pinned_t_copula_is_a_noncentral_t(dof, residual, side):
    shift = side * 3 * stats.norm.ppf(0.1) / residual
    law = stats.nct(dof, shift, scale=residual * np.sqrt(1 - 2 / dof))
    found = excess(3, residual, 6, side, copula="t", dof=dof, market_quantile=0.1)
    assert found == pytest.approx(beyond(law, 6), 1e-7)


@pytest.mark.parametrize("residual", [0, 1e-7])
@pytest.mark.parametrize("held", [0, 5, 40])
def test_pinned_t_copula_with_only_the_scale_left_random(residual, held):
    """The value is `reach / sqrt(chi2)`, and `1 / sqrt(chi2)` tilts chi2(5) into chi2(4)."""
    pinned = {"copula": "t", "dof": 5, "market_quantile": 0.99}
    reach = 3 * stats.norm.ppf(0.99) * np.sqrt(3)
    bound = (reach / held) ** 2 if held else np.inf
    inverse_root = 2 * np.sqrt(2 / np.pi) / 3
    expected = reach * inverse_root * stats.chi2.cdf(bound, 4) - held * stats.chi2.cdf(bound, 5)
    assert excess(3, residual, held, **pinned) == pytest.approx(expected, 1e-8)
    assert excess(3, residual, held, -1, **pinned) == 0


def test_states_of_the_market_average_to_the_unconditional_exposure():
    nodes, weights = np.polynomial.hermite_e.hermegauss(19)
    states = [excess(2, 4, 7, copula="t", dof=3, market_quantile=q) for q in stats.norm.cdf(nodes)]
    mean = weights @ states / weights.sum()
    assert mean == pytest.approx(excess(2, 4, 7, copula="t", dof=3), 1e-7)


def test_a_t_copula_on_defaults_leaves_values_gaussian():
    found = excess(3, 4, 6, copula="t", dof=1, applies_to="defaults", market_quantile=0.8)
    assert found == pytest.approx(beyond(stats.norm(3 * stats.norm.ppf(0.8), 4), 6), 1e-9)


@pytest.mark.parametrize("two_way", [False, True])
def test_a_member_holds_margin_from_a_ccp_only_if_it_is_two_way(two_way):
    ccp = fc.CCP(name="CCP", classes=["K10"], margin=fc.Margin(confidence=0.99, two_way=two_way))
    only = fc.Arrangement(margin=fc.Margin(confidence=0.95), ccps=[ccp])
    row = fc.exact(reference(members=4).replace(arrangements={"only": only})).members.to_pylist()[0]
    pair, cleared = (0.01 * np.sqrt(n + n * (n - 1) * 0.43**2) for n in (9, 3))
    z95, z99 = stats.norm.ppf([0.95, 0.99])
    assert row["initial_margin"] == pytest.approx(3 * pair * z95 + cleared * z99, 1e-12)
    expected = 3 * pair * beyond(stats.norm, z95) + cleared * beyond(stats.norm, z99 * two_way)
    assert row["expected_exposure"] == pytest.approx(expected, 1e-9)
