"""Resources that equal a loss meet it, by every method."""

import books_by_hand
import numpy as np
import pytest
from tied_books import TiedBook, by, cover_2_book

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths

LAYERS = ["skin_in_the_game", "survivor_fund", "assessments", "gains_haircut", "uncovered"]


def test_a_cover_2_fund_meets_the_two_defaults_that_sized_it():
    # It takes the crash, A and B, and a third default that takes a contribution out of the fund.
    book, chance = cover_2_book(), 0.5 * 0.02**2 * (1 - 0.98**3)
    row = by(fc.compare(book, tails=False).layers, "layer")["uncovered"]
    assert row["probability"] == pytest.approx(chance, abs=4 * row["probability_se"])
    assert row["probability_se"] < chance / 10
    (fund,) = fc.size_fund(book, 1e-4, paths=8000).funds.to_pylist()
    assert fund["cover_2_probability"] == pytest.approx(
        chance, abs=4 * fund["cover_2_probability_se"]
    )


def agrees(table, column, expected):
    value, error = (np.array(table[name]) for name in (column, f"{column}_se"))
    assert (np.abs(value - expected) <= 4.5 * np.nan_to_num(error) + 1e-9).all(), (
        column,
        value,
        expected,
    )
    assert not value[expected == 0].any()


@pytest.mark.parametrize("seed", range(8))
def test_every_method_agrees_with_enumeration_on_books_with_ties(seed):
    book = TiedBook(seed)
    market, expected = book.scenario(), book.expected()
    aimed = fc.compare(market, 0.03, tails=False)
    runs = [sample_paths(market, 30_000, seed=1, sampling=way) for way in ("plain", "importance")]
    for result in (aimed, *runs):
        assert result.layers["layer"].to_pylist() == LAYERS
        agrees(result.layers, "probability", expected["probability"])
        agrees(result.layers, "expected_use", expected["expected_use"])
        agrees(result.members, "expected_loss", expected["expected_loss"])
    agrees(aimed.chances, "whole_contribution", expected["whole_contribution"])
    unpaid = fc.exact(market).ccps["expected_loss"][0].as_py()
    assert unpaid == pytest.approx(expected["expected_use"].sum(), rel=1e-8)


def one_trade(move, arrangement, capital=None):
    """On one day of two, A owes B `100 * move`. A defaults with probability 0.2."""
    members = {"member": ["A", "B"], "pd": [0.2, 0], "capital": [None, capital]}
    trade = {"member": ["A"], "counterparty": ["B"], "asset_class": ["x"], "notional": [100]}
    return fc.Scenario(
        market=fc.Market(members=members, positions=trade),
        history=fc.History(moves={"day": ["down", "up"], "x": [-move, 0.01]}),
        arrangements={"today": arrangement},
        contagion=fc.Contagion() if capital else None,
        accept=["thin-tail"],
    )


def every_way(market):
    yield fc.compare(market, 0.05, tails=False)
    for way in ("plain", "importance"):
        yield sample_paths(market, 4000, seed=1, sampling=way)


MOVES = [0.137, 0.211, 0.283, 0.359, 0.431]


@pytest.mark.parametrize("move", MOVES)
def test_a_loss_that_crosses_a_link_whole_and_equals_the_partners_capital(move):
    north = fc.CCP(name="North", classes=["x"], members=["A"], waterfall=fc.Waterfall())
    rules = fc.Waterfall(skin_in_the_game=round(100 * move, 1))
    south = fc.CCP(name="South", classes=["x"], members=["B"], waterfall=rules)
    linked = fc.Arrangement(ccps=[north, south], links=[fc.Link(between=("North", "South"))])
    for result in every_way(one_trade(move, linked)):
        expected = np.zeros(10)
        expected[5] = 0.1
        agrees(result.layers, "probability", expected)


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("ccps", [[], [fc.CCP(name="House", classes=["x"])]])
def test_a_loss_that_equals_a_members_capital_does_not_topple_it(move, ccps):
    for short, chance in [(0, 0.0), (0.01, 0.1)]:
        market = one_trade(move, fc.Arrangement(ccps=ccps), round(100 * move, 1) - short)
        agrees(sample_paths(market, 4000, seed=1).contagion, "probability", np.array([chance]))


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("ccps", [[], ["x"]])
def test_a_margin_that_equals_the_worst_loss_leaves_nothing_unpaid(move, ccps):
    margin = fc.Margin(confidence=0.99)
    cleared = [fc.CCP(name="House", classes=ccps, margin=margin)] if ccps else []
    market = one_trade(move, fc.Arrangement(margin=margin, ccps=cleared))
    for result in (fc.exact(market), *every_way(market)):
        assert result.totals["expected_unpaid"].to_pylist() == [0]


@pytest.mark.parametrize("seed", range(3))
def test_the_kernels_net_house_and_client_accounts_as_the_plan_does(seed):
    # Under factors `explain` nets a path's accounts in NumPy, and the run did so in the kernels.
    market, _, _ = books_by_hand.market(seed, pd=0.2, recovery=0.4, history=False)
    run, aimed = sample_paths(market, 20_000, seed=1), fc.compare(market, 0.03, tails=False)
    for worst in run.worst_paths.to_pylist()[:3]:
        unpaid = fc.explain(run, path=worst["path"]).defaulters["unpaid"].to_pylist()
        assert sum(unpaid) == pytest.approx(worst["unpaid"], rel=1e-5)
    one, other = (result.totals.to_pylist()[0] for result in (run, aimed))
    error = np.hypot(one["expected_unpaid_se"], other["expected_unpaid_se"])
    assert one["expected_unpaid"] == pytest.approx(other["expected_unpaid"], abs=4 * error)
