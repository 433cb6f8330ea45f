"""`adequacy` against every set of groups on every day, and against published figures."""

import json
from itertools import combinations

import numpy as np
import pytest
from books_by_hand import CLASSES, GROUP, GROUPS, MEMBERS, market, table
from engine_cases import rows
from markets import SHARED, needs_shared
from scipy import optimize

import fastclear as fc
from fastclear.cli import main
from fastclear.show.declared import rows_with


def exhausting_multiple(book, move, groups, recovery):
    def excess(multiple):
        moved = multiple * move
        return book.unpaid(moved, groups, recovery) - book.prefunded(moved, groups)

    if excess(0) > 0:
        return 0.0
    return optimize.brentq(excess, 0, 1e4, xtol=1e-12) if excess(1e4) > 0 else np.inf


@pytest.mark.parametrize("seed", range(4))
def test_the_worst_case_is_the_worst_of_all_sets_on_all_days(seed):
    recovery = 0.3 * (seed % 2)
    scenario, books, moves = market(seed, ccps=2, days=30, recovery=recovery)
    days = table(moves)["day"]
    worst = rows(fc.adequacy(scenario).worst)
    assert len(worst) == 3 * 3 * 4
    for row in worst:
        at = [book for book in books if row["ccp"] in (None, book.name)]

        def unpaid(move, groups, at=at, multiple=row["multiple"]):
            return [book.unpaid(multiple * move, groups, recovery) for book in at]

        sets = list(combinations(GROUPS, row["defaulters"]))
        assert row["unpaid"] == pytest.approx(max(sum(unpaid(m, s)) for m in moves for s in sets))
        named = unpaid(moves[days.index(row["shock"])], row["groups"])
        assert (sum(named), len(row["groups"])) == pytest.approx((row["unpaid"], row["defaulters"]))
        held = np.array([1 + 1.5 * book.fund_left(row["groups"]) for book in at])
        assert row["uncovered"] == pytest.approx(np.maximum(named - held, 0).sum())
        assert (row["deepest_layer"] == "uncovered") == (row["uncovered"] > 0)


@pytest.mark.parametrize("seed", range(4))
def test_the_reverse_stress_is_the_least_over_all_sets_and_days(seed):
    recovery = 0.3 * (seed % 2)
    scenario, books, moves = market(seed, ccps=2, recovery=recovery, prefunded_gains=seed > 1)
    result = fc.adequacy(scenario, defaulters=(1, 2, 4), multiples=0.5 + seed)
    for row in result.reverse.to_pylist():
        found = {
            (book.name, day, frozenset(groups)): exhausting_multiple(book, move, groups, recovery)
            for book in books
            if row["ccp"] in (None, book.name)
            for day, move in zip(table(moves)["day"], moves, strict=True)
            for groups in combinations(GROUPS, row["defaulters"])
        }
        assert row["multiple"] == pytest.approx(min(found.values()), rel=1e-8)
        named = found[row["exhausted"], row["shock"], frozenset(row["groups"])]
        assert named == pytest.approx(row["multiple"], rel=1e-7)


def test_members_owe_their_accounts_moves_and_share_the_fund_pro_rata():
    scenario, (book,), moves = market(3)
    result = fc.adequacy(scenario, defaulters=2, multiples=1)
    worst = result.worst.to_pylist()[0]
    move, left = moves[table(moves)["day"].index(worst["shock"])], book.fund_left(worst["groups"])
    assert worst["unpaid"] > 1
    assert sorted(result.members["member"].to_pylist()) == sorted(MEMBERS)
    for row in rows(result.members):
        own = [holder == row["member"] for holder in book.holder]
        assert row["variation_margin"] == pytest.approx(-(book.net @ move)[own].sum())
        assert row["defaulted"] == (GROUP[row["member"]] in worst["groups"])
        share = 0 if row["defaulted"] else book.paid_in[row["member"]] / left
        assert row["survivor_fund"] == pytest.approx(share * min(worst["unpaid"] - 1, left))
        assert row["loss"] == pytest.approx(share * min(worst["unpaid"] - 1, 1.5 * left))


def test_the_worst_case_has_the_tables_and_the_story_of_its_stress():
    scenario = market(3, ccps=2)[0]
    result = fc.adequacy(scenario, defaulters=2, multiples=1)
    (worst,) = rows(rows_with(result.worst, ccp=None))
    day = fc.stress(scenario, worst["groups"], day=worst["shock"])
    assert result.summary[-1].endswith(day.summary[1])
    uses = [row["use"] for row in rows(rows_with(result.layers, ccp=None))]
    assert uses == pytest.approx(day.layers["use"].to_pylist())
    losses = {row["member"]: row["loss"] for row in rows(rows_with(result.members, ccp=None))}
    assert losses == pytest.approx({row["member"]: row["loss"] for row in rows(day.members)})


@pytest.mark.parametrize("history", [False, True])
def test_own_shocks_under_either_value_model(history):
    scenario, (book,), _ = market(1, history=history)
    shocks = np.array([[0.01, 0, 0], [-0.2, 0.1, 0], [0.05, 0.05, -0.1]])
    names = ["calm", "crash", "squeeze"]
    given = {"shock": names} | dict(zip(CLASSES, shocks.T, strict=True))
    row = fc.adequacy(scenario, given, 1, 1).worst.to_pylist()[0]
    most = max((book.unpaid(shocks[s], [g]), names[s], [g]) for s in range(3) for g in GROUPS)
    assert (row["unpaid"], row["shock"], row["groups"]) == (pytest.approx(most[0]), *most[1:])


def two_members(waterfall, margin=10, days=("up", "down")):
    """A loses 30 on the second day, and B 20 on the first."""
    ccp = fc.CCP(
        name="House",
        accounts={"account": ["a", "b"], "member": ["A", "B"], "initial_margin": [margin] * 2},
        pnl={"account": list("aabb"), "day": [*days] * 2, "pnl": [20, -30, -20, 30]},
        waterfall=waterfall,
    )
    members = {"member": ["A", "B"], "pd": [0.01, 0.01]}
    return fc.Scenario(market={"members": members}, arrangements={"today": {"ccps": [ccp]}})


def test_a_fund_that_is_exactly_used_up_passes():
    # A posts 10, and the CCP's capital is the other 20 that it owes.
    result = fc.adequacy(two_members({"size": 0, "skin_in_the_game": 20}), multiples=1)
    assert (result.cover["headroom"][0].as_py(), result.cover["utilisation"][0].as_py()) == (0, 1)
    assert result.reverse["multiple"].to_pylist() == pytest.approx([1] * 3)
    assert not any(result.worst["beyond_prefunded"].to_pylist())
    assert not any(word in str(result) for word in ("NO", "FAILS", "do not cover"))


def test_pnl_vectors_by_hand():
    # A posts 10 and pays in 4, and the layers then hold 4 + 6: 30 m = 24.
    result = fc.adequacy(two_members({"size": 8, "skin_in_the_game": 6}), defaulters=1)
    assert result.worst["unpaid"].to_pylist()[:4] == pytest.approx([16, 31, 46, 76])
    assert result.reverse["multiple"][0].as_py() == pytest.approx(0.8)
    assert result.reverse["prefunded"][0].as_py() == pytest.approx(10)
    assert all(said in result.summary[1] for said in ("not cover", "1 member", "0.800", '"down"'))


@pytest.mark.parametrize(
    ("waterfall", "margin", "said"),
    [
        (None, 10, "do not cover"),
        ({"size": 0}, 0, "slightest move"),
        ({"size": 8}, 100, "meet all they owe"),
        ({"size": 40}, 10, "House, 40, cover the default of any 2 members"),
        # The fund is 20. A pays in half, and B takes the other half away.
        ({"cover": 2}, 10, "House loses 10: 10 stays uncovered"),
    ],
)
def test_the_verdict_without_resources_or_without_losses(waterfall, margin, said):
    assert said in " ".join(fc.adequacy(two_members(waterfall, margin)).summary)


@pytest.mark.parametrize(
    ("scenario", "options", "said"),
    [
        (lambda: "dealers", {}, "no .history., so there are no past days"),
        (lambda: two_members(None), {"shocks": {"shock": ["a"], "x": [1]}}, "given as pnl"),
        (lambda: market(0)[0], {"shocks": {"shock": ["a"], "x": [0.1]}}, "no column .* 'y'"),
        (lambda: market(0)[0], {"defaulters": 0}, "defaulters"),
        (lambda: market(0)[0], {"multiples": [1, -2]}, "multiples"),
    ],
)
def test_what_cannot_work_is_refused(scenario, options, said):
    with pytest.raises(fc.InputError, match=said):
        fc.adequacy(scenario(), **options)


def test_shocks_in_per_cent_are_doubted():
    shocks = {"shock": ["crash"], "x": [-20], "y": [5], "z": [0]}
    with pytest.raises(fc.InputError) as refusal:
        fc.adequacy(market(0)[0], shocks)
    assert refusal.value.problems[0].code == "per-cent:x"


@needs_shared
def test_a_book_on_twenty_years_of_real_moves():
    result = fc.adequacy(SHARED / "scenarios" / "ccp-book", multiples=(1, 2))
    worst = rows(result.worst)
    unpaid = [887.933, 3258.966, 947.499, 3595.143, 989.038, 3835.910]
    groups = ["g11", "g11", "g11 g17", "g7 g11", "g7 g11 g17", "g7 g9 g11"]
    assert [row["unpaid"] for row in worst] == pytest.approx(unpaid, abs=5e-4)
    assert [" ".join(row["groups"]) for row in worst] == groups
    assert {row["shock"] for row in worst} == {"2020-04-21"}
    multiples = result.reverse["multiple"].to_pylist()
    assert multiples == pytest.approx([1.05368, 0.99206, 0.94290], abs=5e-6)


def test_the_command_writes_a_page_with_the_day_the_groups_and_the_chart(tmp_path, capsys):
    page = tmp_path / "page.html"
    arguments = ["--defaulters", "1,2", "--multiples", "2", "--json", "--report", str(page)]
    with pytest.raises(SystemExit) as stop:
        main(["adequacy", "clearing-house", *arguments])
    assert not stop.value.code
    reverse = json.loads(capsys.readouterr().out)["reverse"]
    text = page.read_text(encoding="utf-8")
    assert [row["defaulters"] for row in reverse] == [1, 2]
    assert all(word in text for word in (reverse[1]["shock"], *reverse[1]["groups"], "<svg"))


@needs_shared
@pytest.mark.parametrize(("measure", "margin"), [("var", 874_503.35), ("es", 949_845.99)])
def test_the_margins_of_ore_from_its_own_file(measure, margin):
    file = SHARED / "data" / "ore" / "historical_PnL.csv"
    rule = fc.Margin(confidence=0.99, measure=measure)
    ccp = fc.CCP(name="CCP", accounts=[{"account": "All", "member": "A"}], pnl=file, margin=rule)
    members = {"member": ["A", "B"], "pd": [0.01, 0.01]}
    ten_days = {"members": members, "horizon_days": 10}
    scenario = fc.Scenario(market=ten_days, arrangements={"today": {"ccps": [ccp]}})
    worst = fc.adequacy(scenario, defaulters=1, multiples=1).worst.to_pylist()[0]
    (account,) = fc.stress(scenario, "A", day=worst["shock"]).accounts.to_pylist()
    assert account["margin"] == pytest.approx(margin, abs=0.005)
    largest = -np.loadtxt(file, delimiter=",", usecols=5, max_rows=715, skiprows=1).min()
    assert worst["unpaid"] == pytest.approx(largest - margin, abs=0.005)
