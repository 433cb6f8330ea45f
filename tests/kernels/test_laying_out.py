"""The compiled loops of planning and packing."""

from itertools import pairwise

import numpy as np
import pytest

from fastclear.kernels.market.laying_out import keep_distinct
from fastclear.runtime.simd import LANES


def shared(runs):
    term_start = np.cumsum([0, *map(len, runs)]).astype(np.int32)
    vectors = np.concatenate(runs).astype(np.float32)
    first = np.empty(len(runs), np.int32)
    kept = keep_distinct(term_start, vectors.view(np.uint64).ravel(), first, np.full(2**16, -1))
    return first, vectors[:kept]


def test_only_blocks_that_are_equal_throughout_are_shared():
    a, b = np.ones((2, LANES)), np.ones((2, LANES))
    b[1, -1] = 2
    first, kept = shared([a, b, a, np.ones((3, LANES)), -a, b])
    assert first.tolist() == [0, 2, 0, 4, 7, 2]
    assert len(kept) == 9


@pytest.mark.parametrize("kinds", [5, 100_000])
def test_every_block_keeps_its_coefficients_however_full_the_table(kinds):
    rng = np.random.default_rng(kinds)
    edges = np.cumsum(rng.integers(2, 5, kinds + 1))
    vectors = (rng.random((edges[-1], LANES)) < 0.3).astype(np.float32)
    distinct = [vectors[start:stop] for start, stop in pairwise(edges)]
    runs = [distinct[kind] for kind in rng.integers(kinds, size=100_000)]
    first, kept = shared(runs)
    found = [kept[start : start + len(run)] for start, run in zip(first, runs, strict=True)]
    assert np.array_equal(np.concatenate(found), np.concatenate(runs))
    assert len(kept) < 0.8 * sum(map(len, runs))
