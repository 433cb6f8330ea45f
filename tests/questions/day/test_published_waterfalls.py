"""The waterfalls of Eurex Clearing and Nasdaq Clearing, worked by hand on four synthetic members.

docs/scenarios.md gives the sources. A to D contribute 10%, 20%, 30% and 40% of the fund. A posts a
margin of 50 and defaults.
"""

import csv

import pytest
from engine_cases import certain_move, rows
from markets import SHARED, needs_shared
from scipy import stats

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

EUREX = [
    fc.Layer(name="junior capital", ccp_capital=143),
    fc.Layer(name="fund", fund_multiple=1, ccp_capital=57),
    fc.Layer(name="assessments", fund_multiple=2, ccp_capital=300),
]
NASDAQ = [
    fc.Layer(name="junior capital", ccp_capital=4.73),
    fc.Layer(name="fund", fund_multiple=1),
    fc.Layer(name="senior capital", ccp_capital=6.73, prefunded=True),
    fc.Layer(name="assessments", fund_multiple=133 / 152.95),
]
MIXED = [fc.Layer(name="all at once", ccp_capital=10, fund_multiple=1, gains_share=0.1)]


def leaving_unpaid(unpaid, fund, layers):
    """B gains twice what A owes, and C three times."""
    waterfall = fc.Waterfall(size=fund, layers=layers)
    owed = unpaid + 50 + fund / 10
    trades = [("A", "B", 20), ("D", "B", 20), ("D", "C", 60)]
    # The market's move is pinned by a quantile, so it must be modest: scale the positions instead.
    scale = owed / 100
    margin = fc.Margin(confidence=stats.norm.cdf(2.5 / scale))
    ccp = fc.CCP(name="CCP", classes=["swap"], margin=margin, waterfall=waterfall)
    arrangement = fc.Arrangement(ccps=[ccp])
    trades = [(one, other, size * scale) for one, other, size in trades]
    return certain_move(trades, {"A": 1.0, "B": 0.0, "C": 0.0, "D": 0.0}, arrangement, -5)


# Unpaid; each layer's use and then what is uncovered; what B pays in each layer; the CCP's part.
CASES = {
    "Eurex, junior capital": (1000, EUREX, 100, [100, 0, 0, 0], {}, 100),
    "Eurex, a third of the fund": (1000, EUREX, 462, [143, 319, 0, 0], {"fund": 200 / 3}, 162),
    "Eurex, half the assessments": (
        *(1000, EUREX, 2150, [143, 957, 1050, 0]),
        *({"fund": 200, "assessments": 200}, 350),
    ),
    "Eurex, everything": (
        *(1000, EUREX, 3300, [143, 957, 2100, 100]),
        *({"fund": 200, "assessments": 400}, 500),
    ),
    "Nasdaq, the fund": (152.95, NASDAQ, 94.73, [4.73, 90, 0, 0, 0], {"fund": 20}, 4.73),
    "Nasdaq, senior capital": (
        *(152.95, NASDAQ, 145.385, [4.73, 137.655, 3, 0, 0]),
        *({"fund": 30.59}, 7.73),
    ),
    "Nasdaq, everything": (
        *(152.95, NASDAQ, 300, [4.73, 137.655, 6.73, 119.7, 31.185]),
        *({"fund": 30.59, "assessments": 26.6}, 11.46),
    ),
}


def approx(expected):
    """Simulated values are in single precision."""
    return pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_question_pays_as_worked_by_hand(case):
    fund, layers, unpaid, uses, paid_by_b, ccp_capital = case
    scenario = leaving_unpaid(unpaid, fund, layers)
    run = sample_paths(scenario, 20)
    for result, use, loss in (
        (run, "expected_use", "expected_loss"),
        (fc.stress(scenario, "A"), "use", "loss"),
        (fc.explain(run, 3), "use", "loss"),
    ):
        assert result.layers["layer"].to_pylist() == [*(x.name for x in layers), "uncovered"]
        assert result.layers[use].to_pylist() == approx(uses)
        for member, times in (("A", 0), ("B", 1), ("C", 1.5), ("D", 2)):
            found = {row["layer"]: row[loss] for row in rows(result.member_layers, member=member)}
            expected = {layer: times * paid for layer, paid in paid_by_b.items()}
            assert found == approx(dict.fromkeys(found, 0) | expected)
        if result is not run:
            assert rows(result.totals)[0]["skin_in_the_game"] == approx(ccp_capital)
            (b,) = rows(result.members, member="B")
            expected = [paid_by_b.get(layer, 0) for layer in ("fund", "assessments")]
            assert [b["survivor_fund"], b["assessments"]] == approx(expected)


def test_a_layer_of_three_parts_is_split_among_them():
    """A owes 200, so the layer holds 10 + 90 + a tenth of 1,000, and 70% of it is used."""
    day = fc.stress(leaving_unpaid(140, 100, MIXED), "A")
    assert rows(day.layers)[0]["available"] == approx(200)
    assert rows(day.totals)[0]["skin_in_the_game"] == approx(7)
    (b,) = rows(day.members, member="B")
    assert [b["survivor_fund"], b["gains_haircut"], b["ccp_loss"]] == approx([14, 28, 42])
    assert '140 falls on "all at once"' in day.summary[1]
    assert "all at once" in repr(day).split("Who bears what")[1].split("Netting sets")[0]


def test_prefunded_capital_behind_the_fund_is_not_beyond_it():
    """D owes 4 * 165.295 - 200 - 61.18 = 400 more than its resources, and A 100."""
    (worst,) = rows(fc.stress(leaving_unpaid(100, 152.95, NASDAQ), top=1).pairs)
    assert (worst["first"], worst["second"], worst["unpaid_at_ccps"]) == ("D", "A", approx(500))
    assert worst["beyond_funds"] == approx(500 - 4.73 - 152.95 / 2 - 6.73)


@needs_shared
def test_nasdaqs_figures_are_those_it_disclosed():
    with (SHARED / "data" / "ccp_waterfalls_2018q2.csv").open() as file:
        (row,) = (row for row in csv.DictReader(file) if row["service"] == "Commodities")
    junior, _, senior, assessments = NASDAQ
    used = {
        "own_capital_before": junior.ccp_capital,
        "own_capital_after": senior.ccp_capital,
        "default_fund_required": 152.95,
        "committed_assessments": assessments.fund_multiple * 152.95,
    }
    assert used == pytest.approx({key: float(row[key]) / 1e6 for key in used}, abs=0.005)
