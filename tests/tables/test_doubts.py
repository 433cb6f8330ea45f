"""An input is read, refused or noted, and each refusal's cure leads to the right figure."""

import math
import re
import tomllib
import zipfile

import openpyxl
import pandas as pd
import pytest
from test_misreads import rewrite, save

import fastclear as fc

MEMBERS = {"member": ["A", "B"], "pd": [0.01, 0.01]}
CLASSES = {"asset_class": ["rates"], "volatility": [0.01]}
TRADES = {
    "member": ["A", "A"],
    "counterparty": ["B", "B"],
    "asset_class": ["rates", "rates"],
    "notional": [100, 30],
}
ACCOUNTS = {"account": ["a", "b"], "member": ["A", "B"]}
NET = {"account": ["a", "b"], "rates": [1000, -1000]}


def scenario(accept=(), ccp=None, margin=None, **market):
    market = {"members": MEMBERS, "classes": CLASSES, "positions": TRADES} | market
    ccps = [{"name": "H", "accounts": ACCOUNTS, "positions": NET} | ccp] if ccp else []
    arrangement = {"ccps": ccps, "margin": margin or {}}
    return fc.Scenario(market=market, arrangements={"x": arrangement}, accept=accept)


def refused(make, *arguments, **keys):
    with pytest.raises(fc.InputError) as error:
        make(*arguments, **keys)
    return [problem.code for problem in error.value.problems]


def margins(*amounts):
    """Six accounts, as an export gives them."""
    names = {"account": list("abcdef"), "member": ["A", "B"] * 3}
    return {
        "accounts": pd.DataFrame(names | {"initial_margin": list(amounts) * 3}),
        "positions": {"account": names["account"], "rates": [1000, -1000] * 3},
    }


def fund(**amounts):
    table = pd.DataFrame({"member": list(amounts), "default_fund": list(amounts.values())})
    return {"waterfall": {"contributions": table}}


DOUBTED = {
    "side:positions:Leg": {"positions": TRADES | {"Leg": ["Pay", "Receive"]}},
    "currency:positions:ccy": {"positions": TRADES | {"ccy": ["USD", "JPY"]}},
    "unit:positions:in": {"positions": TRADES | {"in": ["thousands", "millions"]}},
    "snapshots:positions:COB": {"positions": TRADES | {"COB": ["Q1", "Q2"]}},
    "snapshots:positions:x": {"positions": TRADES | {"x": ["2025-03-31", "2025-06-30"]}},
    "options:positions:P/C": {"positions": TRADES | {"P/C": ["", "P"]}},
    "options:positions:product": {"positions": TRADES | {"product": ["Swap", "Payer swaption"]}},
    "bare-number:members:pd": {"members": MEMBERS | {"pd": ["1%", "0.5"]}},
    "no-figure:members": {"members": MEMBERS | {"recovery": ["0.4", "n/a"]}},
    "unused:members:Expected recovery": {"members": MEMBERS | {"Expected recovery": [0.4, 0.4]}},
    "names-alike:members:creditsa": {
        "members": MEMBERS | {"parent": ["Crédit S.A.", "Credit SA"]},
        "group_by": "parent",
    },
    "outside-group": {"members": MEMBERS | {"parent": [None, "A"]}, "group_by": "parent"},
    "volatility-size": {
        "classes": pd.DataFrame(CLASSES | {"volatility": [0.6]}),
        "horizon_days": 5,
    },
    "two-pds": {"members": MEMBERS | {"annual_pd": [0.01, 0.01]}},
    "period:classes:volatility": {"classes": {"asset_class": ["rates"], "3M vol": [0.1]}},
    "mixed-units:multiple": {
        "members": MEMBERS | {"Capital (USD bn)": [1, 2]},
        "positions": {k.replace("notional", "Notional (USD m)"): v for k, v in TRADES.items()},
    },
    "margin-period:x": {"horizon_days": 252, "volatility_days": 5},
    "unused:accounts:IM": {"ccp": {"accounts": ACCOUNTS | {"IM": [25, 25]}}},
    "unused:accounts:Cat": {"ccp": {"accounts": ACCOUNTS | {"Cat": ["H", "Client"]}}},
    "blank-margin:H": {"ccp": margins(25, None)},
    "amount-size:H:initial_margin": {"ccp": margins(0.025, 0.025)},
    "amount-size:H:default_fund": {"ccp": margins(25, 25) | fund(A=15000, B=15000)},
}


@pytest.mark.parametrize("code", DOUBTED)
def test_a_doubt_stops_a_scenario_until_it_is_accepted(code):
    assert refused(scenario, **DOUBTED[code]) == [code]
    accepted = scenario(code.split(":")[0], **DOUBTED[code]).replace(unit="EUR")
    assert f"accepted:{code}" in [note.code for note in fc.check(accepted).notes]
    assert refused(accepted.replace, accept=()) == [code]


def test_doubts_are_raised_together():
    keys = (
        DOUBTED["bare-number:members:pd"]
        | DOUBTED["side:positions:Leg"]
        | DOUBTED["margin-period:x"]
    )
    codes = ["bare-number:members:pd", "side:positions:Leg", "margin-period:x"]
    assert refused(scenario, **keys) == codes


@pytest.mark.parametrize(
    "keys",
    [
        {"positions": TRADES | {"Trade date": ["2025-03-31", "2025-06-30"], "ccy": ["USD"] * 2}},
        {"positions": TRADES | {"as_of": ["2025-03-31"] * 2, "Strike": [0, None]}},
        {"members": MEMBERS | {"market_cap": [9000, 400], "rating": ["A+", "A-"]}},
        {"members": MEMBERS | {"rating": ["A+", "A-"]}, "group_by": "rating"},
        {"ccp": margins(25, 0) | fund(A=5)},
        {"ccp": {"accounts": ACCOUNTS | {"initial_margin": [1e6, None]}} | fund(A=1e6)},
        {"classes": CLASSES | {"volatility": [4]}, "horizon_days": 252},
        {"horizon_days": 252, "volatility_days": 5, "margin": {"period_days": 5}},
    ],
)
def test_ordinary_tables_are_not_doubted(keys):
    assert not scenario(**keys).market.notices


def test_either_of_two_pds_can_be_chosen():
    def pds(members):
        return scenario(members=members, horizon_days=21).market.members

    both = MEMBERS | {"annual_pd": [0.24, 0.24]}
    assert pds(fc.Source(both, ignore="annual_pd"))["pd"].to_pylist() == [0.01, 0.01]
    ours = pds(fc.Source(both, ignore="pd"))
    assert ours["pd"].to_pylist() == pytest.approx([1 - 0.76 ** (1 / 12)] * 2)
    assert pds(ours.set_column(1, "pd", [[0.3, 0.3]]))["pd"].to_pylist() == [0.3, 0.3]


def test_a_saved_run_is_never_doubted_again(tmp_path, monkeypatch):
    fc.simulate(
        scenario(["jump"], horizon_days=5, volatility_days=1), paths=100, out=tmp_path / "run"
    )
    monkeypatch.setattr("fastclear.model.plausible._LONG_HORIZON", 1)  # as a later release might
    assert refused(scenario, horizon_days=5, volatility_days=1) == ["margin-period:x"]
    assert "jump" in fc.read(tmp_path / "run").scenario.replace(unit="EUR").accept


def test_check_lists_the_unused_columns_of_every_table():
    ccp = {"accounts": ACCOUNTS | {"desk": ["x", "y"]}}
    notes = fc.check(scenario(ccp=ccp, members=MEMBERS | {"LEI": ["1", "2"]})).notes
    codes = {note.code for note in notes}
    assert {"unused-columns:members", "unused-columns:accounts at H"} <= codes


@pytest.mark.parametrize(
    ("header", "cell", "days"),
    [("Volatility (annual)", 0.2, 252), ("Annualised vol (%)", 20, 252), ("vol_daily", 0.2, 1)],
)
def test_a_stated_period_follows_the_horizon(header, cell, days):
    market = scenario(classes={"asset_class": ["rates"], header: [cell]}, horizon_days=5).market
    for each in (market, market.replace(horizon_days=10)):
        volatility = 0.2 * math.sqrt(each.horizon_days / days)
        assert each.classes["volatility"][0].as_py() == pytest.approx(volatility)


@pytest.mark.parametrize(
    ("header", "cells", "settings"),
    [
        ("LGD", [0.6, None], {}),
        ("Loss given default (%)", [60, 100], {}),
        ("LGD", [0.6, 1], {"columns": {"recovery": "LGD"}}),
    ],
)
def test_a_loss_given_default_is_converted(header, cells, settings):
    market = scenario(members=fc.Source(MEMBERS | {header: cells}, **settings)).market
    assert market.members["recovery"].to_pylist() == pytest.approx([0.4, 0])


def net(table, **settings):
    trades = {key: TRADES[key] for key in ("member", "counterparty", "asset_class")}
    return scenario(positions=fc.Source(trades | table, **settings)).market.book.notional.tolist()


RATES = {"fx": {"ccy": {"USD": 1, "JPY": 0.01}}, "notional": "[lots] * [price] * [fx]"}


def test_columns_can_be_derived():
    sides = {"Long Qty": [1000, None], "Short Qty": [300, 50]}
    assert net(sides, derive={"notional": "[Long Qty] - [Short Qty]"}) == [650]
    assert refused(net, sides, columns={"notional": "Short Qty"}) == ["one-side:positions"]
    assert net({"lots": [2, -3], "price": [50, 1000], "ccy": ["usd", "JPY"]}, derive=RATES) == [70]
    accounts = fc.Source(
        ACCOUNTS | {"x": [1, 2]}, derive={"kind": {"x": {1: "house", 2: "client"}}}
    )
    assert fc.CCP(name="H", accounts=accounts).accounts["kind"].to_pylist() == ["house", "client"]


def test_derive_knows_a_column_by_the_name_that_columns_gives_it():
    kinds = {"H": "house", "ISA": "client"}
    for column in ("kind", "Type"):
        accounts = fc.Source(
            ACCOUNTS | {"Type": list(kinds)},
            columns={"kind": "Type"},
            derive={"kind": {column: kinds}},
        )
        found = fc.CCP(name="H", accounts=accounts).accounts["kind"].to_pylist()
        assert found == ["house", "client"]


def test_the_advice_on_account_types_maps_them():
    typed = ACCOUNTS | {"Type": ["H", "OSA"]}
    with pytest.raises(fc.InputError) as error:
        fc.CCP(name="H", accounts=fc.Source(typed, columns={"kind": "Type"}))
    advice = re.search(r"derive = \{.*\}", str(error.value))[0].replace("KIND", "client")
    accounts = fc.Source(typed, columns={"kind": "Type"}, **tomllib.loads(advice))
    assert fc.CCP(name="H", accounts=accounts).accounts["kind"].to_pylist() == ["house", "client"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"ccy": ["USD", "GBP"]}, "ccy is 'GBP'"), ({"price": [5, None]}, "'price'")],
)
def test_a_row_that_cannot_be_derived_names_its_cause(change, cause):
    with pytest.raises(fc.InputError, match=f"notional cannot be derived.*{cause}"):
        net({"lots": [2, 3], "price": [5, 7], "ccy": ["USD", "JPY"]} | change, derive=RATES)


def test_lots_are_not_taken_for_an_amount_beside_their_price():
    futures = {"Net Qty": [2, 3], "Settlement Price": [50, 100]}
    assert refused(net, futures, columns={"notional": "Net Qty"}) == ["lots:positions"]
    assert refused(net, futures, derive={"notional": "10 * [Net Qty]"}) == ["lots:positions"]
    assert net(futures, derive={"notional": "[Net Qty] * [Settlement Price]"}) == [400]


def test_the_advice_on_a_multiplier_multiplies_by_it():
    sized = {"notional": [2, 3], "Multiplier": [10, 100]}
    with pytest.raises(fc.InputError) as error:
        net(sized)
    advice = tomllib.loads(re.search(r'"notional" = ".*?"', str(error.value))[0])
    assert net(sized, derive=advice) == [320]


@pytest.mark.parametrize("short", [[300, 50], [-300, -50]])
def test_the_advice_on_long_and_short_columns_nets_them(short):
    sides = {"Long": [1000, 0], "Short": short}
    with pytest.raises(fc.InputError) as error:
        net(sides)
    advice = tomllib.loads(re.search(r"derive = \{.*\}", str(error.value))[0])
    assert net(sides, **advice) == [650]


def test_the_advice_on_currencies_converts_every_class():
    wide = NET | {"rates": [100, -10], "oil": [5, -20], "ccy": ["JPY", "USD"]}
    (doubt,) = fc.CCP(name="H", accounts=ACCOUNTS, positions=wide)._rows["positions"].notices
    advice = tomllib.loads(re.search(r"derive = \{.*\}", doubt)[0].replace("RATE", "2"))
    ccp = fc.CCP(name="H", accounts=ACCOUNTS, positions=fc.Source(wide, **advice))
    assert ccp.positions["notional"].to_pylist() == [200, 10, -20, -40]
    half = fc.Source(TRADES | {"ccy": ["JPY", "USD"]}, derive={"fx": RATES["fx"]})
    assert refused(scenario, positions=half) == ["unused:positions:fx"]


@pytest.mark.parametrize(
    "change", [{"ccy": ["USD", "CHF"]}, {"price": [50, None]}, {"lots": ["2", "#REF!"]}]
)
def test_a_row_that_cannot_be_derived_is_refused_if_it_is_used(change):
    table = {"lots": [2, -3], "price": [50, 1000], "ccy": ["USD", "JPY"], "n": [1, 2]} | change
    with pytest.raises(fc.InputError, match="row 2"):
        net(table, derive=RATES)
    assert net(table, derive=RATES, where={"n": 1}) == [100]


@pytest.mark.parametrize("formula", ["a - b", "[a] ** 2", "abs([a])", "[c]", "[a] -", "3"])
def test_a_formula_that_cannot_be_read_is_refused(formula):
    with pytest.raises(fc.InputError, match="derive"):
        net({"a": [1, 2], "b": [3, 4]}, derive={"notional": formula})


GROUPS = [["member", "pd", "parent"], ["A", 0.01, "G"], ["B", 0.01, None], ["C", 0.01, None]]


def edited(path, rows, change):
    book = openpyxl.load_workbook(save(path, rows))
    change(book.active)
    book.save(path)
    return path


@pytest.mark.parametrize("far", [False, True])
def test_merged_cells_fill_their_range(tmp_path, far):
    def merge(sheet):
        for cells in ("A1:C1", "C11:C12", "A15:C15"):
            sheet.merge_cells(cells)
        sheet["XFD900000"] = "x" if far else None

    rows = [["Synthetic"], *[[]] * 8, *GROUPS, [], ["Source: our books"]]
    file = edited(tmp_path / "members.xlsx", rows, merge)
    market = scenario(members=fc.Source(file), group_by="parent").market
    assert market.members["parent"].to_pylist() == ["G", "G", None]


def test_merged_cells_in_an_ods_file(tmp_path):
    def cell(text):
        span = ' table:number-rows-spanned="2"' if text == "G" else ""
        filled = f'<table:table-cell office:value-type="string"{span}><text:p>{text}</text:p>'
        return f"{filled}</table:table-cell>" if text else "<table:covered-table-cell/>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in GROUPS)
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("table", "office", "text")
    )
    with zipfile.ZipFile(file := tmp_path / "members.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr(
            "content.xml", f'<table:table {spaces} table:name="T">{rows}</table:table>'
        )
    market = scenario(members=file, group_by="parent").market
    assert market.members["parent"].to_pylist() == ["G", "G", None]


@pytest.mark.parametrize(
    ("form", "held"), [('0.00"%"', 1), ("0.00\\%", 1), ("0.00%", 0.01), ('0" bp"', 100)]
)
def test_a_cell_counts_as_it_is_shown(tmp_path, form, held):
    def show(sheet):
        sheet["B2"].number_format = sheet["B3"].number_format = form

    file = edited(tmp_path / "members.xlsx", [["member", "pd"], ["A", held], ["B", held]], show)
    assert scenario(members=file).market.members["pd"].to_pylist() == [0.01, 0.01]


def test_one_saved_value_vouches_for_no_other_formula(tmp_path):
    file = save(tmp_path / "members.xlsx", [["member", "pd"], ["A", "=1/100"], ["B", "=2/100"]])
    rewrite(file, rb"1/100</f><v ?(/>|></v>)", b"1/100</f><v>0.01</v>")
    rewrite(file, rb"2/100</f><v ?(/>|></v>)", b"2/100</f><v>0</v>")
    assert refused(scenario, members=file) == ["uncalculated:members"]
    # A spreadsheet drops this request once it has calculated.
    rewrite(file, rb' fullCalcOnLoad="1"', b"")
    assert not scenario(members=file).market.notices


def test_another_code_page_is_doubted(tmp_path):
    file = tmp_path / "members.csv"
    file.write_bytes("member,pd\nA,0.01\nB,0.01\nЛипнякдплшщ,0.01\n".encode("cp1251"))
    assert refused(scenario, members=file) == ["encoding"]
