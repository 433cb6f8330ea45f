"""Every table of `simulate` against the NumPy twin, and the reference job against its totals."""

import numpy as np
import pytest
from engine_cases import T_DEFAULTS, T, cells, error_of, estimates, tangled
from markets import REFERENCE_TOTALS, reference
from twin import Twin
from twin_tables import exact_cells, sampled_cells

from fastclear.questions.losses.sample import sample_paths

# Rank 2, with negative entries.
ANGLES = np.array([0.0, 0.7, 2.0, 2.9, 4.4])
SINGULAR = np.cos(ANGLES[:, None] - ANGLES)
SECTORS = {"default_factors": {"sector": 0.35, "region": 0.15}}
# The market, and the twin's paths. The engine works on 16 members at once, and flags 32 to a word.
CASES = {
    "small": ({"members": 6}, 60_000),
    "t, contagion": ({"contagion": True, **T}, 20_000),
    "dof below 1": ({"members": 7, "pair_correlation": 0.0, **T_DEFAULTS}, 30_000),
    "pinned": ({"members": 7, "market_quantile": 0.07, "pair_correlation": -0.2}, 30_000),
    "pinned t": ({"members": 7, "market_quantile": 0.9, **T}, 30_000),
    "instruments": ({"instruments": True, "class_correlation": SINGULAR}, 20_000),
    "singular pairs": ({"pair_correlation": SINGULAR, "class_correlation": 1.0}, 20_000),
    "16, dense": ({"members": 16, "density": 1, "pd": 0.15}, 10_000),
    "18, dense": ({"members": 18, "density": 1, "pd": 0.15, **T}, 10_000),
    "19, sparse": ({"members": 19, "density": 0.1, "contagion": True, "pd": 0.1}, 10_000),
    "34, dense": ({"members": 34, "density": 0.95, "pd": 0.15}, 4_000),
    "37, sparse": ({"members": 37, "density": 0.15, "pd": 0.15, **T_DEFAULTS}, 8_000),
    "own layers": ({"members": 8, "layers": True, "contagion": True}, 20_000),
    "books": ({"books": True, "groups": True, "layers": True}, 8_000),
    "books, t": ({"books": True, "groups": True, "contagion": True, **T}, 4_000),
    "books, pinned": ({"books": True, "market_quantile": 0.1, "instruments": True}, 6_000),
    "history": ({"history": "fx", "books": True, "groups": True, **T}, 8_000),
    "history, pairs": ({"history": "", "members": 7, "contagion": True}, 8_000),
    "sectors": ({"members": 11, "market_quantile": 0.2, **SECTORS}, 20_000),
    "books, sectors, t": ({"books": True, "groups": True, **SECTORS, **T}, 6_000),
    "history, sectors": ({"history": "fx", "members": 7, **SECTORS, **T_DEFAULTS}, 8_000),
}
TAIL = 0.9
# A mean of fewer non-zero values than this is too skewed for a normal score.
ENOUGH = 150


@pytest.fixture(scope="module", params=CASES)
def case(request):
    options, paths = CASES[request.param]
    seed = list(CASES).index(request.param)
    scenario = tangled(seed, **options)
    result = sample_paths(
        scenario, 4 * paths, seed=seed, exposures=True, tail_confidence=TAIL, peak_confidence=TAIL
    )
    twin = Twin(scenario)
    return result, cells(result), exact_cells(twin), sampled_cells(twin, paths, seed)


def score(estimate, error, sample):
    return (estimate - sample.mean()) / np.hypot(error, sample.std() / np.sqrt(len(sample)))


def test_margins_and_funds_equal_the_twins(case):
    _, found, exact, _ = case
    assert {key: found[key] for key in exact} == pytest.approx(exact, rel=1e-7)


def test_the_twin_covers_every_mean(case):
    _, found, _, sampled = case
    means = {key for key in found if error_of(key) in found and found[key] is not None}
    quantiles = {key for key in means if key[2].startswith(("loss_var", "loss_es", "peak_"))}
    assert means - quantiles == {key for key in sampled if key[2] != "expected_exposure"}


def test_means_agree(case):
    result, found, _, sampled = case
    scores = {}
    for key, sample in sampled.items():
        value, error, seen = found[key], found.get(error_of(key), 0), np.count_nonzero(sample)
        if seen >= ENOUGH and sample.std():
            scores[key] = score(value, error, sample)
        elif not value:
            assert seen <= 8, key
        elif not seen:
            assert abs(value) < 8 * (error or 1 / len(sample)), key
    worst = max(scores, key=lambda key: abs(scores[key]))
    assert abs(scores[worst]) < 5, worst
    assert {key[0] for key in scores} == set(result.tables) - {
        "worst_paths",
        "exceedance",
        *(() if result.scenario.contagion else ("contagion",)),
    }


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith(("books", "history"))])
def test_importance_sampling_agrees_with_plain_on_books_and_history(name):
    scenario = tangled(40, **CASES[name][0] | {"pd": 0.05})
    plain, tilted = (
        estimates(sample_paths(scenario, paths, sampling=sampling))
        for sampling, paths in (("plain", 100_000), ("importance", 40_000))
    )
    scores = [
        (value - tilted[key][0]) / np.hypot(error, tilted[key][1])
        for key, (value, error) in plain.items()
        if error and error < 0.1 * abs(value) and key[2] not in ("loss_var", "loss_es")
    ]
    assert len(scores) > 150
    assert np.abs(scores).max() < 5


def test_standard_errors_match_the_twins_spread(case):
    result, found, _, sampled = case
    for key, sample in sampled.items():
        if error_of(key) in found and np.count_nonzero(sample) >= 10 * ENOUGH:
            squares = (sample - sample.mean()) ** 2
            variance, noise = found[error_of(key)] ** 2 * result.paths, squares.std()
            allowed = 7 * noise / np.sqrt(len(sample)) + 0.1 * squares.mean()
            # A sample that misses the far tail understates its variance, so compare on a log scale.
            least, most = squares.mean() * np.exp(
                np.array([-1, 1]) * allowed / (squares.mean() or 1)
            )
            assert least - 1e-12 <= variance <= most + 1e-12, key


def test_quantiles_and_shortfalls_agree(case):
    result, found, _, sampled = case
    for (table, labels, column), sample in sampled.items():
        if column.startswith("mean_"):
            quantile = found[table, labels, column.replace("mean", "peak")]
        elif (table, column) == ("members", "expected_loss"):
            quantile, shortfall = found[table, labels, "loss_var"], (table, labels, "loss_es")
            beyond = quantile + np.maximum(sample - quantile, 0) / (1 - TAIL)
            if np.count_nonzero(sample) >= ENOUGH:
                assert abs(score(found[shortfall], found[error_of(shortfall)], beyond)) < 5, labels
        else:
            continue
        allowed = 5 * np.sqrt(TAIL * (1 - TAIL) * (1 / len(sample) + 1 / result.paths))
        assert np.mean(sample > 1.01 * quantile) < 1 - TAIL + allowed, (table, labels)
        assert np.mean(sample >= 0.99 * quantile) > 1 - TAIL - allowed, (table, labels)


def test_exceedance_agrees(case):
    result, _, _, sampled = case
    scores = []
    for row in result.exceedance.to_pylist():
        reached = sampled["totals", (row["arrangement"],), "expected_loss"] >= row["loss"]
        if ENOUGH <= reached.sum() <= len(reached) - ENOUGH:
            scores.append(score(row["probability"], row["probability_se"], reached))
    assert len(scores) > 100
    assert np.abs(scores).max() < 5


@pytest.mark.parametrize(("sampling", "paths"), [("plain", 8_000_000), ("importance", 400_000)])
def test_the_reference_job_meets_its_exact_totals(sampling, paths):
    totals = sample_paths(reference(), paths, sampling=sampling).totals.to_pydict()
    loss, error = np.array(totals["expected_loss"]), np.array(totals["expected_loss_se"])
    assert (error < 0.005 * loss).all()
    assert (np.abs(loss - REFERENCE_TOTALS) < 4 * error).all()
    change = REFERENCE_TOTALS[1] - REFERENCE_TOTALS[0]
    assert totals["change"][1] == pytest.approx(change, abs=4 * totals["change_se"][1])
