"""The systematic-risk closed forms, held to the general engine and to their own definitions."""

import numpy as np
import pytest
from scipy import stats

import fastclear as fc

forms = fc.formulas.systematic_risk
BASE = {"classes": 10, "market_correlation": 0.43}


def even_market(members, classes, correlation, sign=lambda j, k: 1, **member):
    """Member 0 holds `sign(counterparty, class)`; every other pair is a ladder."""
    trades = [
        (f"M{i}", f"M{j}", f"K{k}", 1 if i else sign(j, k))
        for i in range(members)
        for j in range(i + 1, members)
        for k in range(classes)
    ]
    columns = ("member", "counterparty", "asset_class", "notional")
    return fc.Market(
        members={"member": [f"M{i}" for i in range(members)]}
        | {name: [value] * members for name, value in ({"pd": 0.05} | member).items()},
        classes={
            "asset_class": [f"K{k}" for k in range(classes)],
            "volatility": [0.02] * classes,
            "market_correlation": [correlation] * classes,
        },
        positions=dict(zip(columns, map(list, zip(*trades, strict=True)), strict=True)),
    )


def two_ways(market, cleared, bilateral, ccp, quantile):
    margin, classes = fc.Margin(confidence=bilateral), [f"K{k}" for k in range(cleared)]
    house = fc.CCP(name="CCP", classes=classes, margin=fc.Margin(confidence=ccp, two_way=True))
    return fc.Scenario(
        market=market,
        dependence=fc.Dependence(market_quantile=quantile),
        arrangements={
            "bilateral": fc.Arrangement(margin=margin),
            "cleared": fc.Arrangement(margin=margin, ccps=[house]),
        },
    )


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("book", ["long", "short", "hedged", "hedged_at_ccp", "flat"])
def test_exposures_equal_the_engine(book, seed):
    rng = np.random.default_rng(seed)
    members, classes = 2 * int(rng.integers(1, 5)) + 1, 2 * int(rng.integers(2, 5))
    cleared, correlation = 2 * int(rng.integers(1, classes // 2 + 1)), rng.uniform(-0.9, 0.9)
    bilateral, ccp = rng.uniform(0.6, 0.99, 2) if seed % 3 else (None, None)
    quantile = rng.uniform(0.02, 0.98) if seed % 2 else None
    sign = {
        "long": lambda j, k: 1,
        "short": lambda j, k: -1,
        "hedged": lambda j, k: (-1) ** j,
        "hedged_at_ccp": lambda j, k: (-1) ** j if k < cleared else 1,
        "flat": lambda j, k: (-1) ** k,
    }[book]
    market = even_market(members, classes, correlation, sign)
    result = fc.exact(two_ways(market, cleared, bilateral, ccp, quantile))
    before, after = result.members["expected_exposure"].to_numpy()[::members]

    given = {"members": members, "classes": classes, "market_correlation": correlation}
    given |= {"bilateral_confidence": bilateral, "market_quantile": quantile, "book": book}
    clearing = given | {"cleared_classes": cleared, "ccp_confidence": ccp}
    assert forms.cleared_exposure(**clearing, volatility=0.02) == pytest.approx(after, rel=1e-10)
    # That book is long in whatever is bilateral, so no one set of positions has both exposures.
    if book != "hedged_at_ccp":
        assert forms.bilateral_exposure(**given, volatility=0.02) == pytest.approx(
            before, rel=1e-10
        )
        assert forms.exposure_change(**clearing) == pytest.approx(after / before - 1, rel=1e-9)


@pytest.mark.parametrize("quantile", [None, 0.8])
def test_simulated_exposures_agree(quantile):
    scenario = two_ways(even_market(6, 4, 0.43), 2, 0.8, 0.7, quantile)
    rows = fc.simulate(scenario, paths=40_000, seed=3, exposures=True).member_exposures.to_pylist()[
        ::6
    ]
    given = {"members": 6, "classes": 4, "market_correlation": 0.43, "volatility": 0.02}
    given |= {"market_quantile": quantile, "cleared_classes": [0, 2]}
    for name, margins in [
        ("mean_before_margin", {}),
        ("mean_after_margin", {"bilateral_confidence": 0.8, "ccp_confidence": 0.7}),
    ]:
        for row, closed in zip(rows, forms.cleared_exposure(**given, **margins), strict=True):
            assert abs(row[name] - closed) < 4 * row[f"{name}_se"] < 0.1 * closed


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.9])
def test_losses_equal_the_engine(quantile):
    market = even_market(7, 10, 0.43, market_correlation=0.3, default_correlation=0.2)
    result = fc.exact(two_ways(market, 2, 0.99, 0.95, quantile))
    state = {"market_correlation": 0.43, "volatility": 0.02, "market_quantile": quantile}
    member = {"pd": 0.05, "member_market_correlation": 0.3}
    long, short = forms.bilateral_loss(
        classes=10, net_position=[10, -10], bilateral_confidence=0.99, **state, **member
    )
    shorts = np.arange(7)
    expected = (6 - shorts) * long + shorts * short
    np.testing.assert_allclose(result.members["bilateral_loss"][:7], expected, rtol=1e-6)

    each = forms.ccp_loss_given_default(
        members=7,
        cleared_classes=2,
        net_position=2 * (6 - 2 * shorts),
        ccp_confidence=0.95,
        **state,
    )
    chance = forms.conditional_pd(market_quantile=quantile, **member)
    np.testing.assert_allclose(result.ccps["expected_loss"], chance * each.sum(), rtol=1e-6)
    margin = forms.initial_margin(
        trades=10, confidence=0.99, market_correlation=0.43, volatility=0.02
    )
    np.testing.assert_allclose(result.members["initial_margin"][:7], 6 * margin)


def test_default_counts_equal_the_engine():
    market = even_market(16, 1, 0.43, market_correlation=0.1, default_correlation=0.05)
    result = fc.exact(fc.Scenario(market=market, arrangements={"a": fc.Arrangement()}))
    correlation = forms.asset_correlation(member_market_correlation=0.1, default_correlation=0.05)
    exactly = forms.default_count_probability(
        np.arange(1, 17), members=16, pd=0.05, correlation=correlation
    )
    np.testing.assert_allclose(result.defaults["probability"], exactly[::-1].cumsum()[::-1], 1e-5)


@pytest.mark.parametrize("correlation", [0, 0.3, 0.999, 1])
@pytest.mark.parametrize(("members", "pd"), [(1, 0.3), (12, 0), (12, 1), (12, 1e-6), (200, 0.02)])
def test_default_counts_are_a_distribution_with_the_right_mean(members, pd, correlation):
    counts = np.arange(members + 1)
    chance = forms.default_count_probability(
        counts, members=members, pd=pd, correlation=correlation
    )
    assert chance.sum() == pytest.approx(1, rel=1e-9)
    assert chance @ counts == pytest.approx(members * pd, rel=1e-9)
    if correlation == 0:
        np.testing.assert_allclose(chance, stats.binom.pmf(counts, members, pd), 1e-9, 1e-300)


@pytest.mark.parametrize("book", ["long", "short", "hedged", "hedged_at_ccp", "flat"])
@pytest.mark.parametrize("pinned", [False, True])
def test_break_even_members_is_the_first_size_that_gains(book, pinned):
    rng, size = np.random.default_rng(1), (60, 1)
    given = {
        "classes": rng.integers(4, 12, size),
        "cleared_classes": rng.integers(1, 5, size),
        "market_correlation": rng.uniform(-0.7, 0.7, size),
        "bilateral_confidence": rng.uniform(0.7, 0.8, size),
        "ccp_confidence": rng.uniform(0.7, 0.8, size),
        "market_quantile": rng.uniform(0.1, 0.9, size) if pinned else None,
        "book": book,
    }
    members = np.arange(2, 1001)
    gains = forms.exposure_change(members=members, **given) < 0
    first = np.where(gains.any(1), members[gains.argmax(1)], np.inf)
    found = forms.break_even_members(**given).ravel()
    np.testing.assert_array_equal(np.where(found > 1000, np.inf, found), first)


def test_thresholds_divide_the_sizes_that_help():
    given = {"classes": 10, "cleared_classes": np.array([[1], [4], [9]])}
    given["market_correlation"] = np.array([-0.3, 0.2, 0.43, 0.8])
    quantile = forms.break_even_market_quantile(**given)
    for outside, inside in [
        (quantile - 1e-4, quantile + 1e-4),
        (1.0001 - quantile, 0.9999 - quantile),
    ]:
        assert np.isinf(forms.break_even_members(market_quantile=outside, **given)).all()
        assert np.isfinite(forms.break_even_members(market_quantile=inside, **given)).all()

    given["bilateral_confidence"] = 0.95
    never, always = forms.never_helps_confidence(**given), forms.always_helps_confidence(**given)
    assert np.isinf(forms.break_even_members(ccp_confidence=never - 1e-6, **given)).all()
    assert np.isfinite(forms.break_even_members(ccp_confidence=never + 1e-6, **given)).all()
    assert (forms.break_even_members(ccp_confidence=always - 1e-6, **given) == 3).all()
    assert (forms.break_even_members(ccp_confidence=always + 1e-6, **given) == 2).all()


def test_limits():
    assert forms.break_even_members(**BASE, book="hedged") == 6
    assert forms.break_even_members(**BASE, cleared_classes=0) == np.inf
    assert forms.break_even_members(classes=10, market_correlation=1) == np.inf
    assert forms.break_even_members(**BASE, cleared_classes=10) == 3
    assert forms.break_even_market_quantile(**BASE, cleared_classes=10) == 0
    assert list(forms.break_even_market_quantile(classes=10, market_correlation=[0, 1])) == [0, 0.5]
    assert (
        forms.never_helps_confidence(classes=10, market_correlation=0, bilateral_confidence=0.9)
        == 0
    )
    sure = {"market_correlation": 1, "market_quantile": stats.norm.cdf([-1, 1])}
    assert forms.netting_set_exposure(trades=3, **sure) == pytest.approx([0, 3])
    assert np.isnan(forms.exposure_change(members=4, classes=3, **sure)[0])
    tied = forms.conditional_pd(pd=0.1, member_market_correlation=1, market_quantile=[0.05, 0.2])
    assert list(tied) == [1, 0]


def test_scalars_give_floats():
    for value in (
        forms.exposure_change(members=16, **BASE, market_quantile=0.2),
        forms.break_even_members(**BASE),
        forms.break_even_market_quantile(**BASE),
        forms.always_helps_confidence(**BASE, bilateral_confidence=None),
        forms.netting_set_exposure(trades=3, market_correlation=0.2, market_quantile=0.2),
        forms.conditional_pd(pd=0.1, member_market_correlation=0.2, market_quantile=0.2),
        forms.default_count_probability(1, members=4, pd=0.1, correlation=0.2),
    ):
        assert isinstance(value, float)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"members": 1}, "members: should be at least 2, but is 1"),
        ({"members": True}, "members: should be a number"),
        ({"members": "many"}, "members: should be a number"),
        ({"members": [[2, 3], [4]]}, "members: should be a number"),
        ({"classes": 2.5}, "classes: should be a whole number"),
        ({"cleared_classes": [1, 11]}, r"cleared_classes: should be at most classes \(10\)"),
        ({"market_correlation": [0.2, np.nan]}, "market_correlation: should be from -1 to 1"),
        ({"ccp_confidence": 99}, "ccp_confidence: should be a fraction"),
        ({"market_quantile": 0}, "market_quantile: should be a fraction"),
        ({"volatility": -1}, "volatility: should be at least 0"),
        ({"book": "hedge"}, "Did you mean 'hedged'"),
        ({"members": [2, 3], "classes": [2, 3, 4]}, r"members \(2,\), classes \(3,\)"),
    ],
)
def test_bad_arguments_are_named(bad, message):
    with pytest.raises(fc.InputError, match=message):
        forms.cleared_exposure(**{"members": 16} | BASE | bad)


def test_impossible_counts_are_refused():
    with pytest.raises(fc.InputError, match=r"at most the number of trades \(3\)"):
        forms.netting_set_exposure(trades=3, net_position=-4, market_correlation=0)
    with pytest.raises(fc.InputError, match=r"count: should be at most members \(4\)"):
        forms.default_count_probability(5, members=4, pd=0.1, correlation=0)


@pytest.mark.parametrize("members", [3, 4, 7, 12, 39])
def test_duffie_and_zhu_on_the_engine(members):
    """Clearing one of K like classes among n dealers helps exactly when K < n^2 / (4 (n - 1))."""
    bound = members**2 / (4 * (members - 1))
    assert forms.break_even_classes(members=members) == pytest.approx(bound)
    for classes in range(1, int(bound) + 3):
        scenario = two_ways(even_market(members, classes, 0), 1, None, None, None)
        change = fc.system_exposure(scenario, ccp_weight=0).totals["change"][1].as_py()
        assert (change < 0) == (classes < bound)
