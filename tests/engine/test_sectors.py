"""`default_factors`: against a paper, closed forms, and each other's methods. All is synthetic."""

import numpy as np
import pyarrow as pa
import pytest
from engine_cases import T_DEFAULTS, T, cells, error_of, estimates, tangled
from scipy import stats
from twin import Twin
from twin_tables import sampled_cells

import fastclear as fc
from benchmarks import sectors
from fastclear.notes import codes_of
from fastclear.questions.losses.sample import sample_paths

FACTORS = {"sector": 0.35, "region": 0.15}


def with_factors(scenario, **factors):
    return scenario.replace(dependence=scenario.dependence.replace(default_factors=factors))


def with_members(scenario, **columns):
    members = scenario.market.members.to_pydict() | columns
    return scenario.replace(market=scenario.market.replace(members=members))


def scores(one, other, least=0.1):
    """Of every mean that both know well enough."""
    first, second = estimates(one), estimates(other)
    return [
        (value - second[key][0]) / np.hypot(error, second[key][1])
        for key, (value, error) in first.items()
        if error and error < least * abs(value) and key[2] not in ("loss_var", "loss_es")
    ]


def test_glasserman_and_lis_table():
    paths = 30_000
    run = sample_paths(sectors.glasserman_li(layers=True), paths, sampling="importance")
    chance, error = (run.layers[name].to_numpy()[1:] for name in ("probability", "probability_se"))
    np.testing.assert_allclose(chance, sectors.PUBLISHED_CHANCES, rtol=0.1, atol=0.00005)
    assert chance[-1] / (paths * error[-1] ** 2) > sectors.PUBLISHED_REDUCTIONS[-1]


@pytest.mark.parametrize("sampling", ["plain", "importance"])
def test_two_members_default_together_as_their_correlation_says(sampling):
    a, b, share, pd = np.array([0.5, 0.2]), np.array([0.1, 0.4]), 0.6, np.array([0.02, 0.05])
    market = fc.Market(
        members={"member": ["A", "B"], "pd": pd, "market_correlation": a}
        | {"default_correlation": b, "Country": ["PL", "pl "]},
        classes={"asset_class": ["rates"], "volatility": [0.01]},
        positions={"member": ["A"], "counterparty": ["B"], "rates": [100]},
    )
    scenario = fc.Scenario(
        market=market,
        dependence=fc.Dependence(default_factors={"country": share}),
        arrangements={"bilateral": fc.Arrangement()},
    )
    rho = a.prod() + np.sqrt((1 - a**2).prod()) * (np.sqrt(b.prod()) + share)
    both = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf(pd))
    found = sample_paths(scenario, 200_000, sampling=sampling).defaults.to_pydict()
    errors = np.subtract(found["probability"], [pd.sum() - both, both]) / found["probability_se"]
    assert np.abs(errors).max() < 4


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (1, T), (2, {"history": "fx"})])
def test_one_label_for_everyone_is_a_larger_default_correlation(seed, options):
    scenario = tangled(seed, 7, **options)
    b, share = np.random.default_rng(seed).uniform(0, 0.5, 2)
    labelled = with_factors(
        with_members(scenario, default_correlation=[b] * 7, all=["x"] * 7), all=share
    )
    larger = with_members(scenario, default_correlation=[b + share] * 7)
    found = scores(sample_paths(labelled, 60_000, seed=1), sample_paths(larger, 60_000, seed=2))
    assert len(found) > 100
    assert np.abs(found).max() < 4.5


@pytest.mark.parametrize(
    "options",
    [
        T,
        {"market_quantile": 0.1},
        pytest.param({"history": "fx", **T_DEFAULTS}, marks=pytest.mark.slow),
        pytest.param({"history": ""}, marks=pytest.mark.slow),
    ],
)
def test_importance_sampling_agrees_with_plain_where_crowds_default(options):
    scenario = tangled(3, 30, 0.1, pd=0.04, default_factors=FACTORS, **options)
    found = scores(
        sample_paths(scenario, 60_000), sample_paths(scenario, 30_000, sampling="importance")
    )
    assert len(found) > 150
    assert np.abs(found).max() < 5


@pytest.mark.parametrize(
    "options", [{}, {"groups": True, **T}, {"history": "", "market_quantile": None}]
)
def test_compare_agrees_with_the_twin(options):
    scenario = tangled(5, 8, pd=0.1, default_factors=FACTORS, **options)
    found = cells(fc.compare(scenario, 0.02, tails=False), ["members", "layers", "totals"])
    errors = {
        key: (found[key] - sample.mean())
        / np.hypot(found[error_of(key)], sample.std() / np.sqrt(len(sample)))
        for key, sample in sampled_cells(Twin(scenario), 40_000, 1).items()
        if found.get(error_of(key)) is not None and np.count_nonzero(sample) > 150
    }
    assert {"loss_if_survives", "ccp_loss", "probability"} <= {key[2] for key in errors}
    assert max(map(abs, errors.values())) < 4.5


@pytest.mark.parametrize("options", [{}, {"market_quantile": 0.1, **T}, {"history": "fx"}])
def test_what_needs_one_default_stays_exact_and_the_rest_is_null(options):
    plain = tangled(6, 5, **options)
    before, after = fc.exact(plain), fc.exact(with_factors(plain, **FACTORS))
    for table, column in [("members", "bilateral_loss"), ("totals", "expected_unpaid")]:
        assert after.tables[table][column].equals(before.tables[table][column])
    assert after.ccps.equals(before.ccps)
    for table, column in [("members", "loss_if_survives"), ("defaults", "probability")]:
        assert after.tables[table][column].null_count == len(after.tables[table])
    assert after.members["ccp_loss"].null_count > before.members["ccp_loss"].null_count
    assert "inexact:sectors" in codes_of(after.notes)


def test_a_sweep_can_bring_in_a_factor():
    scenario = tangled(7, 8, pd=0.05)
    grid = {"dependence.default_factors.sector": [0, 0.5], "market.members.recovery": [0.1]}
    swept = fc.sweep(scenario, grid, method="simulate", table="defaults", paths=40_000)
    rows = [row for row in swept.sweep.to_pylist() if row["count"] == 3]
    low, high = (row["probability"] for row in rows)
    assert high - low > 5 * rows[1]["probability_se"]


def test_a_factor_that_ties_nobody_changes_no_draw():
    scenario = with_members(tangled(1, 6), desk=["a", "b", None, None, "c", ""])
    runs = [
        sample_paths(each, 5000)
        for each in (scenario, with_factors(scenario, desk=0.4), with_factors(scenario, region=0))
    ]
    assert runs[0].members.equals(runs[1].members)
    assert runs[0].members.equals(runs[2].members)
    assert "idle-factor:desk" in codes_of(runs[1].notes)


def test_labels_survive_reordering_and_a_run_folder(tmp_path):
    scenario = tangled(2, default_factors=FACTORS)
    members = scenario.market.members
    turned = scenario.replace(market=scenario.market.replace(members=members[::-1]))
    run = fc.simulate(scenario, 4000, out=tmp_path / "run")
    assert fc.simulate(turned, 4000).defaults.equals(run.defaults)
    saved = fc.read(tmp_path / "run")
    assert saved.scenario == scenario
    assert saved.scenario.market.members["sector"].equals(members["sector"])
    worst = run.worst_paths.to_pylist()[0]
    day = fc.explain(tmp_path / "run", worst["path"])
    assert set(day.details["sector_factors"]["sector"]) == {"banks", "funds"}
    totals = day.totals.to_pylist()
    (replayed,) = (row for row in totals if row["arrangement"] == worst["arrangement"])
    assert replayed["unpaid"] == pytest.approx(worst["unpaid"], rel=1e-4)


def test_labels_outlast_edits_that_could_not_see_them():
    scenario = tangled(2)
    members = scenario.market.members[::-1]
    assert "sector" not in members.column_names
    edited = scenario.replace(market=scenario.market.replace(members=members))
    expected = tangled(2, default_factors=FACTORS).market.members["sector"][::-1]
    assert fc.check(with_factors(edited, **FACTORS)).members["sector"].equals(expected)


def test_size_fund_needs_more_where_defaults_cluster():
    market = sectors.glasserman_li(layers=True).market
    market = market.replace(members=market.members[:41], positions=market.positions[:40])
    ccp = fc.CCP(name="CCP", classes=["loan"], waterfall=fc.Waterfall(size=1))
    scenario = sectors.glasserman_li().replace(market=market, arrangements={"a": {"ccps": [ccp]}})
    sizes = [
        fc.size_fund(each, 0.005).funds["size"][0].as_py()
        for each in (with_factors(scenario), scenario)
    ]
    assert sizes[1] > 1.2 * sizes[0]


def test_other_networks_keep_the_labels():
    banks = with_members(fc.load("banks"), sector=["retail", "broker"] * 10)
    result = fc.compare(with_factors(banks, sector=0.2), 0.1, networks=2, tails=False)
    assert result.details["networks"] == 2


def test_a_group_takes_its_leaders_labels():
    scenario = tangled(4, groups=True, default_factors=FACTORS)
    assert "group-labels:sector" in codes_of(fc.check(scenario).notes)


@pytest.mark.parametrize(
    ("factors", "said"),
    [
        ({"sector": 0.7, "region": 0.4}, "1.1"),
        ({"sector": 0.9}, "default_correlation"),
        ({"sectr": 0.1}, "'sector'"),
        ({"recovery": 0.1}, "'recovery'"),
        ({"sector": -0.1}, "default_factors.sector"),
        ({"sector": 0.1, "Sector": 0.1}, "'Sector'"),
    ],
)
def test_bad_factors_are_refused(factors, said):
    with pytest.raises(fc.InputError, match=said):
        with_factors(tangled(0), **factors)


def test_a_table_without_the_column_is_refused():
    scenario = tangled(0, default_factors=FACTORS)
    members = pa.table(scenario.market.members).drop_columns("sector")
    with pytest.raises(fc.InputError, match="'sector'"):
        scenario.replace(market=scenario.market.replace(members=members))
