"""Margins and funds from a history, against a plain loop over the rules in the manual."""

import csv
import math

import numpy as np
import pytest
from markets import SHARED, needs_shared

import fastclear as fc
from fastclear.plan.history import tail_count
from fastclear.plan.plan import Plan

DAYS, NAMES = 400, ["A", "B", "C", "D"]
RNG = np.random.default_rng(5)
MOVES = RNG.standard_t(4, (DAYS, 3)) * 0.01 * np.linspace(2, 1, DAYS)[:, None] + 0.001
LABELS = [str(day) for day in np.datetime64("2020-01-01") + np.arange(DAYS)]
NET = RNG.normal(0, 100, (4, 3))
PNL = RNG.standard_t(3, (4, DAYS))


def planned(margin, waterfall=None, pnl=False, **market):
    ccp = fc.CCP(
        name="House",
        accounts={"account": NAMES, "member": NAMES},
        positions={
            "account": np.repeat(NAMES, 3).tolist(),
            "asset_class": list("xyz") * 4,
            "notional": NET.ravel(),
        },
        pnl={"account": np.repeat(NAMES, DAYS).tolist(), "day": LABELS * 4, "pnl": PNL.ravel()}
        if pnl
        else None,
        margin=margin,
        waterfall=waterfall,
    )
    members = {"member": NAMES, "pd": [0.01] * 4, "parent": ["G", "G", None, None]}
    scenario = fc.Scenario(
        market={"members": members, **market},
        history={"moves": {"day": LABELS} | dict(zip("xyz", MOVES.T, strict=True))},
        arrangements={"today": {"ccps": [ccp]}},
        accept=["overlap"],
    )
    plan = Plan(scenario)
    return plan, plan.arrangements[0].ccps[0]


def rescaled(series, decay):
    variance = [np.mean(series[:60] ** 2)]
    for move in series:
        variance.append(decay * variance[-1] + (1 - decay) * move**2)
    return series * np.sqrt(variance[-1] / np.array(variance[:-1]))


def by_hand(parts, rule):
    """The margin of an account whose P&L is the sum of these series."""

    def tail(gains):
        worst = sorted(-gains, reverse=True)[: math.ceil(round(len(gains) * 0.025, 9))]
        return max(np.mean(worst) if rule.get("measure") == "es" else worst[-1], 0)

    def capped(parts, days):
        cap, parts = rule.get("offset_cap", 1), [part[days] for part in parts]
        return cap * tail(sum(parts)) + (1 - cap) * sum(map(tail, parts))

    recent = [rescaled(part, rule["decay"]) if "decay" in rule else part for part in parts]
    margin = capped(recent, slice(-rule.get("lookback", DAYS), None))
    if "stressed" in rule:
        margin = 0.75 * margin + 0.25 * capped(parts, slice(10, 131))
    if "floor_lookback" in rule:
        margin = max(margin, capped(parts, slice(-rule["floor_lookback"], None)))
    return margin * (1 + rule.get("buffer", 0))


STRESSED = {"start": LABELS[10], "end": LABELS[130], "weight": 0.25}
RULES = [
    {},
    {"measure": "es"},
    {"lookback": 200},
    {"decay": 0.94},
    {"decay": 0.97, "lookback": 250, "measure": "es"},
    {"offset_cap": 0.8},
    {"offset_cap": 0.2, "lookback": 40, "floor_lookback": 300},
    {"stressed": STRESSED, "lookback": 200},
    {"floor_lookback": 300, "decay": 0.9},
    {"decay": 0.97, "lookback": 160, "offset_cap": 0.8, "stressed": STRESSED, "buffer": 0.25}
    | {"floor_lookback": 280, "measure": "es"},
]


@pytest.mark.parametrize("pnl", [False, True])
@pytest.mark.parametrize("rule", RULES, ids=str)
def test_each_side_has_the_margin_of_its_own_losses(rule, pnl):
    _, ccp = planned({"confidence": 0.975} | rule, pnl=pnl)
    for a in range(4):
        parts = [*(MOVES * NET[a]).T, *[PNL[a]] * pnl]
        assert ccp.sets.margin[a] == pytest.approx(by_hand(parts, rule))
        assert ccp.sets.counter_margin[a] == pytest.approx(by_hand([-p for p in parts], rule))
        assert ccp.sets.deviation[a] == pytest.approx(sum(parts).std())


def test_the_tail_is_counted_in_exact_arithmetic():
    assert math.ceil(1000 * (1 - 0.994)) == 7
    assert [tail_count(1000, 0.994), tail_count(715, 0.99), tail_count(100, 0.999)] == [6, 8, 1]


@pytest.mark.parametrize("cover", [1, 2, "emir"])
def test_the_fund_covers_groups_on_the_same_day(cover):
    _, ccp = planned({"confidence": 0.9}, {"cover": cover}, group_by="parent")
    needs = []
    for move in MOVES:
        a, b, c, d = np.maximum(-NET @ move - ccp.sets.margin, 0)
        first, second, third = sorted([a + b, c, d], reverse=True)
        needs.append({1: first, 2: first + second, "emir": max(first, second + third)}[cover])
    assert ccp.fund == pytest.approx(max(needs))


def coded(notes, code):
    return [note for note in notes if getattr(note, "code", None) == code]


def test_a_thin_tail_is_noted():
    [note] = coded(planned({"confidence": 0.995})[0].notes, "few-tail-rows")
    assert "2 of 400" in note
    assert not coded(planned({"confidence": 0.975})[0].notes, "few-tail-rows")


@pytest.mark.parametrize(
    "short", [{"lookback": 121}, {"floor_lookback": 121}, {"stressed": STRESSED}], ids=str
)
def test_the_note_counts_the_shortest_window_and_reaches_results(short):
    plan, _ = planned({"confidence": 0.975} | short)
    for question in (fc.check, fc.cost, fc.exact):
        [note] = coded(question(plan.scenario).notes, "few-tail-rows")
        assert "4 of 121" in note


def test_scaling_the_moves_to_a_longer_close_out_is_noted():
    plan, ccp = planned({"confidence": 0.975, "period_days": 20}, horizon_days=5)
    assert ccp.sets.margin[0] == pytest.approx(2 * by_hand([MOVES @ NET[0]], {}))
    [note] = coded(plan.notes, "scaled-moves")
    assert " 2," in note


def of_vector(gains, margin, days=1):
    """The sets of a CCP whose one account has this P&L vector."""
    pnl = {"day": list(range(len(gains))), "A": gains}
    ccp = fc.CCP(name="H", accounts={"account": ["A"], "member": ["A"]}, pnl=pnl, margin=margin)
    market = {"members": {"member": ["A", "B"], "pd": [0.01] * 2}, "horizon_days": days}
    plan = Plan(fc.Scenario(market=market, arrangements={"today": {"ccps": [ccp]}}))
    return plan.arrangements[0].ccps[0].sets


@pytest.mark.parametrize(("measure", "other_side"), [("var", 96), ("es", 98)])
def test_an_account_that_never_loses_has_no_margin(measure, other_side):
    sets = of_vector(np.arange(1.0, 101), {"confidence": 0.95, "measure": measure})
    assert (sets.margin[0], sets.counter_margin[0]) == (0, other_side)


def test_a_plan_too_large_to_keep_its_changes_has_the_same_figures(monkeypatch):
    rules = {"confidence": 0.9, "floor_lookback": 100}, {"cover": 2}
    _, kept = planned(*rules, pnl=True)
    monkeypatch.setattr("fastclear.plan.history._KEPT", 0)
    _, anew = planned(*rules, pnl=True)
    assert anew.sets.margin == pytest.approx(kept.sets.margin)
    assert anew.fund == pytest.approx(kept.fund) != 0


@needs_shared
def test_margins_equal_those_of_the_open_source_risk_engine():
    """The figures are from var.csv, beside the vector, in ORE's market risk example."""
    with (SHARED / "data" / "ore" / "historical_PnL.csv").open() as file:
        gains = [float(row[-1]) for row in csv.reader(file) if row[:3] == ["All"] * 3]
    var, es = (of_vector(gains, {"confidence": 0.99, "measure": m}, 10) for m in ("var", "es"))
    found = var.margin[0], var.counter_margin[0], es.margin[0]
    assert found == pytest.approx((874503.346996, 846747.819325, 949845.987415), abs=1e-5)


@needs_shared
@pytest.mark.parametrize(
    ("rule", "total"),
    [
        ({"confidence": 0.995}, 9497.422),
        ({"confidence": 0.997, "measure": "es", "decay": 0.97, "lookback": 1250}, 5733.571),
    ],
)
def test_margins_on_twenty_years_of_real_moves(rule, total):
    scenario = fc.load(SHARED / "scenarios" / "ccp-book")
    given = scenario.arrangements["today"].ccps[0]
    ccp = given.replace(accounts=given.accounts.drop_columns("initial_margin"), margin=rule)
    plan = Plan(scenario.replace(arrangements={"today": {"ccps": [ccp]}}))
    assert plan.arrangements[0].ccps[0].sets.margin.sum() == pytest.approx(total, abs=5e-4)
