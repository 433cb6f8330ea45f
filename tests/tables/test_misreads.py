"""Input that could give a wrong figure in silence is read rightly, or gets a notice."""

import csv
import re
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import fastclear as fc
from fastclear.tables.values.numbers import Figures

ORE = Path(__file__).parents[2].parent / "shared" / "data" / "ore"
MEMBERS = [{"member": name, "pd": 0.01} for name in "ABC"]
CLASSES = [{"asset_class": name, "volatility": 0.01} for name in ("rates", "fx")]
HEAD = ["member", "counterparty", "asset_class", "notional"]
PDS = [["member", "pd"], ["A", 0.01], ["B", 0.02], ["C", 0.03]]
TRADE = ["A", "B", "rates", 100]


def save(path, rows=None, hidden=(), **sheets):
    if path.suffix == ".csv":
        with path.open("w", newline="", encoding="utf-8") as text:
            csv.writer(text).writerows(rows)
        return path
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, grid in (sheets or {"Sheet1": rows}).items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in grid:
            sheet.append(row)
    book.save(path)
    return path


def rewrite(path, old, new):
    """Change a workbook's XML, to make what openpyxl does not write."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(re.search(old, xml) for xml in parts.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, re.sub(old, new, xml))


@pytest.fixture
def book(tmp_path):
    return tmp_path / "table.xlsx"


@pytest.fixture(params=["table.csv", "table.xlsx"])
def file(request, tmp_path):
    return tmp_path / request.param


def coded(notices):
    return "\n".join(f"{note.code} {note}" for note in notices)


def pds(file, **settings):
    """The members' default probabilities as read, and the notices."""
    trades = [dict(zip(HEAD, TRADE, strict=True))]
    market = fc.Market(members=fc.Source(file, **settings), classes=CLASSES, positions=trades)
    return market.members["pd"].to_pylist(), coded(market.notices)


def notionals(file, **settings):
    """The net position of each pair in each class, in order of size, and the notices."""
    market = fc.Market(members=MEMBERS, classes=CLASSES, positions=fc.Source(file, **settings))
    return sorted(market.book.notional.tolist()), coded(market.notices)


def test_a_visible_sheet_wins_over_a_fuller_hidden_one(book):
    old = [["member", "pd", "recovery"], *([name, 0.2, 0.4] for name in "ABC")]
    save(book, hidden=["Old"], Current=PDS, Old=old)
    values, notices = pds(book)
    assert values == [0.01, 0.02, 0.03]
    assert re.search("'Current'.*'Old'.*sheet = ", notices)
    assert pds(book, sheet="Old") == ([0.2] * 3, "")


def test_a_second_sheet_that_fits_is_named(book):
    save(book, Q1=[[*HEAD, "desk"], [*TRADE, "x"]], Notes=[["Synthetic"]])
    assert 'sheet = "Q1"' in notionals(book)[1]
    save(book, Q1=[HEAD, TRADE], Q2=[HEAD, TRADE])
    with pytest.raises(fc.InputError, match="any of 'Q1', 'Q2'"):
        notionals(book)


def test_a_row_of_errors_does_not_vanish(book):
    values, notices = notionals(save(book, [HEAD, TRADE, ["#REF!"] * 4]))
    assert values == [100]
    assert re.search("row 3.*#REF!", notices)


@pytest.mark.parametrize("row", [["A", "C", "rates", "#DIV/0!"], ["A", "#N/A", "rates", 5]])
def test_an_error_in_a_trade_is_refused(file, row):
    with pytest.raises(fc.InputError, match=r"row 3: \w+ is the error #"):
        notionals(save(file, [HEAD, TRADE, row]))


def test_an_error_in_a_where_column_gets_a_notice(file):
    save(file, [[*HEAD, "desk"], [*TRADE, "x"], ["A", "C", "rates", 5, "#N/A"]])
    values, notices = notionals(file, where={"desk": "x"})
    assert values == [100]
    assert re.search("row 3.*#N/A", notices)
    assert notionals(file, where={"desk": ["x", "#N/A"]}) == ([5, 100], "")


def test_formulas_that_were_never_calculated(book):
    save(book, [*PDS[:3], ["C", "=3/100"]])
    trades = [dict(zip(HEAD, TRADE, strict=True))]
    market = {"members": book, "classes": CLASSES, "positions": trades}
    with pytest.raises(fc.InputError, match=r"pd in row 4.*formula that was never calculated"):
        fc.Scenario(market=market, arrangements={"bilateral": {}})
    rewrite(book, rb"</f><v ?/>|</f><v></v>", b"</f><v>0</v>")
    assert re.search("uncalculated:members.*row 4", pds(book)[1])
    rewrite(book, rb"</f><v>0</v>", b"</f><v>0.03</v>")
    assert pds(book) == ([0.01, 0.02, 0.03], "")


@pytest.mark.parametrize(
    ("header", "sold", "bought"),
    [
        ("Pay/Receive", "Pay", "Receive"),
        ("PayRec", "P", "R"),
        ("B/S", "S", "B"),
        ("sign", -1, 1),
        ("leg", "short", "long"),
        ("Direction", "Verkauf", "Kauf"),
        ("is_payer", "yes", "no"),
        ("entry", "DR", "CR"),
    ],
)
def test_a_column_of_sides_gets_a_notice_whose_setting_applies_it(file, header, sold, bought):
    save(file, [[*HEAD, header], [*TRADE, bought], ["A", "B", "rates", 30, sold]])
    values, notices = notionals(file)
    assert values == [130]
    assert f'negative_where = {{ "{header}" = "{sold}" }}' in notices
    assert "\n" not in notices
    assert notionals(file, negative_where={header: sold}) == ([70], "")
    assert notionals(file, ignore=[header]) == ([130], "")


@pytest.mark.parametrize(
    ("row", "side", "message"),
    [
        ([30, ""], "Pay", "row 3: side gives no side"),
        ([-30, "Pay"], "Pay", "row 3: notional has a sign of its own"),
        ([30, "Pay"], "Sell", "no row has side = 'Sell'"),
    ],
)
def test_a_side_that_cannot_be_applied_is_refused(file, row, side, message):
    save(file, [[*HEAD, "side"], [*TRADE, "Receive"], [*TRADE[:3], *row]])
    with pytest.raises(fc.InputError, match=message):
        notionals(file, negative_where={"side": side})


def test_amounts_that_carry_their_side_raise_no_doubt(file):
    save(file, [[*HEAD, "side"], [*TRADE, "Buy"], [*TRADE[:3], -30, "Sell"]])
    assert notionals(file) == ([70], "")


@pytest.mark.parametrize(
    ("header", "one", "other", "doubt"),
    [
        ("currency", "USD", "JPY", "currency"),
        ("in", "EUR", "GBP", "currency"),
        ("CcyCode", 840, 392, "currency"),
        ("unit", "m", "bn", "unit"),
        ("status", "live", "cancelled", "status"),
    ],
)
def test_a_column_that_changes_the_meaning_gets_a_notice(file, header, one, other, doubt):
    save(file, [[*HEAD, header], [*TRADE, one], [*TRADE, other]])
    assert notionals(file)[1].startswith(f"{doubt}:positions:{header} ")
    assert notionals(file, where={header: one}) == ([100], "")
    assert notionals(save(file, [[*HEAD, header], [*TRADE, one], [*TRADE, one]])) == ([200], "")


def test_joined_exports_are_each_read_by_their_own_header(file):
    second = [["Counterparty", "Member", "Notional", "Asset Class"], ["B", "A", 30, "rates"]]
    values, notices = notionals(save(file, [HEAD, TRADE, *second, HEAD, TRADE]))
    assert values == [230]
    assert re.match("second-header.*row 3", notices)


@pytest.mark.parametrize("row", [["Average", 0.02], ["Total", 0.06], ["Grand Total", 0.5]])
def test_a_row_that_sums_up_members_is_no_member(file, row):
    values, notices = pds(save(file, [*PDS, row]))
    assert values == [0.01, 0.02, 0.03]
    assert "row 5" in notices


def test_a_member_may_be_called_total(file):
    values, notices = pds(save(file, [*PDS, ["Total", 0.004]]))
    assert values == [0.01, 0.02, 0.03, 0.004]
    assert re.match("total:members:Total .*row 5", notices)


def test_subtotals_among_trades_are_skipped(file):
    rows = [HEAD, TRADE, ["A", "C", "fx", 5], ["A Total", "", "", 105], ["B", "C", "fx", 7]]
    values, notices = notionals(save(file, [*rows, ["Grand Total", "", "", 112]]))
    assert values == [5, 7, 100]
    assert "row 4, 6" in notices


def test_text_with_a_thousands_point_in_a_workbook(book):
    values, notices = notionals(save(book, [HEAD, [*TRADE[:3], "12.000"]]))
    assert values == [12]
    assert 'decimal = ","' in notices
    assert notionals(book, decimal=",") == ([12_000], "")


def test_plain_numbers_are_read_as_those_among_others():
    rng = np.random.default_rng(2)
    for alphabet in ("0123456789..-", "0123456789..-+e"):
        for _ in range(150):
            text = "".join(rng.choice(list(alphabet), rng.integers(1, 4))) + rng.choice(
                ["", ".250"]
            )
            quick, slow = Figures([text, ""]), Figures([text, "n/a"])
            assert (quick.either[0], quick.only["."][0]) == (slow.either[0], slow.only["."][0]), (
                text
            )
            for mark in ".,":
                np.testing.assert_equal(quick.values(mark), slow.values(mark), text)


def test_a_unit_on_only_some_cells(file):
    values, notices = pds(save(file, [PDS[0], ["A", "1.5%"], ["B", 0.5], ["C", "2%"]]))
    assert values == [0.015, 0.5, 0.02]
    assert "scale = { pd = 0.01 }" in notices
    assert pds(file, scale={"pd": 0.01}) == ([0.015, 0.005, 0.02], "")


def test_a_pd_of_25_may_be_in_basis_points(file):
    save(file, [PDS[0], ["A", 25], ["B", 50]])
    with pytest.raises(fc.InputError, match=r"25%.*25bp, or set scale = \{ pd = 0.0001 \}"):
        pds(file)
    assert pds(file, scale={"pd": 0.0001})[0] == [0.0025, 0.005]


@pytest.mark.parametrize(
    ("header", "cell"),
    [("PD (annual)", 0.02), ("1Y PD", 0.02), ("pd p.a.", "2%"), ("PD (annual, %)", 2)],
)
def test_a_yearly_pd_is_converted(file, header, cell):
    values, notices = pds(save(file, [["member", header], ["A", cell], ["B", cell]]))
    assert values == pytest.approx([1 - 0.98 ** (1 / 252)] * 2)
    assert "252 days" in notices


@pytest.mark.parametrize("cell", ["AZ1048576", "XFD1048576"])
def test_a_far_cell_takes_no_memory(book, cell):
    save(book, Positions=[HEAD, TRADE], Scratch=[["x"]])
    sheets = openpyxl.load_workbook(book)
    sheets["Scratch"][cell] = sheets["Positions"][cell] = "x"
    sheets.save(book)
    tracemalloc.start()
    try:
        assert notionals(book)[0] == [100]
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_far_cell_in_an_ods_file(tmp_path):
    def row(cells, before=""):
        text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        return f"<table:table-row>{before}{''.join(map(text.format, cells))}</table:table-row>"

    blanks = '<table:table-cell table:number-columns-repeated="60"/>'
    gap = f'<table:table-row table:number-rows-repeated="999999">{blanks}</table:table-row>'
    rows = row(HEAD) + row(TRADE) + gap + row("x", blanks)
    with zipfile.ZipFile(tmp_path / "table.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="T">{rows}</table:table>')
    assert notionals(tmp_path / "table.ods")[0] == [100]


def test_a_column_of_units_beside_chances(file):
    save(file, [["member", "pd", "unit", "currency"], ["A", 0.5, "%", "USD"], ["B", 1, "%", "EUR"]])
    notices = pds(file)[1]
    assert notices.startswith("unit:members:unit ")
    assert "currency" not in notices


def test_a_column_for_each_class(file):
    rows = [[*HEAD[:2], "Rates", "FX", "Total"], ["A", "B", 100, "", 100], ["A", "C", 5, -7, -2]]
    assert notionals(save(file, rows))[0] == [-7, 5, 100]
    with pytest.raises(fc.InputError, match="'ratse'"):
        notionals(save(file, [[*HEAD[:2], "ratse", "fx"], ["A", "B", 1, 2]]))


def test_sides_apply_to_a_wide_table(file):
    save(file, [[*HEAD[:2], "sign", "rates", "fx"], ["A", "B", 1, 9, 2], ["A", "C", -1, 5, 7]])
    assert notionals(file, negative_where={"sign": -1}) == ([-7, -5, 2, 9], "")


def ccp_of(pnl, account):
    return fc.CCP(name="H", accounts=[{"account": account, "member": "A"}], pnl=pnl)


def test_pnl_in_the_layout_of_ore(tmp_path):
    head = ["#Portfolio", "RiskClass", "RiskType", "PLDate1", "PLDate2", "PLAmount"]
    days = [["2020-01-02", "2020-01-16"], ["2020-01-03", "2020-01-17"]]
    parts = {("All", "All"): (3, -6), ("FX", "All"): (1, -2), ("InterestRate", "All"): (2, -4)}
    rows = [["P1", *k, *d, x] for k, v in parts.items() for d, x in zip(days, v, strict=True)]
    pnl = ccp_of(save(tmp_path / "pnl.csv", [head, *rows]), "P1").pnl
    assert pnl.to_pydict() == {"day": ["2020-01-16", "2020-01-17"], "P1": [3, -6]}


@pytest.mark.skipif(not ORE.exists(), reason="needs the examples of ORE")
def test_the_pnl_of_ore_as_it_stands():
    pnl = ccp_of(ORE / "historical_PnL.csv", "All").pnl
    assert (len(pnl), pnl["All"][0].as_py()) == (715, -549708.988605)
    # The 99% margin is the eighth worst loss, which ORE prints too.
    assert f"{np.sort(pnl['All'])[7]:.6f}" in (ORE / "var.csv").read_text(encoding="utf-8")


@pytest.mark.skipif(not ORE.exists(), reason="needs the examples of ORE")
def test_the_parts_of_ore_as_accounts():
    source = fc.Source(
        ORE / "historical_PnL.csv",
        columns={"account": "RiskClass", "day": "PLDate1", "pnl": "PLAmount"},
        where={"RiskType": "All"},
    )
    accounts = [{"account": name, "member": "A"} for name in ("All", "InterestRate", "FX")]
    pnl = fc.CCP(name="H", accounts=accounts, pnl=source).pnl
    assert pnl.shape == (715, 4)
    assert np.sort(pnl["InterestRate"])[7] == pytest.approx(-63274.845054)


@pytest.mark.parametrize(
    ("header", "settings", "pd", "notice"),
    [
        ("PD (monthly)", {}, 1 - 0.98 ** (1 / 21), "over 21 days"),
        ("pd_5y", {}, 1 - 0.98 ** (1 / 1260), "over 1260 days"),
        ("PD (5d)", {}, 1 - 0.98 ** (1 / 5), "horizon_days = 5"),
        ("PD (1d)", {}, 0.02, "^$"),
        ("PD (annual)", {"columns": {"pd": "PD (annual)"}}, 1 - 0.98 ** (1 / 252), "252"),
        ("PD (annual)", {"columns": {"pd": "PD (annual)"}, "scale": {"pd": 1}}, 0.02, "^$"),
        ("PD (annual)", {"columns": {"annual_pd": "PD (annual)"}}, 1 - 0.98 ** (1 / 252), "^$"),
    ],
)
def test_the_period_of_a_pd(tmp_path, header, settings, pd, notice):
    file = save(tmp_path / "members.csv", [["member", header], ["A", 0.02], ["B", 0.02]])
    values, notices = pds(file, **settings)
    assert values == pytest.approx([pd] * 2)
    assert re.search(notice, notices)


def test_a_slip_in_the_name_of_a_group_gets_a_notice():
    members = {"member": ["A", "B"], "pd": [0.01] * 2, "parent": ["Alder Inc", "Alder, Inc."]}
    market = fc.Market(members=members, group_by="parent")
    assert market.notices[0].falls_under("names-alike")
