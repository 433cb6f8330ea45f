"""`stress` against the NumPy twin, its ranking against every pair, and its command."""

import json
from itertools import combinations

import numpy as np
import pytest
from engine_cases import T, cells, certain_move, rows, tangled
from markets import reference
from scipy import stats
from twin import Twin

import fastclear as fc
from fastclear.cli import main

MOVES = {"rates": -0.04, "fx": 0.05, "credit": -0.03, "equity": 0.06, "oil": 0.02}


def twins_days(scenario, moves, groups):
    """For each arrangement, the twin's settlement, with a path for each group of defaulters."""
    twin = Twin(scenario)
    volatility = scenario.market.classes["volatility"].to_numpy()
    deviations = np.array([moves[name] for name in twin.classes]) / volatility
    values = np.tile(twin.size * deviations[twin.asset_class], (len(groups), 1))
    defaulted = np.array([np.isin(twin.names, group) for group in groups])
    return {
        name: cleared.settle(cleared.value(values), defaulted)
        for name, cleared in twin.arrangements.items()
    }


@pytest.mark.parametrize("contagion", [False, True])
@pytest.mark.parametrize("members", [7, 19])
def test_the_allocation_is_the_twins(members, contagion):
    scenario = tangled(members, members, contagion=contagion, **T)
    names = scenario.market.member_names
    groups = [names[:1], names[1:4], names[::2]]
    settled = twins_days(scenario, MOVES, groups)
    for g, group in enumerate(groups):
        found = cells(fc.stress(scenario, group, moves=MOVES, top=0), ["members", "layers"])
        for name, day in settled.items():
            losses = [found["members", (name, member), "loss"] for member in names]
            assert losses == pytest.approx(day.loss[g], abs=1e-6)
            for ccp, uses in zip(scenario.arrangements[name].ccps, day.uses, strict=True):
                for layer, use in uses.items():
                    key = "layers", (name, ccp.name, layer), "use"
                    assert found[key] == pytest.approx(use[g], abs=1e-6)
    assert settled["linked"].later_defaults.any() == contagion


@pytest.mark.parametrize("contagion", [False, True])
def test_pairs_are_ranked_as_the_twin_settles_them(contagion):
    scenario = tangled(3, 11, contagion=contagion)
    pairs = list(combinations(scenario.market.member_names, 2))
    ranked = fc.stress(scenario, moves=MOVES).pairs
    for name, day in twins_days(scenario, MOVES, pairs).items():
        nothing = np.zeros(len(pairs))
        beyond = ("assessments", "gains_haircut", "uncovered")
        expected = {
            "unpaid_at_ccps": sum(day.own, nothing),
            "unpaid_bilaterally": day.bilateral.sum(axis=1),
            "beyond_funds": sum((u.get(layer, 0) for u in day.uses for layer in beyond), nothing),
            "toppled": day.later_defaults.sum(axis=1),
        }
        found = rows(ranked, arrangement=name)
        at = [[set(pair) for pair in pairs].index({r["first"], r["second"]}) for r in found]
        assert sorted(at) == list(range(len(pairs)))
        assert [row["rank"] for row in found] == list(range(1, len(pairs) + 1))
        for column, values in expected.items():
            assert [row[column] for row in found] == pytest.approx(values[at], abs=1e-6)
        order = expected["unpaid_at_ccps" if day.own else "unpaid_bilaterally"][at]
        assert (np.diff(order) < 1e-9).all()
    for top in (1, 4, 30):
        few = fc.stress(scenario, moves=MOVES, top=top).pairs
        for column in ("unpaid_at_ccps", "unpaid_bilaterally"):
            head = [row[column] for row in rows(ranked) if row["rank"] <= top]
            assert few[column].to_pylist() == head


def test_the_worst_pair_can_be_one_that_owes_little_itself():
    trades = [
        ("Small", "Weak", 10),
        ("Weak", "Safe", 100),
        ("Big", "Safe", 60),
        ("Mid", "Safe", 50),
    ]
    pd = dict.fromkeys(["Small", "Weak", "Big", "Mid", "Safe"], 0.01)
    scenario = certain_move(trades, pd, fc.Arrangement(), -1, capital={"Weak": 5})
    result = fc.stress(scenario, top=1)
    (worst,) = rows(result.pairs)
    assert (worst["first"], worst["second"], worst["toppled"]) == ("Big", "Small", 1)
    assert worst["unpaid_bilaterally"] == pytest.approx(170)
    assert all(said in result.summary[1] for said in ("Big and Small", "1 more", "170"))
    # Small owes 10 of that itself, so the sentence must not put all of it down to Small.
    spread, alone = (fc.stress(scenario, name).brief[-1] for name in ("Small", "Big"))
    assert "110" in spread and "follow" in spread
    assert "60" in alone and "follow" not in alone


def test_a_ranking_too_large_to_finish_is_not_given(monkeypatch):
    monkeypatch.setattr("fastclear.questions.day.shock.MOST_STEPS", 10)
    result = fc.stress(tangled(3, 6, contagion=True), moves=MOVES, top=3)
    assert not len(result.pairs)
    assert any(getattr(note, "code", "").startswith("too-many-cases") for note in result.notes)


def moves_of(*arguments, **options):
    found = fc.stress(*arguments, top=0, **options).moves
    return dict(zip(found["asset_class"].to_pylist(), found["move"].to_pylist(), strict=True))


def test_every_way_to_give_a_move():
    per_deviation = 0.01 * 0.43
    for scenario, options, market in [
        (reference(3), {"deviations": -3}, -3),
        (reference(3), {"quantile": 0.001}, stats.norm.ppf(0.001)),
        (reference(3, copula="t", dof=4), {"quantile": 0.999}, stats.t.ppf(0.999, 4) / 2**0.5),
        (reference(3, market_quantile=0.05), {}, stats.norm.ppf(0.05)),
        (reference(3, market_quantile=0.05), {"deviations": 0}, 0),
    ]:
        assert moves_of(scenario, **options)["K7"] == pytest.approx(market * per_deviation)
    given = {"K1": -0.02, "k2": "3%", "K3": "-5sd", "K4": "+2.5 SD", "K5": 0}
    expected = [-0.02, 0.03, -0.05, 0.025, 0]
    assert list(moves_of(reference(3), moves=given).values()) == pytest.approx(expected + [0] * 5)
    found = moves_of(reference(3), moves=given, deviations=2)
    assert list(found.values()) == pytest.approx(expected + [2 * per_deviation] * 5)


def test_a_replays_defaulters_can_be_stressed_as_they_come():
    run = fc.simulate(reference(4, pd=0.5), 100)
    named = fc.explain(run).defaulters["member"].unique()
    again = fc.stress(run.scenario, named, deviations=-3).defaulters["member"]
    assert set(again.to_pylist()) == set(named.to_pylist())


def test_a_bare_percentage_is_refused_and_an_unnamed_move_noted():
    everything = {f"K{k}": "-60sd" for k in range(1, 11)}
    assert fc.stress(reference(3), moves=everything).notes == ()
    with pytest.raises(fc.InputError) as refusal:
        fc.stress(reference(3), moves=everything | {"K2": -2})
    assert refusal.value.problems[0].code == "bare-move:K2"
    assert fc.stress(reference(3), quantile=0.01).notes[0].code == "unnamed-move"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"defaulters": "M1"}, "needs a move"),
        ({"defaulters": ["M1", "M9"], "quantile": 0.1}, "unknown member 'M9'"),
        ({"defaulters": ["M1", "m1"], "quantile": 0.1}, "named twice"),
        ({"quantile": 1}, "quantile"),
        ({"quantile": 0.1, "deviations": -1}, "only one"),
        ({"deviations": float("nan")}, "deviations"),
        ({"moves": {"K11": 0.1}}, "unknown asset class 'K11'"),
        ({"moves": {"K1": 0.1, "k1": 0.2}}, "named twice"),
        ({"moves": {"K1": "much"}}, "K1"),
        ({"moves": {"K1": "5%sd"}}, "K1"),
        ({"moves": {"K1": "sd"}}, "K1"),
        ({"moves": -0.1}, "moves"),
        ({"quantile": 0.1, "top": -1}, "top"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.stress(reference(3), **options)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["stress", "dealers", *arguments])
    return stop.value.code, *capsys.readouterr()


def test_the_command_gives_what_the_function_does(capsys, tmp_path):
    arguments = ["--defaulter", "Alder", "--defaulter", "birch", "--move", "rates=-5%"]
    result = fc.stress("dealers", ["Alder", "Birch"], moves={"rates": -0.05})
    code, data, _ = command(capsys, *arguments, "--json")
    assert (code, json.loads(data)) == (0, result.to_dict())
    text = command(capsys, *arguments)[1]
    assert " ".join(result.brief) in " ".join(text.split())
    assert " 25  " in command(capsys, "--move", "rates=-9sd", "--top", "25")[1]
    files = ["--report", str(tmp_path / "stress.html"), "--out", str(tmp_path / "tables")]
    assert command(capsys, *arguments, *files)[0] == 0
    page = (tmp_path / "stress.html").read_text()
    assert all(part in page for part in ("<svg", "Default waterfalls", "The worst pairs"))
    assert {file.stem for file in (tmp_path / "tables").iterdir()} >= set(result.tables)


@pytest.mark.parametrize("move", [-0.5, -0.75, -1.15, -1.5, -2.25, "-1.15"])
def test_a_float_that_may_be_a_percentage_is_refused(move):
    with pytest.raises(fc.InputError) as refusal:
        fc.stress("dealers", moves={"rates": move})
    assert refusal.value.problems[0].code == "bare-move:rates"


def test_a_market_made_in_code_takes_a_huge_float_that_is_no_stress_in_per_cent():
    for owed in (1000, 2000, 2300):
        day = fc.stress(one_class(), moves={"swap": -owed / 2000})
        assert day.moves["move"].to_pylist() == [-owed / 2000]
    for move in (-2.25, -5, "-1.15"):
        with pytest.raises(fc.InputError) as refusal:
            fc.stress(one_class(), moves={"swap": move})
        assert refusal.value.problems[0].code == "bare-move:swap"


def one_class():
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [0.01, 0.01]},
        classes={"asset_class": ["swap"], "volatility": [0.01]},
        positions={
            "member": ["A"],
            "counterparty": ["B"],
            "asset_class": ["swap"],
            "notional": [1],
        },
    )
    return fc.Scenario(market=market, arrangements={"bilateral": fc.Arrangement()})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--move", "rates"], "CLASS=MOVE"),
        (["--move", "rates=1%", "--move", "rates=2%"], "twice"),
        (["--defaulter", "Aldre", "--quantile", "0.01"], "'Alder'"),
    ],
)
def test_the_command_refuses_bad_input(capsys, arguments, message):
    code, out, error = command(capsys, *arguments)
    assert (code, out) == (2, "")
    assert message in error
