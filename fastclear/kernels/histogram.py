"""Histograms for quantiles in bounded memory.

A bin is the top 16 bits of a float32, so it is at most 1/128 of its values wide. Counts are whole
numbers, which add up the same in any order. Under importance sampling each bin has two: the
weight and its square, in fixed point.

Under plain sampling a thread counts in a *tally* of its own, which is small enough for the cache.
It holds a count's low bits, and carries the rest to a histogram that all threads share.
"""

import numpy as np

from fastclear.kernels.job import Job
from fastclear.kernels.workspace import CARRIED, QUEUED_BINS, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    Vector,
    atomic_add,
    bits,
    prefetch,
    store,
    where,
)

# From 2^-32 to 2^16 times a row's typical size. Values outside that go to the end bins.
BINS = 48 * 128
_BELOW = 32 * 128
# The bins that are queued before they are counted, and how far along the queue they are fetched.
QUEUE, AHEAD = 4096, 160
WEIGHT_UNIT, SQUARE_UNIT = 2.0**24, 2.0**32
TALLY = np.uint16
_CARRY = int(np.iinfo(TALLY).max) + 1


def bin_base(size: Array) -> Array:
    """The top 16 bits of the lowest bin, for rows of these typical sizes."""
    top_bits = np.clip(size, 2.0**-90, 2.0**100).astype(np.float32).view(np.int32) >> 23 << 7
    return top_bits - _BELOW


def bin_edge(base: int, index: Array) -> Array:
    """Lower edges of a row's bins."""
    return ((base + index).astype(np.int32) << 16).view(np.float32).astype(np.float64)


@stage
def count_queued(job: Job, workspace: Workspace) -> None:
    """Count the queued bins. In one loop their cache misses overlap."""
    histogram, queued = workspace.histogram, workspace.counters[QUEUED_BINS]
    bins, units, workspace.counters[QUEUED_BINS] = workspace.bins, workspace.units, 0
    tally, width = workspace.tally, 1 + job.tilts.active
    if len(tally):
        for at in range(queued):
            prefetch(tally, bins[0, at + AHEAD])
            index = bins[0, at]
            tally[index] = low = TALLY(tally[index] + 1)
            if not low:
                atomic_add(histogram, index, _CARRY)
                workspace.counters[CARRIED] = 1
    elif workspace.shares_histogram:
        for at in range(queued):
            prefetch(histogram, width * bins[0, at + AHEAD])
            p = bins[1, at] if job.tilts.active else job.block
            for power in range(width):
                atomic_add(histogram, width * bins[0, at] + power, units[p, power])
    else:
        for at in range(queued):
            prefetch(histogram, 2 * bins[0, at + AHEAD])
            index, p = 2 * bins[0, at], bins[1, at]
            histogram[index] += units[p, 0]
            histogram[index + 1] += units[p, 1]


@inline
def _note_queued(job: Job, workspace: Workspace, queued: int) -> None:
    workspace.counters[QUEUED_BINS] = queued
    if queued > QUEUE:
        count_queued(job, workspace)


@inline
def count(
    job: Job,
    workspace: Workspace,
    p: int,
    values: Vector,
    wanted: Vector,
    base: Vector,
    first_bin: Vector,
) -> None:
    """Queue the wanted lanes of `values` for counting, with the weight of path `p`."""
    index, queued = (bits(values) >> 16) - base, workspace.counters[QUEUED_BINS]
    index = where(index > 0, index, 0)
    index = where(index < BINS - 1, index, BINS - 1) + first_bin
    kept = store_kept(workspace.bins, (0, queued), index, wanted)
    if job.tilts.active:
        store(workspace.bins, (1, queued), p)
    _note_queued(job, workspace, queued + kept)


@inline
def count_one(job: Job, workspace: Workspace, p: int, value: float, base: int, row: int) -> None:
    """`count` for a single value, which is wanted if it is positive."""
    index = int(np.float32(value).view(np.int32) >> 16) - base
    queued = workspace.counters[QUEUED_BINS]
    workspace.bins[0, queued] = row * BINS + min(max(index, 0), BINS - 1)
    workspace.bins[1, queued] = p
    _note_queued(job, workspace, queued + (value > 0))
