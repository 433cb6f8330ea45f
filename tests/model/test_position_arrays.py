"""Positions as a NumPy array, and a generated network as a table."""

import numpy as np
import pytest

import fastclear as fc
from fastclear.cli import main

TABLES = {
    "members": {"member": ["C", "A", "B"], "pd": [0.01] * 3},
    "classes": {"asset_class": ["rates", "fx"], "volatility": [0.01, 0.02]},
}


def upper():
    array = np.zeros((3, 3, 2))
    array[0, 1, 0] = 5
    array[1, 2, 1] = -7
    return array


def mirrored():
    return upper() - upper().transpose(1, 0, 2)


def positions(array, **more):
    market = fc.Market(**TABLES, positions=array, **more)
    scenario = fc.Scenario(market=market, arrangements={"bilateral": fc.Arrangement()})
    return [tuple(row.values()) for row in fc.check(scenario).positions.to_pylist()]


@pytest.mark.parametrize("array", [upper(), mirrored(), mirrored() - upper(), upper().astype(int)])
def test_an_array_follows_the_order_of_the_tables(array):
    assert positions(array) == [("C", "A", "rates", 5), ("A", "B", "fx", -7)]


@pytest.mark.parametrize(("other", "mean"), [(-3, 4), (0, 2.5), (5, 0)])
def test_sides_that_disagree_are_refused_or_averaged(other, mean):
    array = mirrored()
    array[1, 0, 0] = other
    with pytest.raises(fc.InputError, match=r"(?s)'rates', 'C' reports 5 .*'A'.*both_sides"):
        positions(array)
    assert sum(row[3] for row in positions(array, both_sides="average")) == mean - 7


@pytest.mark.parametrize("shape", [(2, 3, 3), (3, 3), (3,), (3, 3, 2, 1)])
def test_a_wrong_shape_is_named_beside_the_right_one(shape):
    with pytest.raises(fc.InputError, match=r"\(3, 3, 2\)"):
        positions(np.zeros(shape))


@pytest.mark.parametrize(("place", "value"), [((1, 1, 0), 2), ((0, 2, 1), np.nan)])
def test_a_bad_cell_is_named(place, value):
    array = mirrored()
    array[place] = value
    with pytest.raises(fc.InputError) as refusal:
        positions(array)
    assert str(list(place)) in str(refusal.value)


def test_a_generated_network_can_be_given_back_from_python_or_a_file(tmp_path):
    scenario = fc.load("banks")
    with pytest.raises(SystemExit, match="0"):
        main(["check", "banks", "--out", str(tmp_path)])
    costs = fc.cost(scenario).members
    for table in (fc.check(scenario).positions, tmp_path / "positions.csv"):
        given = scenario.replace(market=scenario.market.replace(network=None, positions=table))
        assert fc.cost(given).members.equals(costs)
