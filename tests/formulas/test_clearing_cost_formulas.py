"""The ratios of Ghamami and Glasserman (2016) as public functions."""

import numpy as np
import pytest

import fastclear as fc
from fastclear.formulas import clearing_cost as formulas
from fastclear.studies.clearing_cost.measures import equal_banks

USUAL = {"margin_confidence": 0.99, "stress_confidence": 0.999}


def equicorrelated(size, correlation):
    return correlation + (1 - correlation) * np.eye(size)


def test_the_worked_case():
    covariance = np.einsum("jm,kl->jkml", np.eye(4), equicorrelated(5, 0.2))
    assert formulas.netting_ratio(covariance) == pytest.approx(5 / 6)
    assert formulas.netting_ratio(covariance, netting="partial") == pytest.approx(0.5)
    assert formulas.break_even_ratio(**USUAL, concentration=0.4) == pytest.approx(1.245203)
    assert formulas.concentration([[1, 5, 2, 2], [0, 0, 3, 0]]) == pytest.approx([0.7, 1])


@pytest.mark.parametrize("netting", ["full", "partial"])
def test_uniform_ratio_agrees_with_the_covariance(netting):
    covariance = np.einsum("jm,kl->jkml", equicorrelated(6, -0.1), equicorrelated(3, 0.4))
    uniform = formulas.uniform_netting_ratio(
        counterparties=6,
        classes=3,
        class_correlation=0.4,
        counterparty_correlation=-0.1,
        netting=netting,
    )
    assert uniform == pytest.approx(formulas.netting_ratio(covariance, netting=netting))


def test_partial_netting_never_beats_one_ccp_for_each_class():
    loading = np.random.default_rng(1).normal(size=(200, 3, 4, 2))
    covariance = np.einsum("njkf,nmlf->njkml", loading, loading)
    partial = formulas.netting_ratio(covariance, netting="partial")
    assert partial.shape == (200,)
    assert np.all(partial <= np.minimum(1, formulas.netting_ratio(covariance)) + 1e-12)


@pytest.mark.parametrize("weight", [0.2, 12.0])
def test_r2_agrees_with_the_engine_on_both_sides_of_the_floor(weight):
    rates = fc.CostRates(bank_risk_weight=weight, cost_of_capital=0.5, cost_of_collateral=0.001)
    levels = {"margin_confidence": 0.99, "stress_confidence": 0.992 if weight < 1 else 0.9901}
    assert (formulas.floor_concentration(**levels, rates=rates) < 0.25) == (weight < 1)
    scenario, fund = (
        equal_banks(8, 4),
        fc.Waterfall(cover=2).replace(stress_confidence=levels["stress_confidence"]),
    )
    ccps = [ccp.replace(waterfall=fund) for ccp in scenario.arrangements["cleared"].ccps]
    arrangements = scenario.arrangements | {"cleared": fc.Arrangement(ccps=ccps)}
    found = fc.cost(scenario.replace(arrangements=arrangements, cost=rates)).comparison
    expected = formulas.break_even_ratio(
        **levels, concentration=0.25, period_ratio=2.5, rates=rates
    )
    np.testing.assert_allclose(found["break_even_ratio"], expected)


@pytest.mark.parametrize(
    ("function", "given", "words"),
    [
        ("conditional_confidence", USUAL | {"stress_confidence": 0.9}, "at most stress_conf"),
        ("conditional_confidence", USUAL | {"margin_confidence": 99}, "margin_confidence"),
        ("margin_to_fund", USUAL | {"concentration": 1.5}, "concentration"),
        ("break_even_ratio", USUAL | {"concentration": [1, 1], "period_ratio": [1] * 3}, "shapes"),
        ("floor_concentration", USUAL | {"rates": {}}, "CostRates"),
        ("concentration", {"deviations": [0, 0]}, "no member has any risk"),
        ("netting_ratio", {"covariance": np.eye(3)}, "shape"),
        ("netting_ratio", {"covariance": -np.ones((1,) * 4)}, "negative variance"),
        ("netting_ratio", {"covariance": np.ones((1,) * 4), "netting": "hybrid"}, "netting"),
        (
            "uniform_netting_ratio",
            {"counterparties": 4, "classes": 5, "class_correlation": -0.71},
            "below -0.25",
        ),
    ],
)
def test_bad_arguments(function, given, words):
    with pytest.raises(fc.InputError, match=words):
        getattr(formulas, function)(**given)
