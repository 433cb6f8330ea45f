"""`exact` against the paper's values, a slow twin and closed forms."""

import json

import numpy as np
import pytest
from markets import REFERENCE_TOTALS, reference, uneven
from scipy import integrate, stats
from twin_exact import call, enumerated

import fastclear as fc
from fastclear.cli import main
from fastclear.plan.plan import Plan
from fastclear.quadrature.sharing import reciprocal_rule


def cells(table, column, arrangement=None):
    rows = table.to_pylist()
    chosen = [row for row in rows if arrangement in (None, row.get("arrangement"))]
    return np.array([row[column] for row in chosen], float)


def close(actual, expected, tolerance):
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=1e-300)


def relative_changes(scenario):
    before, after = cells(fc.exact(scenario).members, "expected_loss").reshape(2, -1)
    return (after / before - 1)[[0, 7, 15]]


def trio(pd, market=0.0, cluster=0.0, loading=0.0, confidence=None, **dependence):
    """A is long one unit against B and against C, bilaterally and then cleared."""
    margin = fc.Margin(confidence=confidence)
    return fc.Scenario(
        market=fc.Market(
            members={
                "member": ["A", "B", "C", "Idle"],
                "pd": np.broadcast_to(pd, 4).tolist(),
                "market_correlation": [market] * 4,
                "default_correlation": [cluster] * 4,
            },
            classes={"asset_class": ["k"], "volatility": [1.0], "market_correlation": [loading]},
            positions={
                "member": ["A", "A"],
                "counterparty": ["B", "C"],
                "asset_class": ["k", "k"],
                "notional": [1.0, 1.0],
            },
        ),
        dependence=fc.Dependence(**dependence),
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "cleared": fc.Arrangement(ccps=[fc.CCP(name="CCP", classes=["k"], margin=margin)]),
        },
    )


def test_reference_job():
    result = fc.exact(reference())
    close(cells(result.totals, "expected_loss"), REFERENCE_TOTALS, 1e-8)
    bilateral = cells(result.members, "expected_loss")[[0, 7, 15]]
    close(bilateral, [7.59838e-5, 1.38829e-4, 2.10652e-4], 4e-6)
    assert relative_changes(reference()) == pytest.approx(
        [0.084484, -0.039723, -0.027422], abs=6e-7
    )
    assert 0 < result.relative_error < 1e-7


def test_far_tail_of_the_paper():
    scenario = reference(market_quantile=0.05)
    long = cells(fc.exact(scenario).members, "bilateral_loss")[0]
    market, loading, residual = stats.norm.ppf(0.05), 0.043, 0.01 * np.sqrt(10 * (1 - 0.43**2))
    margin = stats.norm.ppf(0.99) * np.hypot(loading, residual)
    pd = stats.norm.cdf((stats.norm.ppf(0.05) - 0.1 * market) / np.sqrt(0.99))
    close(long, 15 * pd * call(loading * market - margin, residual), 1e-10)
    close(long, 4.9e-14, 0.011)
    close(relative_changes(scenario), [5.217e8, 0.056476, 0.057166], 1e-4)


@pytest.mark.parametrize(
    "dependence",
    [
        {},
        {"market_quantile": 0.003},
        {"copula": "t", "dof": 4},
        {"copula": "t", "dof": 2.3, "market_quantile": 0.02},
        {"copula": "t", "dof": 1.5, "applies_to": "defaults"},
        {"copula": "t", "dof": 5, "applies_to": "defaults", "market_quantile": 0.9},
        {"class_correlation": 1, "pair_correlation": 1},
    ],
    ids=str,
)
def test_uneven_markets_match_enumeration(dependence):
    scenario = uneven(len(str(dependence)), members=5, **dependence)
    result = fc.exact(scenario)
    bilateral, shared, own, uncovered, at_least, if_survives, _ = enumerated(scenario)
    close(cells(result.members, "loss_if_survives", "cleared"), if_survives, 2e-5)
    close(cells(result.members, "bilateral_loss", "cleared"), bilateral, 1e-6)
    close(cells(result.members, "ccp_loss", "cleared"), shared, 1e-6)
    close(cells(result.ccps, "expected_loss"), own, 1e-6)
    close(cells(result.layers, "expected_use")[1::2], uncovered, 1e-5)
    close(cells(result.defaults, "probability"), at_least, 1e-6)
    close(cells(result.totals, "expected_unpaid")[1], bilateral.sum() + own.sum(), 1e-6)
    assert result.relative_error < 1e-6


@pytest.mark.parametrize("dependence", [{}, {"copula": "t", "dof": 3, "market_quantile": 0.1}])
def test_interpolated_losses_match_direct_ones(dependence, monkeypatch):
    scenario = uneven(4, members=30, **dependence)
    scenario = scenario.replace(arrangements={"one": scenario.arrangements["bilateral"]})
    fitted = fc.exact(scenario).members
    monkeypatch.setattr("fastclear.quadrature.curves._KNOTS", 10**6)
    direct = fc.exact(scenario).members
    assert not fitted.equals(direct)
    for column in ("bilateral_loss", "expected_exposure"):
        close(cells(fitted, column), cells(direct, column), 1e-8)


@pytest.mark.parametrize("least", [1, 0.3, 1e-3, 1e-9, 1e-16])
def test_sum_of_exponentials_meets_its_stated_error(least):
    times, weights = reciprocal_rule(least)
    x = np.geomspace(least, 1, 500)
    close(np.exp(-x[:, None] * times) @ weights, 1 / x, 5e-9)


def test_independent_defaults_by_hand():
    a, b, c = 0.1, 0.2, 0.3
    result = fc.exact(trio([a, b, c, 0.5]))
    unit, big = 1 / np.sqrt(2 * np.pi), np.sqrt(2)
    close(cells(result.members, "bilateral_loss")[:4], unit * np.array([b + c, a, a, 0]), 1e-12)
    # A's stake is root 2, and the others' 1.
    of_a = (1 - a) * (2 * b * c + (b * (1 - c) + c * (1 - b)) * big / (1 + big))
    of_b = (1 - b) * (a * c * (1 + big) + a * (1 - c) * big / 2 + c * (1 - a) / (1 + big))
    close(cells(result.members, "ccp_loss")[[4, 5, 7]], [unit * of_a, unit * of_b, 0], 1e-8)
    close(cells(result.layers, "expected_use")[1], unit * a * b * c * (2 + big), 1e-12)
    close(cells(result.defaults, "probability")[[0, 3]], [1 - 0.9 * 0.8 * 0.7 / 2, 0.003], 1e-12)


@pytest.mark.parametrize("dependence", [{}, {"copula": "t", "dof": 3}], ids=str)
def test_certain_default_and_certain_survival(dependence):
    result = fc.exact(trio([1, 0, 0, 0], 0.5, 0.5, 0.6, 0.9, **dependence))
    exposure = cells(result.members, "expected_exposure")
    close(cells(result.members, "bilateral_loss")[:4], [0, exposure[1], exposure[2], 0], 1e-9)
    half = exposure[1] * np.sqrt(2 + 2 * 0.36) / 2
    close(cells(result.members, "ccp_loss")[4:], [0, half, half, 0], 1e-7)
    close(cells(result.defaults, "probability"), [1, 0, 0, 0], 1e-9)


@pytest.mark.parametrize("dof", [None, 1e-4, 0.3, 6])
def test_members_who_default_in_order(dof):
    """With one asset value for all, a member defaults only if every weaker one does."""
    copula = {"copula": "t", "dof": dof, "applies_to": "defaults"} if dof else {}
    a, b, c = 0.02, 0.1, 0.6
    result = fc.exact(trio([a, b, c, 0], cluster=1, **copula))
    unit, big = 1 / np.sqrt(2 * np.pi), np.sqrt(2)
    shares = unit * np.array([2 * (b - a) + (c - b) * big / (1 + big), (c - b) / (1 + big), 0, 0])
    miss = np.abs(cells(result.members, "ccp_loss", "cleared") - shares)
    assert (miss <= cells(result.members, "ccp_loss_se", "cleared")).all()
    assert result.relative_error < 1e-5
    close(cells(result.defaults, "probability"), [c, b, a, 0], 1e-5)
    close(cells(result.layers, "expected_use")[1], unit * a * (2 + big), 1e-5)


@pytest.mark.parametrize("pd", [1e-15, 0.004, 0.3, 0.97])
@pytest.mark.parametrize("dof", [None, 5])
def test_one_factor_drives_everything(pd, dof):
    """Defaults and values are both the market factor: steps and kinks, and no smoothing."""
    copula = {"copula": "t", "dof": dof} if dof else {}
    result = fc.exact(trio([pd, 0, 0, 0], market=1, loading=1, confidence=0.9, **copula))
    law = stats.t(dof, scale=np.sqrt(1 - 2 / dof)) if dof else stats.norm()
    margin = law.ppf(0.9)
    start = max(margin, -law.ppf(pd))
    loss = integrate.quad(
        lambda y: (start / y - margin) * law.pdf(start / y) * start / y**2, 0, 1, epsabs=0
    )[0]
    close(cells(result.members, "bilateral_loss")[1], loss, 1e-7)
    close(cells(result.members, "ccp_loss")[5], loss, 1e-5)


@pytest.mark.parametrize("applies_to", ["both", "defaults"])
def test_right_way_risk_when_default_is_likely(applies_to):
    """B owes when the market rises and defaults when it falls, so a loss needs a sliver of it."""
    scenario = trio([0, 0.95, 0, 0], 1, 0, 1, 0.9, copula="t", dof=6, applies_to=applies_to)
    threshold, both = stats.t.ppf(0.95, 6), applies_to == "both"
    margin = stats.t.ppf(0.9, 6) * np.sqrt(4 / 6) if both else stats.norm.ppf(0.9)

    def given(draw):
        root = np.sqrt(draw / 6)
        scale = np.sqrt(4 / 6) / root if both else 1
        low, high = margin / scale, threshold * root
        gain = scale * (stats.norm.pdf(low) - stats.norm.pdf(high))
        return stats.chi2.pdf(draw, 6) * (
            gain - margin * (stats.norm.sf(low) - stats.norm.sf(high))
        )

    loss = integrate.quad(given, 0 if both else 6 * (margin / threshold) ** 2, 200, epsabs=0)[0]
    result = fc.exact(scenario)
    close(cells(result.members, "bilateral_loss")[0], loss, 1e-7)
    close(cells(result.members, "ccp_loss")[4], loss * 2 / 3, 1e-4)


@pytest.mark.parametrize("dof", [3e5, 1e9, 1e14, 1e300])
def test_many_degrees_of_freedom_are_gaussian(dof):
    for pinned in ({}, {"market_quantile": 0.1}):
        normal = fc.exact(trio(0.05, 0.4, 0.2, 0.5, 0.99, **pinned)).members
        nearly = fc.exact(trio(0.05, 0.4, 0.2, 0.5, 0.99, copula="t", dof=dof, **pinned)).members
        for column in ("expected_loss", "expected_exposure"):
            close(cells(nearly, column), cells(normal, column), 1e-7 + 300 / dof)


def test_default_counts_keep_their_far_tail():
    result = fc.exact(reference(members=60, pd=0.001))
    shared = np.arange(-30, 10, 0.02)
    p = stats.norm.cdf((stats.norm.ppf(0.001) - np.sqrt(0.0595) * shared) / np.sqrt(1 - 0.0595))
    expected = stats.binom.sf(np.arange(60)[:, None], 60, p) @ stats.norm.pdf(shared) * 0.02
    assert expected[-1] < 1e-50
    close(cells(result.defaults, "probability"), expected, 1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_shares_add_up_within_the_stated_error(seed):
    """Shares come from a lattice and the CCP's loss from another method, so this tests both."""
    rng = np.random.default_rng(seed)
    pd = rng.choice([0, 1e-9, 0.01, 0.2, 0.5, 0.9, 1], 4)
    market, loading = rng.choice([-1, 0, 0.5, 0.999, 1], 2)
    copula = [{}, {"copula": "t", "dof": 2.01}, {"market_quantile": 1e-6}][seed % 3]
    cluster = 0 if "dof" in copula else rng.choice([0.3, 0.999, 1])
    result = fc.exact(trio(pd, market, cluster, loading, rng.choice([0.5, 0.99]), **copula))
    own, own_error = (cells(result.ccps, name)[0] for name in ("expected_loss", "expected_loss_se"))
    miss = abs(cells(result.layers, "expected_use").sum() - own)
    assert miss <= cells(result.layers, "expected_use_se").sum() + own_error + 1e-13 * own + 1e-250
    assert result.relative_error < 1e-4


def test_a_rough_answer_says_so(monkeypatch):
    monkeypatch.setattr("fastclear.quadrature.sharing._SHARE_BUDGET", 0)
    scenario = trio([0.02, 0.1, 0.6, 0], cluster=0.985)
    rough = fc.exact(scenario)
    monkeypatch.undo()
    miss = np.abs(cells(rough.members, "ccp_loss") - cells(fc.exact(scenario).members, "ccp_loss"))
    assert miss.max() > 1e-5
    assert (miss <= cells(rough.members, "ccp_loss_se")).all()
    assert any(note.code == "quadrature:rough" for note in rough.notes)


def test_a_waterfall_leaves_only_its_own_members_null():
    scenario = uneven(2, members=5, waterfalls=True)
    cleared = scenario.arrangements["cleared"]
    scenario = scenario.replace(arrangements={"cleared": cleared.replace(ccps=cleared.ccps[:1])})
    result, (bilateral, _, own, *_) = fc.exact(scenario), enumerated(scenario)
    inside = Plan(scenario).arrangements[0].ccps[0].is_member
    np.testing.assert_array_equal(np.isnan(cells(result.members, "expected_loss")), inside)
    close(cells(result.members, "bilateral_loss"), bilateral, 1e-6)
    close(cells(result.ccps, "expected_loss"), own, 1e-6)
    assert any(note.code == "inexact:losses" and "'North'" in note for note in result.notes)


def test_links_and_contagion_are_null_with_a_reason():
    linked = fc.exact(uneven(2, members=5, links=True))
    assert np.isnan(cells(linked.members, "ccp_loss", "cleared")).all()
    assert (cells(linked.ccps, "expected_loss") > 0).all()
    assert (cells(linked.links, "expected_exposure") > 0).tolist() == [True, True]
    assert any(note.code == "inexact:losses" and "'South'" in note for note in linked.notes)

    contagious = fc.exact(uneven(2, members=5, links=True, contagion=fc.Contagion()))
    assert np.isnan(cells(contagious.members, "bilateral_loss")).all()
    assert contagious.members["expected_exposure"].equals(linked.members["expected_exposure"])
    assert contagious.defaults.equals(linked.defaults)
    assert any(note.code == "inexact:contagion" for note in contagious.notes)


def test_tables_have_the_columns_of_a_simulation():
    result = fc.exact(reference(members=3))
    assert result.members.schema == fc.simulate(reference(members=3), 100).members.schema
    assert result.members["loss_var"].null_count == 6
    assert result.layers["layer"].to_pylist() == ["pro_rata", "uncovered"]
    before, after = cells(result.members, "expected_loss").reshape(2, -1)
    close(cells(result.comparison, "change"), [0, 0, 0, *(after - before)], 1e-12)
    close(cells(result.totals, "change"), [0, (after - before).sum()], 1e-12)


def test_command_prints_json(capsys):
    with pytest.raises(SystemExit) as stop:
        main(["exact", "dealers", "--json"])
    assert stop.value.code == 0
    assert json.loads(capsys.readouterr().out)["members"] == fc.exact("dealers").members.to_pylist()
