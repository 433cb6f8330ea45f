"""`size_fund` against closed forms and against the NumPy twin."""

import json
from itertools import product

import numpy as np
import pytest
from books_by_hand import GROUPS, market
from engine_cases import positions, rows, tangled
from markets import reference
from scipy import special, stats
from twin import Twin

import fastclear as fc
from fastclear.cli import main
from fastclear.estimate import Probability
from fastclear.notes import codes_of
from fastclear.questions.fund_size.search import FundSearch

PD, SKIN, MARGIN = 0.01, 0.5, stats.norm.ppf(0.9)


def lone_defaulter(waterfall, recovery=0.0):
    """Half of A's position of 2 is cleared, so it owes a standard normal. B never defaults."""
    margin = fc.Margin(confidence=0.9)
    ccp = fc.CCP(name="CCP", classes={"k": 0.5}, margin=margin, waterfall=waterfall)
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [PD, 0.0], "recovery": [recovery, 0.0]},
        classes={"asset_class": ["k"], "volatility": [1.0]},
        positions=positions([("A", "B", "k", 2)]),
    )
    arrangements = {"bilateral": fc.Arrangement(), "cleared": fc.Arrangement(ccps=[ccp])}
    return fc.Scenario(market=market, arrangements=arrangements)


@pytest.mark.parametrize(("probability", "recovery"), [(1e-4, 0), (1e-6, 0.4), (1e-12, 0)])
def test_the_size_is_that_of_the_closed_form(probability, recovery):
    """The fund F runs out when (1 - recovery) * (owed - margin - F/2) > skin + F/2."""
    lost = 1 - recovery
    start, slope = MARGIN + SKIN / lost, (1 + 1 / lost) / 2
    rules = fc.Waterfall(size=1, skin_in_the_game=SKIN, assessment_multiple=3, haircut_gains=True)
    (row,) = rows(fc.size_fund(lone_defaulter(rules, recovery), probability).funds)
    assert row["size_se"] < 0.02 * row["size"]
    size = (stats.norm.isf(probability / PD) - start) / slope
    assert row["size"] == pytest.approx(size, abs=4.5 * row["size_se"])
    assert (row["present"], row["cover_2"]) == pytest.approx(
        (1, 2 * (stats.norm.ppf(0.999) - MARGIN))
    )
    for name in ("present", "cover_2"):
        chance, error = PD * stats.norm.sf(start + slope * row[name]), row[f"{name}_probability_se"]
        assert row[f"{name}_probability"] == pytest.approx(chance, abs=4.5 * error)


def test_only_prefunded_layers_count_and_minimum_contributions_stay():
    """A and B stake F/2 each, and C, with no risk, its minimum of 0.25.

    The layers run out when owed - margin - F/2 > 0.2 + (F/2 + 0.25 + 0.1) + 0.3.
    """
    layers = [
        fc.Layer(name="junior", ccp_capital=0.2),
        fc.Layer(name="fund", fund_multiple=1, ccp_capital=0.1),
        fc.Layer(name="call", fund_multiple=2, ccp_capital=5),
        fc.Layer(name="senior", ccp_capital=0.3, prefunded=True),
    ]
    scenario = lone_defaulter(fc.Waterfall(size=1, minimum_contribution=0.25, layers=layers))
    members = {"member": ["A", "B", "C"], "pd": [PD, 0.0, 0.0]}
    scenario = scenario.replace(market=scenario.market.replace(members=members))
    (row,) = rows(fc.size_fund(scenario, 1e-6, paths=20_000).funds)
    size = stats.norm.isf(1e-6 / PD) - MARGIN - 0.85
    assert row["size_setting"] == pytest.approx(size, abs=4.5 * row["size_se"])
    assert (row["size"], row["present"]) == pytest.approx((row["size_setting"] + 0.25, 1.25))
    chance, error = PD * stats.norm.sf(MARGIN + 1.85), row["present_probability_se"]
    assert row["present_probability"] == pytest.approx(chance, abs=4.5 * error)
    (lifted,) = rows(fc.size_fund(scenario, 0.1, paths=1000).funds)
    assert (lifted["size_setting"], lifted["size"]) == (0, 0.75)


def test_the_standard_error_of_the_size_is_honest():
    scenario, size = lone_defaulter(fc.Waterfall()), stats.norm.isf(1e-6 / PD) - MARGIN
    found = [rows(fc.size_fund(scenario, 1e-6, paths=4000, seed=s).funds)[0] for s in range(20)]
    scores = np.array([(row["size"] - size) / row["size_se"] for row in found])
    assert 0.2 < np.mean(scores**2) < 3


def twins_exhaustion(scenario, arrangement, c, size, paths):
    spec = scenario.arrangements[arrangement]
    ccps = list(spec.ccps)
    ccps[c] = ccps[c].replace(waterfall=ccps[c].waterfall.replace(size=size))
    twin = Twin(scenario.replace(arrangements={arrangement: spec.replace(ccps=ccps)}))
    cleared, (values, defaulted) = (
        twin.arrangements[arrangement],
        twin.draw(paths, np.random.default_rng(0)),
    )
    day = cleared.settle(cleared.value(values), defaulted)
    beyond = [day.uses[c][layer] for layer in ("assessments", "gains_haircut", "uncovered")]
    beyond += [amount for (_, by), amount in day.crossed.items() if by == c]
    return np.mean(sum(beyond) > 1e-9)


@pytest.mark.parametrize(
    ("arrangement", "contagion"), [("unlinked", False), ("unlinked", True), ("linked", False)]
)
def test_the_twin_exhausts_the_fund_as_often_as_was_asked(arrangement, contagion):
    scenario, target, paths = tangled(12, 9, contagion=contagion, pd=0.1), 0.02, 40_000
    result = fc.size_fund(scenario, target, arrangement=arrangement, ccp="south", paths=20_000)
    (row,) = rows(result.funds)
    error = min(rows(result.curve), key=lambda tried: abs(tried["size"] - row["size"]))[
        "probability_se"
    ]
    allowed = 4.5 * np.hypot(error, np.sqrt(target / paths))
    found = twins_exhaustion(scenario, arrangement, 1, row["size"], paths)
    assert found == pytest.approx(target, abs=allowed)


def exhaustion_on_every_day(book, moves, pd, fund):
    """Each set of defaulters on each day, integrating the market factor over the day's slice."""
    book, edges = book.scaled(fund), special.ndtri(np.linspace(0, 1, len(moves) + 1)).clip(-9, 9)
    nodes, weights = np.polynomial.legendre.leggauss(60)
    total = 0.0
    for low, high, move in zip(edges, edges[1:], moves[np.argsort(moves[:, 0])], strict=False):
        state = (low + high + nodes * (high - low)) / 2
        chance = special.ndtr((special.ndtri(pd) - 0.5 * state) / np.sqrt(0.75))
        density = stats.norm.pdf(state) * weights * (high - low) / 2
        for fails in product([False, True], repeat=len(GROUPS)):
            groups = [group for group, failed in zip(GROUPS, fails, strict=True) if failed]
            if book.unpaid(move, groups) > book.prefunded(move, groups):
                total += density @ (chance ** sum(fails) * (1 - chance) ** fails.count(False))
    return total


@pytest.mark.parametrize(("pd", "target"), [(1e-4, 2e-5), (1e-4, 1e-7), (0.02, 1e-3)])
def test_under_a_history_the_size_is_that_of_a_sum_over_days_and_defaulters(pd, target):
    scenario, (book,), moves = market(2, pd=pd)
    result = fc.size_fund(scenario, target, paths=10_000)
    (row,) = rows(result.funds)
    assert row["size_se"] < 0.01 * row["size"]
    below, above = (row["size"] + side * 4.5 * row["size_se"] for side in (-1, 1))
    chances = [exhaustion_on_every_day(book, moves, pd, fund) for fund in (below, above)]
    assert chances[0] > target > chances[1]
    assert row["present"] == pytest.approx(book.fund_left([]))
    for name in ("present", "cover_2"):
        chance, error = (
            exhaustion_on_every_day(book, moves, pd, row[name]),
            row[f"{name}_probability_se"],
        )
        assert row[f"{name}_probability"] == pytest.approx(chance, abs=4.5 * error + 1e-4 * chance)
    assert "fund:given-contributions" in codes_of(result.notes)


def test_a_book_has_the_same_size_in_a_later_arrangement():
    scenario, _, _ = market(2, pd=0.02)
    (only,) = scenario.arrangements.values()
    several = scenario.replace(arrangements={f"copy {n}": only for n in range(3)})
    sizes = fc.size_fund(several, 1e-3, paths=2000).funds["size"].to_pylist()
    assert sizes == fc.size_fund(scenario, 1e-3, paths=2000).funds["size"].to_pylist() * 3


def test_the_engine_sizes_a_fund_on_a_history_where_contagion_rules_out_aiming():
    scenario, (book,), moves = market(2, pd=0.02)
    members = scenario.market.members.to_pydict() | {"capital": [1e9] * 7}
    strong = scenario.market.replace(members=members)
    scenario = scenario.replace(market=strong, contagion=fc.Contagion())
    result = fc.size_fund(scenario, 1e-3, paths=10_000)
    (row,) = rows(result.funds)
    assert result.sampling == "importance"
    below, above = (row["size"] + side * 4.5 * row["size_se"] for side in (-1, 1))
    chances = [exhaustion_on_every_day(book, moves, 0.02, fund) for fund in (below, above)]
    assert chances[0] > 1e-3 > chances[1]


def test_a_book_under_the_factor_model_has_the_closed_form():
    """A owes a standard normal, pays in a quarter of the fund F, and B the rest."""
    ccp = fc.CCP(
        name="CCP",
        accounts={"account": ["a", "b"], "member": ["A", "B"], "initial_margin": [1.0, 1.0]},
        positions={"account": ["a", "b"], "k": [1.0, -1.0]},
        waterfall={"contributions": {"member": ["A", "B"], "default_fund": [0.25, 0.75]}},
    )
    tables = {"members": {"member": ["A", "B"], "pd": [PD, 0.0]}}
    tables["classes"] = {"asset_class": ["k"], "volatility": [1.0]}
    scenario = fc.Scenario(market=tables, arrangements={"today": {"ccps": [ccp]}})
    (row,) = rows(fc.size_fund(scenario, 1e-7, paths=10_000).funds)
    assert row["size"] == pytest.approx(stats.norm.isf(1e-7 / PD) - 1, abs=4.5 * row["size_se"])
    assert 0 < row["size_se"] < 0.01 * row["size"]
    chance = PD * stats.norm.sf(2)
    assert row["present_probability"] == pytest.approx(
        chance, abs=4.5 * row["present_probability_se"]
    )


def test_a_ccp_that_is_safe_enough_needs_no_fund():
    result = fc.size_fund(lone_defaulter(None), 0.005, paths=5000)
    (row,) = rows(result.funds)
    assert (row["size"], row["present"]) == (0, None)
    assert codes_of(result.notes) == ["fund:no-waterfall"]


def test_no_fund_helps_a_linked_ccp_whose_members_all_default():
    scenario = lone_defaulter(None)
    market = scenario.market.replace(members={"member": ["A", "B"], "pd": [0.5, 0.5]})
    ccps = [fc.CCP(name=f"Of {name}", classes=["k"], members=[name]) for name in "AB"]
    linked = fc.Arrangement(ccps=ccps, links=[fc.Link(between=("Of A", "Of B"))])
    scenario = fc.Scenario(market=market, arrangements={"linked": linked})
    result = fc.size_fund(scenario, 0.01, ccp="Of B", paths=2000)
    assert result.funds["size"].to_pylist() == [None]
    assert min(result.curve["probability"].to_pylist()) > 0.01
    assert "fund:too-few-paths" not in codes_of(result.notes)


def test_a_link_whose_trades_cancel_still_clears_them():
    """A and B owe opposite standard normals. The fund F runs out when a defaulter owes over F."""
    market = fc.Market(
        members={"member": list("ABCD"), "pd": [PD] * 4},
        classes={"asset_class": ["k"], "volatility": [1.0], "market_correlation": [1.0]},
        positions=positions([("A", "C", "k", 1), ("B", "D", "k", -1)]),
    )
    ccps = [fc.CCP(name=names, classes=["k"], members=list(names)) for names in ("AB", "CD")]
    linked = fc.Arrangement(ccps=ccps, links=[fc.Link(between=("AB", "CD"))])
    scenario = fc.Scenario(market=market, arrangements={"linked": linked})
    (row,) = rows(fc.size_fund(scenario, 1e-3, ccp="AB", paths=4000).funds)
    assert row["size"] == pytest.approx(stats.norm.isf(1e-3 / (2 * PD)), abs=4.5 * row["size_se"])


def test_a_size_beyond_the_reach_of_the_paths_is_null():
    result = fc.size_fund(reference(4), 1e-300, paths=1000)
    assert result.funds["size"].to_pylist() == result.funds["size_se"].to_pylist() == [None]
    assert "fund:too-few-paths" in codes_of(result.notes)


def test_a_ccp_without_trades_needs_no_fund():
    scenario = lone_defaulter(fc.Waterfall(cover=2))
    market = scenario.market.replace(positions=positions([("A", "B", "k", 0)]))
    assert (
        rows(fc.size_fund(scenario.replace(market=market), 1e-6, paths=1000).funds)[0]["size"] == 0
    )


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_search_finds_a_root_or_a_jump_from_any_start(scale):
    def smooth(size):
        value = special.expit(-size)
        return Probability(value, 1e-3 * value, value)

    def step(size):
        return Probability(0.1 * (size < 7), 0, 0.1 * (size < 7))

    for chance, size in ((smooth, -special.logit(1e-5)), (step, 7)):
        search = FundSearch(chance, scale, 1e9)
        assert search.smallest(1e-5).size == pytest.approx(size, rel=2e-3)
        assert len(search.tried) < 40


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": 0}, "probability"),
        ({"probability": 99.9}, "probability"),
        ({"arrangement": "claered"}, "'cleared'"),
        ({"arrangement": "bilateral"}, "has no CCP"),
        ({"ccp": "LCH"}, "unknown CCP"),
        ({"paths": 10}, "paths"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.size_fund(reference(3), **{"probability": 1e-6} | options)


def test_a_confidence_in_place_of_a_probability_is_refused():
    with pytest.raises(fc.InputError, match=r"0\.001"):
        fc.size_fund(reference(3), 0.999)


def test_the_command_prints_the_size_beside_cover_2(capsys, tmp_path):
    arguments = ["size-fund", "dealers", "--probability", "1e-4", "--ccp", "FX", "--paths", "2e3"]
    for extra in (["--json"], ["--report", str(tmp_path / "page.html"), "--out", str(tmp_path)]):
        with pytest.raises(SystemExit, match="0"):
            main([*arguments, *extra])
    data, text = capsys.readouterr().out.split("\n", 1)
    (row,) = json.loads(data)["funds"]
    fund = rows(fc.simulate("dealers", 1).ccps, ccp="FX")[0]["default_fund"]
    assert row["cover_2"] == row["present"] == pytest.approx(fund)
    assert f"{row['cover_2']:,.0f}" in text
    assert "<svg" in (tmp_path / "page.html").read_text("utf-8")
    assert len((tmp_path / "funds.csv").read_text("utf-8").splitlines()) == 2


def test_gains_count_where_a_prefunded_layer_takes_them():
    """B gains the X that A owes. The layer runs out when X - margin - F/2 > F/2 + X/2."""
    layer = fc.Layer(name="fund", fund_multiple=1, gains_share=0.5, prefunded=True)
    (row,) = rows(fc.size_fund(lone_defaulter(fc.Waterfall(size=1, layers=[layer])), 1e-7).funds)
    size = stats.norm.isf(1e-7 / PD) / 2 - MARGIN
    assert row["size"] == pytest.approx(size, abs=4.5 * row["size_se"])


def test_the_size_is_the_same_on_any_number_of_threads():
    one, three = (fc.size_fund(reference(5), 1e-6, paths=9000, threads=n) for n in (1, 3))
    assert one.curve.equals(three.curve)


def test_a_fund_that_takes_many_separate_defaults_is_still_found_precisely():
    scenario = reference(40)
    members = scenario.market.members.to_pydict() | {"pd": [0.005] * 40}
    scenario = scenario.replace(market=scenario.market.replace(members=members))
    (row,) = rows(fc.size_fund(scenario, 1e-8).funds)
    assert row["size_se"] < 0.03 * row["size"]
    assert row["cover_2_probability_se"] < 0.03 * row["cover_2_probability"]
