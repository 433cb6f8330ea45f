"""Quantiles and expected shortfalls, read from the top of each row of a drained histogram.

Paths that are in no bin were zero. *Mass* is a number of paths, or under importance sampling the
sum of their weights. Values are taken as spread evenly within a bin, though they might all be at
any one place in it: that is the bin's *blur*. `sampling/atoms.py` finds its known values.
"""

import numpy as np

from fastclear.kernels.tally.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT
from fastclear.runtime.jit import inline, kernel, stage, unsigned
from fastclear.runtime.records import Array

# What is known of an entry that is one value, and not a whole bin. A VALUE of 0 marks a whole bin.
VALUE, BLUR = range(2)
# What is measured of a row: the quantile and its sampling error; the sums of the weighted excesses
# over it and of their squares; the number of equal paths in the tail; whether that rests on an end
# bin; and the blur of the quantile and of the sum.
QUANTILE, NOISE, TOTAL, SQUARES, IN_TAIL, AT_END, QUANTILE_BLUR, TOTAL_BLUR = range(8)
# A quantile's error is read at so many standard errors. From an atom it moves far or not at all, so
# there the larger side counts, and a second look goes further.
_NEAR, _FAR = 1.96, 3.5
# A bin with less of the tail's mass than this is not worth splitting.
_LEAST_SPIKE = 0.02


@stage
def _edge(base: int, key: int) -> float:
    """`histogram.bin_edge` for one bin: a float32's exponent and 7 bits, as a float64's."""
    top_bits = base + int(np.uint32(key) % np.uint32(BINS))
    return float(np.int64((top_bits + (1023 - 127) * 128) << 45).view(np.float64))


@inline
def _entry(keys: Array, known: Array, base: int, at: int) -> tuple[float, float, float]:
    """An entry's lowest value, its width, and the blur of its mean."""
    if len(known) and known[at, VALUE] > 0:
        return known[at, VALUE], 0.0, known[at, BLUR]
    low = _edge(base, keys[unsigned(at)])
    width = _edge(base + 1, keys[unsigned(at)]) - low
    return low, width, width / np.sqrt(12)


@stage
def _find(
    keys: Array, counts: Array, known: Array, bottom: int, top: int, base: int, mass: float
) -> tuple[int, float, float]:
    """The entry and the value that have `mass` above them, and how much of it is in that entry."""
    unit = 1 / WEIGHT_UNIT if counts.shape[1] == 2 else 1.0
    counted = 0
    for at in range(top, bottom - 1, -1):
        counted += counts[unsigned(at), 0]
        if counted * unit > mass:
            low, width, _ = _entry(keys, known, base, at)
            here = counts[at, 0] * unit
            above = (counted - counts[at, 0]) * unit
            return at, low + (above + here - mass) / here * width, mass - above
    return bottom - 1, 0.0, 0.0


@stage
def _is_spike(keys: Array, counts: Array, at: int, variance: float) -> bool:
    """Whether a bin has far more than a neighbour, beyond any noise of this variance."""
    unit = 1 / WEIGHT_UNIT if counts.shape[1] == 2 else 1.0
    least = 0
    has_neighbours = 0 < at < len(keys) - 1 and keys[at + 1] - keys[at - 1] == 2
    if has_neighbours:
        least = min(counts[at - 1, 0], counts[at + 1, 0])
    return bool((counts[at, 0] - 2 * least) * unit > 5 * np.sqrt(variance))


@kernel
def read_tails(
    keys: Array,
    counts: Array,
    known: Array,
    spans: Array,
    bases: Array,
    paths: float,
    mass: float,
    out: Array,
    spikes: Array,
) -> None:
    """Measure the top `mass` of each row, whose entries are in `spans[row]`, into `out[row]`.

    `known` is [entry, VALUE or BLUR], or empty. `spikes[entry]` is set for each large bin of a tail
    that looks as if it held an atom.
    """
    last = counts.shape[1] - 1
    unit, square_unit = (1 / WEIGHT_UNIT, 1 / SQUARE_UNIT) if last else (1.0, 1.0)
    for row in range(len(bases)):
        bottom = spans[row, 0]
        top = spans[row, 1] - 1
        base = bases[row]
        at, quantile, inside = _find(keys, counts, known, bottom, top, base, mass)
        seen = total = squares = spread = blurred = 0.0
        has_spike = False
        for k in range(top, max(at, bottom) - 1, -1):
            low, width, blur = _entry(keys, known, base, k)
            weight = counts[unsigned(k), 0] * unit
            square = counts[unsigned(k), last] * square_unit
            if weight > _LEAST_SPIKE * mass and _is_spike(keys, counts, k, square):
                spikes[k] = True
            has_spike |= spikes[k] or width == 0
            excess = low + width / 2 - quantile
            if k == at:
                excess = (low + width - quantile) / 2
                square = square * inside / weight
                weight = inside
                # The root mean square distance to anywhere in the bin; and likewise for the mean.
                out[row, QUANTILE_BLUR] = np.hypot(blur, low + width / 2 - quantile)
                blur = np.hypot(blur, low + width / 2 - quantile - excess)
            seen += weight
            spread += square
            total += weight * excess
            squares += square * excess**2
            blurred += (weight * blur) ** 2
        # The quantile's error is the noise in the mass above it, read through the distribution.
        noise = np.sqrt(max(spread - seen**2 / paths, 0.0))
        for errors in (_NEAR, _FAR):
            above = max(mass - errors * noise, 0.0)
            up = _find(keys, counts, known, bottom, top, base, above)[1] - quantile
            below = mass + errors * noise
            down = quantile - _find(keys, counts, known, bottom, top, base, below)[1]
            if not has_spike:
                out[row, NOISE] = (up + down) / (2 * errors)
                break
            out[row, NOISE] = max(out[row, NOISE], up / errors, down / errors)
        out[row, QUANTILE] = quantile
        out[row, TOTAL], out[row, SQUARES] = total, squares
        out[row, TOTAL_BLUR] = np.sqrt(blurred)
        out[row, IN_TAIL] = seen**2 / spread if spread else 0.0
        out[row, AT_END] = top >= bottom and (
            keys[top] % BINS == BINS - 1 or keys[max(at, bottom)] % BINS == 0
        )
