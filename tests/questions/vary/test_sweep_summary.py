"""A sweep's estimates under a waterfall, its summary, and the work that it spares."""

import numpy as np
import pytest
from books_by_hand import market
from markets import reference

import fastclear as fc
from fastclear.cli import main
from fastclear.questions.losses.sample import sample_paths

FUND = "arrangements.cleared.ccps.CCP.waterfall.size"
MARGIN = "arrangements.cleared.ccps.CCP.margin.confidence"


def test_losses_under_a_waterfall_are_estimated_unless_that_is_turned_off():
    scenario = reference(members=4)
    result = fc.sweep(scenario, {FUND: [0.02]})
    with_fund = reference(members=4, waterfall=fc.Waterfall(size=0.02))
    run = sample_paths(with_fund, 2_000_000, sampling="importance").members
    for name in ("expected_loss", "ccp_loss"):
        error = np.hypot(result.sweep[f"{name}_se"], run[f"{name}_se"])
        assert np.all(np.abs(np.subtract(result.sweep[name], run[name])) <= 4.5 * error)
    assert result.sweep["change"].null_count == result.summary["members_losing"].null_count == 0
    codes = result.to_dict()["note_codes"]
    assert "means:compare" in codes
    assert "inexact:losses" not in codes
    errors = np.divide(result.sweep["expected_loss_se"], result.sweep["expected_loss"])
    assert result.relative_error == pytest.approx(errors.max())
    assert result.seed == 1
    blank = fc.sweep(scenario, {FUND: [0.02]}, estimate=False)
    assert "seed" not in blank.details
    assert blank.sweep["expected_loss"].null_count == 4
    assert blank.summary["members_losing"].to_pylist() == [0, None]
    layers = fc.sweep(scenario, {FUND: [0.02]}, table="layers").sweep
    assert layers["expected_use"].null_count == 0


@pytest.mark.parametrize("method", ["exact", "compare", "cost"])
def test_the_summary_counts_the_members_rows(method):
    result = fc.sweep(reference(members=9), {MARGIN: [0.9, 0.999]}, method=method)
    measure = result.sweep[result.measure].to_numpy().reshape(2, 2, 9)
    shares = measure[:, 1] / measure[:, 0] - 1
    for row, point, share in zip(result.summary.to_pylist()[1::2], measure, shares, strict=True):
        assert row[result.measure] == pytest.approx(point[1].sum())
        assert row["change"] == pytest.approx(point[1].sum() - point[0].sum())
        assert row["members_gaining"] + row["members_undecided"] == (share < 0).sum()
        assert row["members_losing"] == (share > 0).sum()
        assert row["largest_loss"] == (pytest.approx(share.max()) if share.max() > 0 else None)
        assert row["largest_gain"] == (pytest.approx(-share.min()) if share.min() < 0 else None)


@pytest.mark.parametrize("method", ["exact", "compare", "simulate"])
@pytest.mark.parametrize("skin", [0, 0.001])
def test_nobody_gains_from_a_ccp_that_covers_nothing(method, skin):
    vary = {FUND: [0], MARGIN: [None], FUND.replace("size", "skin_in_the_game"): [skin]}
    result = fc.sweep(reference(members=4), vary, method=method)
    row = result.summary.to_pylist()[1]
    assert row["change"] < 0 < row["uncovered"]
    assert (row["members_gaining"], row["members_losing"]) == (0, 4)
    assert result.sweep["basis"].to_pylist()[4:] == ["change_if_shared"] * 4


def test_arrangements_sampled_together_have_the_precision_and_verdicts_of_compare():
    swept = fc.sweep("banks", {"dependence.dof": [4]}).sweep
    compared = fc.compare("banks", networks=1, tails=False).comparison
    assert swept["verdict"].equals(compared["verdict"])
    assert (swept["expected_loss_se"].to_numpy() <= 0.01 * swept["expected_loss"].to_numpy()).all()


def test_an_arrangement_is_worked_out_again_only_when_a_key_changes_it():
    scenario = reference(members=4)
    cleared = scenario.arrangements["cleared"]
    scenario = scenario.replace(arrangements=scenario.arrangements | {"b": cleared, "c": cleared})
    vary = {MARGIN: [0.9, 0.95, 0.99], MARGIN.replace("cleared", "c"): [0.8, 0.97]}
    done = []
    split = fc.sweep(scenario, vary, progress=lambda *points: done.append(points))
    assert len(done) == 1 + 2 + 1
    whole = fc.sweep(scenario, vary, method="compare", precision=1e-4, tails=False)
    assert split.sweep["arrangement"].equals(whole.sweep["arrangement"])
    for name in ("expected_loss", "change", "initial_margin"):
        assert split.sweep[name].to_numpy() == pytest.approx(whole.sweep[name].to_numpy(), 1e-3)
    assert split.summary["members_losing"].equals(whole.summary["members_losing"])


def test_a_book_on_a_history_is_swept_by_yearly_pd():
    scenario, (book,), moves = market(1)
    # With no link to the market, each day and each default are independent.
    vary = {"market.members.annual_pd": [0.003, 0.03], "market.members.market_correlation": [0]}
    summary = fc.sweep(scenario, vary).summary
    days = scenario.market.horizon_days
    pds = 1 - (1 - np.array([0.003, 0.03])) ** (days / 252)
    if_all_default = np.mean([book.unpaid(move, {"AB", "FG", *"CDE"}) for move in moves])
    assert summary["expected_unpaid"].to_numpy() == pytest.approx(pds * if_all_default, 1e-3)
    assert summary["expected_loss"].null_count == 0


def test_the_command_writes_a_page_and_both_tables(tmp_path):
    page, line = tmp_path / "page.html", "sweep dealers --vary dependence.dof=3,9 --method cost"
    with pytest.raises(SystemExit) as stop:
        main([*line.split(), "--report", str(page), "--out", str(tmp_path)])
    assert stop.value.code == 0
    assert "<svg" in page.read_text("utf-8")
    assert len((tmp_path / "summary.csv").read_text("utf-8").splitlines()) == 1 + 2 * 3


@pytest.mark.parametrize("member", [None, 0])
def test_a_suggested_measure_is_one_that_works(member):
    def tie(measure):
        return fc.break_even(reference(members=3), MARGIN, measure=measure, member=member, points=2)

    with pytest.raises(fc.InputError, match="Did you mean 'expected_loss'"):
        tie("loss")
    for misspelt in ("loss_e", "var", "margin", "los_var", "unpaid"):
        with pytest.raises(fc.InputError) as refusal:
            tie(misspelt)
        assert "'loss_es'" not in str(refusal.value)
        assert "'loss_var'" not in str(refusal.value)


def test_compare_finds_the_tie_under_a_waterfall_that_covers_everything():
    # With endless assessments, survivors share pro rata to risk, as without a waterfall.
    endless = fc.Waterfall(size=1e-9, assessment_multiple=1e12)
    exact = fc.break_even(reference(members=4), MARGIN, 0.9, 0.9999, points=3)
    found = fc.break_even(
        reference(4, waterfall=endless), MARGIN, 0.9, 0.9999, points=3, method="compare"
    )
    assert abs(found.value - exact.value) <= 4 * found.ties["value_se"][0].as_py() + 1e-5
