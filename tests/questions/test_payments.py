"""Who cannot pay, in a stress and in a back-test."""

import json

import numpy as np
import pytest
from twin import Twin
from twin_payments import calls, clear

import fastclear as fc
from fastclear.cli import main

NAMES = list("FCAEBD")
CLASSES = list("zxy")
DAYS = np.busday_offset("2020-01-01", np.arange(60)).astype(str).tolist()


def owing(debts, cash, at_ccp=None):
    """The payments where row `i` owes column `j` `debts[i][j]`, and `i` owes a CCP `at_ccp[i]`."""
    debts = np.array(debts, float)
    names = np.array([f"M{n}" for n in range(len(debts))])
    i, j = np.nonzero(debts)
    positions = {"member": names[i], "counterparty": names[j], "notional": debts[i, j]}
    positions["asset_class"] = np.where(i < j, "up", "down")
    rules = {"cross_class_netting": False}
    if at_ccp is not None:
        held = {"account": names, "asset_class": ["up"] * len(names), "notional": at_ccp}
        accounts = {"account": names, "member": names}
        rules["ccps"] = [fc.CCP(name="House", accounts=accounts, positions=held)]
    market = fc.Market(
        members={"member": names, "pd": [0.01] * len(names)},
        classes={"asset_class": ["up", "down"], "volatility": [0.1, 0.1]},
        positions=positions,
    )
    scenario = fc.Scenario(market=market, arrangements={"today": rules})
    assets = {"member": names[: len(cash)], "liquid_assets": cash}
    day = fc.stress(scenario, moves={"up": "-100%", "down": "-100%"}, liquid_assets=assets, top=0)
    return day.payments.sort_by("member").to_pydict()


@pytest.mark.parametrize(
    ("debts", "cash", "paid"),
    [
        # Eisenberg and Noe (2001), and Rogers and Veraart (2013), as the R package systemicrisk
        # clears them.
        ([[0, 20, 10], [5, 0, 24], [10, 0, 0]], [10, 10, 10], [24.54545455, 26.36363636, 10]),
        ([[0, 30, 0], [5, 0, 20], [10, 0, 0]], [10, 5, 5], [25, 25, 10]),
    ],
)
def test_published_cases(debts, cash, paid):
    found = owing(debts, cash)
    assert found["paid"] == pytest.approx(paid, abs=1e-8)
    assert found["shortfall"] == pytest.approx(np.sum(debts, axis=1) - paid, abs=1e-8)


def test_a_ring_without_cash_pays_the_most_that_it_can():
    """Paying nothing is a solution too, and rounding must not lead there."""
    found = owing([[0, 0.7, 0], [0, 0, 0.1], [0.3, 0, 0]], [0, 0, 0])
    assert found["paid"] == pytest.approx([0.1] * 3, rel=1e-13)
    assert found["shortfall"][1] == 0


def test_a_ring_that_owes_a_ccp_the_least_amount_pays_nothing():
    """Plain iteration would take a billion rounds."""
    found = owing([[0, 1, 0], [0, 0, 1], [1, 0, 0]], [0, 0, 0], at_ccp=[1e-9, 0, 0])
    assert found["paid"] == pytest.approx([0, 0, 0], abs=1e-13)
    assert found["shortfall"] == pytest.approx([1 + 1e-9, 1, 1], rel=1e-13)
    assert found["own_shortfall"] == pytest.approx([1e-9, 0, 0], rel=1e-6)


def test_a_ring_with_a_small_leak_is_solved_exactly():
    """M0 pays `p = cash + p / (1 + leak)`, which iteration nears by a millionth a round."""
    found = owing([[0, 1, 1e-6], [1, 0, 0], [0, 0, 0]], [0.25e-6, 0, 0])
    assert found["paid"] == pytest.approx([0.25 * (1 + 1e-6), 0.25, 0], rel=1e-8)


def test_a_member_that_is_not_listed_pays_in_full():
    found = owing([[0, 0, 5], [0, 0, 0], [0, 9, 0]], [1, 0])
    assert (found["paid"], found["shortfall"]) == ([1, 0, 9], [4, 0, 0])


def market(seed, lookback=None):
    """Six members in no order, with a history, under three ways of clearing."""
    rng = np.random.default_rng(seed)
    i, j = (np.array(NAMES)[ends].repeat(3) for ends in np.triu_indices(6, 1))
    positions = {"member": i, "counterparty": j, "asset_class": CLASSES * 15}
    moves = dict(zip(CLASSES, rng.normal(0, 0.02, (3, len(DAYS))), strict=True))
    rule = {"confidence": 0.9, "lookback": lookback, "period_days": 10}
    ccp = {"name": "House", "classes": {"x": 0.7}, "margin": rule | {"period_days": 5}}
    return fc.Scenario(
        market={
            "members": {"member": NAMES, "pd": [0.01] * 6},
            "positions": positions | {"notional": rng.normal(0, 100, 45)},
            "horizon_days": 1,
        },
        history={"moves": {"day": DAYS, **moves}},
        arrangements={
            "netted": {"margin": rule},
            "gross": {"cross_class_netting": False},
            "cleared": {"margin": rule, "ccps": [ccp]},
        },
    )


def listed(cash):
    return {"member": NAMES[: len(cash)], "liquid_assets": cash}


@pytest.mark.parametrize("seed", range(3))
def test_a_stress_agrees_with_the_twin(seed):
    scenario = market(seed)
    twin = Twin(scenario)
    cash = np.random.default_rng(seed).uniform(0, 2, 5)
    day = fc.stress(scenario, NAMES[:seed], day=DAYS[7], multiple=3, liquid_assets=listed(cash))
    rows = {(row["arrangement"], row["member"]): row for row in day.payments.to_pylist()}
    assert any(row["shortfall"] > row["own_shortfall"] for row in rows.values())
    for name in scenario.arrangements:
        debts, from_ccps = calls(twin, name, 3 * twin.by_date[7])
        for key, wanted in clear(debts, np.append(cash, np.inf) - from_ccps).items():
            assert [rows[name, m][key] for m in NAMES] == pytest.approx(wanted, abs=1e-9), key


def by_day(result, name, key):
    found = np.zeros((len(DAYS), len(NAMES)))
    for row in result.shortfalls.to_pylist():
        if row["arrangement"] == name:
            found[DAYS.index(row["day"]), NAMES.index(row["member"])] = row[key]
    return found[DAYS.index(result.first_day) :]


@pytest.mark.parametrize("funding_days", [1, 5, 100])
def test_a_backtest_agrees_with_the_twin(funding_days):
    scenario = market(funding_days, lookback=20)
    twin = Twin(scenario)
    assets = np.array([0, 1, 2, 4, 8, np.inf])
    result = fc.backtest(scenario, liquid_assets=listed(assets[:5]), funding_days=funding_days)
    margins = result.days["initial_margin"].to_numpy().reshape(3, -1, 6)
    for name, margin, total in zip(
        twin.arrangements, margins, result.totals.to_pylist(), strict=True
    ):
        earlier, days = [], []
        for values, rise in zip(
            twin.by_date[19:], np.diff(margin, axis=0, prepend=margin[:1]), strict=True
        ):
            debts, from_ccps = calls(twin, name, values)
            cash = np.maximum(assets - sum(earlier[: funding_days - 1]), 0)
            days.append(clear(debts, cash - from_ccps - rise))
            earlier.insert(0, debts.sum(axis=1) - debts.sum(axis=0) + from_ccps + rise)
        short, own = (
            np.array([day[key] for day in days]) for key in ("shortfall", "own_shortfall")
        )
        assert by_day(result, name, "shortfall") == pytest.approx(short, abs=1e-9)
        assert by_day(result, name, "own_shortfall") == pytest.approx(own, abs=1e-9)
        worst = short.sum(axis=1).argmax()
        assert total["peak_shortfall_day"] == DAYS[19 + worst]
        assert total["peak_shortfall"] == pytest.approx(short[worst].sum())
        assert total["peak_cascade"] == pytest.approx((short - own)[worst].sum())
        assert total["started_by"] == NAMES[own[worst].argmax()]
        assert total["members_short"] == (short > 1e-9).any(axis=0).sum()


def test_the_chart_of_a_backtest_peaks_at_its_worst_day():
    result = fc.backtest(market(0, lookback=20), liquid_assets=listed([1.0] * 6))
    (chart,) = (
        part
        for section in result.document().sections
        for part in section.parts
        if section.heading == "Missed payments" and hasattr(part, "draw")
    )
    peaks = [np.nanmax(axes.lines[0].get_ydata()) for axes in chart.draw().axes]
    assert peaks == pytest.approx(result.totals["peak_shortfall"].to_pylist())


def test_a_days_shortfalls_depend_on_neither_the_start_nor_the_threads():
    scenario, cash = market(0, lookback=20), listed([3.0] * 6)
    whole = fc.backtest(scenario, liquid_assets=cash, threads=1)
    late = fc.backtest(scenario, DAYS[40], liquid_assets=cash, threads=3)
    for name in scenario.arrangements:
        assert by_day(late, name, "shortfall") == pytest.approx(
            by_day(whole, name, "shortfall")[21:]
        )


@pytest.mark.parametrize("seed", range(3))
def test_more_cash_never_raises_a_shortfall(seed):
    rng, scenario = np.random.default_rng(seed), market(seed, lookback=20)
    cash = rng.uniform(0, 4, 6) * (rng.random(6) < 0.5)
    more = cash + rng.uniform(0, 3, 6) * (rng.random(6) < 0.7)
    poor, rich = (fc.backtest(scenario, liquid_assets=listed(x)) for x in (cash, more))
    for name in scenario.arrangements:
        saved = by_day(poor, name, "shortfall") - by_day(rich, name, "shortfall")
        assert saved.min() > -1e-10
        assert saved.max() > 0


def test_what_an_unknown_call_may_pass_on_is_null():
    """A's P&L overlaps, so nobody knows whether it can pay B, who needs that to pay C."""
    prices = {"day": DAYS, "x": 100 * 0.99 ** np.arange(60)}
    chain = {"member": ["A", "B"], "counterparty": ["B", "C"], "notional": [100, 150]}
    pnl = {"day": DAYS[5:], "A": np.sin(np.arange(55))}
    ccp = {"name": "House", "accounts": {"account": ["A"], "member": ["A"]}, "pnl": pnl}
    scenario = fc.Scenario(
        market={
            "members": {"member": list("ABC"), "pd": [0.01] * 3},
            "positions": chain | {"asset_class": ["x", "x"]},
            "horizon_days": 5,
        },
        history={"prices": prices},
        arrangements={"today": {"ccps": [ccp]}},
    )

    def rows(cash):
        assets = {"member": list("ABC"), "liquid_assets": [9, cash, 0]}
        result = fc.backtest(scenario, DAYS[-1], liquid_assets=assets, funding_days=1)
        assert result.totals["peak_shortfall"].null_count == 1
        keys = ["member", "shortfall", "own_shortfall"]
        return [tuple(row.values()) for row in result.shortfalls.select(keys).to_pylist()]

    assert rows(2) == [("A", None, None)]
    assert rows(1) == [("A", None, None), ("B", None, None)]
    assert rows(0.2) == [("B", None, pytest.approx(0.3, rel=0.02)), ("A", None, None)]


@pytest.mark.parametrize(
    ("members", "cash", "said"),
    [(["Q"], [1], "'Q'"), (["A", "A"], [1, 2], "'A'"), (["A"], [-1], "liquid_assets")],
)
def test_bad_liquid_assets_are_refused(members, cash, said):
    with pytest.raises(fc.InputError, match=said):
        fc.stress(market(0), day=DAYS[0], liquid_assets={"member": members, "liquid_assets": cash})


@pytest.mark.parametrize(("cash", "charts"), [(0, 1), (1e12, 0)])
def test_the_command_gives_payments_and_their_chart(cash, charts, tmp_path, capsys):
    (tmp_path / "cash.csv").write_text(
        f"Member;Liquid assets\nAlder;{cash:.0f}\nBirch;{cash:.0f}\n"
    )
    files = ["--liquid-assets", str(tmp_path / "cash.csv"), "--report", str(tmp_path / "page.html")]
    with pytest.raises(SystemExit) as ended:
        main(["stress", "dealers", "--move", "rates=-5%", "--top", "0", "--json", *files])
    assert ended.value.code == 0
    assert (
        any(row["shortfall"] for row in json.loads(capsys.readouterr().out)["payments"]) == charts
    )
    assert (tmp_path / "page.html").read_text(encoding="utf-8").count("<figure>") == charts
