"""Empty threads' histograms into a list of occupied bins and their counts, and add such lists."""

import mmap

import numpy as np

from fastclear.runtime.jit import inline, kernel, unsigned
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, bit_count, choose, lanes_set, load, lowest_bit

# Bins whose counts stay in the first-level cache while every histogram adds to them.
_CACHED_BINS = 1024


def drain(histograms: Array, width: int) -> tuple[Array, Array]:
    """The occupied bins of these histograms' sum, and each one's `width` counts."""
    occupied = np.zeros(histograms.shape[1] // LANES, np.uint16)
    keys, counts = _new_list(_mark(histograms, occupied, width), width)
    _take(histograms, occupied, keys, counts)
    return keys, counts


def merge(keys: Array, contents: Array, more_keys: Array, more: Array) -> tuple[Array, Array]:
    """The sum of two drained histograms. NumPy alone would need several copies of both."""
    merged, sums = _new_list(len(keys) + len(more_keys), contents.shape[1], small_pages=True)
    end = _merge(keys, contents, more_keys, more, merged, sums)
    return merged[:end], sums[:end]


def _new_list(size: int, width: int, small_pages: bool = False) -> tuple[Array, Array]:
    """For one large array NumPy asks for large pages, which are usually quicker to come by. Late in
    a long run, a virtual machine may take ten times as long to get them back from its host.
    """
    words = size * width + size // 2 + 1
    if small_pages:
        memory = np.frombuffer(mmap.mmap(-1, 8 * words, access=mmap.ACCESS_COPY), np.int64)
    else:
        memory = np.empty(words, np.int64)
    return memory[size * width :].view(np.int32)[:size], memory[: size * width].reshape(-1, width)


@kernel
def _mark(histograms: Array, occupied: Array, width: int) -> int:
    """Set a bit for each occupied bin, and count them."""
    vectors = range(unsigned(len(occupied)))
    found = 0
    for row in range(len(histograms)):
        for vector in vectors:
            occupied[vector] |= lanes_set(load(histograms, (row, unsigned(LANES) * vector)) != 0)
    for vector in vectors:
        if width == 2:
            # A bin's two counts are neighbours. Keep one bit for both.
            occupied[vector] = (occupied[vector] | occupied[vector] >> 1) & 0x5555
        found += bit_count(occupied[vector])
    return found


@kernel
def _take(histograms: Array, occupied: Array, keys: Array, counts: Array) -> None:
    found = 0
    width = counts.shape[1]
    for vector in range(len(occupied)):
        lanes = np.int64(occupied[vector])
        while lanes:
            keys[found] = (LANES * vector + lowest_bit(lanes)) >> (width - 1)
            found += 1
            lanes &= lanes - 1
    for first in range(0, found, _CACHED_BINS):
        bins = range(unsigned(first), unsigned(min(first + _CACHED_BINS, found)))
        for part in range(width):
            for row in bins:
                counts[row, part] = 0
            for histogram in histograms:
                for row in bins:
                    at = unsigned(keys[row] * width + part)
                    counts[row, part] += histogram[at]
                    histogram[at] = 0


@inline
def _append(keys: Array, contents: Array, done: int, merged: Array, sums: Array, end: int) -> int:
    for at in range(done, len(keys)):
        merged[end] = keys[at]
        for part in range(sums.shape[1]):
            sums[end, part] = contents[at, part]
        end += 1
    return end


@kernel
def _merge(
    keys: Array, contents: Array, more_keys: Array, more: Array, merged: Array, sums: Array
) -> int:
    i = j = found = unsigned(0)
    # No CPU could predict a branch on which key comes first.
    while i < unsigned(len(keys)) and j < unsigned(len(more_keys)):
        mine = keys[i] <= more_keys[j]
        theirs = more_keys[j] <= keys[i]
        merged[found] = min(keys[i], more_keys[j])
        sums[found, 0] = choose(mine, contents[i, 0], 0) + choose(theirs, more[j, 0], 0)
        if sums.shape[1] == 2:
            sums[found, 1] = choose(mine, contents[i, 1], 0) + choose(theirs, more[j, 1], 0)
        i += unsigned(mine)
        j += unsigned(theirs)
        found += unsigned(1)
    end = _append(keys, contents, i, merged, sums, found)
    return _append(more_keys, more, j, merged, sums, end)
