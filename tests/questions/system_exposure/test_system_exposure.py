"""System exposure, and the linking paper's closed forms held to the general engine."""

import math

import numpy as np
import pytest
from markets import uneven

import fastclear as fc
from fastclear.studies.linked_ccps.market import ARRANGEMENTS, scenario

forms = fc.formulas.linked_ccps
ONE_TRADE = 1 / math.sqrt(2 * math.pi)


def rows_of(table, arrangement):
    return [row for row in table.to_pylist() if row["arrangement"] == arrangement]


def system(result):
    return dict(zip(*result.totals.select([0, 1]).to_pydict().values(), strict=True))


@pytest.mark.parametrize(("domestic", "foreign"), [(1, 1), (1, 5), (7, 20), (9, 2)])
def test_closed_forms_equal_the_engine(domestic, foreign):
    case, sizes = scenario(domestic, foreign, 2.5), {"domestic": domestic, "foreign": foreign}
    exact = fc.exact(case)
    for name in ARRANGEMENTS:
        members = [row["expected_exposure"] for row in rows_of(exact.members, name)]
        ccps = {row["ccp"]: row["expected_exposure"] for row in rows_of(exact.ccps, name)}
        links = [row["expected_exposure"] for row in rows_of(exact.links, name)] or [0]
        found = members[0], members[-1], ccps.get("Domestic", 0), ccps.get("Foreign", 0), links[0]
        assert found == pytest.approx(tuple(forms.exposures(name, **sizes, volatility=2.5)))
    for weights in ({}, {"ccp_weight": 0.3}, {"ccp_weight": 0.3, "link_weight": 2}):
        closed = {
            a: forms.system_exposure(a, **sizes, **weights, volatility=2.5) for a in ARRANGEMENTS
        }
        assert system(fc.system_exposure(case, **weights)) == pytest.approx(closed)


@pytest.mark.parametrize(("link_weight", "on_link"), [(None, 2 + 0.5), (3, 3 + 3), (0, 0)])
def test_a_weight_for_each_ccp_by_hand(link_weight, on_link):
    # Ten members hold nine trades each, and the link holds 2 x 8.
    weights = {"Domestic": 2, "Foreign": 0.5}
    result = fc.system_exposure(scenario(2, 8), ccp_weight=weights, link_weight=link_weight)
    expected = 10 * 3 + 2 * (2 * 3) + 0.5 * (8 * 3) + on_link * 4
    (row,) = rows_of(result.totals, "linked")
    found = [value / ONE_TRADE for value in list(row.values())[1:]]
    assert found == pytest.approx([expected, expected - 90, 30, 30, 8])
    weighted = sum(ccp["weighted_exposure"] for ccp in rows_of(result.ccps, "linked"))
    assert weighted == pytest.approx((expected - 30) * ONE_TRADE)
    assert not result.notes


def test_volatility_by_region_by_hand():
    # Domestic trades have a variance of 16, those across the border 4, and foreign ones 1.
    case = scenario(2, 3)
    case = case.replace(market=case.market.replace(region_volatility={"domestic": 4}))
    members = 2 * math.sqrt(16 + 3 * 4) + 3 * math.sqrt(2 * 4 + 2)
    expected = (2 * members + 2 * math.sqrt(6 * 4)) * ONE_TRADE
    assert system(fc.system_exposure(case))["linked"] == pytest.approx(expected)


@pytest.mark.parametrize("dependence", [{}, {"copula": "t", "dof": 5}, {"market_quantile": 0.1}])
def test_any_scenario_sums_the_exposures_of_exact(dependence):
    case = uneven(3, links=True, **dependence)
    exact, result = fc.exact(case), fc.system_exposure(case, ccp_weight=0.4)
    for name, value in system(result).items():
        members, ccps = (
            sum(row["expected_exposure"] for row in rows_of(table, name))
            for table in (exact.members, exact.ccps)
        )
        assert value == pytest.approx(members + 0.4 * ccps)


def test_weights_that_are_missing_or_idle_are_pointed_out():
    case = scenario(2, 3)
    partial = fc.system_exposure(case, ccp_weight={"Domestic": 1})
    assert [note.code for note in partial.notes] == ["unnamed-weight"]
    assert system(partial) == system(fc.system_exposure(case))
    assert partial.summary == ["System exposure is lowest under 'bilateral', 'global'."]
    unlinked = case.replace(arrangements={"unlinked": case.arrangements["unlinked"]})
    assert fc.system_exposure(unlinked, link_weight=2).notes[0].code == "no-link"


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"ccp_weight": -1}, "ccp_weight: should be .* 0, but is -1"),
        ({"ccp_weight": math.nan}, "ccp_weight: should be"),
        ({"ccp_weight": None}, "ccp_weight: should be"),
        ({"ccp_weight": [1, 2]}, "ccp_weight: should be"),
        ({"ccp_weight": {"Foreign": "one"}}, r"ccp_weight\.Foreign: should be"),
        ({"ccp_weight": {"domestc": 1}}, "unknown CCP 'domestc'. Did you mean 'Domestic'"),
        ({"link_weight": True}, "link_weight: needs a number"),
        ({"link_weight": math.inf}, "link_weight: should be"),
    ],
)
def test_bad_weights_are_named(bad, message):
    with pytest.raises(fc.InputError, match=message):
        fc.system_exposure(scenario(2, 2), **bad)


def test_break_evens_are_ties():
    foreign, ccp_weight, link_weight = np.ix_([1, 3, 20, 1e4], [0, 0.5, 7], [0.1, 1, 50])
    given = {"foreign": foreign, "ccp_weight": ccp_weight, "link_weight": link_weight}
    tie = forms.break_even_domestic(**given)
    linked, unlinked = (
        forms.system_exposure(name, domestic=tie, **given) for name in ("linked", "unlinked")
    )
    np.testing.assert_allclose(linked, unlinked, rtol=1e-12)

    weights = np.array([0.01, 0.5, 1, 2, 100])
    tie = forms.break_even_domestic(foreign=20, ccp_weight=weights)
    np.testing.assert_allclose(forms.break_even_ccp_weight(domestic=tie, foreign=20), weights)


def test_break_evens_of_the_reference():
    found = forms.break_even_domestic(foreign=[20, 20, 20, 100], ccp_weight=[1, 2, 1e12, 1])
    assert found == pytest.approx([6.446192, 8.889607, 14.427013, 12.484151], abs=1e-6)
    assert list(forms.break_even_ccp_weight(domestic=[1, 15], foreign=20)) == [0, np.inf]
    assert forms.break_even_domestic(foreign=20, ccp_weight=0) == pytest.approx(1)


def test_bad_closed_form_arguments_are_named():
    with pytest.raises(fc.InputError, match="Did you mean 'linked'"):
        forms.exposures("link", domestic=2, foreign=2)
    with pytest.raises(fc.InputError, match="domestic: should be at least 1, but is 0"):
        forms.system_exposure("linked", domestic=0, foreign=2)
