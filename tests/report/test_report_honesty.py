"""Attempts to make the printed answer mislead."""

import re
from datetime import date

import numpy as np
import pytest
from report_cases import by_hand, market, with_rows, words

import fastclear as fc
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.sample import sample_paths
from fastclear.report.sections.comparison import Change
from fastclear.report.terminal.plain_text import as_text

QUESTIONS = {"run": lambda scenario: fc.simulate(scenario, 100_000), "compare": fc.compare}


def opening(result):
    return words(result).split("Totals over all members")[0]


def hollow(**market):
    """A CCP with no margin and no fund, against bilateral margin at 99%."""
    house = fc.CCP(name="Central", classes=["rates"], waterfall=fc.Waterfall(skin_in_the_game=0))
    return fc.Scenario(
        market=fc.Market(
            members={"member": ["A", "B", "C"], "pd": [0.02] * 3},
            classes={"asset_class": ["rates"], "volatility": [0.01]},
            network=fc.Network(shape="ladder"),
            **market,
        ),
        arrangements={
            "bilateral": fc.Arrangement(margin=fc.Margin(confidence=0.99)),
            "hollow": fc.Arrangement(ccps=[house]),
        },
    )


@pytest.fixture(scope="module")
def banks():
    return fc.compare("banks", networks=2, precision=0.02)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_ccp_without_resources_is_no_gain(question):
    result = QUESTIONS[question](hollow())
    text = opening(result)
    assert 'Under "hollow", what defaulters leave unpaid rises by' in text
    assert "members bear nothing, while 100% is uncovered" in text
    # Only paths tell who would share what is uncovered.
    assert ("Undecided for all 3" if result.kind == "exact" else "All 3 members lose") in text
    assert not re.search(r"members? gains?|No member loses", text)
    assert not [note for note in result.notes if "hollow" in note and "more paths" in note]


def test_a_token_of_capital_does_not_hide_it_from_an_exact_answer():
    # The split between the CCP's capital and what is uncovered then has no exact form.
    house = fc.CCP(name="Central", classes=["rates"], waterfall=fc.Waterfall(skin_in_the_game=1e-6))
    arrangements = hollow().arrangements | {"hollow": fc.Arrangement(ccps=[house])}
    text = opening(fc.exact(hollow().replace(arrangements=arrangements)))
    assert "Undecided for all 3 members" in text
    assert "that is no gain if the rest goes uncovered" in text


def test_a_run_calls_no_fall_a_gain_that_the_uncovered_loss_could_undo():
    def uncovered(amount):
        def change(row):
            return {"expected_use": amount} if row["layer"] == "uncovered" else {}

        return opening(with_verdicts(with_rows(by_hand(), "layers", change)))

    # Ash's loss falls by 4 ± 0.5, and it may be the only survivor.
    assert "gains: Ash" in uncovered(1.5)
    assert "Ash" not in uncovered(3.0)


def test_no_member_is_named_from_a_handful_of_paths():
    def thin(row):
        return {"effective_paths": 4.0 if row["member"] == "Box" else 900.0, "expected_exposure": 1}

    text = opening(with_verdicts(with_rows(by_hand(), "members", thin)))
    assert "Box" not in text
    assert "No member loses" not in text
    assert "Undecided for 1 of 3 members: too few paths gave a loss" in text


def test_the_same_arrangement_twice_is_no_change():
    scenario = market(["Ash", "Box", "Cherry"])
    twice = dict.fromkeys(("one", "other"), scenario.arrangements["bilateral"])
    text = words(fc.compare(scenario.replace(arrangements=twice)))
    assert "what defaulters leave unpaid is the same. - For all 3 members nothing changes." in text


def test_close_outs_that_differ_are_named_among_what_the_answer_rests_on(banks):
    assert "close-outs of 5 to 10 days" in words(banks)


def test_a_few_paths_alone_decide_nothing():
    text = opening(with_verdicts(sample_paths("dealers", 300)))
    assert "rests on too few paths to compare" in text
    assert not re.search(r"members? (gain|lose)|No member", text)


def test_an_empty_tail_is_null_and_says_why():
    result = fc.simulate(market(["Ash", "Box", "Cherry"]), 20_000, tail_confidence=0.99999)
    for column in ("loss_var", "loss_var_se", "loss_es", "loss_es_se"):
        assert result.members[column].null_count == len(result.members)
    assert "left blank where fewer than 5 paths lie in the tail" in words(result)


def test_a_var_of_zero_is_explained():
    result = fc.simulate(market(["Ash", "Box", "Cherry"]), 20_000, tail_confidence=0.9)
    assert 0 in result.members["loss_var"].to_pylist()
    assert "A VaR of 0 means that a loss is rarer than the VaR's level" in words(result)


def test_one_random_network_is_not_called_robust(banks):
    assert "can reverse with the network's seed" in opening(fc.simulate("dealers", 20_000))

    def agreeing(share):
        def change(row):
            return {"share_of_networks": share if row["member"] == "Slate" else 1.0}

        return words(with_rows(banks, "comparison", change))

    assert "Not robust: the verdict differs on some of 2 networks for Slate." in agreeing(0.5)
    assert "hold on all 2 networks tried" in agreeing(1.0)


def test_compare_fits_a_screen_in_one_table(banks):
    lines = as_text(banks, width=80, encoding="utf-8").splitlines()
    assert len(lines) <= 45
    assert sum(line.startswith("──") for line in lines) == 1
    assert lines[0] == f"Twenty synthetic banks, {date.today()}"


def test_the_smallest_member_is_named_if_its_change_is_largest_in_per_cent(banks):
    loss = {r["member"]: r["expected_loss"] for r in banks.members.to_pylist()[:20]}
    rows = [r for r in banks.comparison.to_pylist() if r["arrangement"] == "single_ccp"]
    worst = max(rows, key=lambda row: row["change"] / loss[row["member"]])
    assert loss[worst["member"]] < max(loss.values()) / 100
    assert re.search(rf"members lose(:|, most of all) {worst['member']} by", words(banks))


def test_the_stressed_market_says_so_in_print_and_on_its_page(tmp_path):
    result = fc.cost("dealers")
    for text in (opening(result), result.report(tmp_path / "page.html").read_text("utf-8")[:5000]):
        assert "synthetic" in text
        assert "stressed" in text


@pytest.mark.parametrize(("horizon", "period"), [(5, "5 days"), (252, "a year")])
def test_every_chance_has_its_period(horizon, period):
    text = words(fc.simulate(hollow(horizon_days=horizon), 20_000))
    assert f"unpaid in {period}." in text
    assert f"chance of reaching it in {period} (%)" in text
    assert f"chance in {period} (%)" in text
    assert ("nothing is replenished in between" in text) == (horizon == 252)


def test_the_error_of_a_change_in_per_cent_matches_its_spread():
    rng = np.random.default_rng(3)
    before = rng.exponential(size=(4000, 400))
    after = 0.4 * before + 0.1 * rng.exponential(size=before.shape)
    old, new, paired = (x[0].std(ddof=1) / 20 for x in (before, after, after - before))
    change = Change("", before[0].mean(), (after - before)[0].mean(), paired, errors=(old, new))
    # One sample of 400 gives its own error to about 7%.
    assert change.share_error == pytest.approx((after.mean(1) / before.mean(1)).std(), rel=0.25)
