"""What `fastclear init --template ccp` writes runs under every command."""

import shlex

import numpy as np
import pytest

from fastclear.cli import main

CONFIDENCE = "arrangements.today.ccps.House.margin.confidence"
COMMANDS = (
    "check ccp",
    "compare ccp --precision 0.1",
    "exact ccp",
    "cost ccp",
    "run ccp --paths 2000 --sampling importance --out run",
    "explain run",
    "export run",
    "stress ccp --move equity=-30sd",
    "adequacy ccp",
    "backtest ccp",
    "adequacy ccp --shocks shocks.csv",
    "size-fund ccp --probability 1e-6 --paths 5000",
    f"sweep ccp --vary {CONFIDENCE}=0.99,0.995",
)


def run(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main(shlex.split(command))
    printed = capsys.readouterr()
    assert not ended.value.code, f"{command}\n{printed.err}"
    return printed.out + printed.err


@pytest.fixture
def folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run("init ccp --template ccp", capsys)
    return tmp_path / "ccp"


@pytest.mark.slow
def test_every_command_answers(folder, capsys):
    (folder.parent / "shocks.csv").write_text("day,rates,equity,oil\ncrash,-0.2,0.03,-0.05\n")
    for command in COMMANDS:
        assert ("run" if command == "export run" else "USD million") in run(command, capsys)


@pytest.mark.slow
def test_its_comment_on_pnl_vectors_can_be_followed(folder, capsys):
    listed = (folder / "accounts.csv").read_text().splitlines()
    accounts = list(dict.fromkeys(line.split(",")[1] for line in listed))
    daily = np.random.default_rng(1).normal(0, 20, (604, len(accounts) - 1))
    # Each row is a gain over the horizon of five days.
    pnl = sum(daily[day : day + 600] for day in range(5))
    days = np.busday_offset("2020-01-01", np.arange(600))
    rows = [["date", *accounts[1:]], *([day, *row] for day, row in zip(days, pnl, strict=True))]
    (folder / "pnl.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    removed = ("[history]", "prices =", "market =", "positions =", "liquidation =")
    lines = (folder / "scenario.toml").read_text().replace("# pnl =", "pnl =").splitlines()
    (folder / "scenario.toml").write_text("\n".join(x for x in lines if not x.startswith(removed)))
    for command in ("check ccp", "adequacy ccp", "backtest ccp", "compare ccp --precision 0.1"):
        assert "USD million" in run(command, capsys)


def test_the_commands_that_init_suggests_answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    suggested = run("init ccp --template ccp", capsys)
    for name in ("adequacy", "backtest"):
        assert f"fastclear {name} " in suggested
        assert "USD million" in run(f"{name} ccp", capsys)
