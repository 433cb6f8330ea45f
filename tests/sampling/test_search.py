"""The search for the likeliest clients and defaulters, on cases worked by hand."""

import numpy as np

import fastclear as fc
from fastclear.plan.plan import Plan
from fastclear.sampling.search import Joints, likely_joints, likely_portfolios


def test_a_portfolio_takes_the_clients_who_lose_together_and_none_that_is_ported():
    names = ["house", "long", "longer", "short", "ported", "other"]
    ccp = fc.CCP(
        name="CCP",
        accounts={
            "account": names,
            "member": ["A"] * 5 + ["B"],
            "kind": ["house", *["client"] * 4, "house"],
            "initial_margin": [1.0] * 6,
            "ported": [name == "ported" for name in names],
        },
        positions={"account": names, "swap": [0.1, 2, 3, -4, 5, -6.1]},
    )
    classes = {"asset_class": ["swap"], "volatility": [1.0], "market_correlation": [1.0]}
    market = {"members": {"member": ["A", "B"], "pd": [0.01, 0]}, "classes": classes}
    plan = Plan(fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}}))
    (ccp,) = plan.ccps
    found = likely_portfolios(plan, ccp, clients=9, seeds=3, steps=4)
    margins = {
        frozenset(ccp.accounts.names[account] for account in held): margin
        for held, margin in zip(found.accounts, found.margin, strict=True)
    }
    assert not found.member.any()
    assert margins[frozenset({"house", "long", "longer"})] == 3
    assert margins[frozenset({"house", "short"})] == 2
    assert not any("ported" in held or {"long", "short"} <= held for held in margins)


def test_joint_defaults_grow_until_they_reach_a_layer_and_take_a_member_once():
    member, debt = np.array([0, 0, 1, 2, 3]), np.array([5.0, 4.9, 4.0, 3.0, 0.1])

    def score(who, amount, multiple):
        short = np.maximum(amount - debt[who].sum(axis=1), 0)
        return Joints(who, -10 * short - who.shape[1], [])

    first, deep = likely_joints(member, [(0, 0), (12, 0)], score, largest=4, most=4)
    assert [joints.who.shape for joints in first] == [(5, 1)]
    best = [who.tolist() for joints in deep for who in joints.who[joints.log_loss == 0]]
    assert best == [[0, 2, 3]]
    assert all(len(set(member[who])) == len(who) for joints in deep for who in joints.who)
