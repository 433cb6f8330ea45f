"""Where a member would switch: cost in sweeps and break-evens, against closed forms."""

import numpy as np
import pytest
from markets import uneven
from scipy import optimize

import fastclear as fc
from fastclear.formulas.clearing_cost import break_even_ratio
from fastclear.studies.clearing_cost.measures import equal_banks

CCPS = "arrangements.cleared.ccps.*"


def switch(scenario, key, *span, **options):
    return fc.break_even(scenario, key, *span, method="cost", member="Bank 2", **options)


def r2(concentration, stress=0.999):
    return break_even_ratio(
        margin_confidence=0.99, stress_confidence=stress, concentration=concentration
    )


@pytest.mark.parametrize(("netting", "r1"), [("full", 5 / 6), ("partial", 0.5)])
def test_the_margin_period(netting, r1):
    found = switch(equal_banks(5), f"{CCPS}.margin.period_days", netting=netting)
    assert found.value == pytest.approx(5 * (1.245203 / r1) ** 2, rel=1e-5)
    assert found.ties["lower_before"].to_pylist() == ["cleared"]


def test_the_fund_confidence():
    r1 = 5 * np.sqrt(3) / 9
    expected = optimize.brentq(lambda stress: r2(0.5, stress) - r1, 0.99, 0.9999999, xtol=1e-14)
    found = switch(equal_banks(4), f"{CCPS}.waterfall.stress_confidence", 0.99, 0.9999999)
    assert 1 - found.value == pytest.approx(1 - expected, rel=1e-3)


def test_the_cleared_share():
    """Clearing one class pays at first, and stops paying as it breaks up bilateral netting."""
    scenario = equal_banks(4)
    bilateral, cleared = scenario.arrangements.values()
    one_class = bilateral.replace(ccps=cleared.ccps[:1])
    scenario = scenario.replace(arrangements={"bilateral": bilateral, "cleared": one_class})

    def saving(share):
        left = np.sqrt(6.4 + 1.6 * (1 - share) + (1 - share) ** 2)
        return 3 * (3 - left) - share * np.sqrt(3) / r2(0.5)

    found = switch(scenario, f"{CCPS}.classes.credit")
    assert found.value == pytest.approx(optimize.brentq(saving, 0.1, 1), rel=1e-5)


def test_a_sweep_over_rates_and_netting():
    vary = {"cost.netting": ["full", "hybrid"], "cost.cost_of_collateral": [0.007, 0.014]}
    rows = fc.sweep(equal_banks(5), vary, method="cost").sweep.to_pylist()
    costs = [r["cost"] for r in rows if (r["arrangement"], r["member"]) == ("bilateral", "Bank 1")]
    more = 0.007 * 2.326348 * 4 * np.sqrt(10)
    assert costs == pytest.approx([0.618089, 0.618089 + 3 * more, 1.029919, 1.029919 + 5 * more])


def test_margins_and_funds_are_the_simulations():
    scenario = uneven(1, waterfalls=True, links=True, copula="t", dof=4)
    simulated, costed = fc.simulate(scenario, paths=100, seed=1), fc.cost(scenario)
    for table in ("members", "ccps"):
        for name in ("initial_margin", "default_fund"):
            np.testing.assert_allclose(costed.tables[table][name], simulated.tables[table][name])


def moved_to_a_ccp(notional, rule, layers=None, history=None, **options):
    """A and B hold 1,000 each way at the CCP, for a margin of 50, and route one more trade."""
    names = ["A", "B"]
    ccp = fc.CCP(
        name="House",
        classes=["rates"],
        accounts={"account": names, "member": names, "initial_margin": [50, 50]},
        positions={"account": names, "rates": [1000, -1000]},
        margin=rule,
        waterfall={"size": 200, "layers": layers},
        **options,
    )
    market = fc.Market(
        members={"member": names, "pd": [0.01, 0.01]},
        classes=None
        if history
        else {"asset_class": ["rates"], "volatility": [0.01], "market_correlation": [1.0]},
        positions=[{"member": "A", "counterparty": "B", "rates": notional}],
    )
    return fc.Scenario(market=market, arrangements={"cleared": {"ccps": [ccp]}}, history=history)


@pytest.mark.parametrize("notional", [3000, -400])
def test_routed_trades_move_a_given_margin_by_the_rules_increment(notional):
    margins = fc.cost(moved_to_a_ccp(notional, {"confidence": 0.99})).members["cleared_margin"]
    assert margins.to_pylist() == pytest.approx([50 + 2.326348 * 0.01 * notional] * 2)


def test_a_backtest_adds_the_increment_on_every_day():
    # The worst fall and the worst rise of every window are 2%.
    moves = {"day": [f"{n:03}" for n in range(60)], "rates": [0.02, -0.02, 0.01, -0.01] * 15}
    rule = {"confidence": 0.9, "lookback": 20}
    scenario = moved_to_a_ccp(3000, rule, history=fc.History(moves=moves))
    margins = fc.backtest(scenario).days["initial_margin"]
    assert margins.to_numpy() == pytest.approx(50 + 0.02 * 3000)


def test_trades_routed_to_a_given_margin_need_a_rule():
    with pytest.raises(fc.InputError, match="initial_margin"):
        fc.cost(moved_to_a_ccp(3000, {}))


def test_basel_counts_only_capital_that_is_junior_or_equal_to_the_fund():
    layers = [
        {"name": "junior", "ccp_capital": 30},
        {"name": "fund", "fund_multiple": 1, "ccp_capital": 20},
        {"name": "senior", "ccp_capital": 500, "prefunded": True},
    ]
    result = fc.cost(moved_to_a_ccp(1, {"confidence": 0.99}, layers, k_ccp=10))
    assert result.ccps["fund_charge"].to_pylist() == pytest.approx([10 / 250])
