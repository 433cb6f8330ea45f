"""What a first reader needs to see, and would otherwise misread."""

import re

import numpy as np
import pytest
from report_cases import words

import fastclear as fc
from fastclear.report.sections.assumptions import in_brief
from fastclear.wording import estimate, number, rough


@pytest.mark.parametrize(
    ("worded", "value", "error", "shown"),
    [
        (estimate, 6_635_520, 511_418, ("6,640,000", "510,000")),
        (estimate, -6_635_520, 996, ("-6,635,500", "1,000")),
        (estimate, 6_635_520, 51, ("6,635,520", "51")),
        (estimate, 40, 5_118, ("0", "5,100")),
        (rough, 6_635_520, 511_418, ("6,600,000", "500,000")),
        (rough, 53_419, 379, ("53,400", "400")),
    ],
)
def test_a_large_estimate_has_no_digits_beyond_its_error(worded, value, error, shown):
    assert worded(value, error) == shown
    assert number(6_635_520) == "6,635,520"


def book(**ccp):
    """Of 500 daily moves, ten are falls of 5%. Only Thin's margin is too small for them."""
    moves = np.where(np.arange(500) % 50 == 25, -0.05, 0.001)
    house = fc.CCP(
        name="House",
        accounts={"account": ["Ample", "Thin"], "member": ["A", "B"], "initial_margin": [9, 4]},
        positions={"account": ["Ample", "Thin"], "oil": [-100, 100]},
        waterfall=fc.Waterfall(size=10),
        **ccp,
    )
    return fc.Scenario(
        market=fc.Market(members={"member": ["A", "B"], "pd": [0.01, 0.01]}),
        history=fc.History(moves={"day": list(range(500)), "oil": moves}),
        arrangements={"today": fc.Arrangement(ccps=[house])},
    )


def test_a_back_test_names_the_accounts_that_fail_and_a_level_that_it_assumed():
    text = words(fc.backtest(book()))
    assert "Breached too often: Thin (2.0%)." in text
    assert "The level of 99% is assumed" in text
    assert text.index("Thin 10") < text.index("Ample 0")
    assert "peak / trough" not in text
    chosen = words(fc.backtest(book(margin=fc.Margin(confidence=0.97))))
    assert "against 3.0% allowed for" in chosen
    assert not re.search("is assumed|too often:", chosen)


@pytest.mark.parametrize("question", [fc.adequacy, fc.backtest])
def test_a_page_that_samples_nothing_lists_no_copula(question, tmp_path):
    page = question(book()).report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert "default probabilities play no part" in page
    assert not re.search("copula|Each path|wrong-way", page)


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


def test_a_member_that_never_defaults_is_not_the_low_end_of_a_range():
    scenario = pair(annual_pd=[0, 0.003, 0.003])
    text = in_brief(scenario.replace(dependence=fc.Dependence(copula="t", dof=6.00405)))
    assert "of 0.30% a year (but none for A), and a t copula with 6 degrees" in text


def test_yearly_chances_given_as_the_horizons_are_queried():
    assert "name it annual_pd" in words(fc.exact(pair(pd=[0.003] * 3)))
    for members in ({"pd": [0.0001] * 3}, {"annual_pd": [0.2] * 3}):
        assert "name it annual_pd" not in words(fc.exact(pair(**members)))


def test_a_smaller_unit_stands_in_the_header_and_all_gaining_is_said_once():
    text = words(fc.compare(pair(annual_pd=[0.003] * 3)))
    assert re.search(r"\((millionths|billionths)\)", text)
    assert "Margin, funds and cost are not." in text
    assert "All 3 members gain" in text
    assert "No member loses" not in text


def test_a_run_points_to_compare():
    assert "on one screen: fastclear compare" in words(fc.simulate("dealers", 2_000))


@pytest.mark.slow
def test_a_members_range_stands_beside_its_answer_and_each_estimate_has_its_error():
    scenario = fc.from_disclosure("synthetic", "Synthetic rates", own_contribution=50e6)
    opening = words(fc.compare(scenario, member="You")).split("If the assumptions are wrong")[0]
    assert "Changing one assumption at a time puts the expected loss in a year" in opening
    for line in ("expected loss in a year", "of contribution", "of margin", "an assessment"):
        assert re.search(rf"{line} [\d.,]+ ± ", opening)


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
