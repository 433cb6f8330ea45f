"""A description cannot be changed in place, and `replace` drops no edit."""

import copy
import pickle

import numpy as np
import pytest

import fastclear as fc

CHANGES = {
    "set": lambda held: held.__setitem__("new", 1),
    "delete": lambda held: held.__delitem__("new"),
    "merge": lambda held: held.__ior__({"new": 1}),
    "update": lambda held: held.update(new=1),
    "setdefault": lambda held: held.setdefault("new", 1),
    "pop": lambda held: held.pop("new", None),
    "popitem": lambda held: held.popitem(),
    "clear": lambda held: held.clear(),
}


def dicts_in(value):
    if isinstance(value, dict):
        yield value
        value = tuple(value.values())
    elif hasattr(type(value), "model_fields"):
        value = tuple(field for _, field in value)
    for part in value if isinstance(value, tuple) else ():
        yield from dicts_in(part)


@pytest.mark.parametrize("name", ["dealers", "clearing-house"])
def test_no_dict_in_a_scenario_or_its_copies_can_be_changed(name):
    loaded = fc.load(name)
    before = pickle.dumps(loaded)
    for scenario in (loaded, copy.deepcopy(loaded), pickle.loads(before)):
        found = list(dicts_in(scenario))
        assert len(found) > 2
        for held in found:
            for change in CHANGES.values():
                with pytest.raises(TypeError, match="replace"):
                    change(held)
        assert scenario == pickle.loads(before)


def test_a_changed_copy_of_the_arrangements_makes_a_new_scenario():
    scenario = fc.load("dealers")
    more = scenario.replace(arrangements=scenario.arrangements | {"more": fc.Arrangement()})
    assert list(more.arrangements) == [*scenario.arrangements, "more"]


def test_arrays_are_neither_shared_with_the_caller_nor_writable():
    pd = np.array([0.1, 0.2])
    market = fc.Market(
        members={"member": ["A", "B"], "pd": pd},
        classes={"asset_class": ["rates"], "volatility": [0.1]},
        network={"shape": "ladder"},
    )
    pd[0] = 0.9
    assert market.members["pd"].to_pylist() == [0.1, 0.2]
    with pytest.raises(ValueError, match="read-only"):
        market.book.notional[0] = 5


def yearly():
    """Over a year, so that `pd` equals `annual_pd`."""
    return fc.Market(
        members={"member": ["A", "B", "C"], "annual_pd": [0.1, 0.2, 0.3]},
        classes={"asset_class": ["rates"], "volatility": [0.1]},
        network={"shape": "ladder"},
        horizon_days=252,
    )


def edited(table, **columns):
    for name, values in columns.items():
        table = table.set_column(table.column_names.index(name), name, [values])
    return table


@pytest.mark.parametrize("column", ["pd", "annual_pd"])
@pytest.mark.parametrize("rows", [[0, 1, 2], [2, 0, 1], [1, 0]])
@pytest.mark.parametrize("order", [[1, 0, 2], [2, 0, 1], [0, 0, 0]])
def test_an_edit_that_only_moves_pds_between_members_counts(column, rows, order):
    market = yearly()
    moved = market.members[column].to_numpy()[order]
    members = edited(market.members, **{column: moved}).take(rows)
    assert market.replace(members=members).members["pd"].to_pylist() == pytest.approx(moved[rows])


def test_edits_of_both_pds_that_disagree_are_refused():
    market = yearly()
    members = edited(market.members, pd=[0.5, 0.2, 0.3], annual_pd=[0.1, 0.6, 0.3])
    with pytest.raises(fc.InputError, match="both changed"):
        market.replace(members=members)
