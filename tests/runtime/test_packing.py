"""Lists built from vectors, against NumPy's boolean indexing."""

import numba
import numpy as np
import pytest

from fastclear.runtime.packing import store_kept
from fastclear.runtime.simd import LANES, load


@numba.njit
def pack_rows(values, masks, out, counts):
    for row in range(len(values)):
        counts[row] = store_kept(out, (row, 1), load(values, row), load(masks, row) > 0)


@pytest.mark.parametrize("kind", [np.int32, np.float32])
def test_every_mask_keeps_its_lanes_in_order_and_stays_in_bounds(kind):
    masks = (np.arange(2**LANES)[:, None] >> np.arange(LANES) & 1).astype(np.int32)
    values = np.random.default_rng(0).integers(1, 10**6, masks.shape).astype(kind)
    out = np.full((len(masks), LANES + 2), -1, kind)
    pack_rows(values, masks, out, counts := np.zeros(len(masks), int))
    assert np.array_equal(counts, masks.sum(axis=1))
    in_front = np.arange(LANES) < masks.sum(axis=1, keepdims=True)
    assert np.array_equal(out[:, 1:-1][in_front], values[masks > 0])
    assert (out[:, [0, -1]] == -1).all()
