"""Routing, netting, margins and funds, on cases small enough to work by hand."""

import numpy as np
import pytest
from markets import uneven
from scipy import integrate, stats

import fastclear as fc
from fastclear.plan.plan import Plan

Z99, Z999 = 2.3263478740408408, 3.090232306167813


def planned(trades, arrangement, classes=None, dependence=None, **market):
    """Members A to D; A and B are in the north. Classes x and y have volatility 1."""
    columns = ("member", "counterparty", "asset_class", "notional")
    scenario = fc.Scenario(
        market=fc.Market(
            members={"member": list("ABCD"), "pd": [0.1] * 4, "region": list("nnss")},
            classes={"asset_class": ["x", "y"], "volatility": [1.0, 1.0]} | (classes or {}),
            positions={name: [trade[c] for trade in trades] for c, name in enumerate(columns)},
            horizon_days=4,
            **market,
        ),
        dependence=fc.Dependence(**(dependence or {})),
        arrangements={"only": arrangement},
    )
    return Plan(scenario).arrangements[0]


def ccp(name="CCP", classes=("x", "y"), **fields):
    return fc.CCP(name=name, classes=classes, **fields)


TWO_CLASSES = [("A", "B", "x", 3.0), ("B", "A", "y", 4.0)]


@pytest.mark.parametrize(("correlation", "variance"), [(0, 25), (0.5, 13), (1, 1), (-1, 49)])
def test_a_pair_nets_across_classes(correlation, variance):
    plan = planned(TWO_CLASSES, fc.Arrangement(), dependence={"pair_correlation": correlation})
    assert plan.bilateral.deviation**2 == pytest.approx([variance])


def test_without_cross_class_netting_each_class_is_a_set():
    classes = {"market_correlation": [0.6, 0.5]}
    sets = planned(TWO_CLASSES, fc.Arrangement(cross_class_netting=False), classes).bilateral
    assert sets.deviation == pytest.approx([3, 4])
    assert sets.market_loading == pytest.approx([1.8, -2])


def test_a_ccp_nets_shared_risk_but_not_a_pairs_own():
    trades = [("A", "B", "x", 5.0), ("A", "C", "x", -5.0)]
    classes = {"market_correlation": [0.6, 0.0], "common_share": [0.28, 0.0]}
    sets = planned(trades, fc.Arrangement(ccps=[ccp()]), classes).ccps[0].sets
    assert sets.market_loading == pytest.approx([0, -3, 3, 0])
    assert sets.deviation == pytest.approx([np.sqrt(2 * 25 * 0.36), 5, 5, 0])


def test_a_perfect_hedge_has_no_risk_at_all():
    trades = [("A", "B", "x", 0.1), ("A", "C", "x", 0.2), ("A", "D", "y", -0.3)]
    classes, dependence = {"common_share": [1.0, 1.0]}, {"class_correlation": 1}
    sets = planned(trades, fc.Arrangement(ccps=[ccp()]), classes, dependence).ccps[0].sets
    assert sets.deviation[0] == 0
    assert sets.deviation[1:] == pytest.approx([0.1, 0.2, 0.3])


def test_ccps_take_their_shares_in_order():
    trades = [("A", "B", "x", 10.0), ("C", "D", "x", 10.0)]
    first, second = ccp("First", {"x": 0.7}, members=["A", "B", "C"]), ccp("Second", {"x": 0.6})
    plan = planned(trades, fc.Arrangement(ccps=[first, second]))
    assert plan.ccps[0].sets.deviation == pytest.approx([7, 7, 0, 0])
    assert plan.ccps[1].sets.deviation == pytest.approx([3, 3, 6, 6])
    assert (plan.first.tolist(), plan.second.tolist()) == ([2], [3])
    assert plan.bilateral.deviation == pytest.approx([4])


def test_shares_that_add_up_to_one_leave_no_dust():
    ccps = [ccp(f"CCP {share}", {"x": share}) for share in (0.7, 0.2, 0.1)]
    assert not len(planned([("A", "B", "x", 1.0)], fc.Arrangement(ccps=ccps)).first)


def test_a_link_takes_the_smaller_share_into_one_set():
    trades = [("A", "C", "x", 10.0), ("D", "B", "x", 5.0), ("A", "B", "x", 20.0)]
    link = fc.Link(between=("South", "North"), margin=fc.Margin(confidence=0.99, period_days=16))
    ccps = [ccp("North", {"x": 0.8}, region="n"), ccp("South", {"x": 0.6}, region="s")]
    plan = planned(trades, fc.Arrangement(ccps=ccps, links=[link]), {"market_correlation": [1, 0]})
    assert plan.ccps[0].sets.market_loading == pytest.approx([16 + 6, -16 - 3, 0, 0])
    assert plan.ccps[1].sets.market_loading == pytest.approx([0, 0, -6, 3])
    assert plan.bilateral.market_loading == pytest.approx([4, 4, -2])
    # South's members are net short 3, so South is, over four times the horizon.
    assert (plan.links[0].near, plan.links[0].far) == (1, 0)
    assert plan.links[0].sets.market_loading == pytest.approx([-6])
    assert plan.links[0].sets.margin == pytest.approx([6 * Z99])


def test_regions_scale_volatility():
    trades = [("A", "B", "x", 1.0), ("A", "C", "x", 1.0), ("C", "D", "x", 1.0)]
    plan = planned(trades, fc.Arrangement(), region_volatility={"n": 4})
    assert plan.bilateral.deviation == pytest.approx([4, 2, 1])


@pytest.mark.parametrize("measure", ["var", "es"])
@pytest.mark.parametrize("confidence", [0.5, 0.975, 0.9999])
@pytest.mark.parametrize(
    ("dependence", "law"),
    [
        ({}, stats.norm()),
        ({"market_quantile": 0.01}, stats.norm()),
        ({"copula": "t", "dof": 3.5}, stats.t(3.5, scale=np.sqrt(1.5 / 3.5))),
        ({"copula": "t", "dof": 3.5, "applies_to": "defaults"}, stats.norm()),
    ],
)
def test_margin_is_a_quantile_or_the_mean_beyond_it(measure, confidence, dependence, law):
    margin = fc.Margin(confidence=confidence, measure=measure, period_days=9)
    sets = planned(TWO_CLASSES, fc.Arrangement(margin=margin), dependence=dependence).bilateral
    expected = law.ppf(confidence)
    if measure == "es":
        expected += integrate.quad(law.sf, expected, np.inf, epsabs=0)[0] / (1 - confidence)
    assert sets.margin == pytest.approx([5 * 1.5 * expected], rel=1e-7)


def test_no_confidence_means_no_margin():
    plan = planned(TWO_CLASSES, fc.Arrangement(margin=fc.Margin(measure="es", period_days=1)))
    assert (plan.bilateral.margin.tolist(), plan.bilateral.deviation.tolist()) == ([0], [2.5])


def funded(trades, confidence=0.99, dependence=None, members=None, **waterfall):
    margin, rule = fc.Margin(confidence=confidence), fc.Waterfall(**waterfall)
    only = fc.Arrangement(ccps=[ccp(margin=margin, waterfall=rule, members=members)])
    return planned(trades, only, {"market_correlation": [1, 0]}, dependence).ccps[0]


# Net positions, and so standard deviations, of 10, 8, 7 and 5.
BALANCED = [("A", "B", "x", 8.0), ("A", "C", "x", 2.0), ("D", "C", "x", 5.0)]
# Of 6, 3, 2 and 1.
LOPSIDED = [("A", "B", "x", 3.0), ("A", "C", "x", 2.0), ("A", "D", "x", 1.0)]


@pytest.mark.parametrize(
    ("trades", "cover", "covered"),
    [
        (BALANCED, 1, 10),
        (BALANCED, 2, 18),
        (BALANCED, 9, 30),
        (BALANCED, "emir", 15),
        (LOPSIDED, "emir", 6),
        (LOPSIDED[:1], "emir", 3),
    ],
)
def test_a_fund_covers_the_largest_excesses(trades, cover, covered):
    assert funded(trades, cover=cover).fund == pytest.approx(covered * (Z999 - Z99))


def test_a_fund_uses_the_t_quantiles():
    house = funded(BALANCED, dependence={"copula": "t", "dof": 4}, cover=1, stress_confidence=0.995)
    assert house.fund == pytest.approx(10 * (4.604095 - 3.746947) / np.sqrt(2), rel=1e-6)


def test_margin_above_the_stress_needs_no_fund():
    assert funded(BALANCED, confidence=0.9999, cover=2).fund == 0


def test_a_given_size_wins_and_is_shared_by_risk():
    assert funded(BALANCED, size=60, cover=2).contribution == pytest.approx([20, 16, 14, 10])


def test_members_without_risk_share_a_fund_equally():
    house = funded(LOPSIDED[:1], members=["C", "D"], size=8)
    assert house.contribution.tolist() == [0, 0, 4, 4]


@pytest.mark.parametrize("seed", range(4))
def test_sets_match_the_full_covariance_matrix_and_lose_no_position(seed):
    scenario = uneven(seed, links=seed > 1)
    market, plan = scenario.market, Plan(scenario).arrangements[1]
    first, second, k, notional = market.book
    vol, rho, common = (
        market.classes[name].to_numpy()[k]
        for name in ("volatility", "market_correlation", "common_share")
    )
    own, same_class = np.sqrt(1 - rho**2 - common), k[:, None] == k
    same_pair = (first[:, None] == first) & (second[:, None] == second)
    correlation = (
        np.outer(rho, rho)
        + np.sqrt(np.outer(common, common)) * np.where(same_class, 1, 0.4)
        + np.outer(own, own) * same_pair * np.where(same_class, 1, 0.3)
    )

    def holdings(sets):
        held = np.zeros((len(sets.deviation), len(k)))
        np.add.at(held, (sets.owner, sets.position), sets.weight)
        return held

    for sets in (plan.bilateral, *(each.sets for each in (*plan.ccps, *plan.links))):
        size = holdings(sets) * notional * vol
        assert sets.deviation**2 == pytest.approx(((size @ correlation) * size).sum(axis=1))
        assert sets.market_loading == pytest.approx(size @ rho)
    routed = holdings(plan.bilateral).sum(axis=0) / np.sqrt(10 / 5)
    for house, days in zip(plan.ccps, (3, 5), strict=True):
        routed += np.abs(holdings(house.sets)).sum(axis=0) / 2 / np.sqrt(days / 5)
    assert routed == pytest.approx(1)
