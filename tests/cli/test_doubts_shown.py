"""A doubt stops every command, and once accepted it shows wherever the figures do."""

import html
import json

import numpy as np
import pytest

import fastclear as fc
from fastclear import cli

COLUMN = "Pay/Receive"
DOUBT = f"side:positions:{COLUMN}"
SCENARIO = """
format = 2
accept = ["side"]
[market]
members = [{ member = "A", pd = 0.1 }, { member = "B", pd = 0.1 }, { member = "C", pd = 0.1 }]
positions = "positions.csv"
[history]
moves = "moves.csv"
[arrangements.bilateral]
margin = { confidence = 0.9, lookback = 20 }
[[arrangements.cleared.ccps]]
name = "Central"
classes = ["rates"]
margin = { confidence = 0.9, lookback = 20 }
waterfall = { cover = 1 }
"""
POSITIONS = """member,counterparty,asset_class,notional,Pay/Receive
A,B,rates,100,Pay
B,C,rates,60,Receive
"""
_MARGIN = "arrangements.bilateral.margin.confidence"
ON_A_SCENARIO = {
    "check": [],
    "compare": ["--precision", "0.2"],
    "run": ["--paths", "2000"],
    "exact": [],
    "cost": [],
    "sweep": ["--vary", f"{_MARGIN}=0.8,0.9", "--method", "cost"],
    "break-even": [_MARGIN, "--low", "0.6", "--high", "0.9", "--method", "cost"],
    "stress": ["--defaulter", "A", "--move", "rates=-5%"],
    "adequacy": [],
    "backtest": [],
    "size-fund": ["--probability", "0.01", "--paths", "2000"],
}
ON_A_RUN = ("explain", "report", "export")
WITHOUT_A_SCENARIO = ("init", "calibrate", "study")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("doubt")
    moves = np.random.default_rng(1).normal(0, 0.01, 60)
    (folder / "moves.csv").write_text(
        "day,rates\n" + "".join(f"d{n},{move:.5f}\n" for n, move in enumerate(moves))
    )
    (folder / "positions.csv").write_text(POSITIONS)
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder


def printed(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        cli.main([str(argument) for argument in arguments])
    out, err = capsys.readouterr()
    assert stop.value.code == 0, err
    return out, err


def test_no_command_is_left_out():
    assert {*ON_A_SCENARIO, *ON_A_RUN, *WITHOUT_A_SCENARIO} == set(cli._COMMANDS)


@pytest.mark.parametrize("command", ON_A_SCENARIO)
def test_a_command_shows_the_doubt_once_in_print_json_and_page(
    command, folder, tmp_path, capsys, monkeypatch
):
    shown, to_dict = [], fc.Result.to_dict
    monkeypatch.setattr(fc.Result, "to_dict", lambda self: shown.append(self) or to_dict(self))
    out, _ = printed(capsys, command, folder / "scenario.toml", *ON_A_SCENARIO[command], "--json")
    assert sum(DOUBT in note for note in json.loads(out)["notes"]) == 1
    (result,) = shown
    page = result.report(tmp_path / "page.html").read_text("utf-8")
    for text in (repr(result), result._repr_html_(), page):
        assert " ".join(html.unescape(text).split()).count(f"side (positions {COLUMN})") == 1


@pytest.mark.parametrize("command", ON_A_SCENARIO)
def test_no_command_runs_until_the_doubt_is_accepted(command, folder, capsys):
    (file := folder / "open.toml").write_text(SCENARIO.replace('accept = ["side"]', ""))
    with pytest.raises(SystemExit) as stop:
        cli.main([command, str(file), *ON_A_SCENARIO[command]])
    out, err = capsys.readouterr()
    assert (stop.value.code, out, DOUBT in err) == (2, "", True)


@pytest.mark.parametrize("command", ON_A_RUN)
def test_a_stored_run_keeps_the_doubt(command, folder, tmp_path, capsys):
    fc.simulate(folder / "scenario.toml", 2_000, out=tmp_path / "run")
    assert "".join(printed(capsys, command, tmp_path / "run")).count(COLUMN) == 1
