"""One member's answer, against a plain NumPy simulation of the same CCP."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from threading import get_ident

import numpy as np
import pytest
from engine_cases import tangled
from scipy import stats

import fastclear as fc
from fastclear.cli import main
from fastclear.engine.settings import Settings
from fastclear.notes import codes_of
from fastclear.plan.plan import Plan
from fastclear.questions.losses.answer import Request
from fastclear.questions.losses.means import find_answer
from fastclear.questions.losses.one_member import cases
from fastclear.sampling.workers import Workers

OWN = 10e6
# With both given, the tail is not fitted anew under each case.
ASSUMED = {"annual_pd": 0.03, "dof": 6.5, "margin_confidence": 0.995}


@pytest.fixture(scope="module")
def scenario():
    return fc.from_disclosure("synthetic", "Synthetic power", OWN, **ASSUMED)


@pytest.fixture(scope="module")
def result(scenario):
    return fc.compare(scenario, 0.02, member="you")


@pytest.fixture(scope="module")
def banks():
    """With its single CCP as the only alternative, which is the quicker to sample."""
    whole = fc.load("banks")
    kept = {name: whole.arrangements[name] for name in ("bilateral", "single_ccp")}
    return whole.replace(arrangements=kept)


@pytest.fixture(scope="module")
def pumice(banks):
    return fc.compare(banks, 0.05, networks=1, member="Pumice", tails=False)


def plain_losses(scenario, paths=1_000_000):
    """The first member's losses, and the share of the survivors' fund that is called for."""
    rng, dof = np.random.default_rng(8), scenario.dependence.dof
    ccp = scenario.arrangements["today"].ccps[0]
    margin, notional = ccp.accounts["initial_margin"], ccp.positions["notional"].to_numpy()
    fund = ccp.waterfall.contributions["default_fund"].to_numpy()
    market, shared = rng.standard_normal((2, paths, 1))
    scale = np.sqrt(dof / rng.chisquare(dof, (paths, 1)))
    rest = 0.2**0.5 * shared + 0.8**0.5 * rng.standard_normal((paths, len(fund)), np.float32)
    failed = scale * (0.5 * market + 0.75**0.5 * rest) < stats.t.ppf(0.03, dof)
    failed[:, 0] = False
    some = failed.any(axis=1)
    move = 0.5 * market[some] + 0.75**0.5 * rng.standard_normal((some.sum(), len(fund)))
    owed = -notional * 0.01 * move * scale[some] / stats.t.std(dof)
    unpaid = (failed[some] * np.maximum(owed - margin.to_numpy() - fund, 0)).sum(axis=1)
    called = np.zeros(paths)
    called[some] = np.maximum(unpaid - 5e6, 0) / (~failed[some] @ fund)
    return OWN * np.minimum(called, 2), called


def test_the_figures_are_those_of_a_plain_simulation(scenario, result):
    (row,) = result.member_summary.to_pylist()
    losses, called = plain_losses(scenario)
    var = np.quantile(losses, 0.999)
    for key, sample in {
        "yearly_loss": losses,
        "contribution_bp": 1e4 * losses / OWN,
        "any_contribution": called > 0,
        "whole_contribution": called >= 1,
        "assessment": called > 1,
        "loss_es": var + np.maximum(losses - var, 0) / 0.001,
    }.items():
        error = np.hypot(sample.std() / len(sample) ** 0.5, row[f"{key}_se"])
        assert abs(row[key] - sample.mean()) < 4 * error, key
    low, high = np.quantile(losses, [0.999 - 1.3e-4, 0.999 + 1.3e-4])
    assert low > 0
    assert low - 4 * row["loss_var_se"] < row["loss_var"] < high + 4 * row["loss_var_se"]
    assert row["fund_capital"] == pytest.approx(OWN * 4 / 205)
    assert (result.member, row["default_fund"]) == ("You", OWN)


def test_each_case_is_the_answer_for_that_assumption(result):
    rows = {(row["assumption"], row["setting"]): row for row in result.sensitivity.to_pylist()}
    assert rows["as given", ""]["yearly_loss"] == result.member_summary["yearly_loss"][0].as_py()
    losses = result.sensitivity["yearly_loss"].to_pylist()
    assert losses[-1] == max(losses)
    for case, changed in {
        ("others' PD", "9.0% a year"): {"annual_pd": 0.09},
        ("tail", "fatter, dof 4.00"): {"dof": 4},
        ("market correlation", "0.75"): {"market_correlation": 0.75},
    }.items():
        made = fc.from_disclosure("synthetic", "Synthetic power", OWN, **ASSUMED | changed)
        direct = fc.compare(made, 0.02, seed=2, tails=False).members.to_pylist()[0]
        error = np.hypot(direct["expected_loss_se"], rows[case]["expected_loss_se"])
        assert abs(rows[case]["expected_loss"] - direct["expected_loss"]) < 4 * error, case


@pytest.mark.parametrize("history", [None, "fx"])
def test_cases_share_work_but_have_the_figures_of_the_whole_market(history):
    market = tangled(3, books=True, groups=True, history=history)
    name = market.market.member_names[2]
    varied = fc.compare(market, 0.05, member=name, tail_confidence=0.99).sensitivity.to_pylist()
    for case in cases(market, name)[1:3]:
        whole = fc.compare(case.edit(market), 0.05, tail_confidence=0.99).members.to_pylist()
        held = fc.cost(case.edit(market)).members.to_pylist()
        capital = {x["arrangement"]: x["capital"] for x in held if x["member"] == name}
        rows = [x for x in varied if (x["assumption"], x["setting"]) == case[:2]]
        for row, afresh in zip(rows, (x for x in whole if x["member"] == name), strict=True):
            assert row["capital"] == pytest.approx(capital[row["arrangement"]])
            for key in ("expected_loss", "loss_var", "loss_es"):
                error = np.hypot(row[f"{key}_se"], afresh[f"{key}_se"])
                assert row[key] == pytest.approx(afresh[key], abs=4 * error), (case[:2], key)


def test_threads_and_executors_change_no_case_and_no_network(banks):
    def answer(**options):
        return fc.compare(banks, 0.05, networks=3, member="Topaz", **options).to_dict()

    seen = []
    first = answer(threads=1)
    assert answer(threads=5, progress=lambda *x: seen.append((get_ident(), *x))) == first
    assert {thread for thread, _, _ in seen} == {get_ident()}
    assert seen[-1][1] == seen[-1][2] == max(done for _, done, _ in seen)
    with ThreadPoolExecutor(2) as pool:
        assert answer(executor=pool) == first


def test_no_case_moves_given_resources_or_the_members_own_pd(scenario):
    def fixed(each):
        plan = Plan(each)
        ccp = plan.arrangements[0].ccps[0]
        return plan.pd[0], ccp.sets.margin.tolist(), ccp.contribution.tolist()

    tried = cases(scenario, "You")
    assert len(tried) == 12
    assert all(fixed(case.edit(scenario)) == fixed(scenario) for case in tried)


def test_the_screen_and_the_page_lead_with_the_member(result, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    page = result.report(tmp_path / "page.html").read_text(encoding="utf-8")
    for text in (" ".join(repr(result).split()), page):
        assert text.index("expected loss in a year") < text.index("anywhere from")
    assert page.index("anywhere from") < page.index("all at once")
    assert "Expected loss in a year (EUR)" in page


def test_funding_capital_and_loss_add_up_to_a_yearly_total(banks, pumice):
    costs = [row for row in fc.cost(banks).members.to_pylist() if row["member"] == "Pumice"]
    rows = pumice.member_summary.to_pylist()
    for row, cost in zip(rows, costs, strict=True):
        posted = cost["initial_margin"] + cost["default_fund"]
        assert row["funding_cost"] == pytest.approx(0.007 * posted)
        assert row["capital_cost"] == pytest.approx(0.067 * cost["capital"])
        loss = row["expected_loss"] * 252 / 5 + row["added_uncovered"]
        assert row["total_cost"] == pytest.approx(cost["cost"] + loss)
    saving = rows[0]["total_cost"] - rows[1]["total_cost"]
    said = re.search(r"saves USD ([\d.]+)m", pumice.document().answer[0])
    assert float(said[1]) == pytest.approx(saving, rel=1e-3)


def test_the_total_counts_what_the_verdict_counts(pumice):
    judged = [row for row in pumice.comparison.to_pylist() if row["member"] == "Pumice"][1]
    before, after = pumice.member_summary.to_pylist()
    loss = after["total_cost"] - after["funding_cost"] - after["capital_cost"]
    assert judged["basis"] == "change_if_shared"
    assert before["added_uncovered"] == 0 < after["added_uncovered"]
    assert loss - before["yearly_loss"] == pytest.approx(judged["change_if_shared"] * 252 / 5)
    assert after["total_cost_se"] >= judged["change_if_shared_se"] * 252 / 5 * (1 - 1e-9)
    assert f"{1 - loss / before['yearly_loss']:.0%} lower" in pumice.document().answer[0]


def test_short_rounds_reach_the_precision_of_the_cases(scenario, result, monkeypatch):
    monkeypatch.setattr("fastclear.questions.losses.expected._DEAR_ROUND", 0)
    short = fc.compare(scenario, 0.05, seed=2, member="You", tails=False).sensitivity
    for row, full in zip(short.to_pylist(), result.sensitivity.to_pylist(), strict=True):
        assert row["expected_loss_se"] <= 0.05 * row["expected_loss"]
        error = np.hypot(row["expected_loss_se"], full["expected_loss_se"])
        assert abs(row["expected_loss"] - full["expected_loss"]) < 4 * error


@pytest.mark.parametrize(("spare", "paths"), [(1.1, 8192), (2, 2048)])
def test_a_short_round_that_only_just_has_the_precision_goes_on(
    scenario, monkeypatch, spare, paths
):
    """To stop there would keep the errors that happen to be too small."""
    monkeypatch.setattr("fastclear.questions.losses.expected._DEAR_ROUND", 0)
    plan = Plan(scenario, facing=scenario.market.member_names.index("You"))

    def answer(precision):
        request = Request(Settings(seed=1), precision, member="You")
        found = find_answer(plan, request, Workers())
        return found.paths, found.reached(request)

    drawn, error = answer(0.9)
    assert drawn == 2048
    assert answer(spare * error)[0] == paths


def test_under_contagion_a_member_has_its_summary_and_no_cases():
    market = tangled(3, members=5, contagion=True)
    name = market.market.member_names[1]
    result = fc.compare(market, 0.1, member=name, max_paths=5_000)
    own = [row["expected_loss"] for row in result.members.to_pylist() if row["member"] == name]
    assert result.member_summary["expected_loss"].to_pylist() == own
    assert not len(result.sensitivity) and name in repr(result)
    assert "not-varied" in codes_of(result.notes)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "member"), [("banks", 0), ("clearing-house", 1)])
def test_any_scenario_answers_for_a_member(name, member, capsys):
    member = fc.load(name).market.member_names[member]
    with pytest.raises(SystemExit):
        main(["compare", name, "--member", member, "--precision=0.1", "--networks=1", "--json"])
    found = json.loads(capsys.readouterr().out)
    days = fc.load(name).market.horizon_days
    for row in found["member_summary"]:
        assert row["yearly_loss"] == pytest.approx(row["expected_loss"] * 252 / days)
    assert {row["assumption"] for row in found["sensitivity"]} >= {"others' PD", "tail"}


def test_an_unknown_member_is_refused(scenario):
    with pytest.raises(fc.InputError, match=r"unknown member 'Yu'\. Did you mean 'You'"):
        fc.compare(scenario, member="Yu")
