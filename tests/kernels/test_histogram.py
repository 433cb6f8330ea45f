"""Draining and merging histograms, against NumPy's sums."""

import numpy as np
import pytest

from fastclear.kernels.tally.draining import drain, merge
from fastclear.kernels.tally.histogram import TALLY

SIZE = 320


def occupied(dense):
    bins = np.flatnonzero(dense.any(axis=1)).astype(np.int32)
    return bins, dense[bins].astype(np.int64)


def random_counts(rng, shape, density):
    return rng.integers(1, 2**16, shape) * (rng.random(shape) < density)


@pytest.mark.parametrize("density", [0, 0.05, 1])
@pytest.mark.parametrize(("kind", "width"), [(TALLY, 1), (np.int64, 1), (np.int64, 2)])
def test_a_drain_sums_and_empties_all_rows(kind, width, density):
    before = random_counts(np.random.default_rng(1), (3, 20 * SIZE), density)
    found = drain(histograms := before.astype(kind), width)
    assert all(map(np.array_equal, found, occupied(before.sum(axis=0).reshape(-1, width))))
    assert not histograms.any()


@pytest.mark.parametrize("width", [1, 2])
def test_a_merge_is_the_sum(width):
    rng = np.random.default_rng(2)
    for densities in rng.choice([0, 0.02, 0.5, 1], (50, 2)):
        one, other = (random_counts(rng, (SIZE, width), density) for density in densities)
        found = merge(*occupied(one), *occupied(other))
        assert all(map(np.array_equal, found, occupied(one + other)))
