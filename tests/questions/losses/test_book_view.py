"""What is shown of a CCP's own book: one arrangement, with accounts, groups and a history."""

import html

import pytest
from report_cases import words

import fastclear as fc

GROUP = ["Avon", "Avon", "Brent", "Clyde"]


@pytest.fixture(scope="module")
def book():
    """On one day of four the price falls by 10%, and "long" owes 100 against a margin of 20."""
    members = ["Avon Bank", "Avon Futures", "Brent", "Clyde"]
    house = fc.CCP(
        name="House",
        accounts={
            "account": ["long", "client", "short", "flat"],
            "member": members,
            "kind": ["house", "client", "house", "house"],
            "initial_margin": [20, 0, 500, 0],
        },
        positions={"account": ["long", "short"], "equity": [1000, -1000]},
        waterfall=fc.Waterfall(
            contributions={"member": members, "default_fund": [0, 0, 90, 30]}, skin_in_the_game=20
        ),
    )
    return fc.Scenario(
        market=fc.Market(
            members={"member": members, "pd": [0.2, 0.2, 0, 0], "parent": GROUP},
            group_by="parent",
            horizon_days=5,
        ),
        history=fc.History(moves={"day": list("abcd"), "equity": [0.0, 0.01, -0.01, -0.1]}),
        arrangements={"today": fc.Arrangement(ccps=[house])},
    )


def test_one_arrangement_leads_with_who_bears_and_how_deep(book):
    # With a chance of 0.2 / 4, 80 is unpaid: 20 from the CCP, and 60 shared as 90 to 30.
    text = words(fc.compare(book, precision=0.002))
    for fact in (
        "leave 4 unpaid in 5 days",
        "bear 75%",
        "own capital 25%",
        "Brent (75%) and Clyde (25%)",
        "skin in the game 20 5",
        "4 members in 3 groups",
        "none is worse than its worst day",
    ):
        assert fact in text
    assert "baseline" not in text


def test_the_page_of_a_run_has_its_groups_accounts_and_history(book, tmp_path):
    file = fc.simulate(book, 20_000).report(tmp_path / "page.html")
    page = html.unescape(file.read_text("utf-8"))
    for fact in (
        "Avon (100%",
        "<h2>Groups",
        "<h2>Accounts",
        "4 accounts, 1 of them clients'",
        "No client is ported",
        "Every margin is given",
        "contributions of 4 members",
        "4 past moves, from a to d",
        "no wrong-way risk",
    ):
        assert fact in page
    assert "ilateral," not in page.split("<h2>Method and assumptions")[1]


def test_a_book_of_pnl_alone_makes_a_page(tmp_path):
    house = fc.CCP(
        name="House",
        accounts={"account": ["a", "b"], "member": ["A", "B"]},
        pnl={"day": ["up", "down"], "a": [5.0, -7.0], "b": [-5.0, 7.0]},
    )
    scenario = fc.Scenario(
        market=fc.Market(members={"member": ["A", "B"], "pd": [0.1, 0.1]}),
        arrangements={"today": fc.Arrangement(ccps=[house])},
    )
    page = fc.exact(scenario).report(tmp_path / "page.html").read_text("utf-8")
    assert "There are 2 members." in page
    assert "with fixed positions" in page
