"""`adequacy` with links and contagion, against every set of groups on every day."""

from functools import cache, partial
from itertools import combinations

import numpy as np
import pytest
from linked_books_by_hand import DAYS, GROUP, GROUPS, LAYERS, PREFUNDED_CAPITAL, LinkedBooks

import fastclear as fc


def settle_all(books, count, multiple):
    """[ccp, set, day]: own losses, those from the link, and what is prefunded. Then the sets."""
    sets = list(combinations(GROUPS, count))
    failed = np.array([np.isin(GROUP, groups) for groups in sets])[..., None].repeat(len(DAYS), 2)
    unpaid = np.array([books.unpaid(ccp, multiple) for ccp in books.ccps])
    claims, due = books.bilateral_claims(multiple), books.owed_on_link(multiple)
    won = np.zeros_like(unpaid)
    for c, ccp in enumerate(books.ccps):
        for member, _, _, gains, _ in ccp.accounts:
            won[c, member] += np.maximum(multiple * gains, 0)

    def waterfall(c, loss):
        borne = 0
        for layer in LAYERS:
            stakes = layer.get("fund_multiple", 0) * books.ccps[c].fund[:, None]
            stakes = (stakes + layer.get("gains_share", 0) * won[c]) * ~failed
            held = stakes.sum(axis=1) + layer.get("ccp_capital", 0)
            use = np.minimum(held, loss)
            borne = borne + stakes * (use / np.maximum(held, 1e-300))[:, None]
            loss = loss - use
        return borne, loss

    while True:
        own = (unpaid[:, None] * failed).sum(axis=2)
        linked = np.array([np.minimum(waterfall(c, own[c])[1], due[c]) for c in (1, 0)])
        loss = np.einsum("sid,ijd->sjd", failed, claims)
        loss += sum(waterfall(c, own[c] + linked[c])[0] for c in (0, 1))
        falls = np.einsum(
            "ij,sjd->sid", np.equal.outer(GROUP, GROUP), loss > books.capital[:, None]
        )
        if not (falls & ~failed).any():
            held = [PREFUNDED_CAPITAL + ccp.fund @ ~failed for ccp in books.ccps]
            return own, linked, np.array(held), list(map(set, sets))
        failed |= falls


def first_with(sets, groups):
    """Fewer groups are named where a CCP has no more."""
    return next(at for at, each in enumerate(sets) if each >= set(groups))


@pytest.mark.parametrize(("linked", "contagion"), [(True, False), (False, True), (True, True)])
@pytest.mark.parametrize("seed", range(4))
def test_the_search_agrees_with_enumeration(seed, linked, contagion):
    books = LinkedBooks(seed, linked)
    books.capital /= 1 + seed
    scenario = books.scenario()
    if not contagion:
        scenario, books.capital = scenario.replace(contagion=None), np.full(6, np.inf)
    result = fc.adequacy(scenario, defaulters=(1, 2 + seed % 2), multiples=(1, 3))
    assert (len(result.worst), len(result.reverse)) == (12, 6)
    assert any(result.worst["toppled"].to_pylist()) == contagion
    place = {"North": 0, "South": 1}
    settled = cache(partial(settle_all, books))
    for row in result.worst.to_pylist():
        own, passed, _, sets = settled(row["defaulters"], row["multiple"])
        loss = (own + passed)[place[row["ccp"]]] if row["ccp"] else own.sum(axis=0)
        named = loss[first_with(sets, row["groups"]), DAYS.index(row["shock"])]
        assert [loss.max(), named] == pytest.approx([row["unpaid"]] * 2, rel=1e-5)
    for row in result.reverse.to_pylist():
        for share in (0.25, 0.5, 0.75, 1 - 1e-5, 1 + 1e-5):
            own, passed, held, sets = settled(row["defaulters"], share * row["multiple"])
            fails = own + passed > held
            assert (fails[place[row["ccp"]]] if row["ccp"] else fails).any() == (share > 1)
        assert fails[
            place[row["exhausted"]], first_with(sets, row["groups"]), DAYS.index(row["shock"])
        ]


FALL = {"shock": ["fall"], "swap": [-0.05]}
SWAP = [{"asset_class": "swap", "volatility": 0.01, "market_correlation": 1.0}]


def weak_third_member():
    """A, B and C each owe 120 times the multiple, against 50 of margin and 30 in the fund."""
    names = list("ABCDE")
    ccp = fc.CCP(
        name="House",
        accounts={"account": names, "member": names, "initial_margin": [50] * 5},
        positions={"account": names, "swap": [2400] * 3 + [-3600] * 2},
        waterfall={"contributions": {"member": names, "default_fund": [30] * 5}},
    )
    members = {"member": names, "pd": [0.01] * 5, "capital": [1000, 1000, 10, 1000, 1000]}
    return fc.Scenario(
        market={"members": members, "classes": SWAP},
        contagion=fc.Contagion(),
        arrangements={"today": {"ccps": [ccp]}},
    )


def test_a_member_that_topples_by_hand():
    # C topples once A and B leave 30 unpaid, at 95/120. Then 3 (120 m - 80) = 60.
    result = fc.adequacy(weak_third_member(), FALL, defaulters=2, multiples=1)
    reverse, worst = result.reverse.to_pylist()[0], result.worst.to_pylist()[0]
    assert (reverse["multiple"], reverse["prefunded"]) == pytest.approx((5 / 6, 60))
    assert (worst["unpaid"], worst["uncovered"], worst["toppled"]) == pytest.approx((120, 60, 1))


def test_a_loss_that_equals_the_resources_is_covered():
    shock = {"shock": ["fall"], "swap": [-0.05 * 5 / 6]}
    result = fc.adequacy(weak_third_member(), shock, defaulters=2, multiples=1)
    assert result.reverse["multiple"][0].as_py() == pytest.approx(1, abs=1e-9)
    assert result.worst["beyond_prefunded"][0].as_py() == 0


def test_a_loss_that_crosses_a_link_by_hand():
    trades = [("A", "C", 10_000), ("B", "D", 100), ("D", "E", 100)]
    rule = {"confidence": 0.99}
    scenario = fc.Scenario(
        market={
            "members": {"member": list("ABCDE"), "pd": [0.01] * 5, "region": list("nnsss")},
            "classes": SWAP,
            "positions": [{"member": a, "counterparty": b, "swap": n} for a, b, n in trades],
        },
        arrangements={
            "linked": {
                "links": [{"between": ["North", "South"], "margin": rule}],
                "ccps": [
                    fc.CCP(
                        name=name,
                        classes=["swap"],
                        region=name[0].lower(),
                        margin=rule,
                        waterfall={"size": 20, "skin_in_the_game": skin},
                    )
                    for name, skin in (("North", 0), ("South", 10))
                ],
            }
        },
    )
    result = fc.adequacy(scenario, FALL, defaulters=1, multiples=1)
    # A owes 500 times the multiple. Its margin, North's fund and then South's layers meet that.
    margin = 100 * 2.326348
    south = result.worst.to_pylist()[1]
    assert south["from_links"] == south["unpaid"] == pytest.approx(500 - margin - 20)
    assert south["uncovered"] == pytest.approx(217.365, abs=1e-3)
    assert result.reverse["multiple"][1].as_py() == pytest.approx((margin + 20 + 30) / 500)


def test_a_search_too_large_to_finish_gives_no_verdict(monkeypatch):
    monkeypatch.setattr("fastclear.questions.day.shock._MOST_PLACES", 5)
    result = fc.adequacy(weak_third_member(), FALL)
    assert set(result.reverse["defaulters"].to_pylist()) == {1}
    assert set(result.worst["defaulters"].to_pylist()) == {1}
    assert [note.code for note in result.summary[:2]] == ["too-many-cases:2", "too-many-cases:3"]
    with pytest.raises(fc.InputError) as refusal:
        fc.adequacy(weak_third_member(), FALL, defaulters=2)
    assert refusal.value.problems[0].code == "too-many-cases:2"
