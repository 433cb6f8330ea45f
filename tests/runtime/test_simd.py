"""Vectors that span several places in an array, against NumPy's indexing."""

import numba
import numpy as np
import pytest

from fastclear.runtime.simd import LANES, fma, load, load_each, store, store_each


@numba.njit
def scale_each(values, starts, offset, factors, joined, apart):
    scaled = fma(load(factors, 0), load_each(values, starts, offset), load(factors, LANES))
    store(joined, 0, scaled)
    store_each(apart, starts, offset, scaled)


@pytest.mark.parametrize("starts", [(5,), (40, 3), (70, 0, 33, 101)])
def test_a_narrow_vector_applies_to_each_part_of_a_wide_one(starts):
    # Small whole numbers, so that no product is rounded.
    values, factors = np.random.default_rng(0).integers(1, 1000, (2, 128)).astype(np.float32)
    joined, apart = np.zeros((2, 128), np.float32)
    scale_each(values, starts, 7, factors, joined, apart)
    places = np.array(starts)[:, None] + 7 + np.arange(LANES)
    expected = values[places] * factors[:LANES] + factors[LANES : 2 * LANES]
    assert np.array_equal(joined[: expected.size], expected.ravel())
    assert np.array_equal(apart[places], expected)
    assert np.count_nonzero(joined) == np.count_nonzero(apart) == expected.size
