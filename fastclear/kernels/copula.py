"""The draws that all members share on a path: factors, and the t copula's mixing variable."""

import math

from fastclear.kernels.desk import Draws
from fastclear.kernels.jit import stage
from fastclear.kernels.job import Copula
from fastclear.kernels.philox import FACTORS, philox
from fastclear.kernels.simd import LANES, floats, fma, lane_numbers, load, store
from fastclear.kernels.variates import exp, log_mixing, normal_pair, wide_uniform


@stage
def draw_shared(copula: Copula, draws: Draws, first: int, count: int) -> None:
    """Independent normals and the mixing variable of `count` paths from `first`.

    `first` is a multiple of 16, so the paths of one vector share their high word.
    """
    for p in range(0, count, LANES):
        low, high = lane_numbers() + (first + p), (first + p) >> 32
        for item in range(len(draws.normals) // 2):
            a, b, angle, _ = philox(low, high, item, FACTORS, copula.seed)
            x, y = normal_pair(wide_uniform(a, b), angle)
            store(draws.normals, (2 * item, p), x)
            store(draws.normals, (2 * item + 1, p), y)
        if copula.pinned:
            store(draws.normals, (0, p), copula.market_state)
        if copula.dof:
            store(draws.log_mixing, p, log_mixing(low, high, copula.seed, copula.dof))


@stage
def combine_factors(copula: Copula, draws: Draws, count: int) -> None:
    """The factors that values load on, and the scale of values."""
    factors, normals = copula.loadings.shape
    for p in range(0, count, LANES):
        for factor in range(factors):
            value = floats(0)
            for normal in range(normals):
                loading = copula.loadings[factor, normal]
                value = fma(load(draws.normals, (normal, p)), loading, value)
            store(draws.factors, (factor, p), value)
        if copula.scales_values:
            scale = exp(load(draws.log_mixing, p) * -0.5) * math.sqrt(1 - 2 / copula.dof)
            store(draws.scale, p, scale)
