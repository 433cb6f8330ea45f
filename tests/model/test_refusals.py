"""Parts of a scenario that are each sound, but do not agree: the key that each is refused under."""

import numpy as np
import pytest

import fastclear as fc

MEMBERS = {"member": ["A", "B", "C"], "region": ["north", "north", "south"]}
CLASSES = {"asset_class": ["x", "y"], "volatility": [0.1, 0.2]}
TRADES = {"member": ["A"], "counterparty": ["B"], "x": [1]}
ACCOUNTS = {"account": ["a", "b"], "member": ["A", "B"]}
DAYS = ["2025-03-03", "2025-03-04", "2025-03-05"]
HISTORY = {"moves": {"day": DAYS, "x": [0.1, -0.1, 0], "y": [0, 0.1, 0]}}
PNL = {"day": DAYS, "a": [1, -1, 0], "b": [-1, 1, 0]}
NORTH, SOUTH = {"name": "N", "classes": "x"}, {"name": "S", "classes": "x"}
LINK = {"between": ["N", "S"]}
BOOK = {"name": "N", "accounts": ACCOUNTS}
HELD = {"account": ["a"], "x": [1]}
NO_TRADES = {"positions": None}
LATE = {"start": "2026-01-01", "end": "2026-02-01"}


def refused(market=(), history=None, dependence=(), **arrangement):
    with pytest.raises(fc.InputError) as refusal:
        fc.Scenario(
            market={"members": MEMBERS, "classes": CLASSES, "positions": TRADES} | dict(market),
            history=history,
            dependence=dict(dependence),
            arrangements={"a": arrangement},
        )
    keys = (problem.partition(":")[0] for problem in refusal.value.problems)
    return [key.removeprefix("arrangements.a.") for key in keys]


@pytest.mark.parametrize(
    ("key", "given"),
    [
        ("links[0]", {"ccps": [NORTH, SOUTH], "links": LINK}),
        ("links[0]", {"ccps": [NORTH, SOUTH | {"classes": "y"}], "links": LINK}),
        ("links[0].between", {"ccps": NORTH, "links": {"between": ["N", "n"]}}),
        ("links[1].between", {"ccps": [NORTH, SOUTH], "links": [LINK, {"between": ["S", "N"]}]}),
        ("ccps[1].name", {"ccps": [NORTH, NORTH]}),
        ("ccps[0].region", {"ccps": NORTH | {"region": {"north", "east"}}}),
        ("margin.two_way", {"margin": {"two_way": False}}),
        ("margin.buffer", {"margin": {"buffer": 0.1}}),
        ("margin.decay", {"margin": {"confidence": 0.9, "decay": 0.9}}),
        ("margin.lookback", {"margin": {"confidence": 0.9, "lookback": 4}, "history": HISTORY}),
        ("margin.stressed", {"margin": {"confidence": 0.9, "stressed": LATE}, "history": HISTORY}),
        ("history", {"ccps": BOOK | {"pnl": PNL}}),
        ("history", {"history": {"moves": {"day": DAYS, "x": [0.1, -0.1, 0]}}}),
        (
            "ccps[0].positions",
            {"ccps": BOOK | {"pnl": PNL, "positions": HELD}, "market": NO_TRADES},
        ),
        ("ccps[0].pnl", {"ccps": BOOK | {"pnl": PNL}, "history": HISTORY | {"end": DAYS[1]}}),
        ("ccps[0].accounts", {"ccps": {"name": "N", "positions": HELD}}),
        ("ccps[0].accounts", {"ccps": BOOK | {"accounts": {"account": [], "member": []}}}),
        ("ccps[0].waterfall.cover", {"ccps": NORTH | {"waterfall": {"cover": 0}}}),
        ("dependence.dof", {"dependence": {"dof": 4}}),
        ("dependence.dof", {"dependence": {"copula": "t", "dof": 2}}),
        ("market.members", {"market": {"group_by": "parent"}}),
        ("market.positions", {"market": {"positions": np.full((3, 3, 2), "one")}}),
        ("market.network", {"market": NO_TRADES | {"network": {}}}),
    ],
)
def test_what_does_not_agree_is_refused_under_its_key(key, given):
    assert refused(**given) == [key]


def test_a_blank_among_yearly_pds_is_filled_by_a_yearly_one():
    members = {"member": ["A", "B"], "PD (annual)": [0.02, None]}
    with pytest.raises(fc.InputError, match="fill"):
        fc.Market(members=fc.Source(members, fill={"pd": 0.01}))
    market = fc.Market(members=fc.Source(members, fill={"annual_pd": 0.01}), horizon_days=126)
    assert market.members["pd"].to_pylist() == pytest.approx([1 - 0.98**0.5, 1 - 0.99**0.5])
    with pytest.raises(fc.InputError, match="fill"):
        fc.Market(members=fc.Source(MEMBERS | {"pd": [0.1, None, 0.2]}, fill={"annual_pd": 0.01}))
