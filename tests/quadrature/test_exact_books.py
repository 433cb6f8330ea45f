"""`exact` on accounts, groups and history, by hand and against the slow twin."""

import numpy as np
import pytest
from exact_cases import mixed, table
from markets import SHARED, needs_shared
from scipy import stats
from twin_exact import call, enumerated

import fastclear as fc
from fastclear.plan.plan import Plan
from fastclear.quadrature.losses import expected_losses

T = {"copula": "t", "dof": 4}
T_DEFAULTS = T | {"applies_to": "defaults"}


def close(actual, expected, tolerance):
    np.testing.assert_allclose(np.array(actual, float), expected, rtol=tolerance, atol=1e-300)


def last(result, name, column):
    rows = result.tables[name].to_pylist()
    return np.array([r[column] for r in rows if r["arrangement"] == rows[-1]["arrangement"]], float)


def one_ccp(members, history=None, classes=None, market=(), **ccp):
    return fc.Scenario(
        market=fc.Market(members=members, classes=classes, **dict(market)),
        history=history,
        arrangements={"today": {"ccps": [fc.CCP(name="House", **ccp)]}},
    )


def test_house_and_clients_by_hand():
    """On the bad day the house is 30 inside its margin, one client 50 beyond and one 40 inside."""
    accounts = [("h", "A", "house", 100, False), ("c1", "A", "client", 100, False)]
    accounts += [("c2", "A", "client", 100, False), ("p", "A", "client", 0, True)]
    pnl = {"h": -70, "c1": -150, "c2": -60, "p": -999, "b": 1279}
    scenario = one_ccp(
        table("member pd recovery", ("A", 0.1, 0.2), ("B", 0.0, 0.0)),
        accounts=table(
            "account member kind initial_margin ported", *accounts, ("b", "B", "house", 0, False)
        ),
        pnl={"day": ["bad", "x", "y", "z"]} | {k: [v, 0, 0, 0] for k, v in pnl.items()},
        waterfall={"contributions": table("member default_fund", ("A", 5), ("B", 5))},
    )
    result = fc.exact(scenario)
    close(result.totals["expected_unpaid"], [0.1 * 0.8 * 15 / 4], 1e-12)
    close(result.ccps["expected_exposure"], [(50 + 999) / 4], 1e-12)
    close(result.members["expected_exposure"], [0, 1279 / 4], 1e-12)
    assert result.accounts["account"].to_pylist() == ["h", "c1", "c2", "p", "b"]
    close(result.accounts["beyond_margin"], [0, 0.1 * 50 / 4, 0, 0, 0], 1e-12)
    assert result.members["ccp_loss"].null_count == 2
    assert any(note.code == "inexact:losses" and "'House'" in note for note in result.notes)


def test_wrong_way_days_by_hand():
    """A's assets are the market factor, so it defaults on the worst day and half of the next."""
    moves = {"day": list("abcd"), "k": [0.1, -0.3, 0.2, -0.1]}
    scenario = one_ccp(
        table("member pd market_correlation", ("A", 0.375, 1.0), ("B", 0.0, 0.0)),
        fc.History(moves=moves, market="k"),
        accounts=table("account member initial_margin", ("a", "A", 4), ("b", "B", 0)),
        positions=table("account asset_class notional", ("a", "k", 100), ("b", "k", -100)),
    )
    result = fc.exact(scenario)
    close(result.ccps["expected_loss"], [26 / 4 + 6 / 8], 1e-7)
    close(result.members["ccp_loss"], [0, 26 / 4 + 6 / 8], 1e-7)


def factor_book(accounts, positions, **more):
    return one_ccp(
        table("member annual_pd", ("A", 0.1), ("B", 0.0)),
        classes={"asset_class": ["k"], "volatility": [0.01]},
        market={"horizon_days": 252, "volatility_days": 1},
        accounts=table("account member kind initial_margin ported", *accounts),
        positions=table("account asset_class notional", *((a, "k", n) for a, n in positions)),
        margin={"period_days": 4},
        **more,
    )


HOUSE, CLIENT = ("h", "A", "house", 3.0, False), ("c", "A", "client", 1.0, False)
OTHER, PORTED = ("b", "B", "house", 0.0, False), ("p", "A", "client", 0.0, True)
DEAR = {"liquidation": table("asset_class rate threshold", ("k", 0.1, 60))}


@pytest.mark.parametrize(
    ("accounts", "positions", "more", "unpaid"),
    [
        ([HOUSE, PORTED], [("h", 100), ("p", 500)], {}, call(-3, 2)),
        ([HOUSE], [("h", 100)], DEAR, call(4 - 3, 2)),
        ([HOUSE, CLIENT], [("c", 100)], {}, call(-4, 2)),
        ([HOUSE, CLIENT], [("h", 100)], {}, call(-3, 2)),
        ([CLIENT, ("d", *CLIENT[1:])], [("c", 100), ("d", -50)], {}, call(-1, 2) + call(-1, 1)),
    ],
)
def test_a_year_of_defaults_each_closed_out_over_days(accounts, positions, more, unpaid):
    result = fc.exact(factor_book([*accounts, OTHER], [*positions, ("b", -10)], **more))
    close(result.totals["expected_unpaid"], [0.1 * unpaid], 1e-9)
    close(result.members["ccp_loss"], [0, 0.1 * unpaid], 1e-7)


def test_house_and_client_risk_under_factors_is_null_with_the_reason():
    result = fc.exact(factor_book([HOUSE, CLIENT, OTHER], [("h", 100), ("c", 50), ("b", -150)]))
    assert result.totals["expected_unpaid"].to_pylist() == [None]
    assert result.members["ccp_loss"].null_count == 2
    close(result.ccps["expected_exposure"], [call(-3, 2) + call(-1, 1) + call(0, 3)], 1e-12)
    close(result.accounts["beyond_margin"], [0.1 * call(-3, 2), 0.1 * call(-1, 1), 0], 1e-9)
    assert any(note.code == "inexact:losses" for note in result.notes)


def test_a_group_defaults_as_one():
    members = table("member pd parent", ("A", 0.01, "G"), ("B", 0.2, "G"), ("C", 0.5, None))
    scenario = one_ccp(
        members,
        classes={"asset_class": ["k"], "volatility": [1.0]},
        market={"group_by": "parent"},
        accounts=table("account member", *zip("abc", "ABC", strict=True)),
        positions=table(
            "account asset_class notional", *zip("abc", "kkk", [1, 3, -4], strict=True)
        ),
    )
    result, unit = fc.exact(scenario), stats.norm.pdf(0)
    close(result.defaults["probability"], [0.6, 0.2, 0.1], 1e-12)
    close(result.members["ccp_loss"], unit * np.array([0.4, 1.2, 0.4]), 1e-8)
    close(result.members["loss_if_survives"], unit * np.array([0.5, 1.5, 0.8]), 1e-8)
    close(result.groups["expected_loss"], unit * np.array([1.6, 0.4]), 1e-8)
    close(result.groups["expected_unpaid"], unit * np.array([0.8, 2]), 1e-8)


CASES = [
    {"history": False},
    {"history": False, "alike": True},
    {"history": False, "alike": True} | T,
    {"history": False, "market_quantile": 0.02},
    {"history": True},
    {"history": True, "alike": True},
    {"history": True, "follows": False},
    {"history": True, "market_quantile": 0.1},
    pytest.param({"history": True, "alike": True} | T_DEFAULTS, marks=pytest.mark.slow),
    pytest.param({"history": True} | T_DEFAULTS, marks=pytest.mark.slow),
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_books_match_enumeration(case):
    scenario = mixed(len(str(case)), **case)
    result, twin = fc.exact(scenario), enumerated(scenario)
    assert twin.own.all()
    close(last(result, "members", "bilateral_loss"), twin.bilateral, 1e-6)
    close(last(result, "members", "ccp_loss"), twin.shared, 1e-6)
    close(last(result, "members", "loss_if_survives"), twin.if_survives, 2e-5)
    close(last(result, "ccps", "expected_loss"), twin.own, 1e-6)
    close(last(result, "layers", "expected_use")[1::2], twin.uncovered, 1e-5)
    close(result.defaults["probability"], twin.at_least, 1e-6)

    [quick] = expected_losses(Plan(scenario), tolerance=1e-3)
    close(quick.members.value, twin.bilateral + twin.shared, 1e-3)
    close(quick.if_survives.value, twin.if_survives, 1e-3)
    close(quick.unpaid.value + sum(ccp.unpaid.value for ccp in quick.ccps), twin.left, 1e-3)


@needs_shared
def test_real_history_against_a_sum_over_its_days():
    scenario = fc.load(SHARED / "scenarios" / "ccp-book" / "scenario.toml")
    plan = Plan(scenario)
    ccp, history = plan.arrangements[0].ccps[0], plan.history
    owed = -ccp.sets.changes(history.moves)[:, history.order]
    unpaid = ccp.accounts.beyond_margin(owed, ccp.sets.margin) - ccp.contribution[:, None]
    edges = stats.norm.ppf(np.arange(len(history.days) + 1) / len(history.days)).clip(-12, 12)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    total = 0.0
    for member, day in zip(*np.nonzero(unpaid > 0), strict=True):
        half, loading = (edges[day + 1] - edges[day]) / 2, plan.on_market[member]
        market = edges[day] + half * (1 + nodes)
        gap = (stats.norm.ppf(plan.pd[member]) - loading * market) / np.sqrt(1 - loading**2)
        chance = half * weights @ (stats.norm.cdf(gap) * stats.norm.pdf(market))
        total += chance * unpaid[member, day] * plan.loss_given_default[member]
    assert total > 0
    close(fc.exact(scenario).totals["expected_unpaid"], [total], 1e-7)
