"""Paths are summed by the *segment*, drawn by the *block*, and claimed by the *portion*."""

import math

import numpy as np

from fastclear.engine.layout import Layout
from fastclear.engine.settings import Settings
from fastclear.kernels.job import Books
from fastclear.kernels.market.stash import LEAST_DEFAULTS
from fastclear.runtime.records import Array
from fastclear.runtime.simd import WIDE

# Paths in a block: usually, and at most.
_BLOCK, _LARGEST_BLOCK = 512, 2048
# A stash pays from this many bytes of rows, which outgrow the second-level cache, and this many in
# each row.
_ALL_ROWS = 2**20
_EACH_ROW = 2**12
# Its block should have so many defaults for each member, as far as a thread's bytes allow.
_STASHED_DEFAULTS = 10
_THREAD_BYTES = 2**27


def segment_paths(layout: Layout, books: Books, settings: Settings) -> int:
    """Paths in a few milliseconds of work, by a rough count that no machine's speed affects.

    Its values fix the last bits of sums, and where a saved run resumes, so they must not change.
    """
    packed = layout.packed
    plan = layout.plan
    terms = np.diff(layout.terms.start[packed.set_start])
    row = terms + 20.0 * np.diff(packed.draw_start)
    if books.normals:
        row += np.diff(books.term_start[books.vector_start]).reshape(-1, len(row)).sum(axis=0)
    work = 0.5 * len(row) + plan.pd @ row
    if settings.exposures:
        work += row.sum() / 2
    if settings.sampling == "importance":
        work += 4 * row.max()
    if plan.scenario.contagion:
        work += row.sum() / 20
    return 2 ** int(np.clip(np.log2(8e6 / work), 6, 14))


def block_paths(layout: Layout, segment: int, may_stash: bool, streaming: bool) -> tuple[int, int]:
    """Paths in a block, and `Job.stashed_defaults`."""
    packed = layout.packed
    plan = layout.plan
    usual = min(_BLOCK, segment)
    members = len(plan.members)
    pd = max(float(plan.pd.mean()), 1e-9)
    size = packed.coefficients.nbytes + packed.margin.nbytes + packed.item.nbytes
    if not may_stash or size < max(_ALL_ROWS, _EACH_ROW * members):
        return usual, 0
    # Roughly, a path's bytes: room for all to default, in the stash, and of a piece's sums.
    path_bytes = 20 * members + 10 * pd * len(packed.target)
    path_bytes += 600 * members * len(plan.arrangements) / segment
    wanted = 1 << round(math.log2(max(_STASHED_DEFAULTS / pd, WIDE)))
    fits = 1 << int(math.log2(max(_THREAD_BYTES / path_bytes, 1)))
    # A thread that streams must have room for every loss of a block.
    block = min(wanted, fits, usual if streaming else _LARGEST_BLOCK)
    if block < max(LEAST_DEFAULTS / pd, WIDE):
        return usual, 0
    return block, math.ceil(block * pd)


def portion_starts(segments: range, threads: int, block: int | None) -> Array:
    """The first segment of each portion. None crosses a `block` of segments, if one is given.

    Large portions come first: a portion's rows become a batch, and a whole block reuses its
    members' rows most. The last are single segments, so that all threads end together.
    """
    if threads == 1:
        return np.array([segments.start])
    if block == 1:
        return np.arange(segments.start, segments.stop)
    starts = []
    dealt = segments.start
    while dealt < segments.stop:
        starts.append(dealt)
        size = max(2 * (segments.stop - dealt) // (3 * threads), 1)
        dealt += min(size, block - dealt % block) if block else size
    return np.array(starts)
