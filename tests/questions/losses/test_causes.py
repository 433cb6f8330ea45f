"""The table `causes` of `compare`, and its part of the page."""

from dataclasses import replace

import numpy as np
import pytest
from engine_cases import T, certain_move, rows, tangled, total
from twin import Twin
from twin_causes import causes, tail_weights

import fastclear as fc

MARKETS = {
    "links": {"members": 6, "pd": 0.05},
    "t, clients": {"books": True, "groups": True, **T},
    "history": {"history": "fx", "books": True, "groups": True},
    "sectors": {"members": 7, "default_factors": {"sector": 0.35, "region": 0.15}},
    "contagion": {"members": 7, "contagion": True},
    "contagion in groups": {"members": 7, "contagion": True, "groups": True, **T},
}


def debtors(owed, pd, **columns):
    """Members that each owe one safe bank a fixed amount."""
    names = [f"Bank {n}" for n in range(len(owed))]
    trades = [("Safe", name, amount) for name, amount in zip(names, owed, strict=True)]
    scenario = certain_move(trades, dict.fromkeys(names, pd) | {"Safe": 0}, fc.Arrangement(), 1)
    members = scenario.market.members.select(["member", "pd", "recovery"]).to_pydict()
    members |= {key: [value] * (len(names) + 1) for key, value in columns.items()}
    return scenario.replace(market=scenario.market.replace(members=members))


def assert_near(row, expected):
    assert abs(row["tail_contribution"] - expected) <= 4 * row["tail_contribution_se"] + 1e-6


@pytest.mark.parametrize("market", MARKETS)
def test_causes_sum_to_the_total_and_agree_with_the_twin(market):
    scenario = tangled(3, **MARKETS[market])
    result = fc.compare(scenario, 0.03, tail_confidence=0.95, max_paths=30_000)
    theirs = causes(Twin(scenario), 12_000, 0.95)
    assert len(result.causes) == len(theirs)
    for row in result.causes.to_pylist():
        figures = theirs[row["arrangement"], row["group"]]
        for key, (value, error) in zip(
            ("expected_unpaid", "tail_contribution"), figures, strict=True
        ):
            assert abs(row[key] - value) <= 4.5 * np.hypot(error, row[f"{key}_se"])
    for row in result.totals.to_pylist():
        own = rows(result.causes, arrangement=row["arrangement"])
        assert total(own, "expected_unpaid") == pytest.approx(row["expected_unpaid"], rel=1e-5)


def test_paths_that_tie_at_the_edge_share_it():
    # The tail of 15% has the 1.9% where the third fails with another, and the 0.9% where the first
    # two fail alone is level with the 8.1% where it does. Then comes 4.1% of the second alone.
    result = fc.compare(debtors([0.1, 0.7, 0.8], 0.1), tail_confidence=0.85)
    for row, share in zip(
        result.causes.to_pylist(), (0.1 * 1.9, 0.7 * 6, 0.8 * 10, 0), strict=True
    ):
        assert_near(row, share / 15)
    # Here the edge takes half of those two ties.
    result = fc.compare(debtors([0.1, 0.7, 0.8], 0.1), tail_confidence=1 - 0.064)
    shares = 0.1 * 1.45, 0.7 * 1.45, 0.8 * 5.95, 0
    for row, share in zip(result.causes.to_pylist(), shares, strict=True):
        assert_near(row, share / 6.4)
        assert row["tail_contribution_se"] <= 0.04 * share / 6.4


def test_where_losses_are_rarer_than_the_tail_contributions_are_exact():
    table = fc.compare(debtors([1, 50], 1e-9), tail_confidence=0.99).causes.to_pydict()
    assert table["expected_unpaid"] == pytest.approx([1e-9, 50e-9, 0], rel=1e-6)
    assert table["tail_contribution"] == pytest.approx([1e-7, 50e-7, 0], rel=1e-6)
    table = fc.compare(debtors([1, 50], 0.002), tail_confidence=0.99).causes.to_pydict()
    assert table["tail_contribution"] == pytest.approx([0.2, 10, 0], rel=1e-6)
    assert max(table["tail_contribution_se"]) < 1e-5


def test_a_portfolio_of_five_sizes_has_the_contributions_of_a_separate_quadrature():
    scenario = debtors(np.repeat([1, 4, 9, 16, 25], 20).tolist(), 0.01, default_correlation=0.25)
    result = fc.compare(scenario, 0.003, tail_confidence=1 - 0.0146975)
    value, error = (
        result.causes[key].to_numpy()[:100].reshape(5, 20)
        for key in ("tail_contribution", "tail_contribution_se")
    )
    scores = (value - np.c_[[0.100734, 0.420640, 1.025484, 2.028535, 3.670744]]) / error
    assert np.abs(scores).max() < 4 and 0.75 < scores.std() < 1.25
    assert value.sum() == pytest.approx(144.92273, rel=0.02)


def test_contributions_sum_to_the_shortfall_of_a_runs_own_causes():
    scenario = tangled(4, members=6, pd=0.05)
    paths = 100_000
    streamed = fc.simulate(scenario, paths, seed=5, causes=True).causes.to_table()
    result = fc.compare(scenario, 0.05, tail_confidence=0.99)
    for name in scenario.arrangements:
        own = streamed.filter(np.array(streamed["arrangement"].to_pylist()) == name)
        unpaid = np.bincount(own["path"], own["unpaid"], paths)
        shortfall = tail_weights(unpaid, 0.99) @ unpaid
        error = np.maximum(unpaid - np.quantile(unpaid, 0.99), 0).std() / 0.01 / np.sqrt(paths)
        found = total(rows(result.causes, arrangement=name), "tail_contribution")
        assert abs(found - shortfall) < 4 * np.sqrt(2) * error


def test_threads_change_no_bit():
    scenario = tangled(5, members=18, groups=True)
    one, three = (fc.compare(scenario, 0.05, threads=n, tail_confidence=0.99) for n in (1, 3))
    assert one.causes == three.causes


@pytest.mark.parametrize("options", [{"tails": False}, {"max_paths": 100}])
def test_without_paths_in_the_tail_the_ranking_is_by_the_means(options, tmp_path):
    result = fc.compare(debtors([1, 3], 0.1), **options)
    assert result.causes["tail_contribution"].null_count == 3
    assert result.causes["expected_unpaid"].to_pylist() == pytest.approx([0.1, 0.3, 0])
    axes = fc.charts.who_causes(result).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["Bank 1", "Bank 0"]
    assert [bar.get_width() for bar in axes.patches] == pytest.approx([0.3, 0.1])


def test_made_up_members_are_not_ranked():
    result = fc.compare(debtors([1, 3], 0.1))
    disclosed = replace(result, scenario=result.scenario.replace(own_member="Safe"))
    for each, ranked in ((result, True), (disclosed, False)):
        parts = [part for section in each.document().sections for part in section.parts]
        assert any(getattr(part, "name", "") == "causes" for part in parts) == ranked
    with pytest.raises(fc.InputError):
        fc.charts.who_causes(disclosed)
