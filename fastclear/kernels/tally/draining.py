"""Empty threads' histograms into a list of occupied bins and their counts, and add such lists."""

import numpy as np

from fastclear.runtime.jit import kernel, unsigned
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, choose, lanes_set, load, lowest_bit


def drain(histograms: Array, width: int) -> tuple[Array, Array]:
    """The occupied bins of these histograms' sum, and each one's `width` counts."""
    most = min(np.count_nonzero(histograms), histograms.shape[1] // width)
    keys = np.empty(most, np.int32)
    counts = np.empty((most, width), np.int64)
    found = _take(histograms, keys, counts)
    return keys[:found], counts[:found]


def merge(keys: Array, counts: Array, more_keys: Array, more: Array) -> tuple[Array, Array]:
    """The sum of two drained histograms. NumPy alone would need several copies of both."""
    merged = np.empty(len(keys) + len(more_keys), np.int32)
    sums = np.empty((len(merged), counts.shape[1]), np.int64)
    mine, theirs, found = _merge(keys, counts, more_keys, more, merged, sums)
    end = found + len(merged) - mine - theirs
    np.concatenate([keys[mine:], more_keys[theirs:]], out=merged[found:end])
    np.concatenate([counts[mine:], more[theirs:]], out=sums[found:end])
    return merged[:end], sums[:end]


@kernel
def _take(histograms: Array, keys: Array, counts: Array) -> int:
    found = 0
    width = counts.shape[1]
    for first in range(0, histograms.shape[1], LANES):
        lanes = 0
        for row in range(len(histograms)):
            lanes |= lanes_set(load(histograms, (row, first)) != 0)
        if width == 2:
            # A bin's two counts are neighbours. Keep one bit for both.
            lanes = (lanes | lanes >> 1) & 0x5555
        while lanes:
            at = first + lowest_bit(lanes)
            lanes &= lanes - 1
            keys[unsigned(found)] = at >> (width - 1)
            for part in range(width):
                total = 0
                for row in range(len(histograms)):
                    total += histograms[row, unsigned(at + part)]
                    histograms[row, unsigned(at + part)] = 0
                counts[unsigned(found), part] = total
            found += 1
    return found


@kernel
def _merge(
    keys: Array, counts: Array, more_keys: Array, more: Array, merged: Array, sums: Array
) -> tuple[int, int, int]:
    """Go on until one list ends. Returns how far it got in each, and in the sum."""
    i = j = found = unsigned(0)
    # No CPU could predict a branch on which key comes first.
    while i < unsigned(len(keys)) and j < unsigned(len(more_keys)):
        mine = keys[i] <= more_keys[j]
        theirs = more_keys[j] <= keys[i]
        merged[found] = min(keys[i], more_keys[j])
        for part in range(sums.shape[1]):
            sums[found, part] = choose(mine, counts[i, part], 0) + choose(theirs, more[j, part], 0)
        i += unsigned(mine)
        j += unsigned(theirs)
        found += unsigned(1)
    return int(i), int(j), int(found)
