"""A CCP's daily job, from synthetic exports as they come, against plain NumPy."""

import csv
import json

import numpy as np
import pytest

from fastclear.cli import main

SCENARIO = """
[market]
members = { file = "members.csv", columns = { member = "Member ID" } }
group_by = "Parent"
horizon_days = 1
[history]
prices = "prices.csv"
[[arrangements.today.ccps]]
name = "House"
margin = { confidence = 0.99 }
[arrangements.today.ccps.accounts]
file = "accounts.csv"
columns = { account = "Account ID", member = "Member ID", initial_margin = "IM" }
derive.kind."Account Type" = { H = "house", ISA = "client", OSA = "client" }
[arrangements.today.ccps.positions]
file = "positions.csv"
columns = { account = "Account ID", asset_class = "Contract" }
derive.fx.Currency = { EUR = 1, USD = 0.9 }
derive.notional = "([Long] - [Short]) * [Multiplier] * [Price] * [fx]"
[arrangements.today.ccps.waterfall]
contributions = { file = "fund.csv", columns = { member = "Member ID", default_fund = "DF" } }
"""
CONTRACTS = [("FESX", 10, "EUR"), ("BRN", 100, "USD"), ("GOLD", 50, "USD")]
TYPES = ["H", "ISA", "OSA"]


class Month:
    """Each member has a house account and two of clients. The first two members are one group."""

    def __init__(self, members=5, dates=6, days=300):
        rng = np.random.default_rng(4)
        self.days = np.busday_offset("2024-01-01", np.arange(days))
        self.first = days - dates
        self.prices = (100 * np.exp(rng.normal(0, 0.015, (days, 3)).cumsum(axis=0))).round(2)
        self.moves = self.prices[1:] / self.prices[:-1] - 1
        self.lots = rng.integers(-99, 100, (dates, members, 3, 3))  # [date, member, type, contract]
        # One account opens within the month, and another closes.
        self.is_open = np.ones((dates, members, 3), bool)
        self.is_open[:2, 0, 1] = self.is_open[-2:, 3, 2] = False
        sizes = self.prices[self.first :, None, None] * [10, 90, 45]
        self.notional = self.lots * sizes * self.is_open[..., None]
        self.margin = (0.02 * np.linalg.norm(self.notional, axis=3)).round()

    def write(self, folder):
        def table(name, header, rows):
            with (folder / f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows([header.split(","), *rows])

        dates = [day.strftime("%d-%b-%Y") for day in self.days.tolist()]
        accounts, positions = [], []
        for d, m, k in np.argwhere(self.is_open):
            t = self.first + d
            accounts.append([dates[t], f"M{m}-{k}", f"M{m}", TYPES[k], self.margin[d, m, k]])
            for c, lots in enumerate(self.lots[d, m, k]):
                sides = [max(lots, 0) + 1, max(-lots, 0) + 1]
                positions.append([*accounts[-1][:2], *CONTRACTS[c], *sides, self.prices[t, c]])
        members = range(self.lots.shape[1])
        table("members", "Member ID,Parent", ([f"M{m}", "P" if m < 2 else ""] for m in members))
        table("fund", "Member ID,DF", ([f"M{m}", 5000] for m in members))
        table("accounts", "Business Date,Account ID,Member ID,Account Type,IM", accounts)
        header = "Business Date,Account ID,Contract,Multiplier,Currency,Long,Short,Price"
        table("positions", header, positions)
        prices = ([dates[t], CONTRACTS[c][0], p] for (t, c), p in np.ndenumerate(self.prices))
        table("prices", "Business Date,Contract,Settlement Price", prices)
        (folder / "ccp.toml").write_text(SCENARIO)

    def over_margin(self, d):
        """[member, shock], on the moves up to that date."""
        excess = -self.notional[d] @ self.moves[: self.first + d].T - self.margin[d, ..., None]
        return np.maximum(excess[:, 0] + np.maximum(excess[:, 1:], 0).sum(axis=1), 0)

    def cover_two(self):
        by_member = map(self.over_margin, range(len(self.lots)))
        by_group = (np.vstack([each[:2].sum(axis=0), each[2:]]) for each in by_member)
        return [np.sort(each, axis=0)[-2:].sum(axis=0).max() for each in by_group]


@pytest.fixture
def month(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    month = Month()
    month.write(tmp_path)
    return month


def run(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([*command.split(), "--json"])
    printed = capsys.readouterr()
    assert not ended.value.code, printed.err
    return json.loads(printed.out)


def test_each_day_replaces_the_page_of_the_day_before(month, tmp_path, capsys):
    job = "adequacy ccp.toml --report cover.html --out tables --overwrite"
    expected = month.cover_two()
    for command, dates in [(f"{job} --as-of {month.days[-2]}", 5), (job, 6)]:
        cover = run(command, capsys)["cover"]
        assert [row["over_margin"] for row in cover] == pytest.approx(expected[:dates])
        assert cover[-1]["utilisation"] == pytest.approx(expected[dates - 1] / 25_000)
        assert len((tmp_path / "tables/cover.csv").read_text().splitlines()) == dates + 1
        is_latest = str(month.days[-1]) in (tmp_path / "cover.html").read_text("utf-8")
        assert is_latest == (dates == 6)


def test_next_months_fund_comes_from_the_look_back(month, capsys):
    result = run("size-fund ccp.toml --lookback 4 --buffer 10%", capsys)
    size = 1.1 * max(month.cover_two()[-4:])
    own = sum(month.over_margin(d).max(axis=1) for d in range(2, 6))
    assert [row["size"] for row in result["funds"]] == pytest.approx([size])
    shares = {row["member"]: row["default_fund"] for row in result["contributions"]}
    assert shares == pytest.approx({f"M{m}": size * x / own.sum() for m, x in enumerate(own)})


def test_the_back_test_tries_the_margins_that_were_called(month, capsys):
    losses = -np.einsum("dmkc,dc->dmk", month.notional[:-1], month.moves[month.first :])
    breaches = (losses > month.margin[:-1]).sum()
    assert len(run("backtest ccp.toml", capsys)["breaches"]) == breaches > 0


def test_shocks_may_have_a_row_for_each_contract(month, tmp_path, capsys):
    rows = [f"Crash,{contract},-20%" for contract, *_ in CONTRACTS]
    (tmp_path / "shocks.csv").write_text("\n".join(["Scenario,Contract,Move", *rows]))
    month.moves = np.full_like(month.moves, -0.2)
    cover = run("adequacy ccp.toml --shocks shocks.csv", capsys)["cover"]
    assert [row["over_margin"] for row in cover] == pytest.approx(month.cover_two())
