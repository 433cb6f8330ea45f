"""`compare` on accounts, groups and history, against every state written out."""

from itertools import product

import numpy as np
import pytest
from books_by_hand import GROUP, GROUPS, MEMBERS, market
from markets import SHARED, needs_shared
from pyarrow import csv
from scipy import stats

import fastclear as fc
from fastclear.questions.losses.sample import sample_paths


def enumerated(book, moves, pd, recovery):
    """Each member's expected loss and chance of an assessment, and what is uncovered."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    edges = stats.norm.ppf(np.linspace(0, 1, len(moves) + 1)).clip(-9, 9)
    loss, assessed, uncovered = np.zeros(7), np.zeros(7), 0.0
    for rank, move in enumerate(moves[np.argsort(moves[:, 0])]):
        half = (edges[rank + 1] - edges[rank]) / 2
        factor = edges[rank] + half * (1 + nodes)
        each = stats.norm.cdf((stats.norm.ppf(pd) - 0.5 * factor) / np.sqrt(0.75))
        for fails in product([False, True], repeat=len(GROUPS)):
            count, groups = sum(fails), set(np.array(GROUPS)[list(fails)])
            given = each**count * (1 - each) ** (len(GROUPS) - count)
            chance = half * weights @ (stats.norm.pdf(factor) * given)
            stakes = np.array([book.paid_in[m] * (GROUP[m] not in groups) for m in MEMBERS])
            left = max(book.unpaid(move, groups, recovery) - 1, 0)
            borne = min(left, 1.5 * stakes.sum())
            loss += chance * borne * stakes / (stakes.sum() or 1)
            assessed += chance * (left > stakes.sum()) * (stakes > 0)
            uncovered += chance * (left - borne)
    return loss, assessed, uncovered


def near(table, name, expected):
    value, error = (table[x].to_numpy() for x in (name, f"{name}_se"))
    assert np.all(np.abs(value - expected) <= 4.5 * error + 1e-5 * expected), (
        name,
        value,
        expected,
    )


@pytest.mark.parametrize(("seed", "pd"), [(1, 0.05), (2, 6e-5), (3, 6e-5)])
def test_a_book_on_a_history_agrees_with_enumeration(seed, pd):
    scenario, (book,), moves = market(seed, days=20, recovery=0.2, pd=pd)
    loss, assessed, uncovered = enumerated(book, moves, pd, 0.2)
    result = fc.compare(scenario, tails=False)
    assert result.reached <= 0.01
    near(result.members, "expected_loss", loss)
    near(result.chances, "assessment", assessed)
    near(result.totals, "uncovered", uncovered)


@pytest.mark.parametrize("history", [False, True])
def test_books_agree_with_plain_paths(history):
    scenario = market(4, ccps=2, pd=0.08, history=history, prefunded_gains=True)[0]
    result, run = fc.compare(scenario), sample_paths(scenario, 500_000, seed=5)
    for table, name in [
        ("members", "expected_loss"),
        ("members", "loss_es"),
        ("totals", "expected_unpaid"),
        ("layers", "expected_use"),
        ("layers", "probability"),
    ]:
        ours, theirs = (
            np.array([each.tables[table][x].to_numpy() for x in (name, f"{name}_se")])
            for each in (result, run)
        )
        allowed = 4.5 * np.hypot(ours[1], theirs[1]) + 0.005 * theirs[0]
        assert np.all(np.abs(ours[0] - theirs[0]) <= allowed), name


def test_a_layer_that_no_day_can_use_up_leaves_members_nothing():
    scenario = market(1)[0]
    key = "arrangements.today.ccps.North.waterfall.layers.skin.ccp_capital"
    row = fc.sweep(scenario, {key: [1e6]}, method="compare", tails=False)
    assert set(row.sweep["expected_loss"].to_pylist()) == {0}
    assert set(row.sweep["expected_loss_se"].to_pylist()) == {0}
    assert not any("Few paths" in note for note in row.notes)


@pytest.mark.parametrize(
    "name", ["clearing-house", pytest.param(SHARED / "scenarios/ccp-book", marks=needs_shared)]
)
def test_the_precision_is_reached_with_realistic_defaults(name):
    result = fc.compare(name, tails=False)
    assert result.reached <= 0.01
    assert min(result.members["expected_loss"].to_pylist()) > 0
    row = result.totals.to_pylist()[0]
    borne = row["expected_loss"] + row["ccp_capital"] + row["uncovered"]
    assert borne == pytest.approx(fc.exact(name).totals["expected_unpaid"][0].as_py(), rel=2e-3)


@pytest.mark.slow
@needs_shared
def test_the_real_dealers_on_real_days_agree_with_weighted_paths():
    """Five public series stand in for the five classes."""
    series = csv.read_csv(SHARED / "scenarios" / "ccp-book" / "moves.csv")
    classes = {"rates": "ust_10y", "fx": "usd_per_eur", "credit": "ust_2y"}
    classes |= {"equity": "jpy_per_eur", "commodity": "brent"}
    moves = {"day": series[0]} | {name: series[column] for name, column in classes.items()}
    scenario = fc.load(SHARED / "scenarios/us-dealers-2025/waterfalls.toml")
    members = scenario.market.members.drop_columns("pd").to_pydict()
    members["annual_pd"] = [0.003] * len(members["member"])
    scenario = scenario.replace(market=scenario.market.replace(members=members))
    scenario = scenario.replace(history=fc.History(moves=moves, market="commodity"))
    result = fc.compare(scenario, networks=1, tails=False)
    assert result.reached <= 0.01
    run = sample_paths(scenario, 100_000, sampling="importance").totals
    error = np.hypot(run["expected_loss_se"], result.totals["expected_loss_se"])
    gap = np.subtract(run["expected_loss"], result.totals["expected_loss"])
    assert np.all(np.abs(gap) <= 4.5 * error)
    assert np.all(error < 0.05 * run["expected_loss"].to_numpy())
