"""`check`, `cost` and `system_exposure` on a CCP's own book, by hand."""

import numpy as np
import pytest
from exact_cases import table
from scipy import stats
from twin_exact import call

import fastclear as fc
from fastclear.cli import main

Z = stats.norm.ppf(0.99)


def words(result):
    return " ".join(repr(result).split())


ACCOUNTS = [
    ("a1", "A", "house", 5.0, False),
    ("a2", "A", "house", None, False),
    ("client", "A", "client", 12.0, True),
    ("b", "B", "house", None, False),
    ("empty", "C", "house", 1.0, False),
]


def book(accounts=ACCOUNTS, accept=(), **changes):
    """Over a year, closed out in four days, in which a unit of notional has a deviation of 0.02."""
    held = ("a1", "k", 150), ("a2", "k", -50), ("client", "k", 200), ("b", "k", -300)
    ccp = {
        "name": "House",
        "accounts": table("account member kind initial_margin ported", *accounts),
        "positions": table("account asset_class notional", *held),
        "liquidation": table("asset_class rate threshold", ("k", 0.01, 80)),
        "margin": {"confidence": 0.99, "period_days": 4},
        "waterfall": {"contributions": table("member default_fund", ("A", 3.0), ("B", 2.0))},
    }
    members = ("A", 0.01, "G"), ("B", 0.03, "G"), ("C", 0.02, None)
    return fc.Scenario(
        market=fc.Market(
            members=table("member annual_pd parent", *members),
            classes={"asset_class": ["k"], "volatility": [0.01]},
            group_by="parent",
            horizon_days=252,
            volatility_days=1,
        ),
        arrangements={"today": {"ccps": [ccp | changes]}},
        accept=accept,
    )


def vectors():
    """P&L vectors alone: no classes, and no positions."""
    gains = np.array([-9.0, -3, 0, 1, 11])
    ccp = fc.CCP(
        name="House",
        accounts=table("account member initial_margin", ("a", "A", 4.0), ("b", "B", None)),
        pnl={"day": list("vwxyz"), "a": gains, "b": -gains},
        margin={"confidence": 0.6, "period_days": 126},
        waterfall={"cover": 1},
    )
    market = fc.Market(members=table("member pd", ("A", 0.1), ("B", 0.1)), horizon_days=126)
    return fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}})


def test_accounts_and_groups():
    result = fc.check(book())
    accounts, groups = result.accounts.to_pydict(), result.groups.to_pydict()
    assert accounts["account"] == ["a1 + a2", "client", "b", "empty"]
    assert accounts["kind"] == ["house", "client", "house", "house"]
    assert accounts["group"] == ["G", "G", "G", "C"]
    assert accounts["margin_from"] == ["both", "given", "rule", "given"]
    assert accounts["notional"] == pytest.approx([100, 200, 300, 0])
    assert accounts["deviation"] == pytest.approx([2, 4, 6, 0])
    assert accounts["initial_margin"] == pytest.approx([5 + Z, 12, 6 * Z, 1])
    assert accounts["coverage"] == pytest.approx(stats.norm.cdf([(5 + Z) / 2, 3, Z, np.inf]))
    assert accounts["liquidation_cost"] == pytest.approx([0.2, 0, 2.2, 0])
    assert (groups["members"], groups["pd"], groups["pd_from"]) == (
        [2, 1],
        [0.03, 0.02],
        ["B", "C"],
    )
    assert groups["initial_margin"] == pytest.approx([17 + 7 * Z, 1])
    assert groups["default_fund"] == [5, 0]
    assert result.members["notional"].to_pylist() == pytest.approx([300, 300, 0])
    assert result.classes["positions"].to_pylist() == [3]
    assert [note.code for note in result.notes] == ["idle:members", "group-pd"]
    assert all(count in words(result) for count in ("3 members", "2 groups", "4 accounts"))


def test_pnl_vectors_alone():
    scenario = vectors()
    result = fc.check(scenario)
    assert result.accounts["initial_margin"].to_pylist() == [4, 1]
    assert result.accounts["coverage"].to_pylist() == [0.8, 0.8]
    assert result.ccps["default_fund"].to_pylist() == [10]
    assert result.members["annual_pd"].to_pylist() == pytest.approx([0.19, 0.19])
    assert "5 past moves, from v to z" in words(result)
    assert not any(note.code.startswith("idle") for note in result.notes)

    exposure = fc.system_exposure(scenario, ccp_weight=0.5)
    assert exposure.totals["system_exposure"].to_pylist() == pytest.approx([24 / 5 + 0.5 * 15 / 5])
    assert exposure.summary == ["System exposure under 'today' is 6.3."]
    costs = fc.cost(scenario).members.to_pydict()
    assert costs["default_fund"] == pytest.approx([5, 5])
    assert costs["trade_capital"] == pytest.approx([0.0016 * 12 / 5] * 2)


def given(margins):
    return [(*row[:3], margin, row[4]) for row, margin in zip(ACCOUNTS, margins, strict=True)]


def test_a_long_horizon_needs_a_margin_period():
    with pytest.raises(fc.InputError) as error:
        book(margin={"confidence": 0.99})
    assert [problem.code for problem in error.value.problems] == ["margin-period:today"]


def test_one_thin_margin_is_noted():
    (note,) = (n for n in fc.check(book(given([5, 1, 0.012, 20, 1]))).notes if "'client'" in n)
    assert note.code == "low-coverage"


def test_emir_cover_leaves_the_global_ccp_short_of_its_two_largest():
    dealers = fc.load("dealers")
    single = dealers.arrangements["single_ccp"]
    ccp = single.ccps[0].replace(waterfall=single.ccps[0].waterfall.replace(cover="emir"))
    scenario = dealers.replace(arrangements={"single": single.replace(ccps=[ccp])})
    for question in (fc.check, fc.cost, fc.exact, fc.system_exposure):
        assert sum("16% short" in x and "43(2)" in x for x in question(scenario).notes) == 1
    assert not any("43(2)" in note for note in fc.check(dealers).notes)


def test_cost_and_exposure_span_the_margin_period_in_a_one_year_view():
    result, margins = fc.cost(book()), np.array([5 + Z, 12, 6 * Z])
    members, deviations = result.members.to_pydict(), np.array([2.0, 4, 6])
    to_ccp, to_accounts = np.array([6, 6, 0]) * stats.norm.pdf(0), call(-margins, deviations).sum()
    assert members["client_margin"] == [12, 0, 0]
    capital = 0.0016 * (to_ccp + np.array([3, 2, 0]))
    assert members["capital"] == pytest.approx(capital)
    posted = np.array([17 + Z + 3, 6 * Z + 2, 1])
    assert members["cost"] == pytest.approx(0.007 * posted + 0.067 * capital)
    assert (result.comparison.num_rows, result.notes) == (0, ())
    total = fc.system_exposure(book()).totals["system_exposure"].to_pylist()
    assert total == pytest.approx([to_ccp.sum() + to_accounts])


def disclosed(k_ccp, own_capital, fund):
    contributions = table("member default_fund", ("A", 100.0), ("B", fund - 100.0))
    layers = [
        {"name": "own capital", "ccp_capital": own_capital},
        {"name": "fund", "fund_multiple": 1},
        {"name": "assessments", "fund_multiple": 1, "ccp_capital": 500},
    ]
    return book(
        k_ccp=k_ccp,
        waterfall={"contributions": contributions, "layers": layers},
    )


@pytest.mark.parametrize(
    ("figures", "percent", "said"),
    [
        # From the disclosures of June 2018: LCH Ltd's rates fund, LCH SA's cash and derivatives.
        ((728.96, 42.89, 5000), 14.455, "14.455% of each contribution"),
        ((0.43, 11.49, 2100.51), 0.16, "its floor, 0.16% of each contribution"),
        ((0, 1, 200), 0.16, "its floor"),
    ],
)
def test_k_ccp_gives_basels_charge_whatever_the_rates(figures, percent, said):
    for rates in ({}, {"capital_ratio": 0.12, "ccp_risk_weight": 0.04}):
        result = fc.cost(disclosed(*figures).replace(cost=fc.CostRates(**rates)))
        assert result.members["fund_capital"][0].as_py() == pytest.approx(percent, abs=5e-4)
        assert result.ccps["fund_charge"].to_pylist() == pytest.approx([percent / 100], abs=5e-6)
        assert f"is Basel's charge, from its K_CCP: {said}" in words(result)
        assert "give k_ccp" not in words(result)


def test_without_k_ccp_capital_is_said_to_be_the_papers(capsys):
    with pytest.raises(SystemExit):
        main(["cost", "dealers", "--member", "larch"])
    printed = " ".join(capsys.readouterr().out.split())
    assert "Ghamami and Glasserman" in printed and "not the regulatory one" in printed
    assert "capital cost Larch" in printed
    with pytest.raises(fc.InputError, match=r"unknown member 'Lurch'\. Did you mean 'Larch'"):
        fc.cost("dealers", member="Lurch")
