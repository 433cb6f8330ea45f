"""The draws that all members share on a path: factors, and the t copula's mixing variable."""

import math

from fastclear.kernels.job import Copula
from fastclear.kernels.random.philox import FACTORS, SECTORS, philox, stream_key
from fastclear.kernels.random.variates import exp, fine_uniform, log_mixing, normal_pair
from fastclear.kernels.workspace import Draws
from fastclear.runtime.jit import round_up, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    bits,
    fma,
    from_bits,
    load_two,
    load_wide,
    store,
    wide_floats,
    wide_numbers,
)


@stage
def _fill_normals(normals: Array, first: int, count: int, stream: int, seed: int) -> None:
    for item in range(0, len(normals), 2):
        for p in range(0, count, WIDE):
            low = wide_numbers() + (first + p)
            a, b, angle, _ = philox(low, first >> 32, item >> 1, stream, seed)
            store(normals, (item, p), fine_uniform(a, b))
            store(normals, (item + 1, p), from_bits(angle))
        for p in range(0, round_up(count, WIDE), 2 * LANES):
            x, y = normal_pair(load_two(normals, (item, p)), bits(load_two(normals, (item + 1, p))))
            store(normals, (item, p), x)
            store(normals, (item + 1, p), y)


@stage
def draw_shared(copula: Copula, draws: Draws, first: int, count: int) -> None:
    """The key, independent normals and mixing variable of `count` paths from `first`.

    `first` begins a block, so all its paths share their high word.
    """
    draws.key[0] = stream_key(copula.seed, first, 0)
    _fill_normals(draws.normals, first, count, FACTORS, copula.seed)
    _fill_normals(draws.sectors, first, count, SECTORS, copula.seed)
    for p in range(0, count, WIDE):
        low = wide_numbers() + (first + p)
        high = first >> 32
        if copula.pinned:
            store(draws.normals, (0, p), wide_floats(copula.market_state))
        if copula.dof:
            store(draws.log_mixing, p, log_mixing(low, high, copula.seed, copula.dof))


@stage
def combine_factors(copula: Copula, draws: Draws, count: int) -> None:
    """The factors that values load on, and the scale of values."""
    factors, normals = copula.loadings.shape
    for p in range(0, count, WIDE):
        for factor in range(factors):
            value = wide_floats(0)
            for normal in range(normals):
                loading = copula.loadings[factor, normal]
                value = fma(load_wide(draws.normals, (normal, p)), loading, value)
            store(draws.factors, (factor, p), value)
        if copula.dof:
            root = exp(load_wide(draws.log_mixing, p) * 0.5)
            store(draws.root, p, root)
            if copula.scales_values:
                store(draws.scale, p, math.sqrt(1 - 2 / copula.dof) / root)
