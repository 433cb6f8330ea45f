"""A plan made like another has the figures of a fresh one, and shares what did not change."""

import numpy as np
import pyarrow as pa
import pytest
from engine_cases import tangled
from twin import Twin

import fastclear as fc
from fastclear.plan.plan import Plan


def figures(plan):
    found = []
    for each in plan.arrangements:
        found += [each.first, each.second]
        for sets in (each.bilateral, *(x.sets for x in (*each.ccps, *each.links))):
            found += [sets.deviation, sets.market_loading, sets.margin, sets.counter_margin]
        for ccp in each.ccps:
            accounts = ccp.accounts
            found += [[ccp.fund, ccp.arrangement], ccp.contribution, ccp.is_member, ccp.liable()]
            found += [accounts.draw, accounts.ported, accounts.liquidation, np.ravel(ccp.depths)]
    return np.hstack(found)


def at_ccps(scenario, change):
    return scenario.replace(
        arrangements={
            name: each.replace(ccps=[change(ccp) for ccp in each.ccps])
            for name, each in scenario.arrangements.items()
        }
    )


def with_margin(**keys):
    keys = {"confidence": 0.9} | keys
    return lambda scenario: at_ccps(scenario, lambda x: x.replace(margin=x.margin.replace(**keys)))


def with_waterfall(**keys):
    return lambda scenario: at_ccps(scenario, lambda x: x.replace(waterfall=fc.Waterfall(**keys)))


def with_column(table, name, change):
    def changed(scenario):
        old = getattr(scenario.market, table)
        column = pa.array(change(old[name].to_numpy()))
        new = old.set_column(old.column_names.index(name), name, column)
        return scenario.replace(market=scenario.market.replace(**{table: new}))

    return changed


CHANGES = {
    "pd": with_column("members", "pd", lambda x: x / 2),
    "notionals": with_column("positions", "notional", lambda x: x * 2),
    "volatility": with_column("classes", "volatility", lambda x: x * np.arange(1, len(x) + 1)),
    "horizon": lambda s: s.replace(market=s.market.replace(horizon_days=3)),
    "groups": lambda s: s.replace(market=s.market.replace(group_by=None)),
    "regions": lambda s: s.replace(market=s.market.replace(region_volatility={"east": 2})),
    "correlation": lambda s: s.replace(dependence=s.dependence.replace(pair_correlation=0.1)),
    "days": lambda s: s.replace(history=s.history and s.history.replace(market="oil")),
    "margin": with_margin(),
    "period": with_margin(period_days=7),
    "cover": with_waterfall(cover=2, stress_confidence=0.95),
    "skin": with_waterfall(cover=1, stress_confidence=0.8, skin_in_the_game=3),
    "porting": lambda s: at_ccps(s, lambda x: x.replace(port_clients=True) if x.accounts else x),
    "classes": lambda s: at_ccps(s, lambda x: x.replace(classes=x.classes | {"equity": 0.5})),
    "members": lambda s: at_ccps(s, lambda x: x.replace(members=s.market.member_names[:2])),
    "recovery": with_column("members", "recovery", lambda x: x / 2 + 0.1),
    "pinned": lambda s: s.replace(dependence=s.dependence.replace(market_quantile=0.02)),
    "fewer": lambda s: s.replace(arrangements={"other": s.arrangements["mixed"]}),
}


@pytest.fixture(scope="module", params=[None, "fx"], ids=["factors", "history"])
def plan(request):
    return Plan(tangled(3, books=True, groups=True, history=request.param))


@pytest.mark.parametrize("change", CHANGES)
def test_a_plan_like_another_equals_a_fresh_one(plan, change):
    before = figures(plan)
    scenario = CHANGES[change](plan.scenario)
    like, fresh = Plan(scenario, like=plan), Plan(scenario)
    np.testing.assert_array_equal(figures(like), figures(fresh))
    np.testing.assert_array_equal(like.pd, fresh.pd)
    np.testing.assert_array_equal(like.days_in_play, fresh.days_in_play)
    np.testing.assert_array_equal(figures(plan), before)
    # Kept work is shared only if no default would cost anything else.
    assert (like.known is plan.known) == (change == "pd" or scenario == plan.scenario)


@pytest.mark.parametrize("change", ["pd", "skin"])
def test_sets_that_a_change_leaves_alone_are_shared(plan, change):
    like = Plan(CHANGES[change](plan.scenario), like=plan)
    assert like.arrangements[0].bilateral is plan.arrangements[0].bilateral
    assert all(new.sets is old.sets for new, old in zip(like.ccps, plan.ccps, strict=True))


@pytest.mark.parametrize("change", ["notionals", "regions", "correlation"])
def test_positions_are_not_routed_again_where_only_amounts_differ(plan, change):
    like = Plan(CHANGES[change](plan.scenario), like=plan)
    for new, old in zip(like.ccps, plan.ccps, strict=True):
        assert new.routed.position is old.routed.position


def test_every_part_of_a_margin_rule_agrees_with_the_twin(plan):
    """The offset cap holds in each window, and routed trades move a given margin."""
    keys = {"offset_cap": 0.6, "buffer": 0.1}
    if plan.history:
        stressed = {"start": "day 020", "end": "day 070", "weight": 0.4}
        keys |= {"lookback": 60, "floor_lookback": 150, "stressed": stressed}
    scenario = with_margin(**keys)(CHANGES["fewer"](plan.scenario))
    twins = [ccp for each in Twin(scenario).arrangements.values() for ccp in each.ccps]
    for ccp, twin in zip(Plan(scenario).ccps, twins, strict=True):
        assert ccp.accounts.by_member(ccp.sets.margin) == pytest.approx(
            twin.margin @ twin.by_member
        )
        assert ccp.contribution == pytest.approx(twin.contribution)


def test_arrangements_share_bilateral_sets_only_if_their_trades_and_margins_are_equal():
    market = fc.Market(
        members={"member": list("ABCD"), "pd": [0.01] * 4},
        classes={"asset_class": ["x", "y"], "volatility": [0.01, 0.02]},
        network=fc.Network(shape="ladder"),
    )

    def cleared(shares, confidence=0.99):
        ccps = [fc.CCP(name=f"CCP {n}", classes=each) for n, each in enumerate(shares)]
        return fc.Arrangement(margin=fc.Margin(confidence=confidence), ccps=ccps)

    arrangements = {
        "one": cleared([{"x": 0.5, "y": 0.25}]),
        "two": cleared([{"x": 0.5}, {"y": 0.25}]),
        "more": cleared([{"x": 0.5, "y": 0.5}]),
        "safer": cleared([{"x": 0.5, "y": 0.25}], 0.999),
    }
    scenario = fc.Scenario(market=market, arrangements=arrangements)
    one, two, more, safer = (each.bilateral for each in Plan(scenario).arrangements)
    assert two is one and more is not one and safer is not one
    # Those that share sets also share components of the mixture, whose weights must count both.
    sampled = fc.simulate(scenario, 50_000, sampling="importance").totals
    exact = fc.exact(scenario).totals["expected_loss"].to_numpy()
    error = sampled["sample_loss_se"].to_numpy()
    assert (np.abs(sampled["sample_loss"].to_numpy() - exact) < 4 * error).all()
    assert (error < 0.05 * exact).all()
