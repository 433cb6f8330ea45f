"""A fund from the look-back, against a plain loop over dates, shocks and accounts."""

import json

import numpy as np
import pytest

import fastclear as fc
from fastclear.cli import main
from fastclear.notes import codes_of

RNG = np.random.default_rng(11)
DAYS = np.busday_offset("2024-01-01", np.arange(60)).astype(str).tolist()
MOVES = RNG.standard_t(4, (60, 2)) * 0.01
MEMBERS = ["D", "B", "A", "C"]
GROUPS = [[0, 1], [2], [3]]
# Four house accounts, then two clients of the first member and a ported one of the third.
HOLDERS = [0, 1, 2, 3, 0, 0, 2]
NET = RNG.normal(0, 100, (60, 7, 2))
MARGIN = RNG.uniform(0.5, 3, (60, 7))
BOOKS = range(48, 58)


def open_on(day):
    """The last member joins on day 54."""
    return [at for at in range(7) if at != 3 or day >= 54]


def scenario(days=BOOKS, margin=MARGIN, minimum=None, **market):
    held = [(day, at) for day in days for at in open_on(day)]
    keys = {"account": [f"a{at}" for _, at in held]}
    if len(days) > 1:
        keys["as_of"] = [DAYS[day] for day, _ in held]
    accounts = {
        "member": [MEMBERS[HOLDERS[at]] for _, at in held],
        "kind": ["house" if at < 4 else "client" for _, at in held],
        "ported": [at == 6 for _, at in held],
        "initial_margin": [margin[cell] for cell in held],
    }
    ccp = fc.CCP(
        name="House",
        accounts=keys | accounts,
        positions=keys | {c: [NET[cell][k] for cell in held] for k, c in enumerate("xy")},
        waterfall=fc.Waterfall(size=8, minimum_contribution=minimum),
    )
    members = {"member": MEMBERS, "parent": ["G", "G", None, None]}
    return fc.Scenario(
        market=fc.Market(members=members, group_by="parent", **market),
        history=fc.History(moves={"day": DAYS, "x": MOVES[:, 0], "y": MOVES[:, 1]}),
        arrangements={"today": fc.Arrangement(ccps=[ccp])},
    )


def twin(days, buffer, shocks=None):
    """The fund, and each member's share of it."""
    cover_2, worst = [], []
    for day in days:
        moves = MOVES[: day + 1] if shocks is None else shocks
        losses = np.zeros((4, len(moves)))
        for at in set(open_on(day)) - {6}:
            over = -moves @ NET[day, at] - MARGIN[day, at]
            losses[HOLDERS[at]] += over if at < 4 else np.maximum(over, 0)
        losses = np.maximum(losses, 0)
        by_group = np.sort([losses[group].sum(axis=0) for group in GROUPS], axis=0)
        cover_2.append(by_group[-2:].sum(axis=0).max())
        worst.append(losses.max(axis=1))
    size = (1 + buffer) * max(cover_2)
    return size, size * np.sum(worst, axis=0) / np.sum(worst)


def answer(result):
    paid = {row["member"]: row["default_fund"] for row in result.contributions.to_pylist()}
    return result.funds["size"][0].as_py(), [paid.get(member, 0) for member in MEMBERS]


def assert_same(result, size, paid):
    np.testing.assert_allclose(np.hstack(answer(result)), np.hstack([size, paid]), rtol=1e-10)


@pytest.fixture(scope="module")
def book():
    return scenario()


@pytest.fixture(scope="module")
def adequacy(book):
    return fc.adequacy(book, defaulters=2, multiples=1).cover


@pytest.mark.parametrize(("lookback", "buffer"), [(1, 0), (3, 0.25), (10, 0.1), (60, 0.1)])
def test_the_fund_and_its_shares(book, adequacy, lookback, buffer):
    result = fc.size_fund(book, lookback=lookback, buffer=buffer)
    assert_same(result, *twin(BOOKS[-lookback:], buffer))
    codes = codes_of(result.notes)
    assert ("fund:short-lookback" in codes) == (lookback > 10)
    assert ("fund:absent-members" in codes) == (lookback > 4)
    np.testing.assert_allclose(result.cover["over_margin"], adequacy["over_margin"][-lookback:])


def test_an_earlier_date_sees_no_later_book():
    result = fc.size_fund(scenario(as_of=DAYS[52]), lookback=3)
    assert_same(result, *twin([50, 51, 52], 0.1))
    assert "C" not in result.contributions["member"].to_pylist()


def test_a_minimum_lifts_contributions_and_not_the_size():
    size, paid = twin(BOOKS, 0.1)
    minimum = float(np.median(paid))
    result = fc.size_fund(scenario(minimum=minimum), lookback=10)
    assert_same(result, size, np.maximum(paid, minimum))
    assert result.funds["with_minimums"][0].as_py() == pytest.approx(sum(answer(result)[1]))


def test_shocks_take_the_place_of_the_history():
    moves = np.array([[0.1, -0.05], [-0.08, -0.08]])
    shocks = {"shock": ["twist", "crash"], "x": moves[:, 0], "y": moves[:, 1]}
    assert_same(fc.size_fund(scenario(), lookback=5, shocks=shocks), *twin(BOOKS[-5:], 0.1, moves))


def test_an_undated_book_counts_as_one_date(tmp_path):
    result = fc.size_fund(scenario([59]), lookback=60)
    assert_same(result, *twin([59], 0.1))
    assert "fund:short-lookback" in codes_of(result.notes)
    assert "<svg" in result.report(tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("minimum", [None, 2])
def test_nobody_over_margin_needs_only_the_minimums(minimum, tmp_path):
    result = fc.size_fund(scenario(margin=MARGIN * 100, minimum=minimum), lookback=5)
    assert answer(result) == (0, [minimum or 0] * 4)
    assert "nan" not in repr(result)
    assert result.report(tmp_path / "page.html").exists()


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, "lookback"),
        ({"probability": 1e-4, "lookback": 5}, "not both"),
        ({"probability": 1e-4, "buffer": 0.1}, "buffer"),
        ({"lookback": 5, "buffer": 10}, "0.1"),
        ({"lookback": 0}, "lookback"),
    ],
)
def test_arguments_that_cannot_be_meant(book, options, named):
    with pytest.raises(fc.InputError, match=named):
        fc.size_fund(book, **options)


def test_the_command(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["size-fund", "clearing-house", "--lookback", "3", "--buffer", "0.2", "--json"])
    printed = json.loads(capsys.readouterr().out)
    largest = max(row["over_margin"] for row in printed["cover"])
    assert printed["funds"][0]["size"] == pytest.approx(1.2 * largest)
