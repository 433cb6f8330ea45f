"""Default indicators, and the list of defaults that drives all later work."""

from fastclear.kernels.desk import Draws
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import Copula
from fastclear.kernels.philox import DEFAULTS, philox
from fastclear.kernels.simd import (
    LANES,
    Vector,
    bit_count,
    fma,
    lane_numbers,
    load,
    lowest_bit,
    store,
    where,
    words,
)
from fastclear.kernels.variates import exp, normal_pair, uniform


@inline
def _flag(copula: Copula, draws: Draws, p: int, member: int, own: Vector, root: Vector) -> Vector:
    """The member's bit, on the paths where its asset value is below its threshold."""
    asset = fma(load(draws.normals, (0, p)), copula.on_market[member], own * copula.on_own[member])
    asset = fma(load(draws.normals, (1, p)), copula.on_cluster[member], asset)
    if 0 < copula.dof < 1:
        root = exp(fma(load(draws.log_mixing, p), 0.5, copula.log_threshold[member]))
    return where(asset < root * copula.threshold[member], words(1 << (member & 31)), 0)


@stage
def flag_defaults(copula: Copula, draws: Draws, first: int, count: int) -> None:
    """Set a bit for each defaulter. Padding members never default."""
    for p in range(0, count, LANES):
        low, high = lane_numbers() + (first + p), (first + p) >> 32
        root = exp(load(draws.log_mixing, p) * 0.5)
        for word in range(len(draws.flags)):
            flags = words(0)
            for member in range(32 * word, min(32 * word + 32, copula.members), 4):
                a, b, c, d = philox(low, high, member >> 2, DEFAULTS, copula.seed)
                x, y = normal_pair(uniform(a), b)
                flags |= _flag(copula, draws, p, member, x, root)
                flags |= _flag(copula, draws, p, member + 1, y, root)
                x, y = normal_pair(uniform(c), d)
                flags |= _flag(copula, draws, p, member + 2, x, root)
                flags |= _flag(copula, draws, p, member + 3, y, root)
            store(draws.flags, (word, p), flags)


@stage
def list_defaults(draws: Draws, begin: int, end: int) -> int:
    """Turn the flags of these paths into hits, and return how many there are.

    Neither loop branches on the draws, which no CPU could predict.
    """
    pending, found, hits = draws.pending, 0, 0
    for p in range(begin, end):
        count = 0
        for word in range(len(draws.flags)):
            flags = draws.flags[word, p] & 0xFFFFFFFF
            pending[found, 0], pending[found, 1], pending[found, 2] = p, 32 * word, flags
            found += flags != 0
            count += bit_count(flags)
        draws.by_count[count] += 1
        hits += count
    at = 0
    for hit in range(hits):
        flags = pending[at, 2]
        draws.hit_path[hit] = pending[at, 0]
        draws.hit_member[hit] = pending[at, 1] + lowest_bit(flags)
        flags &= flags - 1
        pending[at, 2] = flags
        at += flags == 0
    draws.hit_path[hits] = end
    return hits
