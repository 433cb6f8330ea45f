"""Sweeps, against scenarios that are built afresh for each point."""

import csv
import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from markets import reference, uneven

import fastclear as fc
from fastclear.cli import main
from fastclear.model.edits import edited
from fastclear.questions.vary.grid import parse_grid

COUNT, QUANTILE = "market.members.count", "dependence.market_quantile"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(arguments))
    return stop.value.code


def test_every_combination_in_order():
    result = fc.sweep(reference(members=4), {COUNT: np.array([3, 6]), QUANTILE: [None, 0.05]})
    expected = []
    for count, quantile in [(3, None), (3, 0.05), (6, None), (6, 0.05)]:
        alone = fc.exact(reference(members=count, market_quantile=quantile))
        changes = alone.comparison.to_pylist()
        for row, change in zip(alone.members.to_pylist(), changes, strict=True):
            expected.append({COUNT: count, QUANTILE: quantile} | row | change)
    assert result.sweep.to_pylist() == expected
    assert result.sweep.column_names[:4] == [COUNT, QUANTILE, "arrangement", "member"]


def test_keys_reach_every_kind_of_parameter():
    scenario = uneven(0, links=True)
    member = scenario.market.member_names[2]
    new = edited(
        scenario,
        {
            f"market.members[{member}].pd": 0.5,
            "market.members.pd": 0.01,
            "market.classes.fx.volatility": 0.2,
            "market.region_volatility.north": 2,
            "arrangements.*.margin.period_days": 20,
            "arrangements.cleared.ccps.South.classes.equity": 0.25,
            "arrangements.cleared.ccps[0].waterfall.cover": "emir",
            "arrangements.*.links.*.margin.confidence": 0.9,
            "dependence.copula": "t",
            "dependence.dof": 3,
            "contagion.capital_share": 0.5,
            "cost.cost_of_capital": 0.1,
        },
    )
    cleared = new.arrangements["cleared"]
    assert new.market.members["pd"].to_pylist() == [0.01, 0.01, 0.5, 0.01, 0.01, 0.01, 0.01]
    assert new.market.classes["volatility"][1].as_py() == 0.2
    assert new.market.region_volatility == {"north": 2}
    assert [each.margin.period_days for each in new.arrangements.values()] == [20, 20]
    assert cleared.ccps[1].classes == {"rates": 0.6, "fx": 0.6, "equity": 0.25}
    assert [ccp.waterfall for ccp in cleared.ccps] == [fc.Waterfall(cover="emir"), None]
    assert cleared.links[0].margin == fc.Margin(confidence=0.9, period_days=4)
    assert (new.dependence.dof, new.dependence.class_correlation) == (3, 0.4)
    assert (new.contagion.capital_share, new.cost.cost_of_capital) == (0.5, 0.1)


def test_keys_move_together():
    keys = ("dependence.copula", "dependence.dof")
    table = fc.sweep(
        reference(members=3), {keys: [("gaussian", None), ("t", 4)]}, table="ccps"
    ).sweep
    alone = [fc.exact(reference(members=3, **d)).ccps for d in ({}, {"copula": "t", "dof": 4})]
    assert table["expected_loss"].to_pylist() == [
        each["expected_loss"][0].as_py() for each in alone
    ]
    assert table["dependence.dof"].to_pylist() == [None, 4]


def test_a_network_of_notionals_grows_by_copies_and_shrinks_from_the_end():
    gross = {"member": list("ABCD"), "asset_class": ["k"] * 4, "notional": [5.0, 4.0, 3.0, 2.0]}
    scenario = fc.Scenario(
        market=fc.Market(
            members={"member": list("ABCD"), "pd": [0.1, 0.2, 0.3, 0.4]},
            classes={"asset_class": ["k"], "volatility": [1.0]},
            network=fc.Network(notionals=gross, net_share=1),
        ),
        arrangements={
            "cleared": fc.Arrangement(ccps=[fc.CCP(name="CCP", classes=["k"], members=["A", "D"])])
        },
    )
    for count, members in [(3, ("A",)), (6, ("A", "D", "Member 5"))]:
        new = edited(scenario, {COUNT: count})
        first, second, _, notional = new.market.book
        held = np.bincount(np.append(first, second), np.tile(np.abs(notional), 2))
        assert held == pytest.approx([5, 4, 3, 2, 5, 4][:count])
        assert new.market.members["pd"].to_pylist() == [0.1, 0.2, 0.3, 0.4, 0.1, 0.2][:count]
        assert new.arrangements["cleared"].ccps[0].members == members


def test_cost_over_network_seeds():
    dealers = fc.load("dealers")
    table = fc.sweep(dealers, {"market.network.seed": [1, 7]}, method="cost", table="totals").sweep
    other = dealers.market.replace(network=dealers.market.network.replace(seed=7))
    costs = [
        fc.cost(s).totals["cost"].to_pylist() for s in (dealers, dealers.replace(market=other))
    ]
    assert costs[0] != costs[1]
    assert table["cost"].to_pylist() == costs[0] + costs[1]


def test_simulations_share_their_seed():
    options = {"paths": 3000, "seed": 5}
    result = fc.sweep(reference(4), {"market.members.pd": [0.2, 0.4]}, method="simulate", **options)
    alone = [fc.simulate(reference(4, pd), **options).members for pd in (0.2, 0.4)]
    expected = [loss for each in alone for loss in each["expected_loss"].to_pylist()]
    assert result.sweep["expected_loss"].to_pylist() == expected
    assert (result.paths, result.seed) == (3000, 5)


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_an_executor_gives_the_same_table(pool):
    arguments = reference(members=3), {COUNT: [5, 2, 3]}
    with pool() as executor:
        shared = fc.sweep(*arguments, method="cost", executor=executor)
    assert shared.sweep.equals(fc.sweep(*arguments, method="cost").sweep)


def test_command_on_a_dask_cluster(capsys):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        options = "--vary", "dependence.dof=3,9", "--table", "ccps", "--json"
        assert run("sweep", "dealers", *options, "--scheduler", cluster.scheduler_address) == 0
    expected = fc.sweep("dealers", {"dependence.dof": [3, 9]}, table="ccps").sweep
    assert json.loads(capsys.readouterr().out)["sweep"] == expected.to_pylist()


def test_notes_say_what_did_nothing_and_where_nulls_arise():
    fund = "arrangements.cleared.ccps.CCP.waterfall.size"
    vary = {"cost.cost_of_capital": [0.1, 0.2], fund: [0, 1, 2]}
    notes = fc.sweep(reference(members=3), vary, estimate=False).notes
    by_code = {note.code: note for note in notes}
    assert len(by_code) == len(notes)
    assert "cost.cost_of_capital" in by_code["idle-key"]
    assert fund not in by_code["idle-key"]
    assert f"cost.cost_of_capital = 0.1, {fund} = 1" in by_code["inexact:losses"]


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({}, {}, "nothing to vary"),
        ({"market_quantile": [0.1]}, {}, "as in 'dependence.market_quantile'"),
        ({"arrangements.cleared.ccps.CPP.margin.confidence": [0.9]}, {}, "Did you mean 'CCP'"),
        ({"arrangements.cleared.ccps.CCP.classes.K11": [1]}, {}, "no 'K11'"),
        ({"arrangements.bilateral.ccps.*.margin.confidence": [0.9]}, {}, "matches nothing"),
        ({"arrangements.cleared.margin": [0.9]}, {}, "group of settings"),
        ({"market.members.M9.pd": [0.1]}, {}, "no 'M9' in members"),
        ({"market.members.M3.pd": [0.1], COUNT: [2]}, {}, "not among the first 2"),
        ({"market.members.pd": [0.1, 5, 0.2]}, {}, "at market.members.pd = 5"),
        ({"market.members.pd": ["high"]}, {}, "needs a number"),
        ({"market.members.pd": [0.1], "market.members.*.pd": [0.2]}, {}, "the same parameter"),
        ({QUANTILE: 0.1}, {}, "needs a list"),
        ({QUANTILE: []}, {}, "no values"),
        ({QUANTILE: [float("nan")]}, {}, "not a finite"),
        ({COUNT: [2.5]}, {}, "whole number"),
        ({COUNT: [10**9]}, {}, "over the limit"),
        ({COUNT: range(2, 10**15)}, {}, "at most 100,000 points"),
        ({COUNT: range(2, 1000), "market.network.seed": range(1000)}, {}, "998,000"),
        ({COUNT: [2] * 30_000 + [200]}, {}, "rows is over the limit"),
        ({QUANTILE: [0.1]}, {"method": "exactly"}, "method: .*'exact'.*'exactly'"),
        ({QUANTILE: [0.1]}, {"paths": 10}, "'paths' is no option of the method 'exact'"),
        ({QUANTILE: [0.1]}, {"method": "simulate", "out": "run"}, "'out' is no option"),
        ({QUANTILE: [0.1]}, {"table": "total"}, "Did you mean 'totals'"),
        (
            {QUANTILE: [0.1]},
            {"table": "layers", "method": "cost"},
            "'cost': unknown table 'layers'",
        ),
    ],
)
def test_bad_sweeps_are_refused(vary, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.sweep(reference(members=3), vary, **options)


def test_given_positions_fix_the_members():
    with pytest.raises(fc.InputError, match="only in a generated network"):
        fc.sweep(uneven(0), {COUNT: [3]})


def test_values_on_the_command_line():
    assert parse_grid(["a=0.1:0.3:0.1,none", "b[X, Inc.].c,d=2:4,9:5:-4,emir,true"]) == {
        ("a",): [0.1, 0.2, 0.3, None],
        ("b[X, Inc.].c", "d"): [2, 3, 4, 9, 5, "emir", True],
    }


@pytest.mark.parametrize(
    "setting",
    ["a", "a=", "a=1,,2", "a=1:2:0", "a=2:1", "a=0.1:0.9", "a=0:1:1e-9", "a=x:y", "a=0:inf"],
)
def test_bad_values_on_the_command_line(setting):
    with pytest.raises(fc.InputError, match="--vary a"):
        parse_grid([setting])


def test_command_prints_and_saves_but_never_overwrites(tmp_path, capsys):
    vary = "cost.cost_of_capital=0.05,0.1"
    arguments = "sweep", "dealers", "--vary", vary, "--method", "cost", "--out", str(tmp_path)
    assert run(*arguments, "--json") == 0
    rows = json.loads(capsys.readouterr().out)["sweep"]
    expected = fc.sweep("dealers", {"cost.cost_of_capital": [0.05, 0.1]}, method="cost").sweep
    assert rows == expected.to_pylist()
    saved = csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines())
    assert [float(row["cost"]) for row in saved] == expected["cost"].to_pylist()
    assert run(*arguments) == 2
    assert "already exists" in capsys.readouterr().err
    (tmp_path / "other" / "sweep.csv").mkdir(parents=True)
    for out in (tmp_path / "sweep.csv" / "below", tmp_path / "other"):
        assert run(*arguments[:-1], str(out)) == 2
        refused = capsys.readouterr()
        assert "sweep.csv" in refused.err
        assert "folder" in refused.err
        assert not refused.out


def with_waterfall(**waterfall):
    scenario = uneven(0)
    cleared = scenario.arrangements["cleared"]
    north = cleared.ccps[0].replace(waterfall=fc.Waterfall(**waterfall))
    cleared = cleared.replace(ccps=[north, cleared.ccps[1]])
    return scenario.replace(arrangements=scenario.arrangements | {"cleared": cleared})


def test_keys_reach_a_layer_by_its_name_or_place():
    def layered(capital, share, **more):
        fund = fc.Layer(name="fund", fund_multiple=1, ccp_capital=capital)
        return with_waterfall(layers=[fund, fc.Layer(name="v.m. cut", gains_share=share)], **more)

    key = "arrangements.cleared.ccps.North.waterfall"
    settings = {
        f"{key}.layers.fund.ccp_capital": 57,
        f"{key}.layers[v.m. cut].gains_share": 0.5,
        f"{key}.minimum_contribution": 2,
    }
    assert edited(layered(0, 1), settings) == layered(57, 0.5, minimum_contribution=2)
    assert edited(layered(0, 1), {f"{key}.layers[0].ccp_capital": 3}) == layered(3, 1)
    with pytest.raises(fc.InputError, match=r"no 'fnud' to vary in layers.*'fund'"):
        edited(layered(0, 1), {f"{key}.layers.fnud.ccp_capital": 1})


def test_the_shorthand_has_layers_to_vary_too():
    scenario = with_waterfall(size=1, skin_in_the_game=0.5, haircut_gains=True)
    key = "arrangements.cleared.ccps.North.waterfall"
    by_layer, by_shorthand = (
        fc.sweep(scenario, {f"{key}.{end}": [0, 2]}, method="simulate", paths=2_000).sweep
        for end in ("layers.assessments.fund_multiple", "assessment_multiple")
    )
    assert by_layer["ccp_loss"].equals(by_shorthand["ccp_loss"])


def test_a_minimum_contribution_lifts_the_fund():
    key = "arrangements.cleared.ccps.North.waterfall.minimum_contribution"
    ccps = fc.sweep(with_waterfall(size=1), {key: [0, 3]}, table="ccps").sweep
    # North has five members.
    assert ccps["default_fund"].to_pylist() == pytest.approx([1, 0, 15, 0])
