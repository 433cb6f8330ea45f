"""A first session with an installed wheel. `.ci/lowest` runs it outside the checkout."""

import json
import re
import subprocess
import sys
from pathlib import Path

import openpyxl
import pytest

import fastclear as fc


def command(line):
    program = Path(sys.executable).with_name("fastclear")
    done = subprocess.run([program, *line.split()], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_package_under_test_is_the_installed_one():
    assert Path(fc.__file__).is_relative_to(sys.prefix)


def test_the_wheel_has_the_stub_that_lists_its_names():
    assert Path(fc.__file__).with_suffix(".pyi").is_file()
    assert "simulate" in dir(fc)


def test_every_command_has_its_help():
    names = re.findall(r"^  ([a-z][a-z-]+)  ", command("--help"), re.MULTILINE)
    assert "run" in names
    for name in names:
        assert f"Usage: fastclear {name}" in command(f"{name} --help")


def test_a_new_scenario_goes_from_a_template_to_a_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command("init market")
    command("check market")
    command("run market --paths 20000 --out run")
    assert json.loads(command("run --resume --paths 50000 --out run --json"))["paths"] == 50_000
    command("explain run")
    command("report run --out report.html")
    assert "<svg" in Path("report.html").read_text(encoding="utf-8")
    command("export run --out tables --format parquet")
    assert Path("tables/members.parquet").exists()


def test_each_kind_of_user_gets_an_answer(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    compared = json.loads(command("compare banks --networks 1 --report banks.html --json"))
    assert {"gains", "loses"} <= {row["verdict"] for row in compared["comparison"]}
    tested = json.loads(command("adequacy clearing-house --report adequacy.html --json"))
    assert tested["cover"][-1]["utilisation"] > 0
    assert all("<svg" in Path(f"{name}.html").read_text("utf-8") for name in ("banks", "adequacy"))
    assert fc.from_disclosure("synthetic", "Synthetic rates", 50e6).market.horizon_days == 252


def test_a_workbook_with_a_large_number_in_a_date_cell_is_read(tmp_path):
    book = openpyxl.Workbook()
    for row in (["member", "pd", "joined"], ["A", 0.01, 1e15], ["B", 0.02, 1e20]):
        book.active.append(row)
    for cell in ("C2", "C3"):
        book.active[cell].number_format = "yyyy-mm-dd"
    book.save(tmp_path / "members.xlsx")
    market = fc.Market(
        members=tmp_path / "members.xlsx",
        classes={"asset_class": ["rates"], "volatility": [0.01]},
        network=fc.Network(shape="ladder"),
    )
    assert market.members["pd"].to_pylist() == pytest.approx([0.01, 0.02])
