"""Price series that could give a wrong volatility in silence."""

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fastclear as fc

DAYS = np.busday_offset("2024-01-01", np.arange(200))
RETURNS = np.random.default_rng(3).normal(0, 0.01, (200, 2))
PRICES = 100 * np.exp(RETURNS.cumsum(axis=0))
DAILY = RETURNS[1:, 1].std(ddof=1)


def fit(source, **options):
    result = fc.calibrate(source, market="index", **{"horizon_days": 1} | options)
    return result.regression["volatility"].to_pylist(), "\n".join(result.notes)


def doubt(source, **options):
    with pytest.raises(fc.InputError) as caught:
        fit(source, **options)
    (problem,) = caught.value.problems
    fit(source, **options, accept=[problem.code])
    return problem.code


def table(values=PRICES, days=DAYS, name="stock"):
    return {"date": days, "index": values[:, 0], name: values[:, 1]}


def test_clean_prices_raise_no_doubt_but_the_market_is_no_class():
    volatility, notes = fit(table())
    assert volatility == pytest.approx([DAILY])
    assert "'index' is the market factor, and not one of the classes" in notes
    assert "not one of" not in fit(table(), classes=["index", "stock"])[1]


@pytest.mark.parametrize(
    ("rows", "factor"), [(slice(100, None), 0.01), (slice(100, None), 1 / 1.5), (100, 10)]
)
def test_a_change_of_unit_a_split_or_a_bad_tick_is_named_with_its_day(rows, factor):
    prices = PRICES.copy()
    prices[rows, 1] *= factor
    assert doubt(table(prices)) in [f"jump:stock:{day}" for day in DAYS[100:102]]


def test_a_code_for_a_missing_return_is_named():
    returns = RETURNS.copy()
    returns[50, 1] = -0.9999
    assert doubt(table(returns), values="returns") == f"jump:stock:{DAYS[50]}"


def test_weekends_that_were_filled_in_are_left_out():
    days = np.arange(DAYS[0], DAYS[-1] + 1)
    volatility, notes = fit(table(PRICES[DAYS.searchsorted(days, "right") - 1], days))
    assert volatility == pytest.approx([DAILY])
    assert "left out, 78 in all" in notes


@pytest.mark.parametrize("days", [DAYS[0] + np.arange(200), DAYS - 1])
def test_weekends_on_which_prices_move_count_with_a_note(days):
    volatility, notes = fit(table(days=days))
    assert volatility == pytest.approx([DAILY])
    assert "count as trading days" in notes


@pytest.mark.parametrize(
    ("header", "dashes"),
    [("Price,Close,Close\nTicker,index,stock\nDate,,", "-"), ("TradeDate,index,stock", "")],
)
def test_weekly_dates_are_found(tmp_path, header, dashes):
    weeks = (str(day).replace("-", dashes) for day in DAYS[0] + 7 * np.arange(200))
    rows = (f"{day},{index},{stock}" for day, (index, stock) in zip(weeks, PRICES, strict=True))
    (tmp_path / "prices.csv").write_text("\n".join([header, *rows]))
    assert fit(tmp_path / "prices.csv", horizon_days=5)[0] == pytest.approx([DAILY])


@pytest.mark.parametrize("name", ["ust_10y", "DGS10", "Bund yield"])
def test_a_yield_that_is_read_as_a_price_is_refused(name):
    yields = table(PRICES / [1, 25], name=name)
    assert doubt(yields) == f"yield:{name}"
    fit(yields, durations={name: 8})


def test_serial_dates_in_a_workbook_that_counts_from_1904(tmp_path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["date", "index", "stock"])
    for serial, row in zip((DAYS - np.datetime64("1904-01-01")).astype(int), PRICES, strict=True):
        book.active.append([serial, *row])
    book.save(tmp_path / "prices.xlsx")
    assert fc.calibrate(tmp_path / "prices.xlsx", market="index").start == "2024-01-01"
