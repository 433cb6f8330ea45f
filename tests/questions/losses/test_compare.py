"""`compare` against hand-worked cases, `exact` and plain simulation."""

import json
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from markets import SHARED, needs_shared, reference, uneven
from scipy import stats

import fastclear as fc
from benchmarks.markets import banks, dealers
from fastclear.cli import main
from fastclear.questions.losses.sample import sample_paths


def column(table, name, arrangement=None):
    rows = [row for row in table.to_pylist() if arrangement in (None, row["arrangement"])]
    return np.array([row[name] for row in rows])


def agree(ours, theirs, name, other=None, errors=4.5):
    other = other or name
    spread = np.hypot(
        *(column(t, f"{x}_se").astype(float) for t, x in ((ours, name), (theirs, other)))
    )
    gap = np.abs(column(ours, name) - column(theirs, other))
    assert np.all(gap <= errors * np.nan_to_num(spread) + 1e-5 * np.abs(column(theirs, other))), (
        name
    )


def pair(waterfall, pd=0.02):
    """A owes B a standard normal amount, or is owed it. Defaults are independent of all else."""
    return fc.Scenario(
        market=fc.Market(
            members={"member": ["A", "B"], "pd": [pd, 0.0], "recovery": [0.0, 0.0]},
            classes={"asset_class": ["rates"], "volatility": [0.01]},
            positions={
                "member": ["A"],
                "counterparty": ["B"],
                "asset_class": ["rates"],
                "notional": [100.0],
            },
        ),
        arrangements={
            "bilateral": fc.Arrangement(),
            "cleared": fc.Arrangement(
                ccps=[fc.CCP(name="Central", classes=["rates"], waterfall=waterfall)]
            ),
        },
    )


def beyond(level):
    """E[max(Z - level, 0)] for a standard normal."""
    return stats.norm.pdf(level) - level * stats.norm.sf(level)


def test_a_waterfall_worked_by_hand():
    waterfall = fc.Waterfall(
        contributions={"member": ["A", "B"], "default_fund": [0.5, 1.0]},
        skin_in_the_game=0.25,
        assessment_multiple=1,
    )
    result = fc.compare(pair(waterfall), 0.005)
    # A's debt meets its own 0.5, the CCP's 0.25, B's 1, and an assessment of 1 on B.
    totals = result.totals.to_pylist()[1]
    for name, value in {
        "expected_unpaid": beyond(0.5),
        "ccp_capital": beyond(0.5) - beyond(0.75),
        "expected_loss": beyond(0.75) - beyond(2.75),
        "uncovered": beyond(2.75),
    }.items():
        assert totals[name] == pytest.approx(0.02 * value, 1e-3, 4 * totals[f"{name}_se"]), name
    chances = result.chances.to_pylist()[1]
    for name, level in {"any_contribution": 0.75, "whole_contribution": 1.75}.items():
        assert abs(chances[name] - 0.02 * stats.norm.sf(level)) < 4 * chances[f"{name}_se"]
    assert chances["assessment"] == pytest.approx(chances["whole_contribution"])
    b = result.members.to_pylist()[3]
    assert abs(b["loss_var"] - (stats.norm.isf(0.05) - 0.75)) < 4 * b["loss_var_se"] + 0.005
    assert column(result.comparison, "verdict", "cleared").tolist() == ["unchanged", "gains"]


def test_a_loss_that_only_goes_uncovered_is_no_gain():
    result = fc.compare(pair(fc.Waterfall(skin_in_the_game=0)), tails=False)
    row = result.comparison.to_pylist()[-1]
    assert row["change"] == pytest.approx(-0.02 * beyond(0), rel=2e-3)
    assert (row["verdict"], row["reason"]) == ("undecided", "uncovered")
    assert result.totals["uncovered"][1].as_py() == pytest.approx(0.02 * beyond(0), rel=2e-3)


def test_without_a_waterfall_it_is_exact():
    scenario = uneven(1, copula="t", dof=4)
    result, exact = fc.compare(scenario, tails=False), fc.exact(scenario)
    expected = column(exact.members, "expected_loss")
    assert column(result.members, "expected_loss") == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    "scenario",
    [
        uneven(2, waterfalls=True),
        uneven(3, waterfalls=True, links=True, copula="t", dof=4),
        uneven(4, links=True, market_quantile=0.05),
    ],
    ids=["waterfalls", "links", "pinned"],
)
def test_it_agrees_with_plain_paths(scenario):
    result, run = fc.compare(scenario), sample_paths(scenario, 400_000, seed=9)
    assert result.reached <= 0.01
    for name in ("expected_loss", "ccp_loss", "loss_var", "loss_es"):
        agree(result.members, run.members, name)
    agree(result.totals, run.totals, "expected_unpaid")
    agree(result.layers, run.layers, "expected_use")
    agree(result.layers, run.layers, "probability")


def test_threads_and_executors_change_nothing():
    scenario = uneven(2, waterfalls=True, copula="t", dof=5)
    first = fc.compare(scenario, 0.02, threads=1).to_dict()
    assert fc.compare(scenario, 0.02, threads=3).to_dict() == first
    with ThreadPoolExecutor(2) as pool:
        assert fc.compare(scenario, 0.02, executor=pool).to_dict() == first
    assert fc.compare(scenario, 0.02, seed=2).to_dict()["members"] != first["members"]


def test_the_command_writes_its_tables_and_page(tmp_path, capsys):
    page, out = tmp_path / "page.html", tmp_path / "tables"
    line = ["compare", "dealers", "--networks", "1", "--precision", "0.05", "--out", str(out)]
    with pytest.raises(SystemExit) as stop:
        main([*line, "--json", "--report", str(page)])
    assert stop.value.code == 0
    assert json.loads(capsys.readouterr().out)["reached"] <= 0.05
    assert "<svg" in page.read_text("utf-8")
    assert (out / "comparison.csv").read_text("utf-8").count("gains") > 5
    with pytest.raises(SystemExit) as stop:
        main(line)
    assert stop.value.code == 2
    assert "already exists" in capsys.readouterr().err


@pytest.mark.slow
def test_other_processes_give_the_same_result():
    scenario = uneven(3, waterfalls=True, links=True)
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert fc.compare(scenario, executor=pool).to_dict() == fc.compare(scenario).to_dict()


def with_members(scenario, **columns):
    table = scenario.market.members.to_pydict()
    table |= {name: [value] * len(table["pd"]) for name, value in columns.items()}
    return scenario.replace(market=scenario.market.replace(members=table))


def test_it_is_no_gain_either_where_nobody_is_left_to_share():
    hollow = pair(fc.Waterfall(skin_in_the_game=0))
    result = fc.compare(with_members(hollow, pd=0.02, default_correlation=1), tails=False)
    assert column(result.comparison, "reason", "cleared").tolist() == ["uncovered"] * 2


def test_the_loss_if_a_member_survives_leaves_out_joint_defaults():
    scenario = with_members(pair(None), pd=0.1, default_correlation=0.6)
    level = stats.norm.ppf(0.1)
    both = stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf([level, level])
    result = fc.compare(scenario, tails=False)
    alone = (0.1 - both) * beyond(0)
    expected = [0.1 * beyond(0)] * 2 + [alone] * 2
    assert column(result.members, "expected_loss") == pytest.approx(expected, rel=2e-3)
    assert column(result.members, "loss_if_survives") == pytest.approx(alone / 0.9, rel=2e-3)


def test_a_loss_rarer_than_the_level_has_a_var_of_zero_and_an_exact_shortfall():
    result = fc.compare(pair(None, pd=1e-6))
    b = result.members.to_pylist()[1]
    assert b["loss_var"] == 0
    assert b["loss_es"] == pytest.approx(1e-6 * beyond(0) / 0.001, rel=1e-3)
    assert any("A VaR of 0 means" in note for note in result.notes)


def test_too_few_paths_in_the_tail_leave_it_null():
    result = fc.compare(pair(None), tail_confidence=0.999999, max_paths=10**5)
    b = result.members.to_pylist()[1]
    assert b["loss_var"] is b["loss_es"] is b["loss_es_se"] is None
    assert any("left blank" in note for note in result.notes)


def test_a_loss_that_no_path_shows_is_not_a_sure_zero():
    result = fc.compare(pair(fc.Waterfall(size=1, skin_in_the_game=50)))
    b = result.members.to_pylist()[-1]
    assert b["expected_loss"] == 0 < b["expected_loss_se"]
    assert b["loss_es"] is None
    assert any("gave a loss to 'B in cleared'" in note for note in result.notes)
    # All that it could be is far less than B loses bilaterally.
    assert result.comparison["verdict"][-1].as_py() == "gains"


def test_it_says_what_it_reached_at_the_cap_and_reports_progress():
    seen, scenario = [], uneven(2, waterfalls=True)
    result = fc.compare(scenario, 1e-4, max_paths=50_000, progress=lambda *x: seen.append(x))
    assert result.paths <= 50_000
    errors = column(result.members, "expected_loss_se") / column(result.members, "expected_loss")
    assert result.reached == pytest.approx(errors.max())
    assert "precision" in [note.code for note in result.notes] and "--max-paths" in repr(result)
    assert [done for done, _ in seen] == sorted(done for done, _ in seen)
    assert seen[-1] == (result.paths + 50_000,) * 2


def test_contagion_is_answered_from_whole_paths():
    scenario = uneven(2, waterfalls=True, contagion=fc.Contagion(capital_share=0.5))
    result, run = fc.compare(scenario, 0.02), sample_paths(scenario, 200_000, seed=9)
    assert result.reached <= 0.02
    assert result.method.startswith("Contagion rules out")
    agree(result.members, run.members, "expected_loss")
    agree(result.members, run.members, "loss_var")
    calm = fc.compare(scenario.replace(contagion=None), tails=False)
    assert np.all(column(result.totals, "expected_unpaid") > column(calm.totals, "expected_unpaid"))


def test_the_share_of_networks_is_that_of_exact_on_each():
    scenario, signs = dealers(waterfalls=False), []
    kept = {name: scenario.arrangements[name] for name in ("bilateral", "single_ccp")}
    scenario = scenario.replace(arrangements=kept)
    for seed in range(1, 6):
        market = scenario.market.replace(network=scenario.market.network.replace(seed=seed))
        signs.append(
            np.sign(column(fc.exact(scenario.replace(market=market)).comparison, "change"))
        )
    expected = (np.array(signs) == signs[0]).mean(axis=0)
    assert expected.min() < 1
    result = fc.compare(scenario, 0.005, networks=5, tails=False)
    assert column(result.comparison, "share_of_networks") == pytest.approx(expected)
    ladder = fc.compare(reference(3), networks=5, tails=False)
    assert ladder.networks == 1
    assert ladder.comparison["share_of_networks"].null_count == 6


def test_other_networks_stop_early_only_where_every_sign_is_clear():
    def paths_of_others(scenario):
        seen = [0]
        result = fc.compare(
            scenario, networks=3, tails=False, max_paths=1, progress=lambda n, _: seen.append(n)
        )
        return (seen[-1] - result.paths) / result.paths

    # Margins leave these banks little to lose at a CCP, whereas the dealers lose all there.
    assert paths_of_others(banks(30)) == 2 / 4
    assert paths_of_others(dealers()) == 2


def test_an_interrupt_stops_the_other_networks():
    def interrupt(done, wanted):
        raise KeyboardInterrupt

    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt):
        fc.compare(dealers(), 1e-5, threads=2, max_paths=10**10, progress=interrupt)
    assert threading.active_count() <= before


@needs_shared
def test_seven_of_the_real_dealers_lose_as_exact_says():
    file = SHARED / "scenarios" / "us-dealers-2025"
    result, exact = fc.compare(file, networks=1, tails=False), fc.exact(file)
    losing = column(result.comparison, "verdict") == "loses"
    assert losing.tolist() == (column(exact.comparison, "change") > 0).tolist()
    assert 7 in losing.reshape(3, 25).sum(axis=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"precision": 0}, "precision"),
        ({"precision": 5}, "precision"),
        ({"networks": 0}, "networks"),
        ({"seed": -1}, "seed"),
        ({"executor": 4}, "executor"),
        ({"member": "Z"}, "'Z'"),
        ({"tail_confidence": 99.9}, "tail_confidence"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.compare(pair(None), **options)


def test_a_dominant_member_gets_its_precision_from_the_others_rare_defaults():
    members = {"member": ["A", "B"], "pd": [0.02, 1e-7], "recovery": [0.0, 0.0]}
    scenario = pair(fc.Waterfall(contributions={"member": ["A", "B"], "default_fund": [1, 1]}))
    result = fc.compare(scenario.replace(market=scenario.market.replace(members=members)), 0.02)
    assert result.paths < 50_000
    a = result.members.to_pylist()[2]
    assert abs(a["expected_loss"] - 0.98e-7 * (beyond(1) - beyond(2))) < 4 * a["expected_loss_se"]
    assert a["expected_loss_se"] <= 0.02 * a["expected_loss"]
