"""Deep layers by aimed paths, against a sum worked by hand and against importance sampling."""

import numpy as np
import pytest
from scipy import stats

import fastclear as fc
from benchmarks.markets import book, scattered
from fastclear.questions.losses.sample import sample_paths


def with_capital(scenario, amount):
    (ccp,) = list(scenario.arrangements.values())[-1].ccps
    rules = (ccp.waterfall or fc.Waterfall(cover=2)).replace(skin_in_the_game=amount)
    return scenario.replace(arrangements={"today": {"ccps": [ccp.replace(waterfall=rules)]}})


def crowd(capital):
    """Thirty members default independently, and owe one standard normal each. There is no fund."""
    names = [f"M{n}" for n in range(31)]
    ccp = fc.CCP(
        name="CCP",
        accounts={"account": names, "member": names},
        positions={"account": names, "asset_class": ["x"] * 31, "notional": [1] * 30 + [-30]},
        margin=fc.Margin(confidence=0.99),
        waterfall=fc.Waterfall(size=0, skin_in_the_game=capital),
    )
    market = {
        "members": {"member": names, "pd": [0.01] * 30 + [0]},
        "classes": {"asset_class": ["x"], "volatility": [1], "common_share": [1]},
    }
    return fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}})


def chance_of_passing(capital):
    defaults = np.arange(1, 31)
    moves = stats.norm.sf(stats.norm.ppf(0.99) + capital / defaults)
    return stats.binom.pmf(defaults, 30, 0.01) @ moves


@pytest.mark.parametrize("capital", [4, 8])
def test_a_layer_that_a_crowd_of_defaulters_reaches(capital):
    last = fc.compare(crowd(capital), tails=False).layers.to_pylist()[-1]
    truth = chance_of_passing(capital)
    assert abs(last["probability"] - truth) < 3 * last["probability_se"] < 0.5 * truth


@pytest.mark.parametrize("capital, seed", [(10, 3), (12, 1)])
def test_weighted_paths_claim_no_more_of_a_crowd_than_they_saw(capital, seed):
    run = fc.simulate(crowd(capital), 100_000, seed=seed, sampling="importance")
    last = run.layers.to_pylist()[-1]
    truth = chance_of_passing(capital)
    assert abs(last["probability"] - truth) < 3 * last["probability_se"]
    assert truth < last["probability_upper"]
    assert "layers:thin" in {note.code for note in run.notes}


def test_a_fund_that_only_a_crowd_exhausts():
    (fund,) = fc.size_fund(crowd(14), 1e-14).funds.to_pylist()
    error = fund["present_probability_se"]
    assert abs(fund["present_probability"] - chance_of_passing(14)) < 3 * error
    assert fund["size"] is None


def test_a_routed_ccps_fund_behind_much_capital():
    scenario = with_capital(scattered(members=40, classes=3, pairs=300), 0.3)
    weighted = sample_paths(scenario, 100_000, sampling="importance").layers.to_pylist()[1]
    aimed = fc.compare(scenario, tails=False).layers.to_pylist()[1]
    error = np.hypot(aimed["probability_se"], weighted["probability_se"])
    assert abs(aimed["probability"] - weighted["probability"]) < 3 * error
    assert error < 0.2 * weighted["probability"]


def test_what_a_billionth_of_losses_reach_is_only_bounded():
    """Importance sampling finds that about one loss in 1e11 passes the larger capital."""
    scenario = book(members=40, accounts=400, instruments=30)
    deep, deeper = (with_capital(scenario, x).arrangements["today"] for x in (2.9, 3))
    scenario = scenario.replace(arrangements={"deep": deep, "deeper": deeper})
    result = fc.compare(scenario, tails=False, max_paths=100_000)
    for row in result.layers.to_pylist():
        if row["layer"] == "survivor_fund":
            assert row["effective_paths"] == 0
            assert 0 < row["probability"] < min(row["probability_se"], row["probability_upper"])
            assert row["expected_use"] < row["expected_use_se"]
    assert all(x["expected_loss"] < x["expected_loss_se"] for x in result.members.to_pylist())
    assert set(result.comparison["verdict"].to_pylist()[40:]) == {"undecided"}
    assert result.reached > 1
    assert {"thin:members", "layers:thin"} <= {note.code for note in result.notes}


def test_a_layer_that_takes_several_members_clients_is_not_missed():
    """Hardly any loss passes the CCP's capital, and half of what does takes several defaults."""
    scenario = with_capital(book(members=40, accounts=400, instruments=30), 2)
    weighted = sample_paths(scenario, 100_000, sampling="importance").totals.to_pylist()[0]
    aimed = fc.compare(scenario, precision=0.1, tails=False).totals.to_pylist()[0]
    error = np.hypot(aimed["expected_loss_se"], weighted["expected_loss_se"])
    assert abs(aimed["expected_loss"] - weighted["expected_loss"]) < 3 * error
    assert error < 0.15 * weighted["expected_loss"]
