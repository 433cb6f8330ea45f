"""Prices with a row for each date and instrument give what the same prices side by side do."""

import numpy as np
import pyarrow as pa
import pytest

import fastclear as fc
from fastclear.cli import main

NAMES = ["equity", "rates", "Total"]
DAYS = np.busday_offset("2024-01-01", np.arange(300)).astype(str).tolist()
PRICES = (100 * np.exp(np.random.default_rng(3).normal(0, 0.01, (3, 300)).cumsum(axis=1))).round(4)
WIDE = {"date": DAYS} | dict(zip(NAMES, PRICES.tolist(), strict=True))


def written(folder, header, row="{day},{name},{price}", lacking=()):
    rows = [
        row.format(day=day, name=name, price=WIDE[name][t], ccy="USD" if n else "EUR")
        for t, day in enumerate(DAYS)
        for n, name in enumerate(NAMES)
        if (name, t) not in lacking
    ]
    file = folder / "prices.csv"
    file.write_text("\n".join([header, *rows]) + "\n")
    return file


def prices(given, **options):
    return fc.History(prices=given, **options).prices.to_pydict()


@pytest.mark.parametrize("options", [{}, {"market": "equity"}, {"classes": ["Rates"]}])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,instrument,price", "{day},{name},{price}"),
        ("Series,Date,Level", "{name},{day},{price}"),
        (
            "Business Date,Contract,Ccy,Prev Settle,Settlement Price,Volume",
            "{day},{name},{ccy},1,{price},7",
        ),
    ],
)
def test_long_prices_are_the_wide_ones(tmp_path, header, row, options):
    assert prices(written(tmp_path, header, row), **options) == prices(WIDE, **options)


def test_rows_may_come_in_any_order_and_a_missing_row_is_a_blank():
    long = pa.table(
        {"date": DAYS * 3, "instrument": np.repeat(NAMES, 300), "price": PRICES.ravel()}
    )
    kept = np.random.default_rng(1).permutation(np.delete(np.arange(900), 310))
    rates = [None if t == 10 else price for t, price in enumerate(WIDE["rates"])]
    assert prices(long.take(kept)) == prices(WIDE | {"rates": rates})


def test_an_unclear_column_is_asked_for_and_can_be_named(tmp_path, capsys):
    file = written(tmp_path, "Date,Ticker,Close,Adj Close", "{day},{name},1,{price}")
    with pytest.raises(fc.InputError, match=r"'Close'.*'Adj Close'.*columns = \{ price"):
        prices(file)
    assert prices(fc.Source(file, columns={"price": "Adj Close"})) == prices(WIDE)
    with pytest.raises(SystemExit) as ended:
        main(["calibrate", str(file), "--market", "equity", "--column", "price=Adj Close"])
    assert ended.value.code == 0, capsys.readouterr().err


def test_where_chooses_instruments(tmp_path):
    file = written(tmp_path, "Date,Ticker,Close")
    found = prices(fc.Source(file, where={"Ticker": ["equity", "rates"]}))
    assert list(found) == ["date", "equity", "rates"]
    assert prices(fc.Source(file, where={"Ticker": "rates"}))["Close"] == WIDE["rates"]


def test_a_second_price_names_both_rows(tmp_path):
    file = written(tmp_path, "date,instrument,price")
    file.write_text(file.read_text() + "2024-01-01,rates,99\n")
    with pytest.raises(fc.InputError, match=r"row 902: 'rates' .* 2024-01-01.* row 3"):
        prices(file)


def test_a_bad_price_is_placed_in_its_own_row(tmp_path):
    file = written(tmp_path, "date,instrument,price")
    file.write_text(file.read_text().replace(f"rates,{WIDE['rates'][2]}", "rates,-1"))
    with pytest.raises(fc.InputError, match="row 9: 'rates'"):
        fc.calibrate(file, market="equity")


def test_calibration_is_that_of_the_wide_table(tmp_path):
    long = fc.calibrate(written(tmp_path, "date,instrument,price"), market="equity")
    assert long.classes.equals(fc.calibrate(WIDE, market="equity").classes)
