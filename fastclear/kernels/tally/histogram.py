"""Histograms for quantiles in bounded memory.

A bin is the top 16 bits of a float32, so it is at most 1/128 of its values wide. Counts are whole
numbers, which add up the same in any order. Under importance sampling each bin has two: the
weight and its square, in fixed point.

Under plain sampling a thread counts in a *tally* of its own, which is small enough for the cache.
It holds a count's low bits, and carries the rest to a histogram that all threads share.

Bins wait in *queues* before they are counted. Under plain sampling each 16 rows of the histogram
have their own, so that a large market's rows come from memory once for thousands of counts.
"""

import numpy as np

from fastclear.kernels.job import Job
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array, Record, aligned
from fastclear.runtime.simd import (
    LANES,
    Vector,
    atomic_add,
    bits,
    choose,
    floats,
    prefetch,
    store,
    where,
)

# From 2^-32 to 2^16 times a row's typical size. Values outside that go to the end bins.
BINS = 48 * 128
_BELOW = 32 * 128
# The usual length of a queue, and how far along it the bins are fetched.
_QUEUE, _AHEAD = 4096, 160
# A larger tally comes from memory whenever a queue is counted, so its queues are longer.
_CACHED_TALLY = 2**23
WEIGHT_UNIT = 2.0**24
SQUARE_UNIT = 2.0**32
TALLY = np.uint16
_CARRY = int(np.iinfo(TALLY).max) + 1


def histogram_rows(job: Job) -> int:
    """One for each loss, and then for each party's exposure before and after margin."""
    return job.bin_base.size + 2 * job.pairs.parties


class Counts(Record):
    """What one thread counts in. `own` is a tally, a histogram of weights, or empty."""

    def __init__(self, job: Job, shared: Array, own: Array) -> None:
        tilted = job.tilts.active
        self.tally = np.zeros(0, TALLY) if tilted else own
        self.carried = aligned(1, np.int64)  # whether the tally has carried to the histogram
        self.shares_histogram = not (tilted and len(own))
        self.histogram = shared if self.shares_histogram else own
        self.queue_length = 4 * _QUEUE if self.tally.nbytes > _CACHED_TALLY else _QUEUE
        self.queued = aligned(1 if tilted else -(-histogram_rows(job) // LANES), np.int64)
        self.bins = aligned((len(self.queued), self.queue_length + LANES + _AHEAD), np.int32)
        # Under importance sampling: each bin's path, and that path's weight and its square. The
        # last path has a weight of 1.
        self.bin_path = aligned(_QUEUE + LANES, np.int32)
        self.units = aligned((job.block + 1, 2), np.int64)
        self.units[-1] = (WEIGHT_UNIT, SQUARE_UNIT) if tilted else 1
        self.seal()


def bin_base(size: Array) -> Array:
    """The top 16 bits of the lowest bin, for rows of these typical sizes."""
    top_bits = np.clip(size, 2.0**-90, 2.0**100).astype(np.float32).view(np.int32) >> 23 << 7
    return top_bits - _BELOW


def bin_of(base: Array, values: Array) -> Array:
    """The bins of positive values, within their rows."""
    return np.clip((values.astype(np.float32).view(np.int32) >> 16) - base, 0, BINS - 1)


def bin_edge(base: Array | int, index: Array) -> Array:
    """Lower edges of a row's bins."""
    return ((base + index).astype(np.int32) << 16).view(np.float32).astype(np.float64)


@stage
def _count_queue(job: Job, counts: Counts, queue: int) -> None:
    """In one loop the cache misses overlap."""
    histogram = counts.histogram
    queued = counts.queued[queue]
    counts.queued[queue] = 0
    bins = counts.bins
    paths = counts.bin_path
    units = counts.units
    tally = counts.tally
    width = 2 if job.tilts.active else 1
    if len(tally):
        for at in range(queued):
            prefetch(tally, bins[queue, at + _AHEAD])
            index = bins[queue, at]
            tally[index] = low = TALLY(tally[index] + 1)
            if not low:
                atomic_add(histogram, index, _CARRY)
                counts.carried[0] = 1
    elif counts.shares_histogram:
        for at in range(queued):
            prefetch(histogram, width * bins[queue, at + _AHEAD])
            p = paths[at] if job.tilts.active else job.block
            for power in range(width):
                atomic_add(histogram, width * bins[queue, at] + power, units[p, power])
    else:
        for at in range(queued):
            prefetch(histogram, 2 * bins[queue, at + _AHEAD])
            index = 2 * bins[queue, at]
            p = paths[at]
            histogram[index] += units[p, 0]
            histogram[index + 1] += units[p, 1]


@stage
def count_queued(job: Job, counts: Counts) -> None:
    """Empty every queue. A weighted count must not outlast its block, which holds its weight."""
    for queue in range(len(counts.queued)):
        _count_queue(job, counts, queue)


@inline
def _queue_of(counts: Counts, row: int) -> tuple[int, int]:
    queue = min(row >> 4, len(counts.queued) - 1)
    return queue, counts.queued[queue]


@inline
def _note_queued(job: Job, counts: Counts, queue: int, queued: int) -> None:
    counts.queued[queue] = queued
    if queued > counts.queue_length:
        _count_queue(job, counts, queue)


@inline
def count(
    job: Job, counts: Counts, p: int, values: Vector, base: Vector, row: int, rows: Vector
) -> None:
    """Queue the positive `values` for counting, with the weight of path `p`.

    Each lane's row of the histogram is `row` plus its own number in `rows`.
    """
    index = (bits(floats(values)) >> 16) - base
    queue, queued = _queue_of(counts, row)
    index = where(index > 0, index, 0)
    index = where(index < BINS - 1, index, BINS - 1) + (rows * BINS + row * BINS)
    kept = store_kept(counts.bins, (queue, queued), index, values > 0)
    prefetch(counts.bins, (queue, queued + 2 * LANES))
    if job.tilts.active:
        store(counts.bin_path, queued, p)
    _note_queued(job, counts, queue, queued + kept)


@inline
def count_one(job: Job, counts: Counts, p: int, value: float, base: int, row: int) -> None:
    """`count` for a single value."""
    index = int(np.float32(value).view(np.int32) >> 16) - base
    queue, queued = _queue_of(counts, row)
    counts.bins[queue, queued] = row * BINS + min(max(index, 0), BINS - 1)
    if job.tilts.active:
        counts.bin_path[queued] = p
    _note_queued(job, counts, queue, queued + choose(value > 0, 1, 0))
