"""Resources that equal a loss meet it, by every method."""

import numpy as np
import pytest
from tied_books import TiedBook, by, cover_2_book

import fastclear as fc

LAYERS = ["skin_in_the_game", "survivor_fund", "assessments", "gains_haircut", "uncovered"]


def test_a_cover_2_fund_meets_the_two_defaults_that_sized_it():
    # It takes the crash, A and B, and a third default that takes a contribution out of the fund.
    book, chance = cover_2_book(), 0.5 * 0.02**2 * (1 - 0.98**3)
    row = by(fc.compare(book, tails=False).layers, "layer")["uncovered"]
    assert row["probability"] == pytest.approx(chance, abs=4 * row["probability_se"])
    assert row["probability_se"] < chance / 10
    (fund,) = fc.size_fund(book, 1e-4, paths=8000).funds.to_pylist()
    assert fund["cover_2_probability"] == pytest.approx(
        chance, abs=4 * fund["cover_2_probability_se"]
    )


def agrees(table, column, expected):
    value, error = (np.array(table[name]) for name in (column, f"{column}_se"))
    assert (np.abs(value - expected) <= 4.5 * error + 1e-9).all(), (column, value, expected)
    assert not value[expected == 0].any()


@pytest.mark.parametrize("seed", range(8))
def test_every_method_agrees_with_enumeration_on_books_with_ties(seed):
    book = TiedBook(seed)
    market, expected = book.scenario(), book.expected()
    aimed = fc.compare(market, 0.03, tails=False)
    runs = [fc.simulate(market, 30_000, seed=1, sampling=way) for way in ("plain", "importance")]
    for result in (aimed, *runs):
        assert result.layers["layer"].to_pylist() == LAYERS
        agrees(result.layers, "probability", expected["probability"])
        agrees(result.layers, "expected_use", expected["expected_use"])
        agrees(result.members, "expected_loss", expected["expected_loss"])
    agrees(aimed.chances, "whole_contribution", expected["whole_contribution"])
    unpaid = fc.exact(market).ccps["expected_loss"][0].as_py()
    assert unpaid == pytest.approx(expected["expected_use"].sum(), rel=1e-8)
