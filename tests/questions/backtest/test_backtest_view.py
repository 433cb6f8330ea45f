"""What a first reader of a back-test needs to see."""

import re

import numpy as np
import pytest
from report_cases import words

import fastclear as fc
from fastclear.notes import codes_of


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
    assumed = fc.backtest(book())
    text = words(assumed)
    assert "Thin (2.0%)" in text
    assert "assumed-confidence" in codes_of(assumed.notes)
    assert text.index("Thin 10") < text.index("Ample 0")
    assert "peak / trough" not in text
    chosen = fc.backtest(book(margin=fc.Margin(confidence=0.97)))
    assert "3.0%" in words(chosen) and "Thin (" not in words(chosen)
    assert "assumed-confidence" not in codes_of(chosen.notes)


@pytest.mark.parametrize("question", [fc.adequacy, fc.backtest])
def test_a_page_that_samples_nothing_lists_no_copula(question, tmp_path):
    page = question(book()).report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert "probabilities play no part" in page
    assert not re.search("copula|Each path|wrong-way", page)
