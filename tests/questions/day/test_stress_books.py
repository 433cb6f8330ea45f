"""`stress` on a CCP's own book, on groups and on the days of a history."""

from datetime import date
from itertools import combinations

import numpy as np
import pytest
from books_by_hand import CLASSES, GROUP, GROUPS, market, table
from engine_cases import cells, rows, total
from markets import SHARED, needs_shared, uneven

import fastclear as fc
from fastclear.cli import main


def three_accounts(ported=False):
    """On a fall of 1, A's house is 30 inside its margin, its clients 50 beyond and 40 inside."""
    names = ["house", "one", "two", "other"]
    ccp = fc.CCP(
        name="CCP",
        accounts={
            "account": names,
            "member": ["A", "A", "A", "B"],
            "kind": ["house", "client", "client", "house"],
            "initial_margin": [100] * 4,
            "ported": [False, ported, False, False],
        },
        positions={"account": names, "k": [70, 150, 60, -280]},
        waterfall={"contributions": {"member": ["A", "B"], "default_fund": [5, 20]}},
    )
    tables = {"members": {"member": ["A", "B"], "pd": [0.01, 0.01]}}
    tables["classes"] = {"asset_class": ["k"], "volatility": [0.5]}
    return fc.Scenario(market=tables, arrangements={"today": {"ccps": [ccp]}})


def test_a_house_surplus_meets_a_clients_loss_and_a_clients_surplus_does_not():
    day = fc.stress(three_accounts(), "A", moves={"k": "-100%"})
    (row,) = rows(day.defaulters)
    parts = [row[key] for key in ("owed", "margin_used", "contribution_used", "unpaid")]
    assert parts == pytest.approx([280, 260, 5, 15])
    assert [(row["member"], row["loss"]) for row in rows(day.members)] == [("B", 15), ("A", 0)]
    beyond = {row["account"]: row["beyond_margin"] for row in rows(day.accounts)}
    assert beyond == {"one": 50, "house": 0, "two": 0, "other": 0}


def test_a_ported_account_costs_nothing():
    day = fc.stress(three_accounts(ported=True), "A", moves={"k": "-100%"})
    assert day.totals["unpaid"].to_pylist() == [0]
    assert [row["account"] for row in rows(day.accounts, ported=True)] == ["one"]


@pytest.mark.parametrize("seed", range(4))
def test_pairs_are_of_groups_and_unpaid_equals_borne(seed):
    scenario, books, moves = market(seed, ccps=2, recovery=0.1 * seed)
    day = fc.stress(scenario, ["A", "C"], day=table(moves)["day"][seed], multiple=3)

    def unpaid(groups):
        return sum(book.unpaid(3 * moves[seed], groups, 0.1 * seed) for book in books)

    found = {frozenset([r["first"], r["second"]]): r["unpaid_at_ccps"] for r in rows(day.pairs)}
    assert found == pytest.approx({frozenset(p): unpaid(p) for p in combinations(GROUPS, 2)})
    (totals,) = rows(day.totals)
    borne = totals["ccp_loss"] + totals["skin_in_the_game"] + totals["uncovered"]
    assert [totals["unpaid"], borne] == pytest.approx([unpaid(["AB", "C"])] * 2)
    assert sorted(day.defaulters["member"].to_pylist()) == ["A", "B", "C"]
    assert any("AB takes B with it" in note for note in day.notes)
    for row in rows(day.defaulters):
        met = row["margin_used"] + row["contribution_used"] + row["recovered"] + row["unpaid"]
        assert met == pytest.approx(row["owed"])
    for row in rows(day.groups):
        own = [member for member in rows(day.members) if GROUP[member["member"]] == row["group"]]
        assert row["loss"] == pytest.approx(total(own, "loss"))
        assert row["unpaid"] == pytest.approx(unpaid([row["group"]]) * row["defaulted"])


@needs_shared
def test_a_pair_that_goes_further_through_the_fund_than_the_worst_is_named():
    day = fc.stress(SHARED / "scenarios" / "ccp-book", day="2020-04-21")
    assert "g11 and g17, who leave USD 947.5m" in day.summary[1]
    assert "g11 and g7 leave no more unpaid" in day.summary[1]


def test_the_day_and_defaulters_of_a_path_give_its_losses_on_pairs_links_and_contagion():
    scenario = uneven(2, waterfalls=True, links=True, contagion=fc.Contagion(capital_share=0.3))
    # Skewed, so that the two sides of a pair post different margins.
    moves = np.random.default_rng(0).gumbel(0, 0.02, (4, 60))
    by_class = dict(zip(scenario.market.class_names, moves, strict=True))
    scenario = scenario.replace(
        history={"moves": {"day": table(moves.T[:, :3])["day"], **by_class}}, accept=["overlap"]
    )
    run = fc.simulate(scenario, 2000)
    for path in set(run.worst_paths["path"].to_pylist()):
        drawn = fc.explain(run, path)
        first = {row["member"] for row in rows(drawn.defaulters, round=0)}
        chosen = fc.stress(scenario, sorted(first), day=drawn.day, top=0)
        names = ["members", "layers", "links", "totals"]
        found, expected = ({k: x or 0 for k, x in cells(r, names).items()} for r in (chosen, drawn))
        assert found == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_a_day_may_be_a_date_or_a_quantile_and_a_move_overrides_it():
    scenario, _, moves = market(0)
    named = fc.stress(scenario, day=date(2020, 3, 3), moves={"y": "-4%"}).moves
    assert named["asset_class"].to_pylist() == CLASSES
    assert named["move"].to_pylist() == pytest.approx([moves[2, 0], -0.04, moves[2, 2]])
    assert fc.stress(scenario, quantile=0.01).day == table(moves)["day"][moves[:, 0].argmin()]


@pytest.mark.parametrize(
    ("history", "options", "said"),
    [
        (True, {"day": "2020-04-01"}, "no row for 2020-04-01. Nearest to it: 2020-03-12"),
        (True, {"day": "Monday"}, "no clear date"),
        (True, {"day": "2020-03-02", "quantile": 0.1}, "only one"),
        (True, {}, "a day of the history"),
        (False, {"day": "2020-03-02"}, "no .history."),
    ],
)
def test_a_day_that_cannot_be_had_is_refused(history, options, said):
    with pytest.raises(fc.InputError, match=said):
        fc.stress(market(0, history=history)[0], **options)


@pytest.mark.parametrize(
    ("move", "doubted"),
    [("-5", True), ("-0.5", True), ("-5%", False), ("-0.05", False), ("-5sd", False)],
)
def test_a_bare_number_that_looks_like_per_cent_is_refused(move, doubted, capsys):
    with pytest.raises(SystemExit) as stop:
        main(["stress", "dealers", "--move", f"rates={move}", "--top", "1"])
    assert bool(stop.value.code) == doubted
    assert (f"rates={move}%" in capsys.readouterr().err) == doubted
