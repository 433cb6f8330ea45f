"""A history given as prices: its moves by hand, and against a separate calculation."""

import json
import pickle

import numpy as np
import pyarrow.csv
import pytest
from markets import SHARED, needs_shared

import fastclear as fc
from fastclear.io.stored_scenario import describe, rebuild
from fastclear.model.history import moves_of

DAYS = ["2024-03-04", "2024-03-05", "2024-03-06", "2024-03-07", "2024-03-08"]
PRICES = {"date": DAYS, "equity": [100, 110, 120, 99, 60], "bond": [4.0, 4.1, 3.9, 4.6, 4.4]}


def scenario(history, accept=(), **market):
    ccp = fc.CCP(name="House", accounts={"account": ["A", "B"], "member": ["A", "B"]})
    return fc.Scenario(
        market={"members": {"member": ["A", "B"], "pd": [0.1, 0.1]}, "horizon_days": 2} | market,
        history=history,
        accept=accept,
        arrangements={"today": {"ccps": [ccp]}},
    )


def moves(history, **market):
    made = scenario(history, **market)
    found = moves_of(made)
    return found.days, dict(zip(made.market.class_names, found.values.T.tolist(), strict=True))


def test_each_date_ends_a_simple_return_or_a_duration_times_a_fall():
    days, found = moves({"prices": PRICES, "durations": {"Bond": 5}})
    assert days == DAYS[2:]
    assert found["equity"] == pytest.approx([0.2, -0.1, -0.5])
    assert found["Bond"] == pytest.approx([0.005, -0.025, -0.025])


def test_the_options_choose_columns_and_dates():
    history = {"prices": PRICES, "classes": {"spread": "bond"}, "differences": "bond"}
    days, found = moves(history | {"start": DAYS[1], "market": "equity"})
    assert days == DAYS[3:]
    assert found == {"spread": pytest.approx([0.5, 0.5]), "equity": pytest.approx([-0.1, -0.5])}


@pytest.mark.parametrize("values", ["returns", "log_returns"])
def test_returns_compound(values):
    daily = np.array([0.1, -0.5, np.nan, 0.2, 0.25])
    table = {"date": DAYS, "x": [None if x != x else x for x in daily.tolist()]}
    if values == "log_returns":
        table["x"] = [x and np.log1p(x) for x in table["x"]]
    assert moves({"prices": table, "values": values, "skip_blanks": True}) == (
        [DAYS[1], DAYS[4]],
        {"x": pytest.approx([-0.45, 0.5])},
    )


def test_the_moves_follow_a_change_of_horizon():
    two = scenario({"prices": PRICES})
    one = two.replace(market=two.market.replace(horizon_days=1))
    assert moves_of(one).values[:, 0] == pytest.approx([0.1, 1 / 11, -0.175, -39 / 99])
    assert moves({"prices": PRICES}, horizon_days=20, volatility_days=2)[0] == DAYS[2:]


def test_skip_blanks_keeps_the_dates_that_all_classes_share():
    table = PRICES | {"oil": [5, 6, None, 7, 8]}
    assert moves({"prices": table, "skip_blanks": True})[0] == DAYS[3:]
    classes = {"asset_class": ["equity"], "volatility": [0.1]}
    assert moves({"prices": table, "skip_blanks": True}, classes=classes)[0] == DAYS[2:]


@pytest.mark.parametrize(
    ("period", "kept"),
    [("2024-03", 3), ("March 2024", 3), (2024, 3), ("2024-03-07", 1), ("7 Mar 2024", 1)],
)
def test_a_month_or_a_year_counts_whole(period, kept):
    found = moves_of(scenario({"prices": PRICES}))
    assert len(found.days[found.between(period, period)]) == kept
    assert moves({"prices": PRICES, "start": 2024, "end": "2024-03"})[0] == DAYS[2:]
    with pytest.raises(fc.InputError, match="Write it like"):
        found.between("01/03/2024")


def test_no_move_spans_a_long_gap():
    table = PRICES | {"date": [*DAYS[:4], "2024-06-03"]}
    assert moves({"prices": table}, accept=["gap"])[0] == DAYS[2:4]


@pytest.mark.parametrize(
    ("history", "words"),
    [
        ({}, "one of moves"),
        ({"prices": PRICES, "moves": PRICES}, "one of moves"),
        ({"moves": PRICES, "durations": {"bond": 5}}, "durations: applies to prices"),
        ({"prices": PRICES, "durations": {"bnd": 5}}, "Did you mean 'bond'"),
        ({"prices": PRICES, "durations": {"bond": 5}, "differences": ["bond"]}, "Keep one"),
        ({"prices": PRICES, "values": "returns", "differences": ["bond"]}, "not to returns"),
        ({"prices": PRICES, "start": "March"}, "start: 'March' is no clear date"),
        ({"prices": PRICES, "start": DAYS[3]}, "too few dates"),
        ({"prices": PRICES, "market": "equty"}, "Did you mean 'equity'"),
        (
            {"prices": PRICES | {"equity": [1, 2, 0, 3, 4]}, "market": "equity"},
            "row 3: 'equity' is 0 on 2024-03-06",
        ),
    ],
)
def test_bad_input_is_named(history, words):
    with pytest.raises(fc.InputError, match=words) as caught:
        scenario(history)
    assert len(caught.value.problems) == 1


def test_files_are_joined_and_the_history_is_stored(tmp_path):
    for name in ("equity", "bond"):
        rows = zip(DAYS, PRICES[name], strict=True)
        (tmp_path / f"{name}.csv").write_text(
            f"date,{name}\n" + "".join(f"{d},{x}\n" for d, x in rows)
        )
    (tmp_path / "members.csv").write_text("member,pd,account\nA,0.1,A\nB,0.1,B\n")
    (tmp_path / "scenario.toml").write_text(
        'market = { members = "members.csv", horizon_days = 2 }\n'
        '[history]\nprices = ["equity.csv", { file = "bond.csv" }]\n'
        "durations = { bond = 5 }\nend = 2024-03-07\n"
        '[[arrangements.today.ccps]]\nname = "House"\naccounts = "members.csv"\n'
    )
    loaded, tables = fc.load(tmp_path), {}
    assert moves_of(loaded).values == pytest.approx(np.array([[0.2, 0.005], [-0.1, -0.025]]))
    described = describe(loaded, lambda name, table: tables.update({name: table}) or name)
    stored = rebuild(json.loads(json.dumps(described)), tables.get, [])
    for again in (stored, pickle.loads(pickle.dumps(loaded))):
        assert again == loaded
        assert (moves_of(again).values == moves_of(loaded).values).all()


@needs_shared
def test_twenty_years_of_prices_give_the_moves_worked_out_separately():
    table = pyarrow.csv.read_csv(SHARED / "scenarios/ccp-book/moves.csv")
    history = {
        "prices": SHARED / "data/markets_daily_open.csv",
        "differences": ["wti"],
        "durations": {"ust_10y": 8, "ust_2y": 1.9},
        "skip_blanks": True,
    }
    days, found = moves(history, horizon_days=5, accept=["jump:wti", "jump:brent"])
    assert days == [str(day) for day in table["day"].to_pylist()]
    for name in table.column_names[1:]:
        assert found[name] == pytest.approx(table[name].to_pylist(), abs=6e-8)
