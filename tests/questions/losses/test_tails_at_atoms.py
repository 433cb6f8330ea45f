"""VaR, expected shortfall and fund sizes at caps and atoms, on synthetic, hand-worked cases."""

import numpy as np
import pytest
from scipy import stats
from tied_books import TiedBook, by, cover_2_book

import fastclear as fc

PAID_IN = 100.3


def capped(pd, assessment_multiple=0):
    """A owes N(0, 1000) with no margin, and B alone pays, from a contribution of 100.3.

    So B loses all of it with probability `pd * Phi(-0.1003)`, which is 0.46 of `pd`.
    """
    ccp = fc.CCP(
        name="House",
        accounts={"account": ["A", "B"], "member": ["A", "B"], "initial_margin": [0, 0]},
        positions={"account": ["A", "B"], "x": [1000, -1000]},
        waterfall=fc.Waterfall(
            contributions={"member": ["A", "B"], "default_fund": [0, PAID_IN]},
            assessment_multiple=assessment_multiple,
        ),
    )
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [pd, 0]},
        classes={"asset_class": ["x"], "volatility": [1.0], "common_share": [1.0]},
    )
    return fc.Scenario(market=market, arrangements={"today": fc.Arrangement(ccps=[ccp])})


WAYS = {
    "plain": lambda book, level: fc.simulate(book, 400_000, seed=1, tail_confidence=level),
    "importance": lambda book, level: fc.simulate(
        book, 50_000, seed=1, tail_confidence=level, sampling="importance"
    ),
    "compare": lambda book, level: fc.compare(book, tail_confidence=level),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("assessed", [0, 2])
def test_a_tail_that_lies_on_a_cap_is_that_cap(way, assessed):
    cap = PAID_IN * (1 + assessed)
    assert 0.004 * stats.norm.sf(cap / 1000) > 0.0015
    b = by(WAYS[way](capped(0.004, assessed), 0.999).members, "member")["B"]
    assert (b["loss_var"], b["loss_es"]) == pytest.approx((cap, cap), rel=1e-9)
    assert 0 < b["loss_var_se"] < cap / 1000
    assert 0 < b["loss_es_se"] < cap / 1000


@pytest.mark.parametrize("way", WAYS)
def test_a_tail_that_begins_below_a_cap(way):
    # 0.1% of paths lose over 1000 z, where 0.0021 Phi(-z) = 0.001.
    z, top = stats.norm.isf(1 / 2.1), PAID_IN / 1000
    below = 1000 * (stats.norm.pdf(z) - stats.norm.pdf(top))
    shortfall = 2.1 * (below + PAID_IN * stats.norm.sf(top))
    b = by(WAYS[way](capped(0.0021), 0.999).members, "member")["B"]
    assert b["loss_var"] == pytest.approx(1000 * z, abs=4 * b["loss_var_se"])
    assert b["loss_es"] == pytest.approx(shortfall, abs=4 * b["loss_es_se"])


def test_no_shortfall_is_above_the_cap():
    book = capped(0.0021)
    for seed in range(5):
        b = by(fc.compare(book, seed=seed).members, "member")["B"]
        assert b["loss_var"] <= b["loss_es"] <= PAID_IN


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", [0, 1, 3])
def test_under_a_history_a_quantile_is_one_of_the_losses(way, seed):
    book, level = TiedBook(seed), 0.97
    chance, _, losses = map(np.array, zip(*book.outcomes(), strict=True))
    rows = WAYS[way](book.scenario(), level).members.to_pylist()
    for row, loss in zip(rows, losses.T, strict=True):
        if not loss.any():
            continue
        var = min(x for x in loss if chance[loss > x + 1e-9].sum() <= 1 - level)
        shortfall = var + chance @ np.maximum(loss - var, 0) / (1 - level)
        assert row["loss_var"] == pytest.approx(var, abs=3 * row["loss_var_se"] + 1e-9)
        assert row["loss_es"] == pytest.approx(shortfall, abs=4 * row["loss_es_se"] + 1e-9)
        if chance[loss > var + 1e-9].sum() < 0.025 and chance[loss > var - 1e-9].sum() > 0.035:
            assert row["loss_var"] == pytest.approx(var, rel=1e-9)


def test_atoms_do_not_depend_on_threads_or_on_extending_a_run(tmp_path):
    book = capped(0.004)
    whole = fc.simulate(book, 200_000, seed=1, threads=2)
    fc.simulate(book, 60_000, seed=1, threads=1, out=tmp_path / "run")
    extended = fc.simulate(book, 200_000, seed=1, threads=1, out=tmp_path / "run", resume=True)
    assert extended.members.equals(whole.members)


def test_the_fund_that_a_probability_needs_is_exactly_a_days_loss():
    # Below 396.1, A and B exhaust it with probability 2e-4. From there, it takes a third default.
    book = cover_2_book()
    assert fc.size_fund(book, 1e-4, paths=8000).funds["size"][0].as_py() == pytest.approx(396.1)
    # A alone loses 243.6 over margin, with probability 0.01.
    (fund,) = fc.size_fund(book, 5e-3, paths=8000).funds.to_pylist()
    assert fund["size"] == pytest.approx(243.6, abs=2 * fund["size_se"])
    assert fund["size_se"] < 1e-4
