"""The generator against published vectors, and the variates and series against SciPy."""

from functools import cache, partial
from itertools import product

import numba
import numpy as np
import pytest
from scipy import special, stats

from fastclear.kernels.random.defaults import SCREEN_LEVEL, SCREEN_SLOPE
from fastclear.kernels.random.philox import pair_item, philox, philox2, stream_key
from fastclear.kernels.random.variates import (
    exp,
    expected_excess,
    fine_uniform,
    log,
    log_mixing,
    normal_cdf,
    normal_pair,
    uniform,
)
from fastclear.model import limits
from fastclear.runtime import philox_rounds
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    floats,
    lane_numbers,
    load,
    load_wide,
    store,
    wide_numbers,
)

# Counter, key and output of philox4x32-10, from the kat_vectors of Random123 (Salmon et al. 2011).
KNOWN_ANSWERS = [
    (
        "00000000 00000000 00000000 00000000",
        "00000000 00000000",
        "6627e8d5 e169c58d bc57ac4c 9b00dbd8",
    ),
    (
        "ffffffff ffffffff ffffffff ffffffff",
        "ffffffff ffffffff",
        "408f276d 41c83b0e a20bc7c6 6d5451fd",
    ),
    (
        "243f6a88 85a308d3 13198a2e 03707344",
        "a4093822 299f31d0",
        "d16cfe09 94fdcceb 5001e420 24126ea1",
    ),
]
# Likewise, of philox2x32-10.
KNOWN_PAIRS = [
    ("00000000 00000000", "00000000", "ff1dae59 6cd10df2"),
    ("ffffffff ffffffff", "ffffffff", "2c3f628b ab4fd7ad"),
    ("243f6a88 85a308d3", "13198a2e", "dd7ce038 f62a4c12"),
]
TAILS = np.array([1e-5, 1e-4, 1e-3, 1e-2, 0.1])
FLOAT32_STEP = 2.0**-23


@numba.njit
def scalar_words(counter, seed):
    return philox(counter[0], counter[1], counter[2], counter[3], seed)


def vector_words(counters, seed):
    """Counters and words by lane; and the words when only the first of the counter is a vector."""
    out, first = np.empty((2, 4, LANES), np.int32), load(counters, 0)
    full = philox(first, load(counters, 1), load(counters, 2), load(counters, 3), seed)
    mixed = philox(first, counters[1, 0], counters[2, 0], counters[3, 0], seed)
    for word in range(4):
        store(out, (0, word), full[word])
        store(out, (1, word), mixed[word])
    return out


def two_words(counters, key):
    out = np.empty_like(counters)
    first, second = philox2(load_wide(counters, 0), load_wide(counters, 1), key)
    store(out, 0, first)
    store(out, 1, second)
    return out


def four_draws(paths, items, key):
    out = np.empty((2, 4 * LANES), np.int32)
    item = load(items, 0), load(items, 1), load(items, 2), load(items, 3)
    first, second = philox2((paths[0], paths[1], paths[2], paths[3]), item, key)
    store(out, 0, first)
    store(out, 1, second)
    return out


@numba.njit
def key_of(seed, path, stream):
    return stream_key(seed, path, stream)


@numba.njit
def fill_pair_normals(out, key):
    """Neighbouring paths of neighbouring pairs, as the engine draws them."""
    for pair in range(len(out)):
        for at in range(0, out.shape[2], LANES):
            radius, angle = philox2(lane_numbers() + at, pair << 7, key)
            x, y = normal_pair(uniform(radius), angle)
            store(out, (pair, 0, at), x)
            store(out, (pair, 1, at), y)


@numba.njit
def fill_words(out, seed):
    for at in range(0, out.shape[1], LANES):
        drawn = philox(lane_numbers() + at, 0, 0, 0, seed)
        for word in range(3):
            store(out, (word, at), drawn[word])


@numba.njit
def fill_normals(words, fine, out):
    for at in range(0, words.shape[1], LANES):
        high, low, angle = load(words, (0, at)), load(words, (1, at)), load(words, (2, at))
        x, y = normal_pair(fine_uniform(high, low) if fine else uniform(high), angle)
        store(out, (0, at), x)
        store(out, (1, at), y)


@numba.njit
def fill_log_mixing(out, seed, dof):
    for at in range(0, len(out), WIDE):
        store(out, at, log_mixing(wide_numbers() + at, 0, seed, dof))


@numba.njit
def fill_functions(x, out):
    for at in range(0, len(x), LANES):
        store(out, (0, at), log(load(x, at)))
        store(out, (1, at), exp(load(x, at)))
        store(out, (2, at), normal_cdf(load(x, at)))
        store(out, (3, at), expected_excess(load(x, at), floats(2)))


def normals(words, fine):
    out = np.empty((2, words.shape[1]), np.float32)
    fill_normals(words, fine, out)
    return out.astype(np.float64)


def random_words(count, seed):
    words = np.empty((3, count), np.int32)
    fill_words(words, seed)
    return words


def evaluate(function, x):
    """The points as float32 holds them, and the function there."""
    x = np.resize(x, -(-len(x) // LANES) * LANES).astype(np.float32)
    out = np.empty((4, len(x)), np.float32)
    fill_functions(x, out)
    return x.astype(np.float64), out[[log, exp, normal_cdf, expected_excess].index(function)]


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


@cache
def compiled_once(rounds, function):
    return numba.njit(function)


@pytest.fixture(params=["narrow", "wide"])
def compiled(request, monkeypatch):
    """Compiles with either kind of rounds. Both run on any CPU."""
    monkeypatch.setattr(philox_rounds, "cpu_has", lambda *_: request.param == "wide")
    return partial(compiled_once, request.param)


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_gives_the_known_answers(counter, key, answer, compiled):
    by_lane = compiled(vector_words)
    counter, answer = parse(counter), parse(answer).tolist()
    seed = parse(key).astype("<u4").view("<i8")[0]
    assert list(scalar_words(counter, seed)) == answer
    for lane in range(LANES):
        counters = np.random.default_rng(lane).integers(0, 2**32, (4, LANES), np.uint32)
        counters[:, lane] = counter
        full, mixed = by_lane(counters.view(np.int32), seed).view(np.uint32)
        assert full[:, lane].tolist() == answer
        broadcast = np.array([counters[0, lane], *counters[1:, 0]])
        assert mixed[:, lane].tolist() == list(scalar_words(broadcast, seed))


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_PAIRS)
def test_philox2_gives_the_known_answers(counter, key, answer, compiled):
    draw = compiled(two_words)
    for lane in range(WIDE):
        counters = np.random.default_rng(lane).integers(0, 2**32, (2, WIDE), np.uint32)
        counters[:, lane] = parse(counter)
        drawn = draw(counters.view(np.int32), int(key, 16)).view(np.uint32)
        assert drawn[:, lane].tolist() == parse(answer).tolist()


def test_four_draws_at_once_give_the_known_answers(compiled):
    draw, rng = compiled(four_draws), np.random.default_rng(0)
    for (counter, key, answer), lane in product(KNOWN_PAIRS, range(WIDE)):
        paths, items = (rng.integers(0, 2**32, shape, np.uint32) for shape in (4, (4, LANES)))
        paths[lane // LANES], items.flat[lane] = parse(counter)
        drawn = draw(paths.view(np.int32), items.view(np.int32), int(key, 16)).view(np.uint32)
        assert drawn[:, lane].tolist() == parse(answer).tolist()


def test_pairs_draw_independent_normals():
    x = np.empty((64, 2, 2**15), np.float32)
    fill_pair_normals(x, 12345)
    assert_follows(x.ravel(), stats.norm.ppf)
    for axis in range(3):
        assert_follows(
            np.diff(x, axis=axis).swapaxes(0, axis)[::2].ravel() / 2**0.5, stats.norm.ppf
        )


@pytest.mark.parametrize("fine", [False, True])
def test_normals_are_normal_and_independent(fine):
    x, y = normals(random_words(2**21, 7), fine)
    for sample in (x, y, (x + y) / np.sqrt(2), (x[1:] - x[:-1])[::2] / np.sqrt(2)):
        assert_follows(sample, stats.norm.ppf)
    assert_follows(np.arctan2(x, y), stats.uniform(-np.pi, 2 * np.pi).ppf)


@pytest.mark.parametrize(("fine", "reach"), [(False, 6.66), (True, 9.34)])
def test_the_radius_is_right_to_the_end_of_its_reach(fine, reach):
    """No sample gets this far out, so the words are chosen."""
    words, powers = random_words(64, 1), np.array([0, *2 ** np.arange(31)])
    words[0], words[1] = np.r_[powers, 0 * powers], np.r_[0 * powers, powers]
    high, low = words[:2].astype(np.float64)
    u = (high + ((low + 0.5) * 2.0**-31 if fine else 0.5)) * 2.0**-31
    radius = np.hypot(*normals(words, fine))
    assert radius == pytest.approx(np.sqrt(stats.chi2.isf(u, 2)), rel=1e-6)
    assert radius.max() == pytest.approx(reach, abs=0.01)


@pytest.mark.parametrize("fine", [False, True])
def test_extreme_words_give_finite_normals(fine):
    ends = [0, 1, -1, 2**31 - 1, -(2**31), 2**30, 2**29, 2**31 - 64]
    words = np.array(np.meshgrid(ends, ends, ends), np.int32).reshape(3, -1)
    assert np.abs(normals(words, fine)).max() < 9.4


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


def test_normal_cdf_keeps_its_relative_accuracy_in_the_tail():
    x, value = evaluate(normal_cdf, np.linspace(-12.5, 12.5, 10**5))
    # Rounding z^2 / 2 to a float32 costs this much.
    assert (np.abs(value / special.ndtr(x) - 1) < 1e-6 + x * x * FLOAT32_STEP).all()
    assert evaluate(normal_cdf, np.array([np.inf]))[1] == pytest.approx(1)
    assert (evaluate(normal_cdf, np.array([-np.inf]))[1] < 1e-35).all()


def test_expected_excess_keeps_its_relative_accuracy_in_the_tail():
    x, value = evaluate(expected_excess, np.linspace(-19.9, 30, 10**5))
    exact = 2 * stats.norm.pdf(x / 2) + x * special.ndtr(x / 2)
    assert (np.abs(value / exact - 1) < 1e-6 + x * x * FLOAT32_STEP).all()


def test_the_screen_never_rules_out_a_default():
    """A first byte b can default only where b < 256 Phi(z), and must pass from there upwards."""
    byte = np.arange(1, 256)
    line = SCREEN_LEVEL + SCREEN_SLOPE * special.ndtri(byte / 256)
    assert (line > 0).all()
    assert (line**4 > byte * 1.005).all()


def test_every_pair_has_items_of_its_own():
    first, second = np.triu_indices(300, 1)
    items = pair_item(first[:, None], second[:, None], np.array([0, (limits.CLASSES - 1) // 2]))
    assert len(np.unique(items)) == items.size
    assert pair_item(limits.MEMBERS - 2, limits.MEMBERS - 1, limits.CLASSES // 2) < 2**31


def test_keys_differ_by_seed_stream_and_high_word():
    seeds, paths = (0, 1, 2**32, -1), (0, 2**32, 2**33, 2**48)
    keys = {key_of(s, path, stream) % 2**32 for s in seeds for path in paths for stream in range(3)}
    assert len(keys) == 48
