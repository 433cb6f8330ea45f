"""A daily job replaces its own page and tables, and nothing else."""

import os
from dataclasses import replace

import pyarrow as pa
import pytest

import fastclear as fc
from fastclear.cli import main
from fastclear.io.files import AtomicFile
from fastclear.show.saving import save


def result(figure, tables=("cover",), kind="daily"):
    tables = {name: pa.table({"figure": [figure]}) for name in tables}
    return fc.Result(kind, tables, details={"summary": "Two\nlines"})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_an_export_replaces_its_own_and_leaves_no_stale_table(tmp_path, format):
    daily, fresh = tmp_path / "daily", tmp_path / "fresh"
    result(1, ["cover", "stale"]).export(daily, format)
    (daily / "mine.csv").write_bytes(b"mine")
    with pytest.raises(fc.InputError, match="--overwrite"):
        result(2).export(daily, format)
    result(2).export(daily, format, overwrite=True)
    result(2).export(fresh, format, overwrite=True)
    assert contents(daily) == contents(fresh) | {"mine.csv": b"mine"}


@pytest.mark.parametrize(
    "name", ["cover.csv", "stale.csv", "details.csv", "shocks.csv", "page.html"]
)
def test_a_file_that_the_user_wrote_or_edited_is_kept(tmp_path, name):
    save(result(1, ["cover", "stale"]), tmp_path / "page.html", tmp_path)
    with (tmp_path / name).open("a") as file:
        file.write("mine\n")
    before = contents(tmp_path)
    with pytest.raises(fc.InputError, match=name):
        save(result(2, ["cover", "shocks"]), tmp_path / "page.html", tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_what_another_kind_of_result_wrote_is_kept(tmp_path):
    save(result(1), tmp_path / "page.html", tmp_path)
    before = contents(tmp_path)
    with pytest.raises(fc.InputError, match=r"page\.html"):
        result(2, kind="other").report(tmp_path / "page.html", overwrite=True)
    with pytest.raises(fc.InputError, match=r"cover\.csv"):
        result(2, kind="other").export(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("step", [(AtomicFile, "write"), (AtomicFile, "commit"), (os, "replace")])
def test_a_failure_leaves_the_earlier_page_and_tables(tmp_path, monkeypatch, step):
    save(result(1, ["cover", "stale"]), tmp_path / "page.html", tmp_path)
    before, calls, original = contents(tmp_path), [], getattr(*step)

    def failing(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError("failed")
        return original(*arguments)

    monkeypatch.setattr(*step, failing)
    with pytest.raises(OSError, match="failed"):
        save(replace(result(2), notes=("New.",)), tmp_path / "page.html", tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_a_command_runs_again_with_overwrite(tmp_path):
    def code(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([*arguments, "--report", str(tmp_path / "page.html"), "--out", str(tmp_path)])
        return ended.value.code

    assert code("cost", "dealers") == 0
    before = contents(tmp_path)
    assert code("cost", "banks") == 2
    assert code("check", "banks", "--overwrite") == 2
    assert contents(tmp_path) == before
    assert code("cost", "banks", "--overwrite") == 0
    assert contents(tmp_path)["page.html"] != before["page.html"]


def test_a_closed_pipe_does_not_cost_the_tables(tmp_path, monkeypatch):
    def closed(*_):
        raise BrokenPipeError

    monkeypatch.setattr("fastclear.questions.commands.show", closed)
    with pytest.raises(SystemExit):
        main(["cost", "dealers", "--out", str(tmp_path)])
    assert (tmp_path / "members.csv").exists()
