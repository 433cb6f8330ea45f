"""A scenario is stored whole, and files of every format load."""

import json
import shutil
from pathlib import Path

import pyarrow as pa
import pytest

import fastclear as fc
from fastclear.io.stored_scenario import describe, differences, rebuild

FIXTURES = Path(__file__).parents[1] / "fixtures"
OLD, NEW = FIXTURES / "format1", FIXTURES / "format2"


def stored(scenario):
    """The scenario after a trip through JSON, and the tables that were kept beside it."""
    tables = {}

    def store(name, table):
        assert name not in tables
        tables[name] = table
        return name

    return rebuild(json.loads(json.dumps(describe(scenario, store))), tables.get, []), tables


def with_waterfall(scenario, **changes):
    linked = scenario.arrangements["linked"]
    north, south = linked.ccps
    north = north.replace(waterfall=north.waterfall.replace(**changes))
    return scenario.replace(arrangements={"linked": linked.replace(ccps=[north, south])})


def test_a_new_key_is_a_difference_and_a_new_title_is_none():
    old = fc.load(OLD / "scenario")
    lifted = with_waterfall(old, minimum_contribution=1)
    assert differences(old, old.replace(title="Another")) == []
    (difference,) = differences(with_waterfall(old), lifted)
    assert difference.endswith("minimum_contribution was not given, and is now 1.0")


@pytest.mark.parametrize("line", ["", "format = 1", "format = 2", "format = 3"])
def test_new_keys_load_whatever_the_file_calls_its_format(line, tmp_path):
    file = shutil.copytree(NEW / "scenario", tmp_path / "copy") / "scenario.toml"
    file.write_text(file.read_text().replace("format = 2", line))
    assert fc.load(file) == fc.load(NEW / "scenario")


@pytest.mark.parametrize("fixture", [OLD, NEW])
def test_a_stored_scenario_is_the_same_and_can_be_changed(fixture):
    scenario = fc.load(fixture / "scenario")
    again, _ = stored(scenario)
    assert again == scenario
    waterfall = list(again.arrangements.values())[-1].ccps[0].waterfall
    assert waterfall.replace(size=7).size == 7


def test_stored_defaults_do_not_stand_in_the_way_of_layers():
    plain = {"skin_in_the_game": 0, "assessment_multiple": 0, "haircut_gains": False}
    again, _ = stored(with_waterfall(fc.load(OLD / "scenario"), **plain))
    layered = with_waterfall(again, layers=[{"name": "fund", "fund_multiple": 1}])
    assert stored(layered)[0] == layered


def test_names_that_look_like_keys_are_only_names():
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [0.1, 0.1]},
        classes={"asset_class": ["arrow"], "volatility": [0.1]},
        network={"shape": "ladder"},
    )
    ccp = fc.CCP(name="file", classes=["arrow"], members=["A", "B"])
    scenario = fc.Scenario(market=market, arrangements={"positions": {"ccps": [ccp]}})
    again, tables = stored(scenario)
    assert again == scenario
    assert set(tables) == {"members", "classes"}
    assert all(isinstance(table, pa.Table) for table in tables.values())


def test_a_title_is_stored_and_an_unknown_horizon_stays_unknown():
    market = fc.load(OLD / "scenario").market
    market = fc.Market(members=market.members, classes=market.classes, positions=market.positions)
    scenario = fc.Scenario(market=market, arrangements={"a": {}}, title="T", description="D")
    again, _ = stored(scenario)
    assert (again.title, again.description) == ("T", "D")
    assert "horizon_days" not in again.market.model_fields_set
    assert differences(again, scenario.replace(market=market.replace(horizon_days=1))) == []
