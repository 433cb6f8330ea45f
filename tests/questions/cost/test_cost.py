"""The cost of clearing, component by component, against closed forms and a worked case."""

import json
import subprocess
import sys

import numpy as np
import pytest
from markets import SHARED, needs_shared, uneven
from scipy import integrate, stats

import fastclear as fc
from fastclear.plan.plan import Plan
from fastclear.quadrature.exposure import member_columns

Z, STRESS = stats.norm.ppf([0.99, 0.999])
BANK, CENTRAL = 0.08 * 0.20, 0.08 * 0.02
CLASSES = list("abcde")
TEN_DAYS = fc.Margin(confidence=0.99, period_days=10)
FIVE_DAYS = fc.Margin(confidence=0.99, period_days=5)
COVER_2 = fc.Waterfall(cover=2)


def loss(level):
    return stats.norm.pdf(level) - level * stats.norm.sf(level)


def worked(waterfall=COVER_2, margin=FIVE_DAYS, shares=(1.0,), rates=None, banks=5, **dependence):
    """Equal banks and five classes; each position has a one-day deviation of 1."""
    market = fc.Market(
        members={"member": [f"B{i}" for i in range(banks)], "pd": [0.01] * banks},
        classes={"asset_class": CLASSES, "volatility": [1.0] * 5},
        network=fc.Network(shape="ladder"),
        horizon_days=1,
    )
    ccps = [
        fc.CCP(name=f"{k}{n}", classes={k: share}, margin=margin, waterfall=waterfall)
        for k in CLASSES
        for n, share in enumerate(shares)
    ]
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(pair_correlation=0.2, **dependence),
        arrangements={
            "bilateral": fc.Arrangement(margin=TEN_DAYS),
            "cleared": fc.Arrangement(margin=TEN_DAYS, ccps=ccps),
        },
        cost=fc.CostRates(**(rates or {})),
    )


def row(table, arrangement="cleared"):
    return next(r for r in table.to_pylist() if r["arrangement"] == arrangement)


# In the worked case a bank's deviation is 3 a day with each of 4 banks, and 2 at each of 5 CCPs.
PAIRS, CLEARED = 4 * 3 * np.sqrt(10), 5 * 2 * np.sqrt(5)
BY_CLASS = 4 * 5 * np.sqrt(10)


@pytest.mark.parametrize(
    ("netting", "margin", "exposure", "total"),
    [
        ("full", Z * PAIRS, loss(Z) * PAIRS, 0.618089),
        ("partial", Z * BY_CLASS, loss(Z) * BY_CLASS, 1.030148),
        ("hybrid", Z * BY_CLASS, loss(Z * 5 / 3) * PAIRS, 1.029919),
    ],
)
@pytest.mark.parametrize("own", [True, False])
def test_bilateral_components(netting, margin, exposure, total, own):
    arrangement = fc.Arrangement(margin=TEN_DAYS, cross_class_netting=own)
    scenario = worked().replace(arrangements={"bilateral": arrangement})
    found = row(fc.cost(scenario, netting=netting).members, "bilateral")
    assert found["initial_margin"] == found["bilateral_margin"] == pytest.approx(margin)
    assert found["capital"] == found["counterparty_capital"] == pytest.approx(BANK * exposure)
    assert found["cost"] == pytest.approx(total, abs=5e-7)
    if netting == ("full" if own else "partial"):
        assert row(fc.cost(scenario).members, "bilateral") == found


def test_cleared_components_of_the_worked_case():
    result = fc.cost(worked())
    found = row(result.members)
    assert found["cleared_margin"] == pytest.approx(52.018720, abs=5e-7)
    assert found["default_fund"] == pytest.approx(6.832390, abs=5e-7)
    assert found["trade_capital"] == pytest.approx(0.01427299, abs=5e-9)
    assert found["fund_capital"] == pytest.approx(0.01093182, abs=5e-9)
    assert found["cost"] == pytest.approx(0.413646, abs=5e-7)
    assert found["bilateral_margin"] == found["counterparty_capital"] == 0
    assert found["cheapest"] and not row(result.members, "bilateral")["cheapest"]
    assert row(result.totals)["change"] == pytest.approx(5 * (0.413646 - 0.618089), abs=1e-5)
    assert row(result.totals)["members_saving"] == 5
    ccp = row(result.ccps)
    assert ccp["concentration"] == pytest.approx(0.4)
    assert ccp["conditional_confidence"] == pytest.approx(0.9)
    assert ccp["margin_to_fund"] == pytest.approx(Z / (0.4 * (STRESS - Z)))
    assert result.notes == ()


@pytest.mark.parametrize(("netting", "ratio"), [("full", 5 / 6), ("partial", 0.5)])
def test_the_papers_ratios_explain_the_verdict(netting, ratio):
    found = row(fc.cost(worked(), netting=netting).comparison)
    assert found["netting_ratio"] == pytest.approx(ratio)
    assert found["break_even_ratio"] == pytest.approx(1.245203, abs=5e-7)
    assert (found["cheaper"], found["reason"]) == ("cleared", "nets better and charges less")


@pytest.mark.parametrize(
    ("options", "cheaper", "reason"),
    [
        ({"banks": 2, "waterfall": None}, "bilateral", "nets better"),
        ({"banks": 3, "waterfall": None}, "cleared", "charges less"),
        ({"margin": FIVE_DAYS.replace(period_days=20)}, "bilateral", "charges less"),
        ({"margin": TEN_DAYS}, "cleared", "nets better"),
        ({"shares": (0.0,)}, None, None),
    ],
)
def test_reasons(options, cheaper, reason):
    found = row(fc.cost(worked(**options)).comparison)
    assert (found["cheaper"], found["reason"]) == (cheaper, reason)


def test_each_rate_enters_where_it_should():
    rates = {"cost_of_collateral": 0.02, "cost_of_capital": 0.3, "capital_ratio": 0.1}
    rates |= {"bank_risk_weight": 1.0, "ccp_risk_weight": 0.04}
    found = row(fc.cost(worked(shares=(0.25,), rates=rates)).members)
    fund = 0.25 * CLEARED * 0.4 * (STRESS - Z)
    expected = {
        "bilateral_margin": 0.75 * PAIRS * Z,
        "cleared_margin": 0.25 * CLEARED * Z,
        "default_fund": fund,
        "counterparty_capital": 0.1 * 0.75 * PAIRS * loss(Z),
        "trade_capital": 0.004 * 0.25 * CLEARED * loss(0),
        "fund_capital": 0.004 * fund,
    }
    amounts = list(expected.values())
    expected["cost"] = 0.02 * sum(amounts[:3]) + 0.3 * sum(amounts[3:])
    assert {key: found[key] for key in expected} == pytest.approx(expected)


@pytest.mark.parametrize(("counted", "skin"), [(False, 0.03), (True, 0), (True, 0.03), (True, 99)])
def test_a_thin_fund_and_skin_in_the_game(counted, skin):
    waterfall = fc.Waterfall(size=0.01, skin_in_the_game=skin)
    result = fc.cost(worked(waterfall, rates={"count_skin_in_the_game": counted}))
    hypothetical = BANK * (5 * loss(Z) * 2 * np.sqrt(5) - 0.01)
    each = max(hypothetical * 0.002 / (0.01 + counted * skin), CENTRAL * 0.002)
    assert row(result.ccps)["hypothetical_capital"] == pytest.approx(hypothetical)
    assert row(result.members)["fund_capital"] == pytest.approx(5 * each)
    assert row(result.members)["default_fund"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("waterfall", "code"),
    [
        (None, "no-fund"),
        (fc.Waterfall(skin_in_the_game=1), "no-fund"),
        (fc.Waterfall(cover=2, stress_confidence=0.98), "zero-fund"),
    ],
)
def test_no_fund_is_the_limit_of_a_vanishing_one_and_is_announced(waterfall, code):
    result = fc.cost(worked(waterfall))
    assert row(result.members)["default_fund"] == 0
    assert row(result.members)["fund_capital"] == pytest.approx(BANK * loss(Z) * CLEARED)
    assert row(result.ccps)["margin_to_fund"] is None
    assert [note.falls_under(code) for note in result.notes] == [True]


@pytest.mark.parametrize("measure", ["var", "es"])
def test_t_margins(measure):
    law = stats.t(4, scale=np.sqrt(0.5))
    level = law.ppf(0.99)
    if measure == "es":
        level = integrate.quad(lambda x: x * law.pdf(x), level, np.inf)[0] / 0.01

    def excess(held):
        return integrate.quad(law.sf, held, np.inf)[0]

    result = fc.cost(worked(margin=FIVE_DAYS.replace(measure=measure), copula="t", dof=4))
    found = row(result.members)
    assert found["cleared_margin"] == pytest.approx(level * CLEARED)
    assert found["default_fund"] == pytest.approx(0.4 * (law.ppf(0.999) - level) * CLEARED)
    assert found["trade_capital"] == pytest.approx(CENTRAL * excess(0) * CLEARED)
    assert row(result.ccps)["conditional_confidence"] == pytest.approx(1 - 0.001 / law.sf(level))
    bilateral = row(result.members, "bilateral")["counterparty_capital"]
    assert bilateral == pytest.approx(BANK * excess(law.ppf(0.99)) * PAIRS)


def test_two_way_margin_cuts_trade_exposure_and_costs_members_nothing():
    result = fc.cost(worked(margin=FIVE_DAYS.replace(two_way=True)))
    assert row(result.members)["trade_capital"] == pytest.approx(CENTRAL * loss(Z) * CLEARED)
    assert row(result.members)["initial_margin"] == pytest.approx(Z * CLEARED)
    assert row(result.ccps)["margin_posted"] == pytest.approx(Z * CLEARED)
    assert result.notes[0].falls_under("ccp-margin-uncosted")


def pair_market(**classes):
    return fc.Market(
        members={"member": ["A", "B", "Idle"], "pd": [0.01] * 3},
        classes={"asset_class": ["a"], "volatility": [1.0], **classes},
        positions={"member": ["A"], "counterparty": ["B"], "asset_class": ["a"], "notional": [2]},
    )


def test_exposure_over_a_link_adds_to_hypothetical_capital():
    margin = fc.Margin(confidence=0.99)
    ccps = [fc.CCP(name=n, classes=["a"], members=[n], margin=margin) for n in "AB"]
    link = fc.Link(between=("A", "B"), margin=fc.Margin(confidence=stats.norm.cdf(1)))
    cleared = fc.Arrangement(ccps=ccps, links=[link])
    result = fc.cost(fc.Scenario(market=pair_market(), arrangements={"cleared": cleared}))
    assert row(result.members)["fund_capital"] == pytest.approx(BANK * 2 * (loss(Z) + loss(1)))
    assert row(result.members)["initial_margin"] == pytest.approx(2 * Z)
    assert row(result.ccps)["margin_posted"] == pytest.approx(2)
    assert len(result.comparison) == 0


@pytest.mark.parametrize("netting", [None, "hybrid"])
def test_a_pinned_market_moves_capital_and_not_margin(netting):
    margin = fc.Margin(confidence=0.99)
    scenario = fc.Scenario(
        market=pair_market(market_correlation=[0.6]),
        dependence=fc.Dependence(market_quantile=stats.norm.cdf(-2)),
        arrangements={"one": fc.Arrangement(margin=margin), "two": fc.Arrangement()},
    )
    result = fc.cost(scenario, netting=netting)
    expected = [BANK * 1.6 * loss((2 * Z - mean) / 1.6) for mean in (-2.4, 2.4)]
    assert result.members["capital"].to_pylist()[:3] == pytest.approx([*expected, 0])
    assert result.members["initial_margin"].to_pylist()[:3] == pytest.approx([2 * Z, 2 * Z, 0])
    idle = result.comparison.to_pylist()[2]
    assert idle["netting_ratio"] is idle["cheaper"] is None
    assert result.notes[-1].code == "conditional-capital"


def test_two_ccps_for_a_class_cost_what_one_does_when_their_books_move_together():
    one, two = (row(fc.cost(worked(shares=s)).members)["cost"] for s in [(1.0,), (0.5, 0.5)])
    assert two == pytest.approx(one)


@pytest.mark.parametrize("seed", range(8))
def test_random_markets(seed):
    dependence = [{}, {"copula": "t", "dof": 5}, {"market_quantile": 0.1}][seed % 3]
    scenario = uneven(seed, waterfalls=seed > 1, links=seed > 4, **dependence)
    result, plan = fc.cost(scenario), Plan(scenario)
    exact = [member_columns(plan, arrangement) for arrangement in plan.arrangements]
    for key in ("initial_margin", "default_fund"):
        expected = np.concatenate([columns[key] for columns in exact])
        np.testing.assert_allclose(result.members[key], expected, rtol=1e-13)
    exposure = np.array(result.members["counterparty_capital"]) / BANK
    exposure += np.array(result.members["trade_capital"]) / CENTRAL
    np.testing.assert_allclose(exposure, np.concatenate([c["expected_exposure"] for c in exact]))

    before, after = np.reshape(result.members["cost"], (2, -1))
    ratios = [np.array(result.comparison[key]) for key in ("netting_ratio", "break_even_ratio")]
    np.testing.assert_allclose(after / before, ratios[0] / ratios[1])
    full, hybrid, partial = (
        fc.cost(scenario, netting=netting).members for netting in ("full", "hybrid", "partial")
    )
    np.testing.assert_allclose(hybrid["initial_margin"], partial["initial_margin"])
    assert np.all(np.array(hybrid["cost"]) >= np.array(full["cost"]) - 1e-12)
    assert np.all(np.array(hybrid["capital"]) <= np.array(partial["capital"]) + 1e-12)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"cost_of_capital": 6.7}, "write 0.067"),
        ({"bank_risk_weight": 20}, "write 0.2"),
        ({"capital_ratio": -0.1}, "capital_ratio"),
        ({"cost_of_colateral": 0.1}, "Did you mean 'cost_of_collateral'"),
        ({"netting": "some"}, "'hybrid'"),
    ],
)
def test_bad_rates(given, words):
    with pytest.raises(fc.InputError, match=words):
        fc.CostRates(**given)


@needs_shared
def test_the_command_on_real_dealers_needs_no_numba():
    script = (
        "import atexit, sys; from fastclear.cli import main;"
        "atexit.register(lambda: print('numba' in sys.modules, file=sys.stderr)); main()"
    )
    file = SHARED / "scenarios/us-dealers-2025/scenario.toml"
    command = [sys.executable, "-c", script, "cost", str(file), "--netting", "hybrid", "--json"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert done.stderr.split()[-1] == "False"
    printed = json.loads(done.stdout)
    assert len(printed["members"]) == 75
    assert printed["rates"]["netting"] == "hybrid"
    assert sum(code.startswith("no-fund") for code in printed["note_codes"]) == 2
