"""`exact` where resources are no one multiple of each set's risk, and under any layers."""

import numpy as np
import pytest
from markets import uneven
from twin_exact import call, enumerated, states

import fastclear as fc
from fastclear.plan.plan import Plan
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.set_losses import set_losses

DEPENDENCES = [
    {},
    {"market_quantile": 0.01},
    {"copula": "t", "dof": 4},
    {"copula": "t", "dof": 3, "market_quantile": 0.1},
    {"copula": "t", "dof": 2, "applies_to": "defaults"},
]


def with_waterfall(scenario, waterfall):
    cleared = scenario.arrangements["cleared"]
    ccps = [ccp.replace(waterfall=waterfall) for ccp in cleared.ccps]
    return scenario.replace(arrangements={"cleared": cleared.replace(ccps=ccps)})


@pytest.mark.parametrize("dependence", DEPENDENCES, ids=str)
def test_a_minimum_contribution_matches_enumeration(dependence):
    waterfall = fc.Waterfall(size=1, minimum_contribution=2)
    scenario = with_waterfall(uneven(1, members=4, **dependence), waterfall)
    own = enumerated(scenario).own
    np.testing.assert_allclose(fc.exact(scenario).ccps["expected_loss"], own, rtol=1e-6)


@pytest.mark.parametrize("dependence", DEPENDENCES, ids=str)
def test_a_set_can_hold_any_amount(dependence):
    """Against a plain grid, from far less than nothing to many standard deviations."""
    plan, rng = Plan(uneven(3, members=4, **dependence)), np.random.default_rng(0)
    member, loading = rng.integers(0, 4, 24), rng.normal(size=24)
    residual, held = rng.uniform(0.7, 2, 24), rng.uniform(-5, 5, 24)
    loading[:4] = residual[:4] = 0
    expected = 0
    for state in states(plan):
        owed = call(state.scale * loading * state.market - held, state.scale * residual + 1e-100)
        expected += state.weight @ (state.pd[:, member] * owed)
    found = set_losses(Factors(plan), member, loading, residual, held)
    np.testing.assert_allclose(found.value, expected, rtol=1e-6, atol=1e-90)


def test_layers_have_their_own_names_and_sizes():
    layers = [
        fc.Layer(name="junior", ccp_capital=3),
        fc.Layer(name="empty"),
        fc.Layer(name="fund", fund_multiple=1, ccp_capital=2),
        fc.Layer(name="calls", fund_multiple=2, ccp_capital=7),
        fc.Layer(name="gains", gains_share=0.5),
    ]
    scenario = with_waterfall(uneven(1, members=4), fc.Waterfall(size=10, layers=layers))
    names, sizes = [layer.name for layer in layers], [3, 0, 12, 27, None]
    exact, check = fc.exact(scenario).layers[6:].to_pydict(), fc.check(scenario)
    assert (exact["layer"], exact["size"]) == ([*names, "uncovered"], [*sizes, None])
    assert exact["expected_use"] == [None, 0, None, None, None, None]
    assert check.layers["size"].to_pylist() == sizes * 2
    assert check.layers["prefunded"].to_pylist() == [True, True, True, False, False] * 2
    assert check.ccps["skin_in_the_game"].to_pylist() == [12, 12]
    assert check.ccps["assessments"].to_pylist() == [20, 20]


def test_a_waterfall_that_holds_nothing_leaves_all_uncovered():
    scenario = with_waterfall(uneven(1, members=4), fc.Waterfall())
    result = fc.exact(scenario)
    use = result.layers["expected_use"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(use[:, -1], enumerated(scenario).own, rtol=1e-6)
    assert not use[:, :-1].any()
    assert not result.members["ccp_loss"].to_numpy().any()


def test_members_lose_nothing_where_no_layer_is_theirs():
    waterfall = fc.Waterfall(size=1, layers=[fc.Layer(name="own", ccp_capital=1)])
    scenario = with_waterfall(uneven(1, members=4), waterfall)
    assert fc.exact(scenario).members["ccp_loss"].to_pylist() == [0] * 4
    assert any(note.code == "idle-fund" for note in fc.check(scenario).notes)


def test_fund_capital_follows_contributions_and_prefunded_capital():
    layers = [
        fc.Layer(name="fund", fund_multiple=1, ccp_capital=0.02),
        fc.Layer(name="promised", ccp_capital=50),
    ]
    waterfall = fc.Waterfall(size=0.001, minimum_contribution=0.01, layers=layers)
    scenario = with_waterfall(uneven(1, members=4), waterfall)
    cleared = scenario.arrangements["cleared"]
    only = {"cleared": cleared.replace(ccps=cleared.ccps[1:])}
    rates = fc.CostRates(count_skin_in_the_game=True)
    result = fc.cost(scenario.replace(arrangements=only, cost=rates))
    each = result.ccps["hypothetical_capital"][0].as_py() * 0.01 / (0.04 + 0.02)
    assert result.members["fund_capital"].to_pylist() == pytest.approx([each] * 4)
