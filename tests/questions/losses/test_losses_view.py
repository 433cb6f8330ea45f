"""What `compare`, `simulate` and `exact` say, and attempts to make it mislead."""

import re
import subprocess
import sys

import numpy as np
import pytest
from markets import reference
from report_cases import by_hand, headline, market, screen, with_rows, words

import fastclear as fc
from fastclear.notes import codes_of
from fastclear.questions.losses.changes import Changes
from fastclear.questions.losses.judged import with_verdicts
from fastclear.questions.losses.sample import sample_paths

QUESTIONS = {"run": lambda scenario: fc.simulate(scenario, 100_000), "compare": fc.compare}


def hollow(**market):
    """A CCP with no margin and no fund, against bilateral margin at 99%."""
    days = 5 if "horizon_days" in market else None
    house = fc.CCP(
        name="Central",
        classes=["rates"],
        margin=fc.Margin(period_days=days),
        waterfall=fc.Waterfall(skin_in_the_game=0),
    )
    return fc.Scenario(
        market=fc.Market(
            members={"member": ["A", "B", "C"], "pd": [0.02] * 3},
            classes={"asset_class": ["rates"], "volatility": [0.01]},
            network=fc.Network(shape="ladder"),
            **market,
        ),
        arrangements={
            "bilateral": fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=days)),
            "hollow": fc.Arrangement(ccps=[house]),
        },
    )


def pair(volatility=0.01, **members):
    margin = fc.Margin(confidence=0.99)
    return fc.Scenario(
        market=fc.Market(
            members={"member": ["A", "B", "C"], **members},
            classes={"asset_class": ["rates"], "volatility": [volatility]},
            network=fc.Network(shape="ladder"),
            horizon_days=5,
        ),
        arrangements={"bare": fc.Arrangement(), "margined": fc.Arrangement(margin=margin)},
    )


@pytest.fixture(scope="module")
def banks():
    return fc.compare("banks", networks=2, precision=0.02)


def test_the_answer_says_who_gains_by_how_much_and_how_surely():
    result = by_hand()
    for figure in ("USD 20.0m ± 0.8m", "1 gains, 1 loses and 1 is undecided"):
        assert figure in headline(result)
    for figure in ("Ash (40% ± 4%)", "Box (25% ± 6%)", "A caveat.", "123456"):
        assert figure in words(result)


def test_what_is_unpaid_is_judged_as_a_member_is():
    # A fall of 1, against an error of 1.1.
    unpaid = Changes(by_hand()).of_unpaid("cleared")
    assert (unpaid.amount, unpaid.verdict, unpaid.reason) == (-1, "undecided", "noise")
    assert "falls" not in words(by_hand())
    sure = with_rows(by_hand(), "totals", lambda row: {"expected_unpaid_se": 0.1})
    assert "falls by 5" in headline(sure)


def test_a_gain_that_turns_into_a_loss_on_survival_is_named():
    def on_survival(row):
        return {"loss_if_survives": 3 if row["arrangement"] == "cleared" else 2}

    assert "rises for Ash, despite" in words(with_rows(by_hand(), "members", on_survival))
    assert "despite" not in words(by_hand())


def test_the_view_has_no_rule_of_its_own():
    ruled = with_rows(by_hand(), "comparison", lambda row: {"verdict": "loses", "reason": None})
    assert "all 3 members lose." in headline(ruled)


def test_a_run_without_losses_does_not_claim_safety():
    text = headline(with_rows(by_hand(), "totals", lambda row: {"expected_unpaid": 0.0}))
    assert "10,000 paths" in text
    assert "does not show that losses are impossible" in text


def test_a_layer_never_reached_shows_its_bound(tmp_path):
    page = by_hand().report(tmp_path / "page.html").read_text("utf-8")
    table = page.split("<h2>Default waterfalls")[1].split("<table")[1].split("</table>")[0]
    assert "&lt; 0.03%" in table
    assert "assessments" not in table


def test_an_incomplete_run_says_so_first():
    alert = by_hand(complete=False, requested_paths=50_000).document().answer[0]
    assert "10,000 of the 50,000 paths" in alert.text


def test_exact_results_speak_of_no_noise():
    # markets.REFERENCE_TOTALS: 0.00229308 bilaterally and 0.00224099 cleared.
    text = headline(fc.exact(reference()))
    assert "0.00229" in text
    assert "falls by 2.3%" in text
    assert "±" not in text


def test_what_has_no_exact_form_is_not_shown_as_no_change():
    text = headline(fc.exact(market(["Ash", "Box", "Cherry"])))
    assert not re.search("unchanged|gain|lose", text)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_ccp_without_resources_is_no_gain(question):
    result = QUESTIONS[question](hollow())
    assert re.search("rises by .* all of it is uncovered; all 3 members lose", headline(result))
    assert "thin:members" not in codes_of(result.notes)


def test_a_token_of_capital_does_not_hide_it_from_an_exact_answer():
    # The split between the CCP's capital and what is uncovered then has no exact form.
    house = fc.CCP(name="Central", classes=["rates"], waterfall=fc.Waterfall(skin_in_the_game=1e-6))
    arrangements = hollow().arrangements | {"hollow": fc.Arrangement(ccps=[house])}
    result = fc.exact(hollow().replace(arrangements=arrangements))
    assert "all 3 members are undecided" in headline(result)
    assert "could vanish if survivors shared what is uncovered" in words(result)


def test_a_run_calls_no_fall_a_gain_that_the_uncovered_loss_could_undo():
    def uncovered(amount):
        def change(row):
            return {"expected_use": amount} if row["layer"] == "uncovered" else {}

        return words(with_verdicts(with_rows(by_hand(), "layers", change)))

    # Ash's loss falls by 4 ± 0.5, and it may be the only survivor.
    assert "gains: Ash" in uncovered(1.5)
    assert "Ash" not in uncovered(3.0)


def test_no_member_is_named_from_a_handful_of_paths():
    def thin(row):
        return {"effective_paths": 4.0 if row["member"] == "Box" else 900.0, "expected_exposure": 1}

    text = words(with_verdicts(with_rows(by_hand(), "members", thin)))
    assert "Box" not in text
    assert "1 of 3 members: too few paths" in text


def test_the_same_arrangement_twice_is_no_change():
    scenario = market(["Ash", "Box", "Cherry"])
    twice = dict.fromkeys(("one", "other"), scenario.arrangements["bilateral"])
    text = headline(fc.compare(scenario.replace(arrangements=twice)))
    assert "is the same; all 3 members are unchanged." in text


def test_close_outs_that_differ_are_named_among_what_the_answer_rests_on(banks):
    assert "close-outs of 5 to 10 days" in words(banks)


def test_a_few_paths_alone_decide_nothing():
    changes = Changes(with_verdicts(sample_paths("dealers", 300)))
    for name in changes.alternatives:
        assert changes.of_unpaid(name).reason == "few paths"
        assert not {change.verdict for change in changes.of_members(name)} & {"gains", "loses"}


def test_an_empty_tail_is_null_and_says_why():
    result = fc.simulate(market(["Ash", "Box", "Cherry"]), 20_000, tail_confidence=0.99999)
    for column in ("loss_var", "loss_var_se", "loss_es", "loss_es_se"):
        assert result.members[column].null_count == len(result.members)
    assert "tails:blank" in codes_of(result.notes)


def test_a_var_of_zero_is_explained():
    result = fc.simulate(market(["Ash", "Box", "Cherry"]), 20_000, tail_confidence=0.9)
    assert 0 in result.members["loss_var"].to_pylist()
    assert "tails:zero-var" in codes_of(result.notes)


def test_one_random_network_is_not_called_robust(banks):
    assert "can reverse with its seed" in words(fc.exact("dealers"))

    def agreeing(share):
        def change(row):
            return {"share_of_networks": share if row["member"] == "Slate" else 1.0}

        return words(with_rows(banks, "comparison", change))

    assert "differs on some of 2 networks for Slate." in agreeing(0.5)
    assert "hold on all 2 networks" in agreeing(1.0)


@pytest.mark.parametrize("common_share", [0, 0.3])
def test_networks_that_cannot_differ_are_no_evidence_of_robustness(common_share):
    scenario = pair(annual_pd=[0.003] * 3)
    market = scenario.market.replace(
        classes={"asset_class": ["rates"], "volatility": [0.01], "common_share": [common_share]},
        network=fc.Network(notionals={"member": ["A", "B", "C"], "rates": [30, 20, 20]}),
    )
    text = words(fc.compare(scenario.replace(market=market), networks=2))
    assert ("hold on all 2 networks" in text) == bool(common_share)
    assert ("Other networks test nothing" in text) == (not common_share)


def test_each_answer_fits_a_screen_in_one_table_and_names_no_flag(banks):
    for result in (banks, fc.simulate("dealers", 20_000), fc.exact("dealers")):
        lines = screen(result).splitlines()
        assert len(lines) <= 50
        assert sum(line.startswith("──") for line in lines) == 1
        assert headline(result).count(". ") <= 2
        assert "--" not in headline(result)


def test_the_smallest_member_is_named_if_its_change_is_largest_in_per_cent(banks):
    loss = {r["member"]: r["expected_loss"] for r in banks.members.to_pylist()[:20]}
    rows = [r for r in banks.comparison.to_pylist() if r["arrangement"] == "single_ccp"]
    worst = max(rows, key=lambda row: row["change"] / loss[row["member"]])
    assert loss[worst["member"]] < max(loss.values()) / 100
    assert f"losses: {worst['member']} (" in words(banks)


@pytest.mark.parametrize(("horizon", "period"), [(5, "5 days"), (252, "a year")])
def test_every_chance_has_its_period(horizon, period, tmp_path):
    result = fc.simulate(hollow(horizon_days=horizon), 20_000)
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    for figure in ("unpaid", "chance of reaching it", "chance"):
        assert f"{figure} in {period}" in page
    assert ("nothing is replenished in between" in page) == (horizon == 252)


def test_the_error_of_a_change_in_per_cent_matches_its_spread():
    rng = np.random.default_rng(3)
    before = rng.exponential(size=(4000, 400))
    after = 0.4 * before + 0.1 * rng.exponential(size=before.shape)

    def mean(name, paths):
        return {name: paths[0].mean(), f"{name}_se": paths[0].std(ddof=1) / 20}

    losses = {"bilateral": before, "cleared": after}
    result = with_rows(
        by_hand(), "members", lambda r: mean("expected_loss", losses[r["arrangement"]])
    )
    result = with_rows(result, "comparison", lambda _: mean("change", after - before))
    error = Changes(result).of_members("cleared")[0].share_error
    # One sample of 400 gives its own error to about 7%.
    assert error == pytest.approx((after.mean(1) / before.mean(1)).std(), rel=0.25)


def test_a_member_that_never_defaults_is_not_the_low_end_of_a_range():
    scenario = pair(annual_pd=[0, 0.003, 0.003])
    text = words(fc.exact(scenario.replace(dependence=fc.Dependence(copula="t", dof=6.00405))))
    assert "of 0.30% a year (but none for A) and a t copula with 6 degrees" in text


def test_yearly_chances_given_as_the_horizons_are_queried():
    assert "name it annual_pd" in words(fc.exact(pair(pd=[0.003] * 3)))
    for members in ({"pd": [0.0001] * 3}, {"annual_pd": [0.2] * 3}):
        assert "name it annual_pd" not in words(fc.exact(pair(**members)))


def test_tiny_amounts_get_a_smaller_unit():
    text = words(fc.compare(pair(annual_pd=[0.003] * 3)))
    assert re.search(r"\((millionths|billionths)\)", text)
    assert not re.search(r"\de-\d", text)


@pytest.mark.parametrize("member", [None, pytest.param("You", marks=pytest.mark.slow)])
def test_a_page_from_a_disclosure_names_the_ccp_and_no_invented_member(member, tmp_path):
    scenario = fc.from_disclosure("synthetic", "Synthetic rates", own_contribution=50e6)
    result = fc.compare(scenario, member=member, precision=0.1, tails=False)
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    for text in (page, words(result)):
        assert "Synthetic rates" in text
        assert not re.search(r"Member \d", text)
    assert ("anywhere from" in headline(result)) == (member is not None)


def test_printing_a_saved_run_loads_neither_numba_nor_matplotlib(tmp_path):
    fc.simulate("dealers", 2_000, out=tmp_path / "run")
    program = (
        "import sys, fastclear as fc; run = fc.read(sys.argv[1]); repr(run); run._repr_html_();"
        "print([m for m in ('matplotlib', 'numba') if m in sys.modules])"
    )
    command = [sys.executable, "-c", program, str(tmp_path / "run")]
    assert subprocess.check_output(command, text=True).strip() == "[]"
