"""Quantiles and expected shortfalls, read from the top of each row of a drained histogram.

Values are taken as spread evenly within a bin, and paths that are in no bin were zero. *Mass* is
a number of paths, or under importance sampling the sum of their weights.
"""

import numpy as np

from fastclear.kernels.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT
from fastclear.runtime.jit import kernel, stage, unsigned
from fastclear.runtime.records import Array


@stage
def _edge(base: int, key: int) -> float:
    """`histogram.bin_edge` for one bin: a float32's exponent and 7 bits, as a float64's."""
    top_bits = base + int(np.uint32(key) % np.uint32(BINS))
    return float(np.int64((top_bits + (1023 - 127) * 128) << 45).view(np.float64))


@stage
def _find(
    keys: Array, counts: Array, bottom: int, top: int, base: int, mass: float
) -> tuple[int, float, float]:
    """The bin and the value that have `mass` above them, and how much of it is in that bin."""
    unit, counted = 1 / WEIGHT_UNIT if counts.shape[1] == 2 else 1.0, 0
    for at in range(top, bottom - 1, -1):
        counted += counts[unsigned(at), 0]
        if counted * unit > mass:
            low, high = _edge(base, keys[at]), _edge(base + 1, keys[at])
            here, above = counts[at, 0] * unit, (counted - counts[at, 0]) * unit
            return at, low + (above + here - mass) / here * (high - low), mass - above
    return bottom - 1, 0.0, 0.0


@kernel
def read_tails(
    keys: Array, counts: Array, spans: Array, bases: Array, paths: float, mass: float, out: Array
) -> None:
    """Measure the top `mass` of each row, whose occupied bins are in `spans[row]`.

    `out[row]` gets the quantile, the width of its 95% interval, the sums of the weighted excesses
    over it and of their squares, the number of equal paths in the tail, and whether the tail
    rests on an end bin.
    """
    last = counts.shape[1] - 1
    unit, square_unit = (1 / WEIGHT_UNIT, 1 / SQUARE_UNIT) if last else (1.0, 1.0)
    for row in range(len(bases)):
        bottom, top, base = spans[row, 0], spans[row, 1] - 1, bases[row]
        at, quantile, inside = _find(keys, counts, bottom, top, base, mass)
        seen = total = squares = spread = 0.0
        for k in range(top, at, -1):
            key = keys[unsigned(k)]
            excess = (_edge(base, key) + _edge(base + 1, key)) / 2 - quantile
            weight, square = counts[unsigned(k), 0] * unit, counts[unsigned(k), last] * square_unit
            seen, total = seen + weight, total + weight * excess
            squares, spread = squares + square * excess**2, spread + square
        if at >= bottom:
            seen, total = mass, total + inside * (_edge(base + 1, keys[at]) - quantile) / 2
            spread += inside * (counts[at, last] * square_unit) / (counts[at, 0] * unit)
        # The quantile's error is the noise in the mass above it, read through the distribution.
        noise = 1.96 * np.sqrt(max(spread - seen**2 / paths, 0.0))
        upper = _find(keys, counts, bottom, top, base, max(mass - noise, 0.0))[1]
        lower = _find(keys, counts, bottom, top, base, mass + noise)[1]
        out[row, 0], out[row, 1], out[row, 2], out[row, 3] = quantile, upper - lower, total, squares
        out[row, 4] = seen**2 / spread if spread else 0.0
        out[row, 5] = top >= bottom and (
            keys[top] % BINS == BINS - 1 or keys[max(at, bottom)] % BINS == 0
        )
