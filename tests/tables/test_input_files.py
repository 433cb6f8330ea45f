"""A table as people save it reads like a clean one, or is refused with the cure."""

import codecs
import gzip
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import fastclear as fc
from fastclear.tables import limits
from fastclear.tables.reader import Column, read_table

COLUMNS = (
    Column("member", "name"),
    Column("pd", "number", low=0, high=1),
    Column("net_value", "number", required=False),
    Column("recovery", "number", required=False, default=0.0),
)
CLEAN = "member,pd,net_value\nNA,0.011,1234.5\n007,0.25,-2000000\nMélèze,0,\n"
GIVEN = {
    "member": ["NA", "007", "Mélèze"],
    "pd": [0.011, 0.25, 0.0],
    "net_value": [1234.5, -2e6, None],
}
CYRILLIC = "Липняк"
EXPECTED = GIVEN | {"recovery": [0.0] * 3}
GRID = [list(GIVEN), *map(list, zip(*GIVEN.values(), strict=True))]


@pytest.fixture
def read(tmp_path):
    def read(content, declared=COLUMNS, **settings):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(fc.Source(path, **settings), declared, "members")

    return read


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


FORMS = {
    "clean": CLEAN,
    "mark": codecs.BOM_UTF8 + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-16", "utf-16-be", "utf-32", "cp1252")},
    "gzip": gzip.compress(CLEAN.encode()),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("é", "e\u0301"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "declared": "sep=:\n" + CLEAN.replace(",", ":"),
    "decimal comma": CLEAN.replace(",", ";").replace(".", ","),
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "short row": CLEAN.replace(",0,", ",0"),
    "headers": CLEAN.replace("member,pd,net_value", " Member ,PD,Net Value"),
    "commented header": "# " + CLEAN,
    "titles": '"Members, by pd"\nAs of,2025-09-30\n\n' + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "comment": CLEAN.replace("007", "# checked, twice, by hand, today\n007"),
    "units": CLEAN.replace("NA", ",fraction,USD\nNA"),
    "full width": CLEAN.replace("0.25", "\uff10\uff0e\uff12\uff15"),
    "footnote": CLEAN + "\nSource: our books\n",
    "total": CLEAN + "Total,,-1998765.5\n",
    "summed total": CLEAN + "Total,0.261,\n",
    "repeated header": CLEAN.replace("007", "member,pd,net_value\n007"),
    "extra columns": 'id,pd,note,member,net_value\n1,.011,"a\nb",NA,1234.5\n2,.25,,007,-2e6\n'
    "3,0,,Mélèze,n/a",
    "formatted": 'member, pd, net_value\n NA , 1.1%, "$1,234.50"\n="007", 25 %, "($2,000,000)"\n'
    "Mélèze\xa0, 0%, -\n",
    "continental": "member;pd;net_value\nNA;1,1%;1.234,5\n007;2,5E-01;2.000.000-\nMélèze;0;\n",
    "spaced": "member;pd;net_value\nNA;110bp;1\u202f234,5\n007;,25;\u22122 000 000\nMélèze;0;\n",
    "swiss": "member;pd;net_value\nNA;0.011;+1'234.5\n007;0.25;-2\u2019000\u2019000\nMélèze;0;\n",
    "percent header": "member,PD (%),net_value\nNA,1.1,1234.5\n007,25,-2000000\nMélèze,0,\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_text_forms_read_like_the_clean_file(read, form):
    assert read(FORMS[form]).table.to_pydict() == EXPECTED


@pytest.mark.parametrize(
    "form, code, place",
    [
        ("cp1252", "encoding", "Mélèze"),
        ("total", "skipped-total", "row 5"),
        ("footnote", "skipped-notes", "row 6"),
        ("comment", "skipped-notes", "row 3"),
    ],
)
def test_what_is_guessed_or_skipped_gets_a_notice(read, form, code, place):
    (notice,) = read(FORMS[form]).notices
    assert notice.falls_under(code)
    assert place in notice
    assert not read(CLEAN).notices


@pytest.mark.parametrize(
    "table",
    [
        GIVEN,
        pa.table(GIVEN),
        pa.table(GIVEN).to_pylist(),
        pa.table(GIVEN).to_batches()[0],
        GIVEN | {"pd": np.array(GIVEN["pd"], np.float32), "member": np.array(GIVEN["member"])},
        GIVEN | {"pd": [Decimal("0.011"), Decimal("0.25"), Decimal(0)]},
        GIVEN | {"pd": ["1,1%", 0.25, 0]},
        pd.DataFrame(GIVEN),
        pd.DataFrame(GIVEN).set_index("member"),
        pd.DataFrame(GIVEN).astype({"member": "category"}),
        pd.DataFrame(GIVEN | {"pd": ["1.1%", 0.25, 0], 5: [{}, 1, "x"]}, index=[7, 3, 5]),
        pl.DataFrame(GIVEN),
        pl.DataFrame(GIVEN).with_columns(pl.col("member").cast(pl.Categorical)).lazy(),
    ],
)
def test_tables_in_memory(table):
    assert read_table(table, COLUMNS, "members").table.to_pydict() == EXPECTED


UNDECODED = b"M\xe9l\xe8ze".decode(errors="surrogateescape")


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (lambda: read_table(GIVEN | {"member": ["A", UNDECODED, "B"]}, COLUMNS, "t"), "row 2"),
        (lambda: read_table(GIVEN | {"pd": [0, 0, UNDECODED]}, COLUMNS, "t"), "row 3: pd"),
        (lambda: read_table(fc.Source(GIVEN, fill={"member": UNDECODED}), COLUMNS, "t"), "fill"),
        (lambda: fc.History(prices={UNDECODED: [1]}), "header"),
        (lambda: fc.CCP(name=UNDECODED, classes=["rates"]), "name"),
        (lambda: fc.Margin(confidence=UNDECODED), "confidence"),
        (lambda: fc.load("dealers").replace(unit=UNDECODED), "unit"),
    ],
)
def test_text_that_was_not_decoded_is_refused(make, place):
    with pytest.raises(fc.InputError, match=f"{place}.*not decoded") as error:
        make()
    assert str(error.value).isascii()


def test_columns_without_an_order_are_refused():
    for table in (pd.DataFrame(GIVEN).to_dict(), GIVEN | {"member": set(GIVEN["member"])}):
        with pytest.raises(fc.InputError, match="'member' should be a list"):
            read_table(table, COLUMNS, "members")


def test_a_column_of_lists_is_refused_only_if_it_is_read():
    lists = pa.array([[1], [2, 3], []])
    assert read_table(GIVEN | {"legs": lists}, COLUMNS, "members").table.to_pydict() == EXPECTED
    for name in ("member", "pd"):
        with pytest.raises(fc.InputError, match=f"{name} holds values of the type list"):
            read_table(GIVEN | {name: lists}, COLUMNS, "members")


def test_binary_formats_are_known_by_content(tmp_path):
    path, table = tmp_path / "table.dat", pa.table(GIVEN)
    pq.write_table(table, path)
    assert read_table(path, COLUMNS, "members").table.to_pydict() == EXPECTED
    for writer in (pa.ipc.new_file, pa.ipc.new_stream):
        with writer(str(path), table.schema) as out:
            out.write(table)
        assert read_table(path, COLUMNS, "members").table.to_pydict() == EXPECTED
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(fc.InputError, match="damaged"):
        read_table(path, COLUMNS, "members")


def test_a_later_change_to_an_array_does_not_reach_the_table():
    chances = np.array(GIVEN["pd"])
    table = read_table(GIVEN | {"pd": chances}, COLUMNS, "members").table
    chances[0] = 9
    assert table.to_pydict() == EXPECTED


def test_workbook_sheet_is_found_or_asked_for(tmp_path):
    offset = [["Our members"], [], *([None, *row] for row in GRID)]
    path = workbook(tmp_path / "a.xlsx", Cover=[["Read me"]], Data=offset)
    rows = read_table(path, COLUMNS, "members")
    assert rows.table.to_pydict() == EXPECTED
    assert rows.place(0).endswith("sheet 'Data', row 4")
    path = workbook(tmp_path / "b.xlsx", Old=GRID[:2], New=GRID)
    with pytest.raises(fc.InputError, match=r"'Old', 'New'. Add sheet ="):
        read_table(path, COLUMNS, "members")
    for sheet in ("new", 2):
        assert len(read_table(fc.Source(path, sheet=sheet), COLUMNS, "members").table) == 3


def test_workbook_numbers_are_not_reread_with_the_texts_decimal_mark(tmp_path):
    rows = [GRID[0], [7, "0,5", 1.234], [8, 0.125, "2,5"]]
    table = read_table(workbook(tmp_path / "a.xlsx", Data=rows), COLUMNS, "members").table
    assert table.to_pydict()["net_value"] == [1.234, 2.5]
    assert table.to_pydict()["member"] == ["7", "8"]


@pytest.mark.parametrize(
    "content, words",
    [
        ("", "empty"),
        (bytes(range(256)), "not text"),
        ("<html><table>", "not a table"),
        ("member,pd\nMélèze,0\n".encode("mac-roman"), "encoding ="),
        ("name,pd\nA,0\n", "'member' is missing.*columns = { member ="),
        ("member,pd,PD\nA,0,1\n", "'pd', 'PD' all name"),
        ("member,pd,recovry\nA,0,1\n", "'recovry' looks like a misspelling of 'recovery'"),
        ("Title\n\nmember,pd\nA,0\n\nB,x\n", "row 6: pd is 'x'"),
        ("member,pd\nA,0\n\nB,NaN\n", "row 4: pd is 'NaN'"),
        ("member,pd,recovery\nA,0,nan\n", "row 2: recovery"),
        ("member,pd,net_value\nA,0,1e999\n", "not a finite"),
        ("member,pd\n,%\nA,0.5\n", "row 2: pd is '%'"),
        ("member,pd\nA,5\n", "row 2: pd is 5.*write 0.05"),
        ("member,pd\nA,0\nB\n", "row 3: pd has no value"),
        ("member,pd\n,0\n", "row 2: member has no value"),
        ("member,pd\nA,0,5\n", "row 2: there are more cells"),
        ("member,pd,net_value\nA,0.1,3\nB,0,5,\n", "row 3: there are more cells"),
        ('member,pd,note\nA,0,"oops\nB,0,\n', "row 2: a quotation mark"),
        ("member;pd;net_value\nA;0;1.234\n", "1.234 or 1234.*decimal ="),
        ("member;pd;net_value\nA;0;1,234\n", "1234 or 1.234.*decimal ="),
        ("member;pd\nA;0,5\nB;0.5\n", "one decimal mark"),
        ("member;pd;net_value\nA;0;1,23,4\n", "'1,23,4'"),
        ("member;pd;net_value\nA;0;(-5)\n", "not a finite"),
        ("member;pd;net_value\nA;0;$5\nB;0;€5\n", "one currency"),
        ("member,pd %\nA,0.5\n", "could be fractions already.*scale ="),
    ],
)
def test_refusals_name_the_place_and_the_cure(read, content, words):
    with pytest.raises(fc.InputError, match=words) as refusal:
        read(content)
    assert "table.csv" in str(refusal.value)


@pytest.mark.parametrize(
    "content, settings, column, value",
    [
        ("member;pd;net_value\nA;0;1.234\n", {"decimal": ","}, "net_value", 1234),
        ("member;pd;net_value\nA;0;1.234\n", {"decimal": "."}, "net_value", 1.234),
        ("member;pd;net_value\nA;0,5;1.234\n", {}, "net_value", 1234),
        ("member;pd;net_value\nA;0.5;1,234\n", {}, "net_value", 1234),
        ("member,pd,net_value\nA,0,1.234\n", {}, "net_value", 1.234),
        ('member,pd,net_value\nA,0,"12,34,567"\n', {}, "net_value", 1234567),
        (f"member,pd\n{CYRILLIC},0\n".encode("cp1251"), {"encoding": "cp1251"}, "member", CYRILLIC),
        ("member,pd %\nA,0.5\n", {"scale": {"pd": 0.01}}, "pd", 0.005),
        ("member,pd,recovry\nA,0,1\n", {"columns": {"recovery": "recovry"}}, "recovery", 1),
        ("member,pd,recovry\nA,0,1\n", {"ignore": ["recovry"]}, "recovery", 0),
        ("member,firm\nx,A\n", {"columns": {"member": "Firm"}, "fill": {"pd": 0.1}}, "member", "A"),
        ("member,pd\nA,\n", {"fill": {"pd": "2%"}}, "pd", 0.02),
        ("member~pd\nA~1\n", {"separator": "~"}, "pd", 1),
        ("member,pd\nA,0\nmember,pd\nB,1\n", {"header_row": 3}, "member", "B"),
        ("member,pd,y\nA,x,2024\nB,1,2025.0\n", {"where": {"y": 2025}}, "member", "B"),
        ("member,pd,d\nA,0,31/03/2020\nB,1,30/09/2025\n", {"where": {"d": "2025-09-30"}}, "pd", 1),
        ("member,pd\nA,0\nB,1\n", {"where": {"member": [" b"]}}, "pd", 1),
    ],
)
def test_settings_resolve_what_is_ambiguous(read, content, settings, column, value):
    assert read(content, **settings).table[column].to_pylist() == [value]


@pytest.mark.parametrize(
    "settings, words",
    [
        ({"where": {"member": "Z"}}, "no row has member = 'Z'"),
        ({"where": {"membr": "Z"}}, "Did you mean 'member'"),
        ({"columns": {"recovry": "pd"}}, "Did you mean 'recovery'"),
        ({"columns": {"recovery": "lgd"}}, "no column 'lgd'"),
        ({"fill": {"recovry": 1}}, "Did you mean 'recovery'"),
        ({"fill": {"pd": 3}}, "between 0 and 1"),
        ({"encoding": "klingon"}, "encoding should be"),
        ({"sheet": "A"}, "only a workbook"),
        ({"header_row": 99}, "past the end"),
    ],
)
def test_bad_settings(read, settings, words):
    with pytest.raises(fc.InputError, match=words):
        read(CLEAN, **settings)


def test_a_member_called_total_is_kept(read):
    assert len(read("member,pd\nA,0.01\nB,0.02\nTotal,0.01\n").table) == 3


def test_random_numbers_survive_every_convention(read):
    values = np.random.default_rng(1).normal(size=300) * 10.0 ** np.arange(-1, 9).repeat(30)
    values = [float(f"{value:.3f}") for value in values]
    for group, point in ((",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")):
        marks = str.maketrans({",": group, ".": point})
        cells = [(f"{v:,.3f}" if v >= 0 else f"({-v:,.3f})").translate(marks) for v in values]
        rows = read("member\tpd\tnet_value\n" + "".join(f"A\t0\t{cell}\n" for cell in cells))
        assert rows.table["net_value"].to_pylist() == values


DATED = (Column("Date", "date"), Column("S&P 500", "number", required=False))
DAYS = [date(2024, 1, 2), date(2024, 1, 31)]


@pytest.mark.parametrize(
    "spelling",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m/%d/%y"),
        *("%d-%b-%y", "%B %d, %Y", "%a, %d %b %Y", "%d%b%Y", "%Y-%m-%dT23:30:00-05:00"),
        "%m/%d/%Y 4:00 PM",
    ],
)
def test_date_spellings(read, spelling):
    text = "Prices\nDate;S&P 500\n" + "".join(f"{day.strftime(spelling)};1\n" for day in DAYS)
    assert read(text, DATED).table["Date"].to_pylist() == DAYS


def test_typed_dates_and_serial_numbers(tmp_path):
    rows = [["Date", "S&P 500"], [datetime(2024, 1, 2), 1], [45322, None]]
    frame = pd.DataFrame(
        {"S&P 500": [1, None]}, pd.DatetimeIndex(DAYS, name="Date", tz="Asia/Tokyo")
    )
    for source in (workbook(tmp_path / "a.xlsx", Data=rows), frame):
        table = read_table(source, DATED, "prices").table
        assert table.to_pydict() == {"Date": DAYS, "S&P 500": [1, None]}


def test_day_and_month_are_not_guessed(read):
    text = "Date,S&P 500\n01/02/2024,1\n01/03/2024,2\n"
    with pytest.raises(fc.InputError, match=r"row 2.*2024-02-01 or 2024-01-02.*date_format"):
        read(text, DATED)
    assert read(text, DATED, date_format="%d/%m/%Y").table["Date"][1].as_py() == date(2024, 3, 1)
    with pytest.raises(fc.InputError, match="date_format"):
        read("Date,S&P 500\n24/01/15,1\n24/01/16,2\n", DATED)


def test_a_header_is_found_with_no_name_to_go_by(tmp_path):
    def read(path):
        return fc.History(prices=path).prices.to_pydict()

    days = [date(2024, 1, 2), date(2024, 1, 3)]
    path = tmp_path / "prices.csv"
    path.write_text("Daily closes\nAs of;2024-02-01\n\n;a;b;\n2024-01-02;1,5;;\n2024-01-03;2;3;\n")
    assert read(path) == {"date": days, "a": [1.5, 2], "b": [None, 3]}
    path.write_text("day;a;b\n2024-01-02;1,5;2,5\n2024-01-03;2,5;3,5\n")
    assert read(path) == {"date": days, "a": [1.5, 2.5], "b": [2.5, 3.5]}
    path = workbook(tmp_path / "a.xlsx", Notes=[["Read me"], ["Since 2024"]], Data=GRID)
    assert list(read(path)) == GRID[0][1:]


def test_limits_are_checked_before_parsing(read, monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 2)
    with pytest.raises(fc.InputError, match=r"3 rows .* limit of 2"):
        read(CLEAN)
    monkeypatch.setattr(limits, "FILE_BYTES", 1000)
    for content in (b"a" * 1001, gzip.compress(b"a" * 1001)):
        with pytest.raises(fc.InputError, match="limit of 1,000"):
            read(content)
