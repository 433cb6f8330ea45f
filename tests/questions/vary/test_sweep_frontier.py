"""The designs that no other beats, the price of a CCP's capital, and points that share paths."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
from books_by_hand import market
from markets import reference

import fastclear as fc
from fastclear.model.edits import edited
from fastclear.questions.vary.frontier import with_frontier

SKIN = "arrangements.cleared.ccps.CCP.waterfall.skin_in_the_game"
MARGIN = "arrangements.cleared.ccps.CCP.margin.confidence"
LOSS = "loss_beyond_capital"


def cleared(**rules):
    return reference(4, waterfall=fc.Waterfall(size=0.02, **rules))


def marks(cost, loss, error=0.0):
    columns = {"cost": np.array(cost, float), LOSS: pa.array(loss, pa.float64())}
    columns |= {f"{LOSS}_se": np.full(len(cost), error), "on_frontier": [True] * len(cost)}
    return with_frontier(pa.table(columns), [])["on_frontier"].to_pylist()


def test_the_frontier_is_that_of_a_plain_search_ties_included():
    rng = np.random.default_rng(1)
    for _ in range(50):
        designs = rng.integers(0, 5, (8, 2))
        beaten = [any((x <= y).all() and (x < y).any() for x in designs) for y in designs]
        assert marks(*designs.T) == [not each for each in beaten]


def test_noise_beats_nothing_and_an_unknown_loss_is_unmarked():
    assert marks([1, 2, 3, 0], [10, 11, 20, None], error=0.5) == [True, True, False, None]


@pytest.mark.parametrize(("rate", "used"), [(None, 0.067), (0.2, 0.2), (0, 0)])
def test_a_ccps_capital_is_in_every_total_and_in_no_members_cost(rate, used):
    scenario = cleared(skin_in_the_game=3).replace(cost=fc.CostRates(cost_of_ccp_capital=rate))
    costs = fc.cost(scenario)
    free = fc.cost(cleared())
    assert costs.members["cost"].equals(free.members["cost"])
    assert costs.totals["ccp_capital_cost"].to_pylist() == pytest.approx([0, 3 * used])
    total = np.add(free.totals["cost"], [0, 3 * used])
    assert costs.totals["change"][1].as_py() == pytest.approx(total[1] - total[0])
    others = [
        costs.totals,
        fc.compare(scenario, 0.1, tails=False).totals,
        fc.sweep(scenario, {SKIN: [3]}, estimate=False).summary,
    ]
    for table in others:
        assert table["cost"].to_numpy() == pytest.approx(total)


def test_skin_in_the_game_buys_a_lower_loss_to_others(tmp_path):
    scenario = cleared()
    scenario = scenario.replace(arrangements={"cleared": scenario.arrangements["cleared"]})
    result = fc.sweep(scenario, {SKIN: [0, 0.01, 0.03]})
    rows = result.summary.to_pydict()
    assert rows["expected_unpaid"] == pytest.approx([rows[LOSS][0]] * 3, rel=1e-3)
    assert rows[LOSS] == pytest.approx(np.add(rows["expected_loss"], rows["uncovered"]), rel=1e-3)
    assert np.diff(rows["cost"]) == pytest.approx([0.067 * 0.01, 0.067 * 0.02])
    assert (np.diff(rows[LOSS]) < 0).all()
    assert rows["on_frontier"] == [True] * 3
    steps = fc.charts.design_frontier(result).axes[0].lines[0]
    assert list(steps.get_ydata()) == rows[LOSS]
    assert result.report(tmp_path / "page.html").read_text("utf-8").count("<svg") == 2


@pytest.mark.parametrize(
    ("key", "values"),
    [("market.members.pd", [0.001, 0.02]), (MARGIN.replace("confidence", "period_days"), [1, 5])],
)
def test_a_kinder_world_beats_no_design_of_a_harsher_one(key, values):
    margins = {MARGIN: [0.9, 0.99]}
    scenario = edited(reference(4), {"market.horizon_days": 2})
    result = fc.sweep(scenario, {key: values} | margins)
    apart = [fc.sweep(edited(scenario, {key: x}), margins).summary for x in values]
    assert result.held_equal == [key]
    assert result.summary["on_frontier"].equals(pa.concat_tables(apart)["on_frontier"])
    assert len(fc.charts.design_frontier(result).axes) == 2


def test_a_constant_baseline_is_one_design():
    result = fc.sweep(reference(4), {MARGIN: [0.9, 0.95, 0.99]})
    marked = fc.charts.design_frontier(result).axes[0].lines[1:]
    assert sum(len(line.get_xdata()) for line in marked) == 1 + 3


@pytest.mark.parametrize("on_history", [False, True])
def test_points_that_share_paths_agree_with_each_alone(on_history):
    scenario, key, sizes = cleared(haircut_gains=True), SKIN, [0, 0.005, 0.02]
    if on_history:
        scenario = market(1)[0]
        key = "arrangements.*.ccps.*.waterfall.assessment_multiple"
        sizes = [0, 0.5, 2]
        if any(ccp.waterfall.layers for x in scenario.arrangements.values() for ccp in x.ccps):
            key = key.replace("assessment_multiple", "layers.0.ccp_capital")
    shared = fc.sweep(scenario, {key: sizes})
    alone = fc.sweep(scenario, {key: sizes}, method="compare", tails=False, seed=5)
    for name in ("expected_loss", "change"):
        error = np.hypot(shared.sweep[f"{name}_se"], alone.sweep[f"{name}_se"])
        assert (np.abs(np.subtract(shared.sweep[name], alone.sweep[name])) <= 4.5 * error).all()
    assert shared.relative_error <= 0.01
    with ThreadPoolExecutor(2) as executor:
        assert fc.sweep(scenario, {key: sizes}, executor=executor).sweep.equals(shared.sweep)
