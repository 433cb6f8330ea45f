"""A CCP's tables of accounts and of days, read rightly or refused with the file and the row."""

import csv
import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fastclear as fc
from fastclear.notes import Doubt

DAYS = [str(day) for day in np.busday_offset("2024-01-02", np.arange(40))]
MOVES = np.random.default_rng(5).normal(0, 0.01, (40, 2)).round(4).tolist()
WIDE = [["day", "rates", "oil"], *([day, *row] for day, row in zip(DAYS, MOVES, strict=True))]
LONG = [["account", "day", "pnl"]]
LONG += [[name, row[0], row[c]] for c, name in ((1, "a"), (2, "b")) for row in WIDE[1:]]
TABLES = {
    "accounts": [["account", "member", "kind", "initial_margin"], ["a", "A", "house", 5]],
    "positions": [["account", "asset_class", "notional"], ["a", "rates", 100], ["b", "oil", -20]],
    "contributions": [["member", "default_fund"], ["A", 3], ["B", 4]],
    "liquidation": [["asset_class", "rate"], ["oil", 0.001]],
    "moves": WIDE,
}
TABLES["accounts"].append(["b", "B", "client", 6])


def save(path, rows, **properties):
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as text:
            csv.writer(text).writerows(rows)
        return path
    book = openpyxl.Workbook()
    for name, value in properties.items():
        setattr(book, name, value)
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


@pytest.fixture(params=[".csv", ".xlsx"])
def load(request, tmp_path):
    """Gives a scenario's CCP, history and notices. The tables that are given come from files.

    Where doubts alone stop the scenario, their codes stand in the place of its notices.
    """

    def load(settings=None, **given):
        tables = {
            key: [dict(zip(head, row, strict=True)) for row in rows]
            for key, (head, *rows) in TABLES.items()
        }
        for key, rows in given.items():
            file = save(tmp_path / f"{key}{request.param}", rows)
            tables[key] = fc.Source(file, **settings or {})
        history = fc.History(moves=tables.pop("moves"))
        waterfall = fc.Waterfall(contributions=tables.pop("contributions"))
        ccp = fc.CCP(name="H", waterfall=waterfall, **tables)
        market = fc.Market(members={"member": ["A", "B", "C"], "pd": [0.01] * 3})
        arrangements = {"x": fc.Arrangement(ccps=[ccp])}
        try:
            scenario = fc.Scenario(market=market, history=history, arrangements=arrangements)
        except fc.InputError as error:
            if not all(isinstance(problem, Doubt) for problem in error.problems):
                raise
            return ccp, history.moves.to_pydict(), [problem.code for problem in error.problems]
        notices = "\n".join(f"{note.code} {note}" for note in scenario.market.notices)
        return ccp, history.moves.to_pydict(), notices

    return load


def columns(rows):
    return {name: list(cells) for name, *cells in zip(*rows, strict=True)}


@pytest.mark.parametrize(
    ("table", "row", "message"),
    [
        ("accounts", ["c", "Z", "house", 1], "unknown member 'Z'"),
        ("accounts", ["A", "A", "house", 1], "listed twice, first in row 2"),
        ("accounts", ["c", "A", "house", -1], "initial_margin is -1"),
        ("accounts", ["c", "A", "omnibus", 1], "kind is 'omnibus'"),
        ("positions", ["z", "oil", 1], "unknown account 'z'"),
        ("positions", ["a", "gold", 1], "unknown asset class 'gold'"),
        ("contributions", ["Z", 1], "unknown member 'Z'"),
        ("contributions", ["C", 1], "'C' is not a member of 'H'"),
        ("contributions", ["A", 1], "listed twice"),
        ("liquidation", ["rates", 5], "5bp"),
        ("moves", [DAYS[0], 0, 0], f"{DAYS[0]} appears twice, first in row 2"),
        ("moves", ["2024-02-30", 0.01, 0.01], "no date"),
    ],
)
def test_a_bad_row_is_named(load, table, row, message):
    rows = [*TABLES[table], row]
    with pytest.raises(fc.InputError, match=rf"{table}\.\w+, row {len(rows)}: .*{message}"):
        load(**{table: rows})


def test_a_blank_move_is_refused(load):
    (code,) = load(moves=[*WIDE, ["2024-02-27", 0.01, None]])[2]
    assert code.split(":")[1] == "oil"


def test_clean_tables_and_an_account_with_no_positions_raise_no_doubt(load):
    accounts = [*TABLES["accounts"], ["idle", "B", "client", 0]]
    assert load(**TABLES | {"accounts": accounts})[1:] == (columns(WIDE), "")


def test_every_table_on_its_own_sheet_of_one_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheets = {"Accounts": TABLES["accounts"], "PnL": PNL, "Moves": WIDE}
    sheets["Positions"] = [["Synthetic"], [], ["account", "rates", "oil"], ["a", 1, 2]]
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := tmp_path / "book.xlsx")
    ccp = fc.CCP(name="H", accounts=file, positions=file, pnl=file)
    assert ccp.positions["notional"].to_pylist() == [1, 2]
    assert ccp.pnl.to_pydict() == columns(PNL)
    assert fc.History(moves=file).moves.to_pydict() == columns(WIDE)


def test_wide_positions_with_totals_that_are_zero(load):
    rows = [["account", "desk", "rates", "oil", "Total"], ["a", "x", 9, None, 9]]
    ccp, _, notices = load(positions=[*rows, ["b", "y", -9, None, -9], ["Total", None, 0, 0, 0]])
    assert ccp.positions.to_pydict() == {
        "account": ["a", "b"],
        "asset_class": ["rates", "rates"],
        "notional": [9, -9],
    }
    assert re.search("skipped-total.*row 4", notices)
    assert re.search("skipped-total.*'Total'", notices)


@pytest.mark.parametrize("error", ["#N/A", "#REF!"])
def test_an_error_is_no_silent_blank(load, error):
    rows = [["account", "rates", "oil"], ["a", 9, error], ["b", -9, error]]
    assert "error-cell:positions:oil" in load(positions=rows)[2]
    accounts = [*TABLES["accounts"], ["c", "B", "client", error]]
    assert "error-cell:accounts:initial_margin" in load(accounts=accounts)[2]


@pytest.mark.parametrize("table", ["positions", "contributions", "liquidation"])
def test_a_table_with_no_rows_is_doubted(load, table):
    assert f"no-rows:{table}" in load(**{table: TABLES[table][:1]})[2]


def test_days_are_sorted(load):
    _, moves, notices = load(moves=[WIDE[0], *WIDE[:0:-1]])
    assert moves == columns(WIDE)
    assert notices.startswith("sorted ")


def test_a_gap_is_named(load):
    assert load(moves=WIDE[:11] + WIDE[21:])[2][0].startswith("gap")


def test_a_class_with_no_column_is_named(load):
    with pytest.raises(fc.InputError, match="'oil'"):
        load(moves=[row[:2] for row in WIDE])


def test_per_cent_for_fractions(load):
    rows = [WIDE[0], *([day, round(100 * x, 2), round(100 * y, 2)] for day, x, y in WIDE[1:])]
    assert "per-cent:oil" in load(moves=rows)[2]
    for _, moves, _ in (
        load({"scale": {"move": 0.01}}, moves=rows),
        load(moves=[["Date", "rates (%)", "oil %"], *rows[1:]]),
    ):
        assert moves["oil"] == pytest.approx(columns(WIDE)["oil"])


def test_statistics_under_the_days_are_no_days(load):
    _, moves, notices = load(moves=[*WIDE, ["Max", *np.max(MOVES, 0)], ["Std dev", 0.01, 0.01]])
    assert moves == columns(WIDE)
    assert "row 42, 43" in notices


@pytest.mark.parametrize("header", ["TradeDate", "Datum", "as of"])
def test_days_under_another_header(load, header):
    rows = [[header, *WIDE[0][1:]], *([int(day.replace("-", "")), *x] for day, *x in WIDE[1:])]
    assert load(moves=rows)[1] == columns(WIDE)


def test_row_numbers_and_dates_are_no_classes(load):
    assert load(moves=[["", *WIDE[0]], *([n, *row] for n, row in enumerate(WIDE[1:]))])[1:] == (
        columns(WIDE),
        "",
    )
    rows = [["date", "account", "rates", "oil"], [20240102, "a", 1, 2], [20240103, "a", 3, 4]]
    assert "snapshots:positions:date" in load(positions=rows)[2]


def test_serial_days_of_1904_and_a_pandas_index(tmp_path):
    zero = datetime.date(1904, 1, 1)
    rows = [[(datetime.date.fromisoformat(day) - zero).days, *x] for day, *x in WIDE[1:]]
    book = save(tmp_path / "moves.xlsx", [WIDE[0], *rows], epoch=CALENDAR_MAC_1904)
    for moves in (book, pd.DataFrame(MOVES, pd.to_datetime(DAYS), WIDE[0][1:])):
        assert fc.History(moves=moves).moves.to_pydict() == columns(WIDE)


PNL = [["day", "a", "b"], *WIDE[1:]]
TURNED = [["account", *DAYS], *map(list, list(zip(*PNL, strict=True))[1:])]


@pytest.mark.parametrize("rows", [LONG, PNL, TURNED, [["Portfolio", "Date", "P&L"], *LONG[1:]]])
def test_pnl_in_each_form(load, rows):
    ccp, _, notices = load(pnl=rows)
    assert (ccp.pnl.to_pydict(), notices) == (columns(PNL), "")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (LONG[:-1], f"'b' is missing 1 of the 40 days: '{DAYS[-1]}'"),
        (PNL[:-1], f"missing 1 of the 40 days of the history: '{DAYS[-1]}'"),
        ([*LONG, LONG[1]], f"row 82: 'a' has a second figure for {DAYS[0]}, after row 2"),
        ([*LONG, ["z", DAYS[0], 1]], "row 82: unknown account 'z'"),
        ([*TURNED, ["z", *TURNED[1][1:]]], "row 4: unknown account 'z'"),
        ([["day", "a", "z"], *PNL[1:]], "header: unknown account 'z'"),
        ([PNL[0], *([day, x, None] for day, x, _ in PNL[1:])], "row 2: b has no value"),
    ],
)
def test_pnl_that_is_not_whole_is_refused(load, rows, message):
    with pytest.raises(fc.InputError, match=message):
        load(pnl=rows)


def test_an_account_that_the_pnl_leaves_out_is_named(load):
    notices = load(pnl=LONG[:41], positions=TABLES["positions"][:2])[2]
    assert "idle-accounts" in notices


@pytest.mark.parametrize("text", ["NaN", "n/a", "null", "-"])
def test_a_word_in_place_of_a_given_figure_is_doubted(load, text):
    accounts = [*TABLES["accounts"], ["c", "B", "client", text], ["d", "B", "client", None]]
    ccp, _, notices = load(
        accounts=accounts, contributions=[["member", "default_fund"], ["A", text]]
    )
    assert ccp.accounts["initial_margin"].to_pylist() == [5, 6, None, None]
    assert {"no-figure:accounts", "no-figure:contributions"} <= set(notices)

    wide = [["account", "rates", "oil"], ["a", 100, text], ["b", text, 200]]
    ccp, _, notices = load(positions=wide)
    assert sorted(ccp.positions["notional"].to_pylist()) == [100, 200]
    # A dash is an accountant's zero.
    assert ("no-figure:positions" in notices) == (text != "-")


def test_a_bad_tick_in_moves_is_doubted(load):
    rows = [*WIDE[:9], [DAYS[8], -0.99, 0.01], *WIDE[10:]]
    assert f"jump:rates:{DAYS[8]}" in load(moves=rows)[2]


def test_a_very_wide_table_under_titles(tmp_path):
    names = [f"a{n}" for n in range(1500)]
    values = np.random.default_rng(1).normal(0, 50, (40, 1500)).round(2)
    titles = [["Daily P&L", *[""] * 1500]] * 60
    rows = [[day, *row] for day, row in zip(DAYS, values.tolist(), strict=True)]
    file = save(tmp_path / "pnl.csv", [*titles, ["day", *names], *rows])
    ccp = fc.CCP(name="H", accounts={"account": names, "member": ["A"] * 1500}, pnl=file)
    np.testing.assert_array_equal(np.array(ccp.pnl.columns[1:]).T, values)


def test_a_missing_pd_stays_blank_unless_it_is_filled():
    members = {"member": ["A", "B"]}
    assert fc.Market(members=members).members["pd"].to_pylist() == [None, None]
    filled = fc.Market(members=fc.Source(members, fill={"annual_pd": 0.01}), horizon_days=126)
    assert filled.members["pd"].to_pylist() == pytest.approx([1 - 0.99**0.5] * 2)


@pytest.mark.parametrize("days", [3, 40])
def test_named_scenarios_may_follow_dates_if_accepted(load, days):
    _, moves, notices = load(moves=[*WIDE[: days + 1], ["Rates +200bp", -0.03, 0.01]])
    assert moves["day"] == [*DAYS[:days], "Rates +200bp"]
    # Among a few dates, labels may all be names of scenarios.
    assert isinstance(notices, list) == (days == 40)


@pytest.mark.parametrize("day", ["2024-13-45", "31 Feb 2024", "2O24-03-01", "?"])
def test_a_slip_in_a_date_is_no_scenario(load, day):
    with pytest.raises(fc.InputError, match=r"row 42: day is .* no date"):
        load(moves=[*WIDE, [day, 0.01, 0.01]])


def test_an_export_of_several_ccps_is_doubted(load):
    rows = [["member", "default_fund", "CCP"], ["A", 3, "H"], ["B", 4, "Other"]]
    assert "several-ccps:contributions:CCP" in load(contributions=rows)[2]
    ccp, _, notices = load({"where": {"CCP": "H"}}, contributions=rows)
    assert ccp.waterfall.contributions["default_fund"].to_pylist() == [3]
    assert "CCP" not in notices


def test_where_chooses_among_the_dates_of_pnl_under_any_header():
    books = ["2025-09-29", "2025-09-30"]
    pnl = {"Business Date": books * 2, "day": [DAYS[0]] * 2 + [DAYS[1]] * 2, "a": [1, 2, 3, 4]}
    source = fc.Source(pnl, where={"as_of": books[:1]})
    ccp = fc.CCP(name="H", accounts=[{"account": "a", "member": "A"}], pnl=source)
    assert ccp.pnl["a"].to_pylist() == [1, 3]
