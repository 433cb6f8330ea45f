"""What is too large is refused before the work begins."""

import sys

import numpy as np
import pytest
from run_cases import python

import fastclear as fc

UNDER_A_LIMIT = """
import resource
import fastclear as fc

def market(members):
    return fc.Market(
        members={"member": list(range(members)), "pd": [0.01] * members},
        classes={"asset_class": ["a", "b"], "volatility": [0.1, 0.1]},
        network={"shape": "ladder"},
    )

many = fc.Scenario(market=market(400), arrangements={str(n): {} for n in range(100)})
questions = fc.check, fc.simulate, fc.compare
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + 2**29, resource.RLIM_INFINITY))
for ask, given in [(market, 2500), *((question, many) for question in questions)]:
    try:
        ask(given)
    except fc.InputError as error:
        print("GB more memory" in str(error))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_market_that_will_not_fit_in_memory_is_refused():
    assert python("-c", UNDER_A_LIMIT).stdout.split() == ["True"] * 4


@pytest.mark.parametrize("question", ["simulate", "compare"])
def test_too_many_days_are_refused_before_any_margin_is_worked_out(question, monkeypatch):
    monkeypatch.setattr("fastclear.engine.history.DAY_CELLS", 599)
    monkeypatch.setattr("fastclear.plan.plan.Plan.__init__", None)
    moves = {"day": np.arange(300).astype(str), "x": np.random.default_rng(1).normal(0, 0.01, 300)}
    scenario = fc.Scenario(
        market={
            "members": {"member": ["A", "B"], "pd": [0.1, 0.1]},
            "network": {"shape": "ladder"},
        },
        history={"moves": moves},
        arrangements={"cleared": {"ccps": [{"name": "C", "classes": ["x"]}]}},
    )
    with pytest.raises(fc.InputError, match="600 days times CCPs times members"):
        getattr(fc, question)(scenario)
