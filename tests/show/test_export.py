"""Tables as CSV and Parquet files."""

import csv

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
import pytest
from report_cases import by_hand

import fastclear as fc
from fastclear.notes import Note

FORMULAS = ["=1+1", "+44 Bank", "-x", "@SUM(A1)", " =1", "\t=1", "\uff1d1"]
PLAIN = ["NA", "007", 'The "Bank", N.A.', "Société", "two\nlines", "a=b"]


def names_result():
    names = FORMULAS + PLAIN
    table = pa.table({"member": names, "=change": [-1 / 3] * len(names)})
    return fc.Result("simulate", {"members": table})


def test_csv_disarms_formulas_and_nothing_else(tmp_path):
    file, *_ = names_result().export(tmp_path)
    assert file.read_bytes().startswith(b"\xef\xbb\xbf")
    with open(file, encoding="utf-8-sig", newline="") as text:
        header, *rows = csv.reader(text)
    assert header == ["member", "'=change"]
    assert [name for name, _ in rows] == [f"'{name}" for name in FORMULAS] + PLAIN
    assert {float(change) for _, change in rows} == {-1 / 3}


def test_parquet_keeps_everything(tmp_path):
    for n, result in enumerate([names_result(), by_hand()]):
        for file in result.export(tmp_path / str(n), "parquet")[:-2]:
            table, read = result.tables[file.stem], pyarrow.parquet.read_table(file)
            assert read.equals(table, check_metadata=True)


def test_csv_gives_back_every_table_with_its_nulls(tmp_path):
    result = by_hand()
    files = result.export(tmp_path / "new" / "folder")
    assert [file.stem for file in files] == [*result.tables, "notes", "details"]
    for file in files[:-2]:
        table = result.tables[file.stem]
        options = pyarrow.csv.ConvertOptions(column_types=table.schema, strings_can_be_null=True)
        assert pyarrow.csv.read_csv(file, convert_options=options).equals(table)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_an_export_carries_the_notes_and_details(kind, tmp_path):
    notes, details = (Note("thin", "Few paths."), "Old."), {"paths": 7, "seconds": 1.5}
    files = fc.Result("simulate", {}, None, notes, details).export(tmp_path, kind)
    read = pyarrow.csv.read_csv if kind == "csv" else pyarrow.parquet.read_table
    notes, details = (read(file).to_pydict() for file in files)
    assert (notes["note"], notes["code"][0]) == (["Few paths.", "Old."], "thin")
    details = dict(zip(details["key"], details["value"], strict=True))
    assert (details["kind"], details["paths"], "seconds" in details) == ("simulate", "7", False)


def test_nothing_is_written_when_a_file_is_in_the_way(tmp_path):
    (tmp_path / "totals.csv").write_text("mine")
    with pytest.raises(fc.InputError, match=r"totals\.csv already exists"):
        by_hand().export(tmp_path)
    assert [(f.name, f.read_text()) for f in tmp_path.iterdir()] == [("totals.csv", "mine")]
    with pytest.raises(fc.InputError, match="is a file, not a folder"):
        by_hand().export(tmp_path / "totals.csv")


def test_the_same_export_can_be_repeated(tmp_path):
    assert by_hand().export(tmp_path) == by_hand().export(tmp_path)


def test_bad_arguments_are_named(tmp_path):
    with pytest.raises(fc.InputError, match="Did you mean 'parquet'"):
        by_hand().export(tmp_path, "parqet")
    with pytest.raises(fc.InputError, match="folder: the name is empty"):
        by_hand().export("")
