"""The generator against published vectors, and the variates and series against SciPy."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from fastclear.kernels.philox import philox
from fastclear.kernels.simd import LANES, lane_numbers, load, store
from fastclear.kernels.tilting import log_normal_cdf
from fastclear.kernels.variates import exp, log, log_mixing, normal_pair, uniform, wide_uniform

# Counter, key and output of philox4x32-10, from the kat_vectors of Random123 (Salmon et al. 2011).
KNOWN_ANSWERS = [
    ("00000000 00000000 00000000 00000000", "00000000 00000000", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
    ("ffffffff ffffffff ffffffff ffffffff", "ffffffff ffffffff", "408f276d 41c83b0e a20bc7c6 6d5451fd"),
    ("243f6a88 85a308d3 13198a2e 03707344", "a4093822 299f31d0", "d16cfe09 94fdcceb 5001e420 24126ea1"),
]  # fmt: skip
TAILS = np.array([1e-5, 1e-4, 1e-3, 1e-2, 0.1])
FLOAT32_STEP = 2.0**-23


@numba.njit
def scalar_words(counter, seed):
    return philox(counter[0], counter[1], counter[2], counter[3], seed)


@numba.njit
def vector_words(counters, seed):
    """Counters and words by lane; and the words when only the first of the counter is a vector."""
    out, first = np.empty((2, 4, LANES), np.int32), load(counters, 0)
    full = philox(first, load(counters, 1), load(counters, 2), load(counters, 3), seed)
    mixed = philox(first, counters[1, 0], counters[2, 0], counters[3, 0], seed)
    for word in range(4):
        store(out, (0, word), full[word])
        store(out, (1, word), mixed[word])
    return out


@numba.njit
def fill_words(out, seed):
    for at in range(0, out.shape[1], LANES):
        drawn = philox(lane_numbers() + at, 0, 0, 0, seed)
        for word in range(3):
            store(out, (word, at), drawn[word])


@numba.njit
def fill_normals(words, wide, out):
    for at in range(0, words.shape[1], LANES):
        high, low, angle = load(words, (0, at)), load(words, (1, at)), load(words, (2, at))
        x, y = normal_pair(wide_uniform(high, low) if wide else uniform(high), angle)
        store(out, (0, at), x)
        store(out, (1, at), y)


@numba.njit
def fill_log_mixing(out, seed, dof):
    for at in range(0, len(out), LANES):
        store(out, at, log_mixing(lane_numbers() + at, 0, seed, dof))


@numba.njit
def fill_functions(x, out):
    for at in range(0, len(x), LANES):
        store(out, (0, at), log(load(x, at)))
        store(out, (1, at), exp(load(x, at)))
        store(out, (2, at), log_normal_cdf(load(x, at)))


def normals(words, wide):
    out = np.empty((2, words.shape[1]), np.float32)
    fill_normals(words, wide, out)
    return out.astype(np.float64)


def random_words(count, seed):
    words = np.empty((3, count), np.int32)
    fill_words(words, seed)
    return words


def evaluate(function, x):
    """The points as float32 holds them, and the function there."""
    x = np.resize(x, -(-len(x) // LANES) * LANES).astype(np.float32)
    out = np.empty((3, len(x)), np.float32)
    fill_functions(x, out)
    return x.astype(np.float64), out[[log, exp, log_normal_cdf].index(function)]


def parse(text):
    return np.array([int(word, 16) for word in text.split()], np.uint32)


def assert_follows(sample, quantile):
    """A chi-square test on 200 equal bins, and a count beyond each far quantile of both tails."""
    sample, size = np.sort(sample), len(sample)
    counts = np.diff([0, *np.searchsorted(sample, quantile(np.arange(1, 200) / 200)), size])
    assert stats.chisquare(counts).pvalue > 1e-5
    below = np.searchsorted(sample, quantile(TAILS))
    above = size - np.searchsorted(sample, quantile(1 - TAILS))
    for seen in (below, above):
        assert (np.abs(seen - TAILS * size) < 4.5 * np.sqrt(TAILS * size)).all()


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_gives_the_known_answers(counter, key, answer):
    counter, answer = parse(counter), parse(answer).tolist()
    seed = parse(key).astype("<u4").view("<i8")[0]
    assert list(scalar_words(counter, seed)) == answer
    for lane in range(LANES):
        counters = np.random.default_rng(lane).integers(0, 2**32, (4, LANES), np.uint32)
        counters[:, lane] = counter
        full, mixed = vector_words(counters.view(np.int32), seed).view(np.uint32)
        assert full[:, lane].tolist() == answer
        broadcast = np.array([counters[0, lane], *counters[1:, 0]])
        assert mixed[:, lane].tolist() == list(scalar_words(broadcast, seed))


@pytest.mark.parametrize("wide", [False, True])
def test_normals_are_normal_and_independent(wide):
    x, y = normals(random_words(2**21, 7), wide)
    for sample in (x, y, (x + y) / np.sqrt(2), (x[1:] - x[:-1])[::2] / np.sqrt(2)):
        assert_follows(sample, stats.norm.ppf)
    assert_follows(np.arctan2(x, y), stats.uniform(-np.pi, 2 * np.pi).ppf)


@pytest.mark.parametrize(("wide", "reach"), [(False, 6.66), (True, 9.34)])
def test_the_radius_is_right_to_the_end_of_its_reach(wide, reach):
    """No sample gets this far out, so the words are chosen."""
    words, powers = random_words(64, 1), np.array([0, *2 ** np.arange(31)])
    words[0], words[1] = np.r_[powers, 0 * powers], np.r_[0 * powers, powers]
    high, low = words[:2].astype(np.float64)
    u = (high + ((low + 0.5) * 2.0**-31 if wide else 0.5)) * 2.0**-31
    radius = np.hypot(*normals(words, wide))
    assert radius == pytest.approx(np.sqrt(stats.chi2.isf(u, 2)), rel=1e-6)
    assert radius.max() == pytest.approx(reach, abs=0.01)


@pytest.mark.parametrize("wide", [False, True])
def test_extreme_words_give_finite_normals(wide):
    ends = [0, 1, -1, 2**31 - 1, -(2**31), 2**30, 2**29, 2**31 - 64]
    words = np.array(np.meshgrid(ends, ends, ends), np.int32).reshape(3, -1)
    assert np.abs(normals(words, wide)).max() < 9.4


@pytest.mark.parametrize("dof", [0.002, 0.05, 0.6, 1, 2.0001, 4, 7.3, 60, 1e4, 1e7])
def test_the_mixing_variable_is_chi_square(dof):
    def log_quantile(p):
        # Where the quantile underflows, the distribution function is a pure power.
        power = (np.log(p) + special.gammaln(dof / 2 + 1)) * 2 / dof + np.log(2)
        direct = np.log(np.maximum(stats.chi2.ppf(p, dof), 1e-300))
        return np.where(direct > -100, direct, power) - np.log(dof)

    sample = np.empty(2**20, np.float32)
    fill_log_mixing(sample, 3, float(dof))
    assert_follows(sample.astype(np.float64), log_quantile)


@pytest.mark.parametrize("dof", [1e12, 1e30, 1e300])
def test_the_mixing_variable_tends_to_one(dof):
    sample = np.empty(2**12, np.float32)
    fill_log_mixing(sample, 3, dof)
    assert np.abs(sample).max() < 1e-5


def test_log_is_good_to_a_few_steps():
    x, value = evaluate(log, np.r_[np.geomspace(1.2e-38, 3e38, 10**5), np.linspace(0.5, 2, 10**5)])
    np.testing.assert_allclose(value, np.log(x), rtol=4 * FLOAT32_STEP)
    assert (evaluate(log, np.ones(1))[1] == 0).all()


def test_exp_is_good_to_a_few_steps_and_clamps():
    x, value = evaluate(exp, np.r_[np.linspace(-100, 100, 10**5), -np.inf, np.inf, 0])
    np.testing.assert_allclose(value, np.exp(np.clip(x, -87, 87)), rtol=4 * FLOAT32_STEP)


def test_log_normal_cdf_is_good_in_both_tails():
    x, value = evaluate(log_normal_cdf, np.r_[np.linspace(-40, 40, 10**5), -np.geomspace(40, 1e6)])
    np.testing.assert_allclose(value, special.log_ndtr(x), rtol=4 * FLOAT32_STEP, atol=5e-7)
    assert evaluate(log_normal_cdf, np.array([np.inf]))[1] == pytest.approx(0, abs=1e-30)
    assert (evaluate(log_normal_cdf, np.array([-np.inf]))[1] < -1e11).all()
