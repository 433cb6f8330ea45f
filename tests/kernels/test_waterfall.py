"""Waterfalls, contagion and links worked by hand, through both `simulate` and `stress`."""

import pytest
from engine_cases import certain_move, rows
from scipy import stats

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

# Net positions of 20, -40, -60 and 80, so a fund of 100 is made of 10, 20, 30 and 40.
TRADES = [("A", "B", 20), ("D", "B", 20), ("D", "C", 60)]
# A's margin is 50.
MARGIN = fc.Margin(confidence=stats.norm.cdf(2.5))


def by_simulation(scenario):
    result = sample_paths(scenario, 20)
    return (
        {row["member"]: row["expected_loss"] for row in rows(result.members)},
        {(row["ccp"], row["layer"]): row["expected_use"] for row in rows(result.layers)},
    )


def as_outcome(day):
    return (
        {row["member"]: row["loss"] for row in rows(day.members)},
        {(row["ccp"], row["layer"]): row["use"] for row in rows(day.layers)},
    )


def by_stress(scenario):
    return as_outcome(
        fc.stress(scenario, [r["member"] for r in rows(scenario.market.members, pd=1)])
    )


def by_replay(scenario):
    return as_outcome(fc.explain(sample_paths(scenario, 20), 3))


@pytest.fixture(params=[by_simulation, by_stress, by_replay])
def check(request):
    def compare(scenario, losses, uses):
        """What is not mentioned must be zero."""
        for found, expected in zip(request.param(scenario), (losses, uses), strict=True):
            assert found == pytest.approx(dict.fromkeys(found, 0) | expected, abs=2e-4)

    return compare


def four_members(owed, waterfall, *, defaulters="A", **options):
    """A owes `owed` and D four times that. B and C gain two and three times that."""
    ccp = fc.CCP(name="CCP", classes=["swap"], margin=MARGIN, waterfall=waterfall)
    pd = {name: float(name in defaulters) for name in "ABCD"}
    return certain_move(TRADES, pd, fc.Arrangement(ccps=[ccp]), -owed / 20, **options)


def layers(**uses):
    return {("CCP", layer): use for layer, use in uses.items()}


FUND = fc.Waterfall(size=100, skin_in_the_game=5)


def test_owing_110_costs_the_survivors_10_15_and_20(check):
    uses = layers(skin_in_the_game=5, survivor_fund=45)
    check(four_members(110, FUND), {"B": 10, "C": 15, "D": 20}, uses)


def test_owing_62_costs_the_ccp_2_and_the_survivors_nothing(check):
    check(four_members(62, FUND), {}, layers(skin_in_the_game=2))


def test_the_defaulters_own_contribution_goes_before_the_ccps_capital(check):
    check(four_members(59, FUND), {}, {})


def test_nasdaq_clearing_in_september_2018(check):
    """EUR 114 million beyond the defaulter's resources, junior capital of 7, a fund of 166."""
    own = 166 / 9
    scenario = four_members(50 + own + 114, fc.Waterfall(size=166 + own, skin_in_the_game=7))
    losses = {"B": 107 * 2 / 9, "C": 107 * 3 / 9, "D": 107 * 4 / 9}
    check(scenario, losses, layers(skin_in_the_game=7, survivor_fund=107))


def test_assessments_stop_at_their_cap(check):
    scenario = four_members(220, FUND.replace(assessment_multiple=0.5))
    uses = layers(skin_in_the_game=5, survivor_fund=90, assessments=45, uncovered=20)
    check(scenario, {"B": 30, "C": 45, "D": 60}, uses)


def test_haircuts_fall_only_on_survivors_that_gain(check):
    scenario = four_members(220, FUND.replace(assessment_multiple=0.5, haircut_gains=True))
    uses = layers(skin_in_the_game=5, survivor_fund=90, assessments=45, gains_haircut=20)
    check(scenario, {"B": 30 + 8, "C": 45 + 12, "D": 60}, uses)


def test_a_layer_is_used_pro_rata_to_its_three_parts(check):
    """A leaves 50 unpaid. After 10 of capital, a fifth of a layer of 55 + 90 + 55 is used."""
    mixed = fc.Layer(name="mixed", ccp_capital=55, fund_multiple=1, gains_share=0.1)
    rules = fc.Waterfall(size=100, layers=[fc.Layer(name="junior", ccp_capital=10), mixed])
    losses = {"B": (20 + 22) / 5, "C": (30 + 33) / 5, "D": 40 / 5}
    check(four_members(110, rules), losses, layers(junior=10, mixed=40))
    run = sample_paths(four_members(110, rules), 20)
    assert run.layers["ccp_capital_use"].to_pylist() == pytest.approx([10, 11, 0], abs=1e-4)
    assert set(run.member_layers["layer"].to_pylist()) == {"mixed"}


def test_gains_can_be_taken_before_the_fund(check):
    order = [fc.Layer(name="haircut", gains_share=0.04), fc.Layer(name="fund", fund_multiple=1)]
    losses = {"B": 8.8 + 28 * 2 / 9, "C": 13.2 + 28 * 3 / 9, "D": 28 * 4 / 9}
    scenario = four_members(110, fc.Waterfall(size=100, layers=order))
    check(scenario, losses, layers(haircut=22, fund=28))


def test_a_minimum_contribution_lifts_the_defaulters_and_the_survivors(check):
    """Contributions become 25, 25, 30 and 40, so A leaves 35 unpaid."""
    losses = {"B": 30 * 25 / 95, "C": 30 * 30 / 95, "D": 30 * 40 / 95}
    scenario = four_members(110, FUND.replace(minimum_contribution=25))
    check(scenario, losses, layers(skin_in_the_game=5, survivor_fund=30))


def test_recovery_applies_to_what_is_beyond_the_defaulters_resources(check):
    uses = layers(skin_in_the_game=5, survivor_fund=27)
    check(four_members(110, FUND, recovery=0.36), {"B": 6, "C": 9, "D": 12}, uses)


def test_a_defaulter_that_is_owed_takes_its_contribution_out_of_the_fund(check):
    uses = layers(skin_in_the_game=5, survivor_fund=45)
    check(four_members(110, FUND, defaulters="AC"), {"B": 15, "D": 30}, uses)


def test_without_survivors_all_beyond_the_ccps_capital_is_uncovered(check):
    everything = FUND.replace(assessment_multiple=2, haircut_gains=True)
    uses = layers(skin_in_the_game=5, uncovered=50 + 200 - 5)
    check(four_members(110, everything, defaulters="ABCD"), {}, uses)


def test_without_a_waterfall_survivors_share_by_risk(check):
    check(four_members(140, None), {"B": 20, "C": 30, "D": 40}, layers(pro_rata=90))


def test_a_toppled_member_defaults_on_the_ccp_in_turn(check):
    """D's share of 20 topples it. It leaves 200 more unpaid, and only B and C's 50 remain."""
    uses = layers(skin_in_the_game=5, survivor_fund=50, uncovered=195)
    check(four_members(110, FUND, capital={"D": 19}), {"B": 20, "C": 30}, uses)
    uses = layers(skin_in_the_game=5, survivor_fund=45)
    check(four_members(110, FUND, capital={"D": 21}), {"B": 10, "C": 15, "D": 20}, uses)


def chain(**capital):
    """A defaults on 100 to B, which owes C 80, which owes D 60, which owes E 40."""
    trades = [("A", "B", 100), ("B", "C", 80), ("C", "D", 60), ("D", "E", 40)]
    pd = {"A": 1, "B": 0, "C": 0, "D": 0, "E": 0}
    return certain_move(trades, pd, fc.Arrangement(), -1, capital=capital)


def test_contagion_runs_round_by_round_until_it_meets_enough_capital(check):
    check(chain(B=99, C=79, D=61), {"B": 100, "C": 80, "D": 60}, {})


def test_the_later_rounds_are_reported():
    scenario = chain(B=99, C=79, D=61)
    (row,) = rows(sample_paths(scenario, 20).contagion)
    names = ("probability", "expected_defaults", "expected_rounds", "expected_unpaid")
    assert [row[name] for name in names] == pytest.approx([1, 2, 2, 140])
    day = fc.stress(scenario, "A")
    assert {row["member"]: row["round"] for row in rows(day.defaulters)} == {"A": 0, "B": 1, "C": 2}
    assert "B and C, brought down by losses in 2 later rounds" in day.summary[1]


def test_the_share_of_capital_sets_the_breaking_point(check):
    scenario = chain(B=199, C=161).replace(contagion=fc.Contagion(capital_share=0.5))
    check(scenario, {"B": 100, "C": 80}, {})


def test_a_blank_capital_is_never_toppled_and_the_run_says_so(check):
    scenario = chain(A=1, C=1, D=1, E=1)
    check(scenario, {"B": 100}, {})
    for result in (sample_paths(scenario, 20), fc.stress(scenario, "A")):
        assert any("capital is blank: 'B'." in note for note in result.notes)


def test_bilateral_and_cleared_losses_topple_together(check):
    """B loses 50 each way. Neither alone would topple it."""
    half = fc.Arrangement(ccps=[fc.CCP(name="CCP", classes={"swap": 0.5}, members=["A", "B"])])
    trades, pd = [("A", "B", 100), ("B", "C", 30)], {"A": 1, "B": 0, "C": 0}
    scenario = certain_move(trades, pd, half, -1, capital={"B": 75})
    check(scenario, {"B": 50, "C": 30}, layers(uncovered=50))


def linked(link_margin):
    """A, of North, defaults on 100 to B, of South. So North owes South 100 on the link."""
    north = fc.CCP(
        name="North", classes=["swap"], members=["A"], waterfall=fc.Waterfall(skin_in_the_game=10)
    )
    rules = fc.Waterfall(size=50, skin_in_the_game=15)
    south = fc.CCP(name="South", classes=["swap"], members=["B"], waterfall=rules)
    margin = fc.Margin(confidence=stats.norm.cdf(link_margin / 100)) if link_margin else fc.Margin()
    link = fc.Link(between=("South", "North"), margin=margin)
    arrangement = fc.Arrangement(ccps=[north, south], links=[link])
    return certain_move([("A", "B", 100)], {"A": 1, "B": 0}, arrangement, -1)


@pytest.mark.parametrize(
    ("link_margin", "crosses", "south"),
    [(0, 90, (15, 50, 25)), (60, 40, (15, 25, 0)), (120, 0, (0, 0, 0))],
)
def test_an_uncovered_loss_crosses_a_link_up_to_what_is_owed_beyond_margin(
    check, link_margin, crosses, south
):
    uses = {("North", "skin_in_the_game"): 10, ("North", "uncovered"): 90 - crosses}
    names = ("skin_in_the_game", "survivor_fund", "uncovered")
    uses |= {("South", layer): use for layer, use in zip(names, south, strict=True)}
    check(linked(link_margin), {"B": south[1]}, uses)


def test_what_crosses_a_link_is_reported():
    run, day = sample_paths(linked(60), 20), fc.stress(linked(60), "A")
    found = {row["ccp"]: (row["probability"], row["expected_loss"]) for row in rows(run.links)}
    assert found == {"South": pytest.approx((1, 40)), "North": (0, 0)}
    assert rows(day.links, ccp="South")[0]["loss"] == pytest.approx(40)
    assert "40 crosses the link to South" in day.summary[1]
