"""Netting sets: draw a batch of members' rows of pairs, value them, and find what goes unpaid."""

from fastclear.kernels.allocation import bear, touch
from fastclear.kernels.books import close_out_book, holding_of, shift_own_normals, survey_book
from fastclear.kernels.job import CHUNK, FIRST_MEMBER, LEAST_TERMS, MEMBER, TARGET, Job, PackedSets
from fastclear.kernels.philox import PAIRS, philox2, stream_key
from fastclear.kernels.variates import to_normals
from fastclear.kernels.workspace import SMOOTH, WHOLE, Batch, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    Vector,
    bit_count,
    doubles,
    fma,
    from_bits,
    lane_numbers,
    lanes_set,
    load,
    load_after,
    lowest_bit,
    positive,
    prefetch,
    signs,
    store,
    total,
)

# Far rows become normals in stretches of this many lanes, so that memory is kept busy meanwhile.
_STRETCH = 8 * LANES


@inline
def _draw(inputs: Array, at: int, second: int, path: int, item: Vector, key: int) -> None:
    radius, angle = philox2(path, item, key)
    store(inputs, at, from_bits(radius))
    store(inputs, second + at, from_bits(angle))


@inline
def _fetch_outline(packed: PackedSets, member: int) -> None:
    """Start to fetch the short arrays that describe a member's row."""
    term, set_block = packed.row_term[member], packed.set_start[member]
    for line in range(0, min(packed.row_term[member + 1] - term + LANES, 8 * LANES), LANES):
        prefetch(packed.term_input, term + line)
    prefetch(packed.term_start, set_block)
    prefetch(packed.term_start, packed.set_start[member + 1])
    prefetch(packed.resources, packed.set_start[member + 1] - 1)


@stage
def _draw_far_rows(job: Job, batch: Batch, first: int, row: int, rows: int, key: int) -> int:
    """With each draw, start to fetch its part of what values the row, and of the coming row."""
    packed, inputs, second, room = (
        job.packed,
        batch.inputs,
        LANES * job.packed.plane,
        job.packed.plane,
    )
    items, coefficient, margin = packed.item, packed.coefficient, packed.margin
    terms, set_blocks, at, done = packed.terms_per_draw, packed.blocks_per_draw, 0, 0
    while row < rows and packed.row_size[batch.member[row]] <= room:
        member, path = batch.member[row], first + batch.path[row]
        row, room = row + 1, room - packed.row_size[member]
        term, set_block = packed.row_term[member], packed.set_start[member]
        coming = packed.draw_start[batch.member[min(row, rows - 1)]]
        _fetch_outline(packed, member)
        for draw in range(packed.draw_start[member], packed.draw_start[member + 1]):
            prefetch(items, coming)
            for line in range(term, term + terms, 2):
                prefetch(coefficient, line)
                prefetch(coefficient, line + 1)
            for line in range(set_block, set_block + set_blocks, 2):
                prefetch(margin, line)
                prefetch(margin, line + 1)
            _draw(inputs, at, second, path, load(items, draw), key)
            at, coming = at + LANES, coming + 1
            term, set_block = term + terms, set_block + set_blocks
            if at - done > _STRETCH + LANES:
                to_normals(inputs, done, done + _STRETCH, second)
                done += _STRETCH
    to_normals(inputs, done, at, second)
    return row


@stage
def draw_rows(job: Job, batch: Batch, first: int, row: int, rows: int) -> int:
    """Draw as many rows from `row` on as the batch holds, and return the first one left out."""
    packed, inputs, at, room = job.packed, batch.inputs, 0, job.packed.plane
    items, draw_start, row_size = packed.item, packed.draw_start, packed.row_size
    paths, members, key = batch.path, batch.member, stream_key(job.copula.seed, first, PAIRS)
    if packed.terms_per_draw:
        return _draw_far_rows(job, batch, first, row, rows, key)
    second = LANES * packed.plane
    while row < rows and row_size[members[row]] <= room:
        member, path = members[row], first + paths[row]
        draw, end = draw_start[member], draw_start[member + 1]
        row, room = row + 1, room - row_size[member]
        while draw < end:
            _draw(inputs, at, second, path, load(items, draw), key)
            at, draw = at + LANES, draw + 1
    to_normals(inputs, 0, at, second)
    return row


@inline
def _sum_terms(terms: tuple[Array, Array], inputs: Array, at: int, term: int, end: int) -> Vector:
    coefficient, input = terms
    value = load(coefficient, term) * load(inputs, at + input[term])
    value = fma(load_after(coefficient, term, 1), load(inputs, at + input[term + 1]), value)
    if term + LEAST_TERMS == end:
        return value
    value = fma(load_after(coefficient, term, 2), load(inputs, at + input[term + 2]), value)
    term += 3
    while term < end:
        value = fma(load(coefficient, term), load(inputs, at + input[term]), value)
        term += 1
    return value


@stage
def value_rows(job: Job, workspace: Workspace, batch: Batch, begin: int, end: int) -> int:
    """Value the rows just drawn, list their claims, and return how many those are."""
    packed, margin, resources = job.packed, job.packed.margin, job.packed.resources
    inputs, values, marks = batch.inputs, batch.values, batch.marks
    terms, term_start = (packed.coefficient, packed.term_input), packed.term_start
    factors, scales, shared = (
        workspace.draws.factors,
        workspace.draws.scale,
        2 * LANES * packed.plane,
    )
    paths, members, offsets, smooths = batch.path, batch.member, batch.set_offset, job.tilts.smooths
    set_start, account_start, draw_start = packed.set_start, packed.account_start, packed.draw_start
    at, valued = 0, 0
    for row in range(begin, end):
        p, member, factor = paths[row], members[row], 1
        store(inputs, shared + at, factors[0, p])
        while factor < len(factors):
            store(inputs, shared + at + LANES * factor, factors[factor, p])
            factor += 1
        set_block, split, stop = set_start[member], account_start[member], set_start[member + 1]
        # A branch on each block would be mispredicted, so mark it with its row and whether it
        # loses. Under smoothing every block counts as losing.
        mark, scale, offsets[row - begin] = (row - begin) << 8, scales[p], set_block - valued
        while set_block < split:
            value = _sum_terms(terms, inputs, at, term_start[set_block], term_start[set_block + 1])
            store(values, valued, value)
            marks[valued] = mark | smooths | signs(fma(value, -scale, load(margin, set_block)))
            set_block, valued = set_block + 1, valued + 1
        while set_block < stop:
            value = _sum_terms(terms, inputs, at, term_start[set_block], term_start[set_block + 1])
            store(values, valued, value)
            marks[valued] = mark | (total(value) * scale > resources[set_block])
            set_block, valued = set_block + 1, valued + 1
        at += LANES * (draw_start[member + 1] - draw_start[member])
    return _list_claims(packed, batch, begin, valued)


@inline
def _list_claims(packed: PackedSets, batch: Batch, begin: int, valued: int) -> int:
    claims, rows, places = 0, batch.claim_row, batch.claim_value
    for at in range(0, valued, LANES):
        marks = load(batch.marks, at)
        kept = (marks << 24 != 0) & (lane_numbers() < valued - at)
        store_kept(rows, claims, marks >> 8, kept)
        store_kept(places, claims, lane_numbers() + at, kept)
        claims += bit_count(lanes_set(kept))
    for claim in range(claims):
        batch.claim_path[claim] = batch.path[begin + rows[claim]]
        batch.claim_set_block[claim] = places[claim] + batch.set_offset[rows[claim]]
    for claim in range(claims * (packed.terms_per_draw > 0)):
        prefetch(packed.about, (batch.claim_set_block[claim], 0))
    return claims


@inline
def claim_arrangement(job: Job, batch: Batch, claim: int) -> int:
    set_block = batch.claim_set_block[claim]
    target = job.packed.target[set_block]
    return target if job.packed.chunk[set_block] >= 0 else job.ccps.arrangement[target]


@inline
def left_unpaid(owed: float, resources: float, loss_given_default: float) -> float:
    """What a defaulter leaves unpaid on a debt, as in `plan/unpaid.py`."""
    return max(owed - resources, 0.0) * loss_given_default


@inline
def _scatter(job: Job, workspace: Workspace, borne: Array, set_block: int, loss: Vector) -> None:
    """Add each lane of a bilateral block's loss to what that lane's creditor bears."""
    packed, a = job.packed, job.packed.about[set_block, TARGET]
    if packed.about[set_block, FIRST_MEMBER] >= 0:
        bear(workspace.losses, borne, a, packed.about[set_block, FIRST_MEMBER], loss)
        return
    store(workspace.lanes, 0, loss)
    lanes = lanes_set(loss != 0)
    while lanes:
        lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
        creditor = packed.counterparty[packed.about[set_block, CHUNK], lane]
        borne[a, creditor] += workspace.lanes[0, lane]
        touch(workspace.losses, creditor)


@inline
def add_claim(job: Job, workspace: Workspace, batch: Batch, first: int, claim: int) -> bool:
    """Add a claim to the path's losses. Returns whether it leaves a CCP with a loss."""
    packed, losses, p = job.packed, workspace.losses, batch.claim_path[claim]
    set_block, scale = batch.claim_set_block[claim], workspace.draws.scale[p]
    value, target = load(batch.values, batch.claim_value[claim]), packed.about[set_block, TARGET]
    member = packed.about[set_block, MEMBER]
    lost = packed.loss_given_default[member]
    if packed.about[set_block, CHUNK] < 0:
        holding = holding_of(job, target, member)
        if holding >= 0:
            debt = close_out_book(job, workspace, first, p, holding, total(value))
            unpaid = left_unpaid(debt, job.books.contribution[holding], lost)
        else:
            unpaid = left_unpaid(total(value) * scale, packed.resources[set_block], lost)
        losses.unpaid_at_ccp[target] += unpaid
        losses.unpaid[job.ccps.arrangement[target]] += unpaid
        if job.ccps.grouped:
            losses.by_group[WHOLE, job.ccps.arrangement[target], job.ccps.leader[member]] += unpaid
        return unpaid > 0
    # `left_unpaid`, on 16 sets at once.
    excess = value * scale - load(packed.margin, set_block)
    loss = doubles(positive(excess)) * lost
    losses.unpaid[target] += total(loss)
    _scatter(job, workspace, losses.bilateral, set_block, loss)
    if job.tilts.smooths:
        loss = doubles(load(batch.expected, batch.claim_value[claim])) * lost
        _scatter(job, workspace, losses.smoothed, set_block, loss)
    if job.ccps.grouped:
        kind = SMOOTH if job.tilts.smooths else WHOLE
        losses.by_group[kind, target, job.ccps.leader[member]] += total(loss)
    return False


@stage
def keep_values(job: Job, workspace: Workspace, first: int, p: int, begin: int, end: int) -> None:
    """Keep what the late batch's members owe on their accounts; when tracing, on every set."""
    packed, batch, scale, valued = job.packed, workspace.late, workspace.draws.scale[p], 0
    shift_own_normals(job, workspace, workspace.draws.component[p])
    for row in range(begin, end):
        member = batch.member[row]
        for set_block in range(packed.set_start[member], packed.set_start[member + 1]):
            value, valued = load(batch.values, valued), valued + 1
            if job.tracing:
                store(workspace.set_values, set_block, value)
            if packed.chunk[set_block] >= 0:
                continue
            account, owed = packed.target[set_block], workspace.losses.owed
            holding = holding_of(job, account, member)
            if holding >= 0:
                gains = survey_book(job, workspace, first, p, holding, total(value))[0]
                owed[account, member] = -gains
            else:
                owed[account, member] = total(value) * scale
