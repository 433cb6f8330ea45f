"""A sweep's summary over all members, in words and as a chart."""

import pyarrow as pa
import pytest
from markets import reference

import fastclear as fc
from fastclear.questions.vary.result import SweepResult

KEY = "dependence.dof"


def swept(unpaid, loss=None, losing=(0, 1, 2), before=(10.0, 20.0, 40.0), error=0.0):
    """Three points, at which the baseline leaves `before` unpaid."""
    baseline = {"expected_unpaid": list(before), "expected_loss": list(before)}
    cleared = {"expected_unpaid": unpaid, "expected_loss": loss or unpaid}
    summary = SweepResult.summary.build(
        [
            baseline | {"arrangement": "bilateral", "members_losing": 0},
            cleared
            | {"arrangement": "cleared", "expected_unpaid_se": error}
            | {"members_losing": list(losing), "members_undecided": 0},
        ]
    ).add_column(0, KEY, [[3, 4, 8] * 2])
    tables = {
        "sweep": pa.table({KEY: [3] * 200, "arrangement": ["cleared"] * 200}),
        "summary": summary,
    }
    details = {"keys": [KEY], "table": "members", "points": 3, "method": "exact"}
    details["held_equal"] = [KEY]
    return SweepResult("sweep", tables, reference(2), (), details | {"measure": "expected_loss"})


def words(result):
    return " ".join(str(result).split())


def test_the_answer_gives_the_range_and_the_members_that_lose():
    text = words(swept([5.0, 15.0, 50.0]))
    for figures in (
        "10 (dof = 3) to 40 (dof = 8)",
        "lower at 2 points (by 25% to 50%) and higher at 1 point (by 25%)",
        "up to 2 members losing",
        "200 rows",
    ):
        assert figures in text


def test_a_change_within_its_noise_is_not_called():
    text = words(swept([9.0, 21.0, 50.0], error=1.0))
    assert "higher at 1 point" in text
    assert "lower" not in text


def test_a_loss_that_only_became_uncovered_is_no_fall():
    text = words(swept([80.0, 90.0, 99.0], [0.0] * 3))
    assert "higher at every point" in text
    assert "lower" not in text


def test_a_constant_baseline_stands_once():
    def baseline(result):
        rows = result.document().answer[-1].data.to_pylist()
        return [row["expected_unpaid"] for row in rows if row["arrangement"] == "bilateral"]

    constant = swept([5.0, 15.0, 50.0], before=[10.0] * 3)
    assert baseline(constant) == [10]
    assert baseline(swept([5.0, 15.0, 50.0])) == [10, 20, 40]


@pytest.mark.parametrize("estimate", [True, False])
def test_the_method_says_whether_figures_were_sampled(estimate):
    key = "arrangements.cleared.ccps.CCP.waterfall.size"
    result = fc.sweep(reference(3), {key: [0.01, 0.02]}, estimate=estimate)
    assert ("sampled" in words(result)) == estimate


def test_a_grid_gets_a_row_of_panels_for_each_setting_of_the_shorter_key(tmp_path):
    vary = {KEY: [3, 5], "arrangements.bilateral.margin.confidence": [0.9, 0.95, 0.99]}
    result = fc.sweep(reference(3, copula="t", dof=4), vary, method="cost")
    panels = [
        axes for axes in fc.charts.sweep_totals(result).axes if "Cost" in axes.get_title("left")
    ]
    assert [axes.get_title("left").split("\n")[-1] for axes in panels] == ["dof = 3", "dof = 5"]
    costs = [r["cost"] for r in result.summary.to_pylist() if r["arrangement"] == "bilateral"]
    assert [y for axes in panels for y in axes.lines[0].get_ydata()] == costs
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    assert page.count("<svg") == 1
    assert page.count(">M3<") >= 2 * 6


def test_the_chart_draws_the_summary():
    unpaid, borne, losing = fc.charts.sweep_totals(swept([5.0, 15.0, 50.0], [4.0, 9.0, 30.0])).axes
    assert unpaid.lines[1].get_xydata().tolist() == [[3, 5], [4, 15], [8, 50]]
    assert borne.lines[1].get_ydata().tolist() == [4, 9, 30]
    assert losing.lines[0].get_ydata().tolist() == [0, 1, 2]
    with pytest.raises(fc.InputError, match=r"needs a result of fc\.sweep"):
        fc.charts.sweep_totals(fc.Result("check", {}))


def test_a_page_has_few_enough_columns_by_member(tmp_path):
    result = fc.sweep(reference(3), {"market.classes.volatility": [0.01, 0.02]})
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    head = next(x for x in page.split("<thead>")[1:] if "verdict" in x.split("</thead>")[0])
    assert 5 <= head.split("</thead>")[0].count("</th>") <= 7


def test_a_long_sweep_shows_evenly_spaced_points_with_both_ends():
    vary = {"cost.cost_of_capital": [n / 100 for n in range(1, 32)]}
    table = fc.sweep(reference(3), vary, method="cost").document().answer[-1].data
    shown = table["cost.cost_of_capital"].to_pylist()
    assert len(shown) <= 24
    assert (shown[0], shown[-1]) == ("0.01", "0.31")
