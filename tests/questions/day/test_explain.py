"""`explain` against the streamed rows, and the waterfall's invariants on the paths it replays."""

import json
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from books_by_hand import market, table
from engine_cases import rows, total
from markets import reference, uneven
from scipy import stats

import fastclear as fc
from fastclear.cli import main
from fastclear.questions.losses.sample import sample_paths
from fastclear.show.declared import rows_with

EVERYTHING = {"waterfalls": True, "links": True, "contagion": fc.Contagion(capital_share=0.3)}
MARKETS = {
    "pro rata": lambda: uneven(1),
    "everything": lambda: uneven(2, **EVERYTHING),
    "t, 20 members": lambda: uneven(3, 20, **EVERYTHING, copula="t", dof=4),
    "books on a history": lambda: market(2, ccps=2, pd=0.1)[0],
    "books on factors": lambda: market(2, ccps=2, pd=0.1, history=False)[0],
}


@pytest.fixture(
    scope="module", params=[(m, s) for m in MARKETS for s in ("plain", "importance")], ids=str
)
def replays(request, tmp_path_factory):
    """A run whose folder has moved, and its first and worst paths explained."""
    (name, sampling), home = request.param, tmp_path_factory.mktemp("runs")
    sample_paths(MARKETS[name](), 3000, seed=5, sampling=sampling, out=home / "old", threads=1)
    shutil.move(home / "old", home / "new")
    run = fc.read(home / "new")
    paths = [0, 1, 2, *run.worst_paths["path"].to_pylist()[-10::2]]
    return run, [fc.explain(run, path) for path in paths] + [fc.explain(home / "new", 2999)]


def test_a_replay_equals_the_streamed_rows_exactly(replays):
    run, days = replays
    losses, keys = run.losses.to_table(), ("arrangement", "member", "bilateral_loss", "ccp_loss")
    for day in days:
        streamed = rows_with(losses, path=day.path).to_pylist()
        replayed = [row | {"weight": day.weight} for row in rows(day.members) if row["loss"]]
        found, expected = (
            {tuple(row[key] for key in (*keys, "weight")) for row in side}
            for side in (replayed, streamed)
        )
        assert found == expected
        for worst in rows(run.worst_paths, path=day.path):
            name = worst["arrangement"]
            assert rows(day.totals, arrangement=name)[0]["unpaid"] == worst["unpaid"]
            assert len(rows(day.defaulters, arrangement=name, round=0)) == worst["defaults"]
    assert any(total(rows(day.members), "ccp_loss") for day in days)


def test_the_sets_add_up_to_what_is_borne(replays):
    for day in replays[1]:
        for row in rows(day.totals):
            name = row["arrangement"]
            sets = rows(day.netting_sets, arrangement=name)
            # Bilateral sets are valued in single precision.
            dust = 1e-6 * sum(abs(s["owed"]) for s in sets)
            borne = ("bilateral_loss", "ccp_loss", "skin_in_the_game", "uncovered")
            assert sum(row[key] for key in borne) == pytest.approx(row["unpaid"], rel=1e-12)
            assert total(sets, "unpaid") == pytest.approx(row["unpaid"], abs=dust)
            for member in rows(day.members, arrangement=name):
                claims = [s for s in sets if s["counterparty"] == member["member"]]
                assert total(claims, "unpaid") == pytest.approx(member["bilateral_loss"], abs=dust)
        for row in rows(day.defaulters) + rows(day.ccps):
            parts = ("margin_used", "contribution_used", "recovered", "unpaid")
            assert sum(row[key] for key in parts) == pytest.approx(row["owed"])


def test_layers_are_used_in_order_and_within_their_caps(replays):
    for day in replays[1]:
        for ccp in rows(day.ccps):
            layers = rows(day.layers, arrangement=ccp["arrangement"], ccp=ccp["ccp"])
            left = ccp["unpaid"] + ccp["from_links"] - ccp["to_links"]
            assert total(layers, "use") == pytest.approx(left)
            for layer in layers:
                if layer["available"] is not None:
                    assert layer["use"] == pytest.approx(min(left, layer["available"]), abs=1e-9)
                left -= layer["use"]


def test_the_moves_of_instruments_give_every_value():
    scenario = uneven(4, copula="t", dof=5)
    classes = scenario.market.classes.to_pydict()
    classes["common_share"] = 1 - np.square(classes["market_correlation"])
    market = scenario.market.replace(classes=classes)
    day = fc.explain(fc.simulate(scenario.replace(market=market), 500))
    move = dict(zip(*day.moves.select(["asset_class", "move"]).to_pydict().values(), strict=True))
    gain, names = {}, market.member_names
    for i, j, k, notional in zip(*market.book, strict=True):
        value = notional * move[market.class_names[k]] * np.sqrt(10 / 5)
        gain[names[i], names[j]] = gain.get((names[i], names[j]), 0) + value
        gain[names[j], names[i]] = -gain[names[i], names[j]]
    sets = rows(day.netting_sets, arrangement="bilateral")
    assert len(sets) >= 6
    expected = [-gain[row["member"], row["counterparty"]] for row in sets]
    assert [row["owed"] for row in sets] == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_a_path_of_a_history_names_its_day_and_equals_the_books_by_hand():
    scenario, books, moves = market(4, ccps=2, pd=0.2)
    run, days = fc.simulate(scenario, 300), table(moves)["day"]
    for path in run.worst_paths["path"].to_pylist()[:4]:
        day = fc.explain(run, path)
        move, groups = moves[days.index(day.day)], rows(day.groups, defaulted=True)
        unpaid = [book.unpaid(move, [row["group"] for row in groups]) for book in books]
        assert day.ccps["unpaid"].to_pylist() == pytest.approx(unpaid, rel=1e-4, abs=1e-4)
        assert total(groups, "unpaid") == pytest.approx(sum(unpaid), rel=1e-4)
        assert day.moves["move"].to_pylist() == pytest.approx(move, rel=1e-5)
        assert f"path {path} " in day.brief[0] and day.day in day.brief[0]
        k = np.argmax(np.abs(move) / moves.std(axis=0))
        matched = np.sum(moves[:, k] / move[k] >= 1)
        assert f"in {matched if matched > 1 else 'no other'} of the history's 12" in day.brief[1]


@pytest.mark.parametrize("copula", [{}, {"copula": "t", "dof": 4}])
def test_the_rarity_of_a_move_is_how_often_paths_go_as_far(copula):
    day = fc.explain(fc.simulate(reference(4, pd=0.05, **copula), 2000))
    periods = float(re.search(r"1 of ([\d,.]+) periods", day.brief[1])[1].replace(",", ""))
    law = stats.t(4, scale=np.sqrt(0.5)) if copula else stats.norm
    assert periods == pytest.approx(1 / law.sf(abs(day.market_factor) * day.scale), rel=0.05)


def test_a_quiet_path_says_so():
    run = fc.simulate(reference(4, pd=0.0, market_quantile=0.5), 100)
    day = fc.explain(run, 7)
    move, rarity, outcome = day.brief
    assert "not move" in move and "fixes" in rarity and "Nobody" in outcome
    assert (day.weight, day.defaulters.num_rows, total(rows(day.members), "loss")) == (1, 0, 0)
    with pytest.raises(fc.InputError, match="none is the worst"):
        fc.explain(run)


def test_bad_requests_are_refused(tmp_path):
    run = fc.simulate(reference(4), 100)
    for given, path, message in [
        (run, 100, "from 0 to 99"),
        (run, -1, "path: "),
        (run, 1.5, "whole number"),
        (run, True, "not true"),
        (tmp_path, 0, "is not a run"),
        (fc.explain(run, 0), 0, "result of explain has no paths"),
        (reference(4), 0, "Scenario has no paths"),
        (replace(run, details=run.details | {"random_stream": -1}), 0, "random-stream version"),
    ]:
        with pytest.raises(fc.InputError, match=message):
            fc.explain(given, path)


def test_the_command_replays_the_worst_path(tmp_path, capsys):
    run = fc.simulate(uneven(2, **EVERYTHING), 500, out=tmp_path / "run", exposures=True)
    worst = max(rows(run.worst_paths), key=lambda row: row["unpaid"])
    for options in (["--json"], ["--path", str(worst["path"])]):
        with pytest.raises(SystemExit, match="0"):
            main(["explain", str(tmp_path / "run"), *options])
    data, text = capsys.readouterr().out.split("\n", 1)
    assert max(row["unpaid"] for row in json.loads(data)["totals"]) == worst["unpaid"]
    assert f"path {worst['path']}" in text.splitlines()[0]
