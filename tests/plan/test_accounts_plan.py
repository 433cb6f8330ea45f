"""A CCP's own book in the plan, by hand."""

import numpy as np
import pytest
from books_by_hand import GROUPS, market
from scipy import stats

import fastclear as fc
from fastclear.plan.plan import Plan

Z = stats.norm.ppf(0.99)
MEMBERS = {
    "member": ["A", "B", "C"],
    "pd": [0.01, 0.03, 0.02],
    "market_correlation": [0.1, 0.5, 0.2],
    "parent": ["AB", "AB", None],
}
CLASSES = {
    "asset_class": ["x", "y"],
    "volatility": [0.1, 0.2],
    "market_correlation": [0.6, 0.0],
    "common_share": [0.15, 0.0],
}


def table(columns, *rows):
    return dict(zip(columns.split(), map(list, zip(*rows, strict=True)), strict=True))


def planned(accounts, positions, market=(), **ccp):
    ccp = fc.CCP(
        name="House",
        accounts=table("account member kind initial_margin ported", *accounts),
        positions=table("account asset_class notional", *positions),
        **{"margin": {"confidence": 0.99}} | ccp,
    )
    market = fc.Market(**{"members": MEMBERS, "classes": CLASSES} | dict(market))
    plan = Plan(fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}}))
    return plan, plan.arrangements[0].ccps[0]


ACCOUNTS = [
    ("a", "A", "house", None, False),
    ("a client", "A", "client", None, False),
    ("a ported", "A", "client", None, True),
    ("b", "B", "house", None, False),
    ("c", "C", "house", None, False),
]
POSITIONS = [
    ("a", "x", 30),
    ("a", "y", 20),
    ("a client", "x", -100),
    ("a ported", "y", 50),
    ("b", "x", 70),
    ("c", "y", -70),
]


def test_an_account_has_the_risk_of_its_net_positions():
    plan, ccp = planned(ACCOUNTS, POSITIONS)
    assert ccp.accounts.names == ["a", "b", "c", "a client", "a ported"]
    assert ccp.sets.deviation == pytest.approx([5, 7, 14, 10, 10])
    assert ccp.sets.market_loading == pytest.approx([1.8, 4.2, 0, -6, 0])
    assert ccp.sets.own_deviation[:2] == pytest.approx([np.hypot(2.1, 4), 4.9])
    assert ccp.sets.margin == pytest.approx(Z * ccp.sets.deviation)
    assert ccp.risk == pytest.approx([25, 7, 14])
    assert plan.notes == []


def test_the_offset_cap_blends_in_each_class_alone():
    _, ccp = planned(ACCOUNTS, POSITIONS, margin={"confidence": 0.99, "offset_cap": 0.8})
    assert ccp.sets.margin[:2] == pytest.approx([Z * (0.8 * 5 + 0.2 * 7), Z * 7])


def test_the_offset_cap_applies_to_both_sides_of_a_pair():
    columns = "member counterparty asset_class notional"
    positions = table(columns, ("A", "B", "x", 30), ("A", "B", "y", -20), ("B", "C", "y", 5))
    market = fc.Market(members=MEMBERS, classes=CLASSES, positions=positions)
    margin = {"confidence": 0.99, "offset_cap": 0.5, "buffer": 0.25}
    plan = Plan(fc.Scenario(market=market, arrangements={"pairs": {"margin": margin}}))
    sets = plan.arrangements[0].bilateral
    assert sets.margin == pytest.approx([1.25 * Z * 6, 1.25 * Z])
    assert sets.counter_margin == pytest.approx(sets.margin)


def test_house_accounts_net_and_a_given_margin_stands():
    accounts = [("a1", "A", "house", 9.0, False), ("a2", "A", "house", None, False)]
    accounts += [("b", "B", "house", 1.5, False)]
    plan, ccp = planned(accounts, [("a1", "x", 50), ("a2", "x", -20), ("b", "x", -10)])
    assert ccp.accounts.names[0] == "a1 + a2"
    assert ccp.sets.deviation == pytest.approx([3, 1, 0])
    assert ccp.sets.margin == pytest.approx([9 + 2 * Z, 1.5, 0])
    assert [(note.code, "'x'" in note) for note in plan.notes] == [("one-sided-book", True)]


def test_routed_trades_join_the_house_account():
    positions = table("member counterparty asset_class notional", ("A", "C", "y", -20))
    costs = table("asset_class rate threshold", ("x", 0.01, 50), ("y", 0.1, 10))
    _, ccp = planned(ACCOUNTS, POSITIONS, {"positions": positions}, classes="y", liquidation=costs)
    assert ccp.sets.notional.toarray()[:3].tolist() == [[30, 0], [70, 0], [0, -50]]
    # The ported account is never closed out.
    assert ccp.accounts.liquidation == pytest.approx([0, 0.2, 4, 0.5, 0])


def test_a_house_surplus_meets_clients_losses_and_a_clients_surplus_meets_nothing():
    accounts = [("h", "A", "house", 100, False), ("p", "A", "client", 0, True)]
    accounts += [(name, "A", "client", 100, False) for name in ("c1", "c2")]
    _, ccp = planned(accounts, [("h", "x", 1000)])
    owed = np.array([70.0, 0, 0, 150, 60, 999])
    assert ccp.accounts.beyond_margin(owed, ccp.sets.margin)[0] == 20


def test_a_group_takes_its_riskiest_members_default_and_counts_once_in_the_cover():
    waterfall = {"cover": 1, "stress_confidence": 0.999}
    plan, ccp = planned(ACCOUNTS, POSITIONS, {"group_by": "parent"}, waterfall=waterfall)
    assert plan.leader.tolist() == [1, 1, 2]
    assert plan.pd.tolist() == [0.03, 0.03, 0.02]
    assert plan.on_market.tolist() == [0.5, 0.5, 0.2]
    assert ccp.fund == pytest.approx((stats.norm.ppf(0.999) - Z) * (5 + 10 + 7))


def test_blank_contributions_come_from_the_rule_and_the_minimum():
    given = table("member default_fund", ("A", 1.0))
    waterfall = {"size": 46, "contributions": given, "minimum_contribution": 8}
    plan, ccp = planned(ACCOUNTS, POSITIONS, waterfall=waterfall)
    assert ccp.contribution == pytest.approx([1, 8, 14])
    assert ccp.fund == pytest.approx(23)
    assert [(note.code, "'A'" in note) for note in plan.notes] == [("below-minimum", True)]


def test_a_one_year_view_closes_out_over_days():
    market = {"horizon_days": 252, "volatility_days": 1}
    _, ccp = planned(ACCOUNTS, POSITIONS, market, margin={"confidence": 0.99, "period_days": 4})
    assert ccp.sets.deviation == pytest.approx([10, 14, 28, 20, 20])


@pytest.mark.parametrize(("own", "short"), [(0, "35%"), (3, "22%"), (8.1, None)])
def test_cover_emir_is_told_apart_from_covering_the_two_largest(own, short):
    accounts = [(name, name, "house", 0, False) for name in "ABC"]
    # At this confidence the stressed losses are 15, 7 and 8: "emir" covers 15 of the 23.
    positions = [("A", "x", 150), ("B", "x", -70), ("C", "x", -80)]
    waterfall = {"cover": "emir", "stress_confidence": stats.norm.cdf(1), "skin_in_the_game": own}
    plan, ccp = planned(accounts, positions, waterfall=waterfall)
    assert ccp.fund == pytest.approx(15)
    found = [(note.code, short in note) for note in plan.notes]
    assert found == ([("short-of-cover-2", True)] if short else [])


def test_many_days_at_once_cost_what_each_day_does():
    scenario, (book,), _ = market(3)
    plan = Plan(scenario)
    (ccp,), moves = plan.arrangements[0].ccps, np.random.default_rng(0).normal(0, 0.03, (9000, 3))
    beyond = ccp.accounts.beyond_margin(ccp.sets.changes(moves), ccp.sets.margin, -2)
    unpaid = np.maximum(beyond - ccp.contribution[:, None], 0).sum(axis=0)
    assert unpaid[::500] == pytest.approx([book.unpaid(2 * x, GROUPS) for x in moves[::500]])
