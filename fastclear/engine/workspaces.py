"""Allocate what the kernels write to."""

import math
from itertools import accumulate, pairwise

import numpy as np
import pyarrow as pa

from fastclear.kernels.job import PLAIN, SET_BLOCKS, CCPs, Job
from fastclear.kernels.random.philox import STREAMS
from fastclear.kernels.tally.histogram import AHEAD, QUEUE, SQUARE_UNIT, TALLY, WEIGHT_UNIT
from fastclear.kernels.workspace import (
    CAPITAL_USE,
    CHANGE,
    IN_PATH_ORDER,
    LATER_UNPAID,
    TILTED_TO,
    WORST_PATHS,
    Batch,
    Draws,
    PathLosses,
    Rows,
    Stash,
    Sums,
    Workspace,
)
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES, WIDE

# A tally of more bytes than this comes from memory whenever a queue is counted, so its queues are
# longer. They add a third to its size.
_CACHED_TALLY, _LONG_QUEUE = 2**23, 4 * QUEUE


def new_sums(job: Job, flat: Array | None = None) -> Sums:
    """Zero sums, or named views of `flat`."""
    ccps, arrangements = job.ccps, len(job.bin_base)
    shapes = {
        "by_member": (arrangements, CHANGE + 1, 2, len(ccps.breaking_point)),
        "by_line": (ccps.line_start[-1], 2, len(ccps.breaking_point)),
        "by_party": (job.pairs.parties, 2, 2, LANES),
        "by_arrangement": (arrangements, LATER_UNPAID + 1, 2),
        "by_ccp": (len(ccps.arrangement), 2, 2, 2),
        "by_layer": (len(ccps.layers), CAPITAL_USE + 1, 2),
        "by_link": (len(ccps.link_margin), 2, 2, 2),
        "by_count": (job.copula.members + 1, 2),
        "in_default": (arrangements, job.copula.members, 2),
        "by_group": (arrangements * ccps.grouped, job.copula.members, 2, 2),
        "by_account": (job.books.accounts, 2),
    }
    ends = list(accumulate(math.prod(map(int, shape)) for shape in shapes.values()))
    flat = aligned(ends[-1], np.float64) if flat is None else flat
    parts = zip(shapes.items(), pairwise([0, *ends]), strict=True)
    return Sums(flat, **{name: flat[slice(*span)].reshape(shape) for (name, shape), span in parts})


def new_path_losses(ccps: CCPs, accounts: int = 0) -> PathLosses:
    arrangements, padded = len(ccps.ccp_start) - 1, len(ccps.breaking_point)
    ccp_count, links, lines = len(ccps.arrangement), len(ccps.link_margin), ccps.line_start[-1]
    everyone = np.arange(-(-padded // 1024) * 64) < padded // LANES
    losses = PathLosses(
        alive=aligned(padded, np.float64),
        owed=aligned((ccp_count + links, padded), np.float64),
        bilateral=aligned((arrangements, padded), np.float64),
        shared=aligned((lines, padded), np.float64),
        smoothed=aligned((arrangements, padded), np.float64),
        line_used=aligned(lines, np.bool_),
        any_line_used=aligned(arrangements, np.bool_),
        touched=aligned(-(-padded // 1024), np.int64),
        everyone=np.packbits(everyone, bitorder="little").view(np.int64),
        unpaid=aligned(arrangements, np.float64),
        unpaid_at_ccp=aligned(ccp_count, np.float64),
        flow=aligned((ccp_count, 4), np.float64),
        layer_use=aligned(len(ccps.layers), np.float64),
        capital_use=aligned(len(ccps.layers), np.float64),
        uncovered=aligned(ccp_count, np.float64),
        link_due=aligned(links, np.float64),
        link_loss=aligned((links, 2), np.float64),
        contagion_round=aligned((arrangements, padded), np.int64),
        later_rounds=aligned((arrangements, 3), np.float64),
        short_account=aligned(accounts + LANES, np.int32),
        short_by=aligned(accounts + LANES, np.float32),
        by_group=aligned((2, arrangements, padded), np.float64),
        estimate=aligned(padded, np.float64),
    )
    losses.alive[:] = 1
    return losses


def new_rows(capacity: int) -> Rows:
    """NumPy would ask for huge pages, which a virtual machine may first have to get back from its
    host. That can add a tenth to a streamed run of two seconds.
    """

    def column(kind: type) -> Array:
        size = capacity * np.dtype(kind).itemsize
        return np.frombuffer(pa.allocate_buffer(size, pa.system_memory_pool()), kind)

    return Rows(*map(column, (np.int64, np.int16, np.int16, np.float64, np.float64, np.float64)))


def _draws(job: Job) -> Draws:
    block, members, tilted = job.block, job.copula.members, job.tilts.active
    factors, normals = job.copula.loadings.shape
    words, candidates = -(-members // 32), block * members + WIDE
    draws = Draws(
        normals=aligned((normals, block), np.float32),
        factors=aligned((factors, block), np.float32),
        # They are drawn 64 at a time.
        book_normals=aligned((block, -(-job.books.normals // WIDE) * WIDE), np.float32),
        book_words=aligned(-(-job.books.normals // WIDE) * WIDE, np.float32),
        day=aligned(block, np.int32),
        log_mixing=aligned(block, np.float32),
        root=aligned(block, np.float32),
        scale=aligned(block, np.float32),
        member_root=aligned(block, np.float32),
        bound=aligned(block, np.float32),
        screen=aligned((2, block), np.int32),
        # Rows a power of two long would compete for the same few lines of the cache.
        flags=aligned((words, block + LANES), np.int32),
        pending=aligned((2, words * block + 2 * LANES), np.int32),
        default_path=aligned(candidates, np.int32),
        defaulter=aligned(candidates, np.int32),
        default_chance=aligned(candidates, np.float32),
        score=aligned(candidates, np.float32),
        confirmed=aligned(candidates, np.int32),
        at_least=aligned(members + 2, np.int64),
        defaults=aligned(block, np.int32),
        last_default=aligned(block, np.int32),
        weight=aligned((2, block), np.float64),
        component=aligned(block, np.int64),
        choice=aligned((2, block), np.int32),
        log_default_chance=aligned(candidates * tilted, np.float32),
        forced=aligned((words * tilted, block + LANES), np.int32),
        ratios=aligned((2, LANES), np.float32),
        cohorts=aligned(len(job.tilts.cohort_bits) + 1, np.int32),
        powers=aligned((2, len(job.tilts.cohort_bits) + LANES), np.float32),
        debt=aligned(
            (2, (len(job.packed.target) + len(job.tilts.aim_account)) * tilted), np.float32
        ),
        log_chance=np.array([0] + [np.inf] * members, np.float32),
        keys=aligned(STREAMS, np.int64),
        own_shift=aligned(job.books.own_normals * tilted + 1, np.float32),
        own_draw=aligned(LANES, np.int32),
        own_moved=aligned(LANES, np.float32),
        market_tail=aligned(block, np.float32),
    )
    draws.root[:] = draws.scale[:] = draws.weight[:] = 1
    draws.component[:] = PLAIN
    return draws


def _batch(job: Job, path: Array, member: Array) -> Batch:
    packed, set_blocks = job.packed, SET_BLOCKS * job.packed.plane
    by_row = "row_input", "set_offset"
    by_draw = "draw", "draw_path", "term_ahead", "margin_ahead", "item_ahead"
    by_place = "marks", "claim_path", "claim_set_block", "claim_value"
    return Batch(
        path=path,
        member=member,
        inputs=aligned((3 * packed.plane + len(job.copula.loadings)) * LANES, np.float32),
        values=aligned((set_blocks, LANES), np.float32),
        expected=aligned((set_blocks * job.tilts.active, LANES), np.float32),
        **{name: aligned(packed.plane + LANES, np.int32) for name in by_row + by_draw},
        **{name: aligned(set_blocks + LANES, np.int32) for name in by_place},
    )


def _stash(job: Job) -> Stash:
    """Room for four times the usual defaults, and for one loss on each of their set blocks."""
    usual, members = job.stashed_defaults, job.copula.members
    defaults, entries = 4 * usual * members, usual * len(job.packed.target)
    return Stash(
        place=aligned(members * (usual > 0), np.int64),
        default=aligned(defaults, np.int32),
        marks=aligned(SET_BLOCKS * job.packed.plane, np.int64),
        span=aligned((defaults, 2), np.int32),
        target=aligned(entries, np.int32),
        amount=aligned(entries, np.float32),
    )


def new_workspace(
    job: Job,
    shares: Array,
    unclaimed: Array,
    segment_sums: Array,
    histogram: Array,
    own_counts: Array,
) -> Workspace:
    """`histogram` is shared. `own_counts` are a tally, a histogram of weights, or empty."""
    weighs_alone = own_counts.dtype != TALLY and len(own_counts) > 0
    sums, draws, stash, pairs = new_sums(job), _draws(job), _stash(job), job.pairs
    inputs = len(draws.factors) + 2 * pairs.plane
    queues = 1 if job.tilts.active else -(-(job.bin_base.size + 2 * pairs.parties) // LANES)
    tally = own_counts if own_counts.dtype == TALLY else np.zeros(0, TALLY)
    queue = _LONG_QUEUE if tally.nbytes > _CACHED_TALLY else QUEUE
    units = aligned((job.block + 1, 2), np.int64)
    units[-1] = (WEIGHT_UNIT, SQUARE_UNIT) if job.tilts.active else 1
    counters = aligned(IN_PATH_ORDER + 1, np.int64)
    counters[TILTED_TO] = PLAIN
    return Workspace(
        counters=counters,
        shares=shares,
        unclaimed=unclaimed,
        draws=draws,
        batch=_batch(job, draws.default_path, draws.defaulter),
        late=_batch(job, *aligned((2, max(job.copula.members, len(stash.default))), np.int32)),
        stash=stash,
        losses=new_path_losses(job.ccps, job.books.accounts),
        sums=sums,
        rows=new_rows(0),
        segment_sums=segment_sums,
        histogram=own_counts if weighs_alone else histogram,
        shares_histogram=not weighs_alone,
        tally=tally,
        worst=aligned((len(job.bin_base), WORST_PATHS, 4), np.float64),
        baseline=aligned(len(job.ccps.breaking_point), np.float64),
        lanes=aligned((2, LANES), np.float64),
        queue_length=queue,
        queued=aligned(queues, np.int64),
        bins=aligned((queues, queue + LANES + AHEAD), np.int32),
        bin_path=aligned(QUEUE + LANES, np.int32),
        units=units,
        pair_inputs=aligned(inputs * WIDE, np.float32),
        exposure=aligned(pairs.parties * 2 * WIDE, np.float32),
        holdings=aligned((len(pairs.account) + len(job.ccps.link_margin), WIDE), np.float32),
        set_values=aligned((len(job.packed.target) * job.tracing, LANES), np.float32),
        account_values=aligned((len(job.books.own) * job.tracing, LANES), np.float32),
    )
