"""Which days count, and the doubts about them. All series but the shared ones are synthetic."""

import json

import numpy as np
import pyarrow as pa
import pytest
from markets import SHARED, needs_shared

import fastclear as fc
from fastclear.io.stored_scenario import describe, rebuild
from fastclear.model.history import moves_of, read_moves
from fastclear.plan.history import filtered

DATES = np.busday_offset("2022-01-03", np.arange(300))
DAYS = DATES.astype(str)
RETURNS = np.random.default_rng(5).normal(0, 0.01, (300, 2))
X, Y = 100 * (1 + RETURNS).cumprod(axis=0).T
ACCOUNTS = {"account": ["A", "B"], "member": ["A", "B"]}


def table(dates=DATES, **columns):
    return pa.table(
        {"date": dates} | {k: pa.array(v, from_pandas=True) for k, v in columns.items()}
    )


def edited(series, rows, value=np.nan):
    series = series.copy()
    series[rows] = value
    return series


def book(history=None, held="xy", days=1, accept=(), **ccp):
    if history is not None:
        ccp["positions"] = {"account": ["A", "B"]} | {name: [1000, -1000] for name in held}
    return fc.Scenario(
        market={"members": {"member": ["A", "B"], "pd": [0.1, 0.1]}, "horizon_days": days},
        history=history,
        arrangements={"today": {"ccps": [{"name": "House", "accounts": ACCOUNTS} | ccp]}},
        accept=accept,
    )


def doubts(*arguments, **options):
    with pytest.raises(fc.InputError) as caught:
        book(*arguments, **options)
    codes = [problem.code for problem in caught.value.problems]
    book(*arguments, **options | {"accept": codes})
    return codes


def margin(scenario):
    return fc.check(scenario).accounts["initial_margin"][0].as_py()


@pytest.mark.parametrize("rows", [slice(200), slice(100, 200), slice(100, None)])
@pytest.mark.parametrize(("key", "x", "y"), [("prices", X, Y), ("moves", *RETURNS.T)])
def test_a_hole_matters_only_in_a_series_that_is_held(rows, key, x, y):
    history = {key: table(x=x, y=edited(y, rows))}
    found = moves_of(book(history, held="x"))
    assert found.values[-299:, 0] == pytest.approx(RETURNS[1:, 0])
    assert doubts(history) == doubts(history | {"market": "y"}, held="x")
    assert doubts(history) == [f"blank:y:{DAYS[rows][0]}"]


def test_an_unheld_series_adds_no_day_and_raises_no_doubt():
    wild = edited(edited(Y, 50, -3), 90, 1e6)
    found = moves_of(book({"prices": table(x=edited(X, slice(100)), y=wild)}, held="x"))
    assert found.days == DAYS[101:].tolist()


def test_a_price_is_carried_over_a_holiday():
    found = moves_of(book({"prices": table(x=X, y=edited(Y, [10, 11]))}))
    assert found.values[:, 0] == pytest.approx(RETURNS[1:, 0])
    assert found.values[9:12, 1] == pytest.approx([0, 0, Y[12] / Y[9] - 1])


@pytest.mark.parametrize(
    ("key", "x", "y", "until"), [("prices", X, Y, 81), ("moves", *RETURNS.T, 80)]
)
def test_a_start_or_a_proxy_settles_a_late_series(key, x, y, until):
    history = {key: table(x=x, y=edited(y, slice(80)))}
    assert moves_of(book(history | {"start": DAYS[80]})).days == DAYS[until:].tolist()
    found = moves_of(book(history | {"proxies": {"y": "x"}}))
    assert found.values[-299:, 1] == pytest.approx([*RETURNS[1:until, 0], *RETURNS[until:, 1]])


def test_a_proxy_need_only_cover_the_hole():
    prices = table(x=edited(X, slice(100, None)), y=edited(Y, slice(80)))
    history = {"prices": prices, "classes": ["y"], "proxies": {"y": "x"}}
    assert len(moves_of(book(history, held="y")).days) == 299


def test_a_run_that_left_out_blank_dates_still_does():
    history = {"prices": table(x=X, y=edited(Y, [10, 11]))}
    tables = {}
    stored = describe(book(history), lambda name, table: tables.update({name: table}) or name)
    stored = json.loads(json.dumps(stored))
    assert len(moves_of(rebuild(stored, tables.get, [])).days) == 299
    del stored["history"]["skip_blanks"]
    found = moves_of(rebuild(stored, tables.get, []))
    assert found.values[9] == pytest.approx([X[12] / X[9] - 1, Y[12] / Y[9] - 1])


SPLIT = edited(Y, slice(150, None), Y[150:] / 4)
WEEKLY_AT_FIRST = [*range(0, 100, 5), *range(100, 300)]
SATURDAY = np.datetime64("2022-03-05")


@pytest.mark.parametrize(
    ("prices", "code"),
    [
        (table(x=X, y=SPLIT), f"jump:y:{DAYS[150]}"),
        (table(x=X, y=edited(SPLIT, 299, 1e4)), f"jump:y:{DAYS[150]}+{DAYS[299]}"),
        (table(x=X, y=edited(Y, slice(280, None), Y[279])), f"stale:y:{DAYS[280]}"),
        (table(x=X, y=Y[::5].repeat(5)), "stale:y"),
        (table(x=X, y=edited(Y, slice(4, None, 5))), "sparse:y"),
        (table(x=X, y=Y).take([*range(100), *range(130, 300)]), f"gap:{DAYS[99]}"),
        (table(edited(DATES, 299, "2032-02-24"), x=X, y=Y), f"gap:{DAYS[298]}"),
        (table(x=X, y=Y).take(WEEKLY_AT_FIRST), "uneven"),
        (table(edited(DATES, 44, SATURDAY), x=X, y=Y), "weekend"),
        (
            table([f"the {n}. day" for n in range(300)], x=X, y=Y).rename_columns(list("txy")),
            "undated",
        ),
    ],
)
def test_doubtful_prices_are_refused_until_accepted(prices, code):
    assert doubts({"prices": prices}) == [code]


def test_moves_must_span_the_horizon_and_be_fractions():
    five = table(DATES[5:], x=X[5:] / X[:-5] - 1)
    book({"moves": five}, held="x", days=5)
    assert doubts({"moves": five}, held="x") == ["overlap"]
    assert doubts({"moves": table(x=RETURNS[:, 0])}, held="x", days=5) == ["overlap"]
    assert doubts(pnl=table(A=RETURNS[:, 0], B=-RETURNS[:, 0]), days=5) == ["overlap"]
    in_per_cent = table(x=100 * RETURNS[:, 0])
    assert doubts({"moves": in_per_cent.to_pandas()}, held="x") == ["per-cent:x"]


def test_a_history_made_by_hand_means_what_it_says():
    moves = {"day": list(range(10)), "x": [2, -2] * 5}
    scenario = book({"moves": moves}, "x", margin={"confidence": 0.99}, waterfall={"size": 10})
    assert margin(scenario) == 2000
    assert read_moves({"shock": ["crash"], "x": [-3]}, scenario).values.tolist() == [[-3]]


def test_shocks_in_per_cent_are_refused():
    options = {"history": {"prices": table(x=X)}, "held": "x", "waterfall": {"size": 10}}
    shocks = {"shock": ["crash"], "x": [-20]}
    with pytest.raises(fc.InputError) as caught:
        fc.adequacy(book(**options), shocks=shocks)
    assert [problem.code for problem in caught.value.problems] == ["per-cent:x"]
    fc.adequacy(book(**options, accept=["per-cent"]), shocks=shocks)


def test_shocks_may_leave_out_a_class_that_nobody_holds():
    scenario = book({"prices": table(x=X, y=Y)}, held="x")
    assert read_moves({"shock": ["crash"], "x": [-0.2]}, scenario).values.tolist() == [[-0.2, 0]]


def test_tables_may_end_a_month_on_different_days():
    ends = np.arange("2000-02", "2025-02", dtype="datetime64[M]").astype("datetime64[D]") - 1
    prices = [table(ends, x=X), table(np.busday_offset(ends, 0, roll="backward"), y=Y)]
    assert moves_of(book({"prices": prices}, days=21)).values == pytest.approx(RETURNS[1:])


def test_an_impossible_date_is_refused_in_a_short_table_too():
    with pytest.raises(fc.InputError, match=r"row 2: .*no date"):
        book(pnl={"date": ["2022-02-28", "2022-02-30"], "A": [1, -1], "B": [-1, 1]})


def test_a_margin_needs_a_row_in_its_tail():
    history = {"prices": table(x=X, y=Y)}
    book(history, margin={"confidence": 0.99, "lookback": 100})
    assert doubts(history, margin={"confidence": 0.99, "lookback": 99}) == ["thin-tail"]
    assert doubts(history, margin={"confidence": 0.999}) == ["thin-tail"]
    undated = {"prices": table(x=X, y=Y).drop_columns("date").to_pandas()}
    assert doubts(undated, margin={"confidence": 0.999}) == ["thin-tail"]


GERMAN = ["Jan", "Feb", "Mrz", "Apr", "Mai", "Jun", "Jul", "Aug", "Sep", "Okt", "Nov", "Dez"]
FRENCH = [
    "janv.",
    "févr.",
    "mars",
    "avr.",
    "mai",
    "juin",
    "juil.",
    "août",
    "sept.",
    "oct.",
    "nov.",
    "déc.",
]


@pytest.mark.parametrize(
    ("spell", "date_format"),
    [
        (lambda day: f"{day.day}. {GERMAN[day.month - 1]} {day.year}", None),
        (lambda day: f"{day.day}. {GERMAN[day.month - 1]} {day.year}", "%d. %b %Y"),
        (lambda day: f"{day.day}-{FRENCH[day.month - 1]}-{day:%y}", None),
        (lambda day: f"{day:%d%m%Y}", None),
        (lambda day: int(f"{day:%m%d%Y}"), None),
    ],
)
def test_local_dates_are_read_and_sorted(spell, date_format):
    pnl = {"date": list(map(spell, DATES.tolist()))[::-1], "A": RETURNS[:, 0], "B": RETURNS[:, 1]}
    assert moves_of(book(pnl=fc.Source(pnl, date_format=date_format))).days == DAYS.tolist()


def test_days_that_cannot_be_sorted_are_refused():
    pnl = {"A": RETURNS[:, 0], "B": RETURNS[:, 1]}
    polish = [f"{n % 28 + 1} sty {2000 + n // 28}" for n in range(300)]
    assert doubts(pnl={"date": polish} | pnl) == ["unread-dates"]
    assert doubts(pnl={"date": [*DAYS[:-1], "Lehman"]} | pnl) == ["named-days"]


@pytest.mark.parametrize(
    "header",
    [
        "x date,x,,y date,y",
        "Date,x,,Date,y",
        "x,,,y,\nDate,PX_LAST,,Date,PX_LAST",
        "Start Date,1/3/2022,,,\n,x,,,y\n,Last Price,,,Last Price\nDates,PX_LAST,,Dates,PX_LAST",
    ],
)
@pytest.mark.parametrize("classes", [[], ["x", "y"]])
def test_each_series_may_have_its_own_dates(tmp_path, header, classes):
    second = [f"{day},{y}" for day, y in zip(np.delete(DAYS, 7), np.delete(Y, 7), strict=True)]
    rows = [f"{day},{x},,{y}" for day, x, y in zip(DAYS, X, [*second, ","], strict=True)]
    (tmp_path / "prices.csv").write_text("\n".join([header, *rows]))
    found = moves_of(book({"prices": tmp_path / "prices.csv", "classes": classes}))
    assert found.values[:, 0] == pytest.approx(RETURNS[1:, 0])
    assert found.values[8:, 1] == pytest.approx(RETURNS[9:, 1])


def test_moves_with_their_own_dates_are_refused():
    moves = {"x date": DAYS[1:], "x": RETURNS[1:, 0], "y date": DAYS[:-1], "y": RETURNS[1:, 1]}
    assert doubts({"moves": moves}) == ["own-dates:moves"]


def test_a_table_without_rows_is_refused(tmp_path):
    (tmp_path / "prices.csv").write_text("date,x,y\n")
    with pytest.raises(fc.InputError, match="no rows"):
        book({"prices": tmp_path / "prices.csv"})


def test_the_filter_does_not_blow_up_a_pegged_rate():
    dates = np.busday_offset("2015-01-01", np.arange(2000))
    pegged = edited(np.full(2000, 1.9558), [5, 20, 1500, 1990], 1.9557)
    rule = {"confidence": 0.999, "decay": 0.97, "measure": "es", "lookback": 1000}
    scenario = book({"prices": table(dates, x=pegged)}, held="x", margin=rule)
    tick = 1000 * 0.0001 / 1.9558
    assert tick / 10 < margin(scenario) < 5 * tick
    assert max(fc.backtest(scenario).days["initial_margin"].to_pylist()) < 2 * 5 * tick


def test_the_filters_guard_leaves_an_ordinary_series_alone():
    variance = [np.mean(RETURNS[:60] ** 2, axis=0)]
    for move in RETURNS:
        variance.append(0.94 * variance[-1] + 0.06 * move**2)
    assert filtered(RETURNS, 0.94) == pytest.approx(RETURNS * np.sqrt(variance[-1] / variance[:-1]))


@needs_shared
@pytest.mark.parametrize("days", [1, 5])
def test_twenty_years_of_markets_raise_no_doubt_but_oil_in_april_2020(days):
    history = {
        "prices": SHARED / "data/markets_daily_open.csv",
        "differences": ["wti"],
        "durations": {"ust_10y": 8, "ust_2y": 1.9},
    }
    held = ["ust_10y", "ust_2y", "usd_broad_index", "usd_per_eur", "jpy_per_eur", "gbp_per_eur"]
    assert len(moves_of(book(history, held, days)).days) > 5150
    found = doubts(history, [*held, "wti", "brent"], days)
    assert found == ["jump:wti:2020-04-20", "jump:brent:2020-04-21"]
