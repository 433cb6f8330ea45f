"""Empty threads' histograms into a list of occupied bins and their counts, and add such lists."""

import mmap
from collections.abc import Callable

import numpy as np
from numba import prange

from fastclear.runtime.jit import driver, inline, kernel, unsigned
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array
from fastclear.runtime.simd import LANES, bit_count, lane_numbers, lanes_set, load, lowest_bit
from fastclear.runtime.threads import run_on_threads

# Bins whose counts stay in the first-level cache while every histogram adds to them.
_CACHED_BINS = 1024


def drain(histograms: Array, width: int, threads: int) -> tuple[Array, Array]:
    """The occupied bins of these histograms' sum, and each one's `width` counts.

    Each thread takes a range of bins. It first finds how many are occupied, so that all know where
    theirs go.
    """
    occupied = np.zeros(histograms.shape[1] // LANES, np.uint16)
    edges = np.arange(threads + 1) * len(occupied) // threads
    ends = np.zeros(threads + 1, np.int64)

    def run(every: Callable[..., None], one: Callable[..., None], *more: object) -> None:
        given = histograms, occupied, edges, ends, *more
        run_on_threads(lambda: every(*given), lambda thread: one(thread, *given), threads)

    run(_mark_all, _mark, width)
    keys, counts = _new_list(np.cumsum(ends, out=ends)[-1], width)
    run(_take_all, _take, keys, counts)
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
def _mark(
    thread: int, histograms: Array, occupied: Array, edges: Array, ends: Array, width: int
) -> None:
    """Set a bit for each occupied bin in this thread's vectors, and count them."""
    vectors, found = range(unsigned(edges[thread]), unsigned(edges[thread + 1])), 0
    for row in range(len(histograms)):
        for vector in vectors:
            occupied[vector] |= lanes_set(load(histograms, (row, unsigned(LANES) * vector)) != 0)
    for vector in vectors:
        if width == 2:
            # A bin's two counts are neighbours. Keep one bit for both.
            occupied[vector] = (occupied[vector] | occupied[vector] >> 1) & 0x5555
        found += bit_count(occupied[vector])
    ends[thread + 1] = found


@kernel
def _take(
    thread: int,
    histograms: Array,
    occupied: Array,
    edges: Array,
    ends: Array,
    keys: Array,
    counts: Array,
) -> None:
    found, end, width = ends[thread], ends[thread + 1], counts.shape[1]
    for vector in range(edges[thread], edges[thread + 1]):
        lanes = np.int64(occupied[unsigned(vector)])
        if lanes and found + LANES <= end:
            numbers = (lane_numbers() + LANES * vector) >> (width - 1)
            found += store_kept(keys, found, numbers, (1 << lane_numbers()) & lanes != 0)
            continue
        # A whole vector would spill into the next thread's keys.
        while lanes:
            keys[found] = (LANES * vector + lowest_bit(lanes)) >> (width - 1)
            found, lanes = found + 1, lanes & (lanes - 1)
    for first in range(ends[thread], end, _CACHED_BINS):
        bins = range(unsigned(first), unsigned(min(first + _CACHED_BINS, end)))
        for part in range(width):
            for row in bins:
                counts[row, part] = 0
            for histogram in histograms:
                for row in bins:
                    at = unsigned(keys[row] * width + part)
                    counts[row, part] += histogram[at]
                    histogram[at] = 0


@driver
def _mark_all(histograms: Array, occupied: Array, edges: Array, ends: Array, width: int) -> None:
    for thread in prange(len(edges) - 1):
        _mark(np.int64(thread), histograms, occupied, edges, ends, width)


@driver
def _take_all(
    histograms: Array, occupied: Array, edges: Array, ends: Array, keys: Array, counts: Array
) -> None:
    for thread in prange(len(edges) - 1):
        _take(np.int64(thread), histograms, occupied, edges, ends, keys, counts)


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
        mine, theirs = keys[i] <= more_keys[j], more_keys[j] <= keys[i]
        merged[found] = min(keys[i], more_keys[j])
        sums[found, 0] = contents[i, 0] * mine + more[j, 0] * theirs
        if sums.shape[1] == 2:
            sums[found, 1] = contents[i, 1] * mine + more[j, 1] * theirs
        i, j, found = i + unsigned(mine), j + unsigned(theirs), found + unsigned(1)
    end = _append(keys, contents, i, merged, sums, found)
    return _append(more_keys, more, j, merged, sums, end)
