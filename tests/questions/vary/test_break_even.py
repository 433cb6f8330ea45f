"""Break-evens, against the closed forms of Kubitza, Pelizzon and Getmansky (2018) and by hand."""

import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest
from markets import reference

import fastclear as fc
from fastclear.cli import main
from fastclear.questions.vary.crossings import Gap, Search

COUNT, QUANTILE = "market.members.count", "dependence.market_quantile"
CCP_MARGIN = "arrangements.cleared.ccps.CCP.margin.confidence"
EXPOSURE = {"measure": "expected_exposure", "member": "M1"}


def unmargined(correlation=0.43, **dependence):
    scenario = reference(members=2, **dependence)
    classes = scenario.market.classes.to_pydict() | {"market_correlation": [correlation] * 10}
    cleared = fc.Arrangement(ccps=[fc.CCP(name="CCP", classes=["K10"])])
    return scenario.replace(
        market=scenario.market.replace(classes=classes),
        arrangements={"bilateral": fc.Arrangement(), "cleared": cleared},
    )


@pytest.mark.parametrize(("correlation", "members"), [(0.43, 121), (0.0, 39)])
def test_members_to_break_even(correlation, members):
    result = fc.break_even(unmargined(correlation), COUNT, points=5, **EXPOSURE)
    assert result.value == members
    assert result.ties["lower_after"].to_pylist() == ["cleared"]
    assert f"count = {members}" in result.summary


def test_the_search_starts_at_the_fewest_members_that_make_a_network():
    names = ["A", "B", "C", "D", "E"]
    # A needs partners with as much notional as its own, and B, C and D are the first that have it.
    notionals = {"member": names, "asset_class": ["K10"] * 5, "notional": [9, 4, 4, 4, 4]}
    market = fc.Market(
        members={"member": names, "pd": [0.05] * 5},
        classes={"asset_class": ["K10"], "volatility": [0.01]},
        network=fc.Network(notionals=notionals),
    )
    scenario = reference().replace(market=market)
    assert fc.break_even(scenario, COUNT, high=5, measure="expected_exposure").low == 4


def test_no_number_of_members_helps_in_a_crisis():
    result = fc.break_even(unmargined(market_quantile=0.3), COUNT, 2, 80, points=4, **EXPOSURE)
    assert result.value is None
    assert not len(result.ties)
    assert 'lower under "bilateral"' in result.summary
    assert min(result.curve["difference"].to_pylist()) > 0


def test_the_margin_above_which_two_members_gain():
    scenario = reference(members=2)
    cleared = scenario.arrangements["cleared"]
    ccp = cleared.ccps[0].replace(margin=fc.Margin(two_way=True))
    both = scenario.arrangements | {"cleared": cleared.replace(ccps=[ccp])}
    result = fc.break_even(scenario.replace(arrangements=both), CCP_MARGIN, **EXPOSURE)
    assert result.value == pytest.approx(0.995281, abs=6e-7)


def test_every_tie_is_found():
    """The ladder is symmetric, so a crisis and a boom give totals in the same ratio."""
    result = fc.break_even(reference(members=8), QUANTILE, member=None, points=9)
    low, high = result.ties["value"].to_pylist()
    assert low + high == pytest.approx(1, abs=1e-7)
    before, after = fc.exact(reference(8, market_quantile=low)).totals["expected_loss"].to_pylist()
    assert after == pytest.approx(before, rel=1e-8)
    assert result.ties["lower_before"].to_pylist() == result.ties["lower_after"].to_pylist()[::-1]


def two_periods():
    """The same trades and confidence, so costs tie when the periods do."""
    scenario = reference(members=3)
    rules = {
        name: fc.Arrangement(margin=fc.Margin(confidence=0.99, period_days=days))
        for name, days in [("one", 1), ("seven", 7), ("ten", 10)]
    }
    return scenario.replace(market=scenario.market.replace(horizon_days=1), arrangements=rules)


def test_cost_of_the_last_member_between_named_arrangements():
    key, pair = "arrangements.ten.margin.period_days", ("ten", "seven")
    result = fc.break_even(two_periods(), key, between=pair, method="cost", member=-1)
    assert result.value == pytest.approx(7, rel=1e-9)
    assert result.ties["lower_before"].to_pylist() == ["ten"]
    assert [x for x in result.curve["value"].to_pylist() if abs(x - 7) < 0.01] == [result.value]
    assert "ten seven difference" in " ".join(str(result).split())


def test_keys_that_move_together_can_leave_no_difference():
    keys = [f"arrangements.{name}.margin.period_days" for name in ("one", "seven")]
    result = fc.break_even(two_periods(), keys, measure="bilateral_loss", points=3)
    assert result.value is None
    assert "equal at 3 of the 3" in result.summary


def test_clearing_nothing_is_no_crossing():
    share = "arrangements.cleared.ccps.CCP.classes.K10"
    result = fc.break_even(reference(), share, measure="initial_margin", points=5)
    assert result.value is None
    assert result.curve["difference"][0].as_py() == pytest.approx(0, abs=1e-12)
    assert "equal at 1 of" in result.summary


def test_a_simulated_tie_is_within_its_error_of_the_exact_one():
    arguments = reference(members=5, pd=0.3), CCP_MARGIN, 0.97, 0.999
    sampled = fc.break_even(*arguments, method="simulate", paths=100_000, seed=2, points=4)
    error = sampled.ties["value_se"][0].as_py()
    assert 0 < error < 0.002
    assert abs(sampled.value - fc.break_even(*arguments, points=4).value) < 4 * error


class Counting(ThreadPoolExecutor):
    tasks = 0

    def submit(self, function, *arguments):
        self.tasks += 1
        return super().submit(*pickle.loads(pickle.dumps((function, *arguments))))


@pytest.mark.parametrize("options", [{}, {"method": "simulate", "paths": 5_000}])
def test_an_executor_gives_the_same_answer(options):
    arguments, options = (reference(members=5, pd=0.3), CCP_MARGIN, 0.9), options | {"points": 4}
    with Counting(2) as executor:
        shared = fc.break_even(*arguments, executor=executor, **options)
    assert executor.tasks >= 2
    assert shared.to_dict() == fc.break_even(*arguments, **options).to_dict()


@pytest.mark.parametrize(
    ("difference", "expected"),
    [
        (lambda x: (x - 0.41) * (x - 0.43), [0.41, 0.43]),
        (lambda x: x * (x - 0.01), [0.01]),
        (lambda x: x - 0.5, [0.5]),
        (lambda x: (x - 0.5) ** 2, []),
    ],
)
def test_crossings_between_and_on_scanned_points(difference, expected):
    search = Search(lambda x: Gap(1, 1 + difference(x), 0), whole=False, sampled=False)
    assert [c.value for c in search.crossings(0, 1, 5)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["market.members.pd"], {}, "needs a range"),
        ([QUANTILE, 0.6, 0.4], {}, "Make low the smaller"),
        ([QUANTILE, 0, 1], {}, "at dependence.market_quantile = 0"),
        ([COUNT, 2, 9.5], {}, "whole numbers"),
        ([COUNT], {"member": "M3"}, "at market.members.count = 2: unknown member"),
        ([QUANTILE], {"member": 3}, "no member is at place 3"),
        ([QUANTILE], {"between": ["bilateral", "clear"]}, "Did you mean 'cleared'"),
        ([QUANTILE], {"between": "cleared"}, "two different"),
        ([QUANTILE], {"measure": "expected_los"}, "Did you mean 'expected_loss'"),
        ([QUANTILE], {"measure": "loss_es"}, "does not add up"),
        ([QUANTILE], {"measure": "loss_es", "member": 0}, "no exact form"),
        (["arrangements.cleared.ccps.CCP.waterfall.size", 1, 2], {}, "waterfall.*simulate"),
        ([QUANTILE], {"points": 1}, "points"),
    ],
)
def test_bad_questions_are_refused(arguments, options, message):
    with pytest.raises(fc.InputError, match=message):
        fc.break_even(reference(members=3), *arguments, **options)


def test_command(capsys):
    key = "arrangements.bilateral.margin.period_days"
    with pytest.raises(SystemExit) as stop:
        main(["break-even", "dealers", key, "--method", "cost", "--member", "Elm", "--json"])
    assert stop.value.code == 0
    expected = fc.break_even("dealers", key, method="cost", member="Elm").value
    assert 1 < json.loads(capsys.readouterr().out)["value"] == expected
