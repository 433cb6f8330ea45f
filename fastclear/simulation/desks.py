"""Allocate what the kernels write to."""

import numpy as np

from fastclear.kernels.desk import (
    CHANGE,
    LATER_UNPAID,
    LAYERS,
    LINES,
    WORST_PATHS,
    Desk,
    Draws,
    Ledger,
    Rows,
    Sums,
)
from fastclear.kernels.histogram import BINS
from fastclear.kernels.job import Houses, Job
from fastclear.kernels.records import Array, aligned
from fastclear.kernels.simd import LANES

# Vectors in the queue of drawn rows: 16 kB, which stays in the first-level cache.
_QUEUE = 256


def new_sums(job: Job, flat: Array | None = None) -> Sums:
    """Zero sums, or named views of `flat`."""
    houses, arrangements = job.houses, len(job.bin_base)
    shapes = {
        "by_member": (arrangements, CHANGE + 1, 2, len(houses.breaking_point)),
        "by_party": (job.pairs.parties, 2, 2, LANES),
        "by_arrangement": (arrangements, LATER_UNPAID + 1, 2),
        "by_layer": (len(houses.arrangement), LAYERS, 2, 2),
        "by_link": (len(houses.link_margin), 2, 2, 2),
        "by_count": (job.copula.members + 1, 2),
    }
    ends = np.cumsum([np.prod(shape) for shape in shapes.values()])
    flat = aligned(ends[-1], np.float64) if flat is None else flat
    parts = zip(shapes.items(), np.split(flat, ends[:-1]), strict=True)
    return Sums(flat, **{name: part.reshape(shape) for (name, shape), part in parts})


def new_ledger(houses: Houses) -> Ledger:
    arrangements, padded = len(houses.ccp_start) - 1, len(houses.breaking_point)
    ccps, links = len(houses.arrangement), len(houses.link_margin)
    ledger = Ledger(
        alive=aligned(padded, np.float64),
        owed=aligned((ccps + links, padded), np.float64),
        borne=aligned((arrangements, LINES, padded), np.float64),
        lines_used=aligned(arrangements, np.int64),
        unpaid=aligned(arrangements, np.float64),
        ccp_loss=aligned(ccps, np.float64),
        flow=aligned((ccps, 4), np.float64),
        layer_use=aligned((ccps, LAYERS), np.float64),
        link_due=aligned(links, np.float64),
        link_loss=aligned((links, 2), np.float64),
        toppled_in=aligned((arrangements, padded), np.int64),
        later_rounds=aligned((arrangements, 3), np.float64),
    )
    ledger.alive[:] = 1
    return ledger


def new_rows(capacity: int) -> Rows:
    kinds = np.int64, np.int16, np.int16, np.float64, np.float64, np.float64
    return Rows(*(np.empty(capacity, kind) for kind in kinds))


def histogram_size(job: Job) -> int:
    return (job.bin_base.size + 2 * job.pairs.parties) * BINS * (1 + job.tilts.active)


def _draws(job: Job) -> Draws:
    book, block, members = job.book, job.block, job.copula.members
    factors, normals = job.copula.loadings.shape
    words, hits, row = -(-members // 32), block * members + LANES, int(book.row_draws.max())
    accounts = len(job.houses.arrangement) + len(job.houses.link_margin)
    row_legs = np.diff(book.leg_start[book.chunk_start]).max()
    spare = factors + max(_QUEUE, row)
    draws = Draws(
        normals=aligned((normals, block), np.float32),
        factors=aligned((factors, block), np.float32),
        log_mixing=aligned(block, np.float32),
        scale=aligned(block, np.float32),
        flags=aligned((words, block), np.int32),
        pending=aligned((words * block + 1, 3), np.int64),
        by_count=aligned(members + 1, np.int64),
        hit_path=aligned(hits, np.int32),
        hit_member=aligned(hits, np.int32),
        component=aligned(block, np.int64),
        log_chance=aligned(hits, np.float32),
        # A tilt may add zeros up to one chunk's draws past the end of a row.
        inputs=aligned((spare + row + int(book.draws.max(initial=0)), LANES), np.float32),
        spare=spare,
        values=aligned((len(book.target) if job.tracing else row_legs, LANES), np.float32),
        lane_sums=aligned((accounts, LANES), np.float32),
        pair_part=aligned((accounts, members), np.float64),
    )
    draws.scale[:] = 1
    return draws


def new_desk(job: Job, segments: int, histogram: Array, shares_histogram: bool) -> Desk:
    """A desk that can take `segments` segments at a time."""
    sums, holdings = new_sums(job), len(job.book.account) + len(job.houses.link_margin)
    return Desk(
        counters=aligned(4, np.int64),
        draws=_draws(job),
        ledger=new_ledger(job.houses),
        sums=sums,
        rows=new_rows(0),
        segment_sums=np.empty((segments, len(sums.flat))),
        histogram=histogram,
        shares_histogram=shares_histogram,
        worst=aligned((len(job.bin_base), WORST_PATHS, 4), np.float64),
        baseline=aligned(len(job.houses.breaking_point), np.float64),
        lanes=aligned((2, LANES), np.float64),
        bins=aligned(LANES, np.int32),
        exposure=aligned((job.pairs.parties, 2, LANES), np.float32),
        holdings=aligned((holdings if job.pairs.parties else 0, LANES), np.float32),
    )
