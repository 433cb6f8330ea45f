"""Standard errors, intervals, quantiles and weights: held to many seeds and the streamed rows."""

from functools import cache

import numpy as np
import pytest
from engine_cases import SAMPLINGS, T, cells, certain_move, estimates, streamed, tangled
from markets import reference, uneven
from scipy import integrate, stats

import fastclear as fc
from benchmarks.markets import scattered
from fastclear.questions.losses.sample import sample_paths

COPULAS = {"gaussian": {}, "t": T}
NOT_ON_MEMBERS = ("skin_in_the_game", "uncovered")
SEEDS = [40, pytest.param(400, marks=pytest.mark.slow)]
each_sampling = pytest.mark.parametrize("sampling", SAMPLINGS)
each_copula = pytest.mark.parametrize("copula", COPULAS)
# Plain paths have the same estimators under either copula.
each_estimator = pytest.mark.parametrize(
    ("sampling", "copula"),
    [
        ("importance", "gaussian"),
        ("importance", "t"),
        ("plain", "t"),
        pytest.param("plain", "gaussian", marks=pytest.mark.slow),
    ],
)


@cache
def repeats(scenario_of, copula, sampling, seeds):
    """The cells that every run estimates, and their values and errors by seed."""
    scenario = scenario_of(**COPULAS[copula])
    options = {"sampling": sampling, "tail_confidence": 0.95, "threads": 1}
    runs = [
        estimates(sample_paths(scenario, 20_000, seed=seed, **options)) for seed in range(seeds)
    ]
    found = np.array([list(run.values()) for run in runs], float)
    return list(runs[0]), found[..., 0], found[..., 1]


def with_every_layer(**dependence):
    contagion = fc.Contagion(capital_share=0.3)
    return uneven(2, 6, waterfalls=True, links=True, contagion=contagion, **dependence)


def with_exact_answers(**dependence):
    return uneven(1, 5, **dependence)


@each_estimator
@pytest.mark.parametrize("seeds", SEEDS)
def test_standard_errors_are_the_spread_over_seeds(copula, sampling, seeds):
    keys, values, errors = repeats(with_every_layer, copula, sampling, seeds)
    claimed = np.sqrt(np.mean(errors**2, axis=0))
    usable = (claimed > 0) & (claimed < 0.15 * np.abs(values.mean(axis=0)))
    keys = [key for key, keep in zip(keys, usable, strict=True) if keep]
    ratios = np.log(values[:, usable].std(axis=0, ddof=1) / claimed[usable])
    noise = 1 / np.sqrt(2 * (seeds - 1))
    for key, ratio in zip(keys, ratios, strict=True):
        # A quantile beside a tie, such as a cap, hardly moves, and its error errs on the high side.
        assert (ratio if key[2] == "loss_var" else abs(ratio)) < 5 * noise + 0.05, key
    assert abs(np.median(ratios)) < 2 * noise
    assert abs(np.median(ratios[[key[2] == "loss_var" for key in keys]])) < 3 * noise + 0.05
    tables = {"members", "ccps", "comparison", "totals", "defaults", "layers", "member_layers"}
    assert {key[0] for key in keys} >= tables | {"links", "contagion"}
    assert {key[2] for key in keys} >= {"loss_var", "loss_es"}


@each_copula
@each_sampling
@pytest.mark.parametrize("seeds", SEEDS)
def test_estimates_are_unbiased_and_intervals_cover_the_exact_answer(copula, sampling, seeds):
    keys, values, errors = repeats(with_exact_answers, copula, sampling, seeds)
    exact = cells(fc.exact(with_exact_answers(**COPULAS[copula])))
    truth = np.array([exact.get(key) for key in keys], float)
    usable = errors.mean(axis=0) < 0.1 * np.abs(truth)
    misses, errors = (values - truth)[:, usable], errors[:, usable]
    assert usable.sum() > 30
    assert np.abs(misses.mean(axis=0) / np.sqrt(np.mean(errors**2, axis=0) / seeds)).max() < 4.5
    # Cells of one run miss together, so the noise is measured across runs.
    covered = (np.abs(misses) < 1.96 * errors).mean(axis=1)
    assert covered.mean() == pytest.approx(0.95, abs=0.01 + 4 * covered.std() / np.sqrt(seeds))


@each_copula
def test_importance_sampling_agrees_with_a_long_plain_run(copula):
    keys, values, errors = repeats(with_every_layer, copula, "importance", SEEDS[0])
    scenario = with_every_layer(**COPULAS[copula])
    plain = estimates(sample_paths(scenario, 2_000_000, seed=10**6, tail_confidence=0.95))
    pooled = np.sqrt(np.mean(errors**2, axis=0) / len(errors))
    for key, value, error in zip(keys, values.mean(axis=0), pooled, strict=True):
        other, its_error = plain[key]
        if key[2] == "loss_if_survives":
            assert other is None, "contagion rules it out"
        elif other and its_error < 0.1 * abs(other):
            binned = 0.01 * other if key[2] in ("loss_var", "loss_es") else 0
            assert value == pytest.approx(other, abs=5 * np.hypot(error, its_error) + binned), key


@each_copula
def test_importance_sampling_finds_losses_that_plain_paths_miss(copula):
    scenario = reference(6, pd=1e-7, **COPULAS[copula])
    exact, found = cells(fc.exact(scenario)), sample_paths(scenario, 100_000, sampling="importance")
    for key, (value, error) in estimates(found).items():
        if key[0] in ("members", "ccps", "totals") and key[2] == "expected_loss":
            assert error < 0.1 * value, key
            assert value == pytest.approx(exact[key], abs=5 * error), key


@each_copula
def test_importance_sampling_leaves_exposures_unbiased(copula):
    scenario, options = with_every_layer(**COPULAS[copula]), {"paths": 50_000, "exposures": True}
    plain, weighted = (
        estimates(sample_paths(scenario, sampling=sampling, seed=seed, **options))
        for seed, sampling in enumerate(SAMPLINGS)
    )
    keys = [key for key in plain if key[0].endswith("exposures")]
    assert len(keys) == 4 * (2 * 6 + 2 + 2)
    for key in keys:
        (value, error), (other, its_error) = weighted[key], plain[key]
        binned = 0.01 * other * key[2].startswith("peak")
        assert value == pytest.approx(other, abs=5 * np.hypot(error, its_error) + binned), key


def lone_defaulter(fund, pd, **dependence):
    """A owes the CCP a unit variate beyond no margin. It and B each put up half of the fund."""
    ccp = fc.CCP(name="CCP", classes=["k"], waterfall=fc.Waterfall(size=fund))
    market = fc.Market(
        members={"member": ["A", "B"], "pd": [pd, 0.0]},
        classes={"asset_class": ["k"], "volatility": [1.0], "market_correlation": [0.6]},
        positions={"member": ["A"], "counterparty": ["B"], "asset_class": ["k"], "notional": [1]},
    )
    arrangements = {"cleared": fc.Arrangement(ccps=[ccp])}
    return fc.Scenario(
        market=market, dependence=fc.Dependence(**dependence), arrangements=arrangements
    )


def layer(result, name):
    return next(row for row in result.layers.to_pylist() if row["layer"] == name)


@pytest.mark.parametrize("dof", [None, 5.5])
def test_a_layer_far_out_has_the_probability_of_its_formula(dof):
    if dof is None:
        scenario, truth = lone_defaulter(5.0, 1e-3), 1e-3 * stats.norm.sf(5)
    else:
        scenario, threshold = lone_defaulter(40.0, 1e-3, **T), stats.t.ppf(1e-3, dof)

        def given(r):
            """Both events, where `r` is the root of the chi-square draw."""
            both = stats.norm.cdf(threshold * r / dof**0.5) * stats.norm.sf(
                40 * r / (dof - 2) ** 0.5
            )
            return both * stats.chi.pdf(r, dof)

        truth = integrate.quad(given, 0, 1, epsabs=0)[0]
    found = layer(sample_paths(scenario, 100_000, sampling="importance"), "uncovered")
    assert truth < 1e-7
    assert found["probability_se"] < 0.05 * truth
    assert found["probability"] == pytest.approx(truth, abs=4.5 * found["probability_se"])


def test_a_layer_never_reached_has_the_bound_of_no_successes():
    result = sample_paths(lone_defaulter(8.0, 1e-3), 10_000)
    unseen, absent = layer(result, "uncovered"), layer(result, "assessments")
    assert (unseen["probability"], unseen["effective_paths"]) == (0, 0)
    assert unseen["probability_upper"] == pytest.approx(1 - 0.05 ** (1 / 10_000))
    assert unseen["probability_se"] > 0
    assert (absent["probability"], absent["probability_se"], absent["probability_upper"]) == (
        0,
    ) * 3
    assert any("uncovered of CCP" in note and note.code == "layers:thin" for note in result.notes)


def test_weighted_paths_give_no_confident_zero_either():
    unseen = layer(
        sample_paths(lone_defaulter(1e4, 1e-3), 10_000, sampling="importance"), "uncovered"
    )
    assert unseen["probability"] == 0
    assert 0 < unseen["probability_se"] < unseen["probability_upper"] < 0.01


def test_only_estimates_from_a_handful_of_paths_draw_a_warning():
    def warnings(pd, paths, **options):
        run = sample_paths(lone_defaulter(0.2, pd), paths, **options)
        return " ".join(note for note in run.notes if note.falls_under("thin"))

    # About 12 paths in 10,000 have a loss.
    assert "B in cleared" in warnings(0.0026, 10_000)
    assert not warnings(0.0026, 10_000, sampling="importance")
    assert not warnings(0.0026, 1_000_000)
    assert warnings(0.0026, 25, sampling="importance")
    assert warnings(1e-12, 1000)


@pytest.fixture(scope="module", params=[(s, c) for s in SAMPLINGS for c in COPULAS], ids="-".join)
def saved(request, tmp_path_factory):
    sampling, copula = request.param
    scenario = tangled(11, 7, contagion=True, pd=0.05, **COPULAS[copula])
    out = tmp_path_factory.mktemp("run")
    result = sample_paths(scenario, 30_011, sampling=sampling, tail_confidence=0.99, out=out)
    return result, *streamed(result)


def test_every_mean_and_error_is_that_of_the_weighted_rows(saved):
    result, bilateral, shared, weight = saved
    found, loss = estimates(result), bilateral + shared
    samples = {}
    for a, name in enumerate(result.scenario.arrangements):
        samples["totals", (name,), "expected_loss"] = loss[a].sum(axis=0)
        samples["totals", (name,), "change"] = (loss[a] - loss[0]).sum(axis=0)
        for i, member in enumerate(result.scenario.market.member_names):
            samples["members", (name, member), "expected_loss"] = loss[a, i]
            samples["members", (name, member), "bilateral_loss"] = bilateral[a, i]
            samples["members", (name, member), "ccp_loss"] = shared[a, i]
            samples["comparison", (name, member), "change"] = loss[a, i] - loss[0, i]
    for key, sample in samples.items():
        value, error = np.mean(weight * sample), stats.sem(weight * sample)
        assert found[key] == pytest.approx((value, error), rel=1e-5, abs=1e-4 * error), key
    weighted = (weight * loss).reshape(-1, result.paths)
    effective = weighted.sum(axis=1) ** 2 / np.square(weighted).sum(axis=1)
    assert result.members["effective_paths"].to_numpy() == pytest.approx(effective, rel=1e-5)
    assert (set(weight) <= {0, 1}) == (result.sampling == "plain")


def test_the_exceedance_curve_is_that_of_the_weighted_rows(saved):
    result, bilateral, shared, weight = saved
    totals = dict(zip(result.scenario.arrangements, (bilateral + shared).sum(axis=1), strict=True))
    assert result.exceedance.num_rows > 100
    for row in result.exceedance.to_pylist()[::5]:
        least, most = (
            np.mean(weight * (totals[row["arrangement"]] >= row["loss"] * (1 + dust)))
            for dust in (1e-5, -1e-5)
        )
        assert 0.999 * least - 1e-9 <= row["probability"] <= 1.001 * most + 1e-9


def sample_tail(loss, weight, confidence):
    """The quantile, and the mean of exactly the worst 1 - confidence of the weight."""
    order, mass = np.argsort(-loss), round((1 - confidence) * len(loss), 6)
    loss, above = loss[order], np.cumsum(weight[order])
    quantile = np.append(loss, 0)[np.searchsorted(above, mass, side="right")]
    return quantile, loss @ np.diff(np.minimum(above, mass), prepend=0) / mass


def assert_tails_are_the_samples(result):
    bilateral, shared, weight = streamed(result)
    losses = (bilateral + shared).reshape(-1, result.paths)
    for row, loss in zip(result.members.to_pylist(), losses, strict=True):
        expected = sample_tail(loss, weight, result.tail_confidence)
        assert (row["loss_var"], row["loss_es"]) == pytest.approx(expected, rel=0.01), row


def test_the_oracle_minds_ties():
    assert sample_tail(np.repeat([0.0, 100.0], [995, 5]), np.ones(1000), 0.99) == (0, 50)


def test_tails_are_within_one_per_cent_of_the_samples(saved):
    assert any(saved[0].members["loss_var"].to_pylist())
    assert_tails_are_the_samples(saved[0])


@each_sampling
@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.998])
def test_tails_hold_at_any_confidence(sampling, confidence, tmp_path):
    options = {"sampling": sampling, "tail_confidence": confidence, "out": tmp_path}
    assert_tails_are_the_samples(sample_paths(uneven(3, 5, waterfalls=True, **T), 5000, **options))


@each_sampling
def test_a_tail_that_no_path_fills_is_null_with_a_note(sampling):
    options = {"sampling": sampling, "tail_confidence": 0.9999999}
    result = sample_paths(uneven(3, 5, waterfalls=True, **T), 5000, **options)
    assert result.members["loss_es"].null_count == len(result.members)
    assert any("left blank where fewer than" in note for note in result.notes)


@each_sampling
@pytest.mark.parametrize("pd", [0.005, 0.05])
def test_tails_mind_ties(sampling, pd, tmp_path):
    """B loses 100 when A defaults, and otherwise nothing."""
    scenario = certain_move([("A", "B", 100)], {"A": pd, "B": 0}, fc.Arrangement(), -1)
    result = sample_paths(scenario, 20_000, sampling=sampling, tail_confidence=0.99, out=tmp_path)
    assert_tails_are_the_samples(result)
    row, chance = result.members.to_pylist()[1], result.defaults["probability"][0].as_py()
    expected = (0, 100 * chance / 0.01) if pd < 0.01 else (100, 100)
    assert (row["loss_var"], row["loss_es"]) == pytest.approx(expected, rel=0.01)


def test_a_quantile_on_the_edge_of_a_tie_is_the_lower_value(tmp_path):
    scenario = certain_move([("A", "B", 100)], {"A": 0.1, "B": 0}, fc.Arrangement(), -1)
    hits = sample_paths(scenario, 1000, out=tmp_path).losses.count_rows()
    for tail, expected in ((hits, (0, 100)), (hits - 1, (100, 100)), (2 * hits, (0, 50))):
        row = sample_paths(scenario, 1000, tail_confidence=1 - tail / 1000).members.to_pylist()[1]
        assert (row["loss_var"], row["loss_es"]) == pytest.approx(expected, rel=0.01)


@each_copula
@each_sampling
def test_the_effective_sample_size_is_that_of_the_weights(copula, sampling, tmp_path):
    # Both members always default, so every path has a row.
    scenario = lone_defaulter(0.0, 1.0, **COPULAS[copula])
    scenario = scenario.replace(
        market=scenario.market.replace(members={"member": ["A", "B"], "pd": [1.0, 1.0]}),
        arrangements={"bilateral": fc.Arrangement(margin=fc.Margin())},
    )
    result = sample_paths(scenario, 20_000, sampling=sampling, out=tmp_path)
    weight = streamed(result)[2]
    assert weight.all()
    assert weight.mean() == pytest.approx(1, abs=4.5 * stats.sem(weight))
    assert weight.max() <= 20
    effective = weight.sum() ** 2 / (weight @ weight)
    assert result.effective_sample_size == pytest.approx(effective, rel=1e-6)


@each_copula
def test_smoothed_means_agree_with_the_rows_and_are_surer(copula, tmp_path):
    scenario = uneven(5, waterfalls=True, links=True, **COPULAS[copula])
    result = sample_paths(scenario, 100_000, sampling="importance", out=tmp_path)
    bilateral, shared, weight = streamed(result)
    bilateral, shared = ((weight * part).reshape(-1, result.paths) for part in (bilateral, shared))
    members, error = result.members.to_pydict(), stats.sem(bilateral, axis=1)
    assert members["ccp_loss"] == pytest.approx(shared.mean(axis=1), rel=1e-9)
    assert (np.abs(members["bilateral_loss"] - bilateral.mean(axis=1)) < 4.5 * error).all()
    assert (members["bilateral_loss_se"] < error).all()
    # What members do not bear falls on the CCPs' own capital, or on nobody.
    layers = [row for row in result.layers.to_pylist() if row["layer"] in NOT_ON_MEMBERS]
    totals = result.totals.to_pylist()[1]
    elsewhere = totals["expected_unpaid"] - totals["expected_loss"]
    assert elsewhere == pytest.approx(sum(row["expected_use"] for row in layers), rel=1e-6)


@pytest.mark.parametrize("dependence", [{}, T, {"market_quantile": 0.02}], ids=str)
@pytest.mark.parametrize("pairs", [200, 2300])
def test_smoothed_means_are_exact_on_sparse_and_dense_rows(pairs, dependence):
    scenario = scattered(70, 3, pairs, pd=0.01).replace(dependence=fc.Dependence(**dependence))
    found = sample_paths(scenario, 40_000, sampling="importance").members.to_pydict()
    miss = np.subtract(found["bilateral_loss"], fc.exact(scenario).members["bilateral_loss"])
    assert (np.abs(miss) <= 5 * np.array(found["bilateral_loss_se"])).all()
    assert np.median(found["effective_paths"]) > 1000


def test_importance_sampling_cuts_every_variance_of_the_reference_job():
    plain, tilted = (
        sample_paths(reference(), 400_000, sampling=sampling).members["expected_loss_se"]
        for sampling in SAMPLINGS
    )
    assert np.min(np.divide(plain, tilted) ** 2) > 50
