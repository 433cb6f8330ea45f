"""Allocate what the kernels write to."""

import math
from itertools import accumulate, pairwise

import numpy as np

from fastclear.engine.rows import no_rows
from fastclear.kernels.job import PLAIN, SET_VECTORS, CCPs, Job
from fastclear.kernels.random.philox import STREAMS
from fastclear.kernels.tally.histogram import AHEAD, QUEUE, SQUARE_UNIT, TALLY, WEIGHT_UNIT
from fastclear.kernels.workspace import (
    CAPITAL_USE,
    CHANGE,
    IN_PATH_ORDER,
    LATER_UNPAID,
    TILTED_TO,
    WORST_PATHS,
    Draws,
    PathLosses,
    RowBuffer,
    Stash,
    Sums,
    Workspace,
)
from fastclear.runtime.records import Array, aligned
from fastclear.runtime.simd import LANES, WIDE

# A tally of more bytes than this comes from memory whenever a queue is counted, so its queues are
# longer. They add a third to its size.
_CACHED_TALLY = 2**23
_LONG_QUEUE = 4 * QUEUE


def new_sums(job: Job, flat: Array | None = None) -> Sums:
    """Zero sums, or named views of `flat`."""
    ccps = job.ccps
    arrangements = len(job.bin_base)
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
        "by_group": (arrangements if ccps.grouped else 0, job.copula.members, 2, 2),
        "by_account": (job.books.accounts, 2),
    }
    ends = list(accumulate(math.prod(map(int, shape)) for shape in shapes.values()))
    flat = aligned(ends[-1], np.float64) if flat is None else flat
    parts = zip(shapes.items(), pairwise([0, *ends]), strict=True)
    return Sums(flat, **{name: flat[slice(*span)].reshape(shape) for (name, shape), span in parts})


def new_path_losses(ccps: CCPs, accounts: int = 0) -> PathLosses:
    arrangements = len(ccps.ccp_start) - 1
    padded = len(ccps.breaking_point)
    ccp_count = len(ccps.arrangement)
    links = len(ccps.link_margin)
    lines = ccps.line_start[-1]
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
        left_by=aligned((arrangements, padded), np.float64),
        estimate=aligned(padded, np.float64),
    )
    losses.alive[:] = 1
    return losses


def _draws(job: Job) -> Draws:
    block = job.block
    members = job.copula.members
    tilted = job.tilts.active
    factors, normals = job.copula.loadings.shape
    words = -(-members // 32)
    candidates = block * members + WIDE
    # They are drawn 64 at a time.
    book_normals = job.books.normals + -job.books.normals % WIDE
    debts = len(job.packed.target) + len(job.tilts.portfolio_account)
    draws = Draws(
        normals=aligned((normals, block), np.float32),
        # They are drawn two at a time.
        sectors=aligned((job.copula.sectors + job.copula.sectors % 2, block), np.float32),
        from_sectors=aligned(block, np.float32),
        factors=aligned((factors, block), np.float32),
        book_normals=aligned((block, book_normals), np.float32),
        book_words=aligned(book_normals, np.float32),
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
        log_default_chance=aligned(candidates if tilted else 0, np.float32),
        forced=aligned((words if tilted else 0, block + LANES), np.int32),
        ratios=aligned((2, LANES), np.float32),
        joints=aligned(len(job.tilts.joint_bits) + 1, np.int32),
        powers=aligned((2, len(job.tilts.joint_bits) + LANES), np.float32),
        debt=aligned((2, debts if tilted else 0), np.float32),
        log_chance=np.array([0] + [np.inf] * members, np.float32),
        keys=aligned(STREAMS, np.int64),
        own_shift=aligned(job.books.own_normals + 1 if tilted else 1, np.float32),
        own_draw=aligned(LANES, np.int32),
        own_moved=aligned(LANES, np.float32),
        market_tail=aligned(block, np.float32),
    )
    draws.root[:] = draws.scale[:] = draws.weight[:] = 1
    draws.component[:] = PLAIN
    return draws


def _buffer(job: Job, path: Array, member: Array) -> RowBuffer:
    packed = job.packed
    set_vectors = SET_VECTORS * job.packed.plane
    by_row = "row_input", "set_offset"
    by_draw = "draw", "draw_path", "term_ahead", "margin_ahead", "item_ahead"
    by_place = "marks", "claim_path", "claim_set_vector", "claim_value"
    return RowBuffer(
        path=path,
        member=member,
        inputs=aligned((3 * packed.plane + len(job.copula.loadings)) * LANES, np.float32),
        values=aligned((set_vectors, LANES), np.float32),
        expected=aligned((set_vectors if job.tilts.active else 0, LANES), np.float32),
        **{name: aligned(packed.plane + LANES, np.int32) for name in by_row + by_draw},
        **{name: aligned(set_vectors + LANES, np.int32) for name in by_place},
    )


def _stash(job: Job) -> Stash:
    """Room for four times the usual defaults, and for one loss on each of their set vectors."""
    usual = job.stashed_defaults
    members = job.copula.members
    defaults = 4 * usual * members
    entries = usual * len(job.packed.target)
    return Stash(
        place=aligned(members if usual else 0, np.int64),
        default=aligned(defaults, np.int32),
        marks=aligned(SET_VECTORS * job.packed.plane, np.int64),
        span=aligned((defaults, 2), np.int32),
        target=aligned(entries, np.int32),
        amount=aligned(entries, np.float32),
    )


def new_workspace(
    job: Job,
    portions: Array,
    unclaimed: Array,
    segment_sums: Array,
    histogram: Array,
    own_counts: Array,
) -> Workspace:
    """`histogram` is shared. `own_counts` are a tally, a histogram of weights, or empty."""
    weighs_alone = own_counts.dtype != TALLY and len(own_counts) > 0
    sums = new_sums(job)
    draws = _draws(job)
    stash = _stash(job)
    pairs = job.pairs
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
        portions=portions,
        unclaimed=unclaimed,
        draws=draws,
        buffer=_buffer(job, draws.default_path, draws.defaulter),
        late=_buffer(job, *aligned((2, max(job.copula.members, len(stash.default))), np.int32)),
        stash=stash,
        losses=new_path_losses(job.ccps, job.books.accounts),
        sums=sums,
        **no_rows(),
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
        memberships=aligned((len(pairs.account) + len(job.ccps.link_margin), WIDE), np.float32),
        set_values=aligned((len(job.packed.target) if job.tracing else 0, LANES), np.float32),
        account_values=aligned((len(job.books.own) if job.tracing else 0, LANES), np.float32),
    )
