"""Aimed paths against importance sampling, which reaches deep layers in another way."""

import numpy as np

import fastclear as fc
from benchmarks.markets import book
from fastclear.questions.losses.sample import sample_paths


def test_a_layer_that_takes_several_members_clients_is_not_missed():
    """Hardly any loss passes the CCP's capital, and half of what does takes several defaults."""
    scenario = book(members=40, accounts=400, instruments=30)
    (ccp,) = scenario.arrangements["today"].ccps
    ccp = ccp.replace(waterfall=ccp.waterfall.replace(skin_in_the_game=2))
    scenario = scenario.replace(arrangements={"today": {"ccps": [ccp]}})
    weighted = sample_paths(scenario, 100_000, sampling="importance").totals.to_pylist()[0]
    aimed = fc.compare(scenario, precision=0.1, tails=False).totals.to_pylist()[0]
    error = np.hypot(aimed["expected_loss_se"], weighted["expected_loss_se"])
    assert abs(aimed["expected_loss"] - weighted["expected_loss"]) < 3 * error
    assert error < 0.15 * weighted["expected_loss"]
