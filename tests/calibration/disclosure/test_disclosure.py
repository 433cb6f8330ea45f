"""Disclosures: small synthetic ones, and four as published, where they are at hand."""

import csv
import datetime
import itertools
import zipfile

import openpyxl
import pytest
from markets import SHARED, needs_shared

import fastclear as fc

DATA = SHARED / "data"
KEYS = ["ReportDate", "ReportLevel", "ReportLevelIdentifier", "Description", "Currency"]
RATES = {
    "service": "Rates",
    "report_date": datetime.date(2024, 6, 28),
    "currency": "EUR",
    "members": 30,
    "initial_margin": 9000.0,
    "own_capital_before": 25.0,
    "own_capital_alongside": 0.0,
    "own_capital_after": 5.0,
    "default_fund_required": 1200.0,
    "default_fund_posted": 1250.5,
    "committed_assessments": 2400.0,
    "kccp": 60.0,
    "stress_cover1_peak": 700.0,
    "stress_cover1_mean": 400.0,
    "stress_cover2_peak": 1100.0,
    "stress_cover2_mean": 650.0,
    "im_share_top5": 0.4,
    "im_share_top10": 0.6,
    "df_share_top5": 0.35,
    "df_share_top10": 0.55,
}


def synthetic():
    """Each sheet's rows. Rates discloses everything, and Metals little."""

    def row(name, description, *figures):
        return ["2024-06-28", "Default Fund", name, description, "EUR", *figures]

    fields = "4.1.1 4.1.2 4.1.3 4.1.4 4.1.5 4.1.8 4.1.10 4.2.1 18.1.1.1 18.1.1.2 18.1.1.3"
    return {
        "all": [
            [*KEYS, *fields.split(), "18.4.1", "18.4.2", "18.4.3"],
            row("Rates", "", 25, 0, 5, 1200, 1250.5, 2400, 7, 60, 20, 9, 1, "N/A", 0.35, 0.55),
            row("Metals", "", 2, "", "", 80, 80, "See the rules", 0, "", 12, "", "", 0.7, 0, 0),
        ],
        "stress": [
            [*KEYS, "4.4.3", "4.4.7"],
            row("Rates", "PeakDayAmountInPast12Months", 700, 1100),
            row("Rates", "MeanAverageOverPrevious12Months", 400, 650),
        ],
        "margin": [
            [*KEYS, "6.1.1"],
            row("Rates", "House_Net", 4000),
            row("Rates", "Client_Gross", 3000),
            row("Rates", "Client_Net", 2000),
            row("Rates", "Total", 9000),
            row("Metals", "House_Net", 500),
            row("Metals", "Client_Gross", 100),
        ],
        "shares": [
            [*KEYS, "18.3.1", "18.3.2", "18.3.3"],
            row("Rates", "PeakInQuarter", "", 0.45, 0.65),
            row("Rates", "AverageInQuarter", "", 0.4, 0.6),
        ],
    }


def save(sheets, path, separator=",", hidden=()):
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Disclosure Reference", "Unit"])
        book.active.append(["4.1.4", "Currency"])
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path
    path.mkdir()
    for name, rows in sheets.items():
        with (path / f"{name}.csv").open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file, delimiter=separator).writerows(rows)
    return path


# Once the cells are found, the two go the same way.
in_each_format = pytest.mark.parametrize("read", ["book.xlsx", "folder"], indirect=True)


@pytest.fixture
def read(request, tmp_path):
    def read(sheets, separator=",", **options):
        path = tmp_path / str(next(count)) / getattr(request, "param", "folder")
        path.parent.mkdir()
        result = fc.read_disclosure(save(sheets, path, separator), **options)
        return result.services.to_pylist(), {note.code: note for note in result.notes}

    count = itertools.count()
    return read


def each_sheet(change):
    return {name: change(rows) for name, rows in synthetic().items()}


def each_cell(change):
    return each_sheet(lambda rows: [[change(cell) for cell in row] for row in rows])


def respelt(change):
    return each_sheet(lambda rows: [[*KEYS, *map(change, rows[0][5:])], *rows[1:]])


def as_text(spell):
    return each_cell(lambda c: c if isinstance(c, str) else f"{c:.1%}" if 0 < c < 1 else spell(c))


def swapped(old, new):
    return each_cell(lambda cell: new if cell == old else cell)


def long(rows):
    body = [[*r[:5], f, x] for r in rows[1:] for f, x in zip(rows[0][5:], r[5:], strict=True)]
    return [[*KEYS, "Field", "Value"], *body]


def side_by_side(rows):
    """Each fund in a block of columns of its own, after the keys that they share."""
    blocks = [[row for row in rows if row[2] == name] for name in ("Rates", "Metals")]
    pairs = itertools.zip_longest(*blocks, fillvalue=[""] * len(rows[0]))
    return [rows[0] + rows[0][2:], *(left + right[2:] for left, right in pairs)]


def shifted(rows):
    """The name under ReportLevel, and the label under ReportLevelIdentifier."""
    if not rows[1][3]:
        return rows
    return [[*KEYS[:3], *rows[0][4:]], *([row[0], *row[2:]] for row in rows[1:])]


def filled(rows):
    """Each row again in another currency, with nothing in it."""
    return [rows[0], *([*row[:4], "USD"] + [0] * len(row[5:]) for row in rows[1:]), *rows[1:]]


@in_each_format
def test_every_figure_is_found_and_a_missing_one_is_null_with_a_note(read):
    (rates, metals), notes = read(synthetic())
    assert rates == RATES
    given = {name: value for name, value in metals.items() if value is not None}
    assert list(given.values())[3:] == [12, 600, 2, 80, 80, 0.7]
    said = notes["undisclosed"] + notes["doubted"]
    assert all(name in said for name in metals.keys() - given.keys())
    assert "'See the rules'" in notes["unreadable:metals:4.1.8"]
    assert "4.1.10" in notes["left-out:Rates"]


SAME = {
    "underscores": respelt(lambda field: field.replace(".", "_")),
    "dashes and titles": respelt(lambda field: f"Ref {field.replace('.', '-')}: its title"),
    "zeros": respelt(lambda field: ".".join(part.zfill(2) for part in field.split("."))),
    "text": as_text(lambda x: f" {x:,.2f} "),
    "symbols": as_text(lambda x: f"€{x:,.2f}"),
    "columns reversed": each_sheet(lambda rows: [row[::-1] for row in rows]),
    "titles": each_sheet(lambda rows: [["Synthetic CCP"], [], *rows]),
    "turned": each_sheet(lambda rows: [list(column) for column in zip(*rows, strict=True)]),
    "long": each_sheet(long),
    "one sheet": {"all": [row for rows in synthetic().values() for row in rows]},
    "spaced keys": swapped("ReportLevelIdentifier", "Report level identifier"),
    "level": swapped("Default Fund", "CLEARING_SERVICE"),
    "day first": swapped("2024-06-28", "28/06/24"),
    "side by side": each_sheet(side_by_side),
    "labels under the names' header": each_sheet(shifted),
    "labels under another header": swapped("Description", "Account type"),
    "zeros in another currency": each_sheet(filled),
    "total in another language": swapped("Total", "Gesamt"),
    "no total": each_sheet(lambda rows: [row for row in rows if row[3] != "Total"]),
    "merged cells": each_sheet(
        lambda rows: [
            ["", "", "", *row[3:]] if r > 1 and row[2] == rows[r - 1][2] else row
            for r, row in enumerate(rows)
        ]
    ),
}


@pytest.mark.parametrize("form", SAME)
@in_each_format
def test_spelling_and_layout_change_nothing(read, form):
    (rates, metals), notes = read(SAME[form])
    assert rates == RATES
    assert (metals["members"], metals["initial_margin"]) == (12, 600)
    assert {code for code in notes if ":rates" in code} <= {"total:rates:6.1.1"}


@in_each_format
def test_decimal_commas(read):
    marks = str.maketrans(",.", ".,")
    sheets = each_cell(lambda c: c if isinstance(c, str) else f"{c:,}".translate(marks))
    assert read(sheets, separator=";")[0][0] == RATES


@pytest.mark.parametrize(
    "sheets",
    [swapped("EUR", "EUR millions"), each_sheet(lambda rows: [["Amounts in EUR m"], [], *rows])],
)
@in_each_format
def test_millions_become_whole_units(read, sheets):
    (rates, _), _ = read(sheets)
    assert (rates["currency"], rates["kccp"], rates["members"]) == ("EUR", 60e6, 30)
    assert rates["df_share_top5"] == 0.35


def edited(sheet, row, column, cell):
    sheets = synthetic()
    sheets[sheet][row][column] = cell
    return sheets


@pytest.mark.parametrize(
    ("sheets", "code"),
    [
        (edited("all", 1, -2, 35), "per-cent:rates:18.4.2"),
        (edited("margin", 1, 2, "RATES"), "left-out:Rates"),
        (edited("all", 1, 8, "1.2k"), "left-out:Rates"),
        (edited("stress", 1, 5, -700), "sign:rates:4.4.3"),
        (synthetic() | {"shares": swapped("Rates", "Rate Fund")["shares"]}, "matched:rates"),
    ],
)
@in_each_format
def test_an_odd_cell_whose_meaning_is_certain_is_read(read, sheets, code):
    (rates, _), notes = read(sheets)
    assert rates == RATES
    assert code in notes


MEANS = dict.fromkeys(["stress_cover1_mean", "stress_cover2_mean"])
SHARES = {"im_share_top5": 0.45, "im_share_top10": 0.65}


@pytest.mark.parametrize(
    ("sheets", "code", "accepted"),
    [
        (edited("all", 1, 8, "#REF!"), "unreadable:rates:4.1.4", {"default_fund_required": None}),
        (edited("all", 1, 12, "#N/A"), "unreadable:rates:4.2.1", {"kccp": None}),
        (edited("all", 1, 13, 1e30), "unreadable:rates:18.1.1", {"members": None}),
        (edited("all", 1, 5, -25), "unreadable:rates:4.1.1", {"own_capital_before": None}),
        (edited("all", 1, 10, 2), "out-of-line:rates:4.1.8", {"committed_assessments": 2}),
        (edited("all", 1, 12, 6e7), "out-of-line:rates:4.2.1", {"kccp": 6e7}),
        (
            edited("stress", 1, 6, 690),
            "out-of-line:rates:4.4.3",
            {"stress_cover1_peak": 700, "stress_cover2_peak": 690},
        ),
        (edited("stress", 2, 4, "USD"), "currency:rates", None),
        (edited("stress", 2, 3, "Other"), "unlabelled:rates", MEANS),
        (edited("shares", 1, 3, "Average"), "twice:rates", dict.fromkeys(SHARES)),
        (synthetic() | {"shares": synthetic()["shares"][:2]}, "peak:rates", SHARES),
        (edited("margin", 4, 5, 18000), "parts:rates:6.1.1", {"initial_margin": 18000}),
        (edited("margin", 4, 5, 4000), "parts:rates:6.1.1", {"initial_margin": 4000}),
        (
            synthetic() | {"margin": swapped("2024-06-28", "2024-03-29")["margin"]},
            "stale:rates:6.1.1",
            {"initial_margin": 9000},
        ),
    ],
)
def test_a_doubted_figure_is_null_until_it_is_accepted(read, sheets, code, accepted):
    (rates, metals), notes = read(sheets)
    assert any(note.falls_under(code) for note in notes.values())
    if accepted is None:
        assert rates == RATES | dict.fromkeys(name for name in RATES if "stress" in name)
        accepted = MEANS
    else:
        assert rates == RATES | dict.fromkeys(accepted)
    assert metals["default_fund_required"] == 80
    (rates, _), notes = read(sheets, accept=[code])
    assert rates == RATES | accepted
    assert any(note.falls_under(f"accepted:{code}") for note in notes.values())


@pytest.mark.parametrize("spelt", ["Q2 2024", "2024Q2", "30/06/24", "30.06.24", "24-06-30"])
def test_the_end_of_a_quarter_in_any_spelling(read, spelt):
    (rates, _), _ = read(swapped("2024-06-28", spelt))
    assert rates == RATES | {"report_date": datetime.date(2024, 6, 30)}


@in_each_format
def test_a_figure_that_may_be_a_thousand_times_larger_is_doubted(read):
    sheets = {"all": [[*KEYS, "4.1.4"], ["", "Default Fund", "Rates", "", "EUR", "1,200"]]}
    (rates,), notes = read(sheets)
    assert (rates["default_fund_required"], "mark:rates:4.1.4" in notes) == (None, True)


def test_margin_under_a_name_that_fits_no_fund_is_named_and_can_be_assigned(read):
    sheets = synthetic() | {"margin": swapped("Rates", "Swaps market")["margin"]}
    (rates, metals), notes = read(sheets)
    assert (rates["initial_margin"], metals["initial_margin"]) == (None, 600)
    assert "'Swaps market'" in notes["unassigned:rates:6.1.1"]
    assert read(sheets, assign={"swaps market": "rates"})[0][0] == RATES
    for assign in ({"Swaps": "Rates"}, {"Swaps market": "Rate"}, {"Rates": "Rates"}, ["Rates"]):
        with pytest.raises(fc.InputError, match="assign"):
            read(sheets, assign=assign)


def test_margin_of_a_further_service_is_never_dropped(read):
    sheets = synthetic()
    sheets["margin"].append(["2024-06-28", "Default Fund", "Repo", "Total", "EUR", 50])
    assert [row["initial_margin"] for row in read(sheets)[0]] == [None, None]
    rows, _ = read(sheets, assign={"Repo": "Rates"})
    assert [row["initial_margin"] for row in rows] == [9050, 600]


@pytest.mark.parametrize("size", ["#REF!", 0])
def test_a_fund_with_no_size_keeps_its_margin_to_itself(read, size):
    sheets = synthetic() | {"margin": swapped("Rates", "Rates market")["margin"]}
    sheets["all"][2][5:] = ["", "", "", size]
    assert read(sheets)[0][0] == RATES


def test_services_that_repeat_one_fund_can_share_it(read):
    rows = [["", "Clearing Service", name, "", "EUR", 100, 400] for name in ("Cash", "Listed")]
    sheets = {"all": [[*KEYS, "4.1.4", "6.1.1"], *rows]}
    for options, expected in (
        ({}, [(None, 400)] * 2),
        ({"accept": ["shared"]}, [(100, 400)] * 2),
    ):
        found, _ = read(sheets, **options)
        assert [(row["default_fund_required"], row["initial_margin"]) for row in found] == expected
    rows[1][-1] = 600
    (fund,), _ = read(sheets, assign={"Listed": "Cash"})
    assert (fund["default_fund_required"], fund["initial_margin"]) == (100, 1000)


@in_each_format
def test_filling_or_a_part_never_stands_in_for_a_figure(read):
    sheets = each_sheet(filled)
    sheets["margin"][-1][3:] = ["Total", "EUR", "#REF!"]
    (_, metals), notes = read(sheets)
    assert (metals["kccp"], metals["initial_margin"]) == (None, None)
    assert "unreadable:metals:6.1.1" in notes


@in_each_format
def test_a_column_of_figures_that_is_nobodys_is_refused(read):
    header, *rows = long(synthetic()["all"][:2])
    sheets = {"all": [[*header, "Credit"], *([*row, 300] for row in rows)]}
    with pytest.raises(fc.InputError) as refused:
        read(sheets)
    assert [problem.code for problem in refused.value.problems] == ["unused:credit"]
    assert read(sheets, accept="unused")[0][0]["kccp"] == 60


def test_a_sheet_that_is_not_understood_is_not_called_undisclosed(read):
    sheets = synthetic() | {"margin": [["Market", "6.1.1"], ["Rates", 9000]]}
    (rates, _), notes = read(sheets)
    assert rates == RATES | {"initial_margin": None}
    assert "6.1.1" in notes["unread"]
    assert "initial_margin" not in notes.get("undisclosed", "")


def test_a_total_for_the_ccp_is_no_fund_and_is_checked(read):
    sheets = synthetic()
    sheets["all"].append(["2024-06-28", "CCP", "House", "", "EUR", 27, 0, 5, 1280, 1330.5, 0, 0, 9])
    (rates, metals), notes = read(sheets)
    assert (rates, metals["kccp"]) == (RATES, None)
    assert {"total:house", "unassigned:metals:4.2.1"} <= notes.keys()
    sheets["all"][-1][8] = 1580
    assert [row["default_fund_required"] for row in read(sheets)[0]] == [None, None]
    assert read(sheets, accept=["total:house"])[0][0] == RATES


@pytest.mark.parametrize("total", [None, "Total", "Both markets"])
def test_a_lone_fund_has_the_margin_of_all_services_once(read, total):
    sheets = synthetic()
    sheets["all"] = [sheets["all"][0], ["2024-06-28", "CCP", "House", *sheets["all"][1][3:]]]
    if total:
        sheets["margin"].append(["2024-06-28", "Default Fund", total, "", "EUR", 9600])
    (house,), notes = read(sheets)
    assert house == RATES | {"service": "House", "initial_margin": 9600}
    assert "matched:house" in notes


@in_each_format
def test_the_ccps_notes_on_our_fields_are_shown(read):
    remarks = [
        ["Principle", "Statement"],
        ["General remark", "In euros."],
        [4.0, "4.2.1 - By CEM."],
        ["4_1_2 - 4_1_4", "Segmented."],
        ["4.1", "All of it."],
        ["4_1_3", "not applicable"],
        ["4_3_1", "Of no use."],
    ]
    _, notes = read(synthetic() | {"notes": remarks})
    shown = {code: note.split(": ")[1] for code, note in notes.items() if "remark" in code}
    assert shown == {
        "remark:general": "In euros.",
        "remark:4.2.1": "By CEM.",
        "remark:4.1.2 - 4.1.4": "Segmented.",
        "remark:4.1": "All of it.",
    }


def test_only_the_latest_quarter_is_read(read):
    def older(row):
        return ["2024-03-29", *(c if isinstance(c, str) else c / 2 for c in row[1:])]

    (rates, _), notes = read(each_sheet(lambda rows: [rows[0], *map(older, rows[1:]), *rows[1:]]))
    assert rates == RATES
    assert "quarters" in notes


def test_a_merged_name_fills_its_rows_and_a_merged_amount_counts_once(tmp_path):
    sheets = synthetic()
    sheets["all"] = long(sheets["all"])
    book = openpyxl.load_workbook(save(sheets, tmp_path / "book.xlsx"))
    book["all"].merge_cells("C2:C15")
    book["margin"].merge_cells("F6:F7")
    book.save(tmp_path / "book.xlsx")
    rates, metals = fc.read_disclosure(tmp_path / "book.xlsx").services.to_pylist()
    assert (rates, metals["initial_margin"]) == (RATES, 500)


def test_a_figure_on_a_hidden_sheet_alone_is_doubted(tmp_path):
    path = save(synthetic(), tmp_path / "book.xlsx", hidden=["margin"])
    assert fc.read_disclosure(path).services["initial_margin"].to_pylist() == [None, None]
    assert fc.read_disclosure(path, accept=["hidden"]).services.to_pylist()[0] == RATES


def test_other_files_in_the_folder_raise_no_doubt(tmp_path):
    folder = save(synthetic() | {"bare": [[*KEYS, "4.4.9"]], "empty": []}, tmp_path / "q2")
    (folder / "README.txt").write_text("These are the files of the second quarter.\n")
    assert "unread" not in [note.code for note in fc.read_disclosure(folder).notes]


def test_a_hidden_sheet_gives_way(tmp_path):
    sheets = {"old": swapped(1200, 999)["all"], **synthetic()}
    result = fc.read_disclosure(save(sheets, tmp_path / "book.xlsx", hidden=["old"]))
    assert result.services.to_pylist()[0] == RATES


def test_a_zip_archive_and_the_printed_result(tmp_path):
    with zipfile.ZipFile(tmp_path / "q2.zip", "w") as archive:
        for file in save(synthetic(), tmp_path / "q2").iterdir():
            archive.write(file, f"q2/{file.name}")
    result = fc.read_disclosure(tmp_path / "q2.zip")
    assert result.services.to_pylist()[0] == RATES
    assert "Metals" in repr(result)


@pytest.mark.parametrize(
    ("sheets", "message"),
    [
        ({"members": [["member", "pd"], ["A", 0.01]]}, "no CPMI-IOSCO"),
        ({}, "no CPMI-IOSCO"),
        ({"margin": synthetic()["margin"]}, "lacks the default funds' resources"),
    ],
)
@in_each_format
def test_what_is_no_disclosure_is_refused(read, sheets, message):
    with pytest.raises(fc.InputError, match=message):
        read(sheets)


@pytest.mark.parametrize("content", [b"", b"%PDF-1.7", b"PK\x03\x04cut off", b"words", None])
def test_a_file_that_is_no_table_is_refused_by_name(tmp_path, content):
    if content is not None:
        (tmp_path / "q2.xlsx").write_bytes(content)
    with pytest.raises(fc.InputError, match=r"q2\.xlsx"):
        fc.read_disclosure(tmp_path / "q2.xlsx")


@needs_shared
@pytest.mark.parametrize(
    ("ccp", "file"),
    [
        ("LCH Ltd", "LCH.Clearnet_LTD-q2-2018.xlsx"),
        ("Eurex Clearing", "eurex-q2-2018.xlsx"),
        ("Nasdaq Clearing", "Nasdaq-q2-2018.xlsx"),
        ("ICE Clear Europe", "ice_clear_europe"),
    ],
)
def test_published_disclosures(ccp, file):
    with (DATA / "ccp_waterfalls_2018q2.csv").open(encoding="utf-8") as table:
        expected = [row for row in csv.DictReader(table) if row.pop("ccp") == ccp]
    found = fc.read_disclosure(DATA / "disclosures_2018q2" / file).services.to_pylist()
    for ours, theirs in zip(found, expected, strict=True):
        assert list(ours) == list(theirs)
        for name, value in ours.items():
            if isinstance(value, float):
                assert value == pytest.approx(float(theirs[name]), rel=2e-6), name
            else:
                assert str("" if value is None else value) == theirs[name], name
