"""Netting sets: value a batch of members' rows of pairs, and list the claims among them."""

from fastclear.kernels.job import (
    ACCOUNT,
    CHUNK,
    ROW_END,
    SETS,
    Job,
    PackedSets,
)
from fastclear.kernels.market.books import holding_of, shift_own_normals, survey_book
from fastclear.kernels.workspace import Batch, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    Vector,
    bits,
    fma,
    lane_numbers,
    lanes_set,
    load,
    load_each,
    prefetch,
    signs,
    store,
    total,
)


@inline
def _sum_terms(
    recipe: Array, coefficients: Array, inputs: Array, at: tuple[int, ...], step: int
) -> tuple[Vector, int, int]:
    """Value the block at this step of the recipe, on the inputs of each row, side by side.

    Also return the next block's kind and step.
    """
    vector, input = recipe[step + 1], recipe[step + 2]
    value = load(coefficients, vector) * load_each(inputs, at, input)
    value = fma(load(coefficients, vector + LANES), load_each(inputs, at, recipe[step + 3]), value)
    input = recipe[step + 4]
    if input < 0:
        return value, input, step + 4
    value = fma(load(coefficients, vector + 2 * LANES), load_each(inputs, at, input), value)
    step += 5
    input = recipe[step]
    while input >= 0:
        value = fma(load(coefficients, vector + 3 * LANES), load_each(inputs, at, input), value)
        vector, step = vector + LANES, step + 1
        input = recipe[step]
    return value, input, step


@inline
def _set_factors(factors: Array, p: int, inputs: Array, at: int) -> None:
    store(inputs, at, factors[0, p])
    factor = 1
    while factor < len(factors):
        store(inputs, at + LANES * factor, factors[factor, p])
        factor += 1


@stage
def value_rows(job: Job, workspace: Workspace, batch: Batch, begin: int, end: int) -> int:
    """Value the rows just drawn, list their claims, and return how many those are."""
    packed, margin, resources = job.packed, job.packed.margin, job.packed.resources
    inputs, values, marks = batch.inputs, batch.values, batch.marks
    recipe, coefficients = packed.recipe, packed.coefficients
    row_recipe, set_start = packed.row_recipe, packed.set_start
    paths, members, offsets, row_input = batch.path, batch.member, batch.set_offset, batch.row_input
    scales, smooths = workspace.draws.scale, job.tilts.smooths
    factors, shared, place = workspace.draws.factors, 2 * LANES * packed.plane, 0
    for row in range(end - begin):
        member, p, at = members[begin + row], paths[begin + row], (row_input[row],)
        set_block, step, scale = set_start[member], row_recipe[member], scales[p]
        # The next row's factors may overwrite these.
        _set_factors(factors, p, inputs, shared + at[0])
        # A branch on each block would be mispredicted, so mark it with its row and whether it
        # loses. Under smoothing every bilateral block counts as losing.
        mark, offsets[row], kind = row << 16 | smooths, set_block - place, recipe[step]
        while kind == SETS:
            value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
            store(values, place, value)
            marks[place] = mark | signs(fma(value, -scale, load(margin, set_block)))
            set_block, place = set_block + 1, place + 1
        while kind == ACCOUNT:
            value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
            store(values, place, value)
            marks[place] = mark & ~1 | (total(value) * scale > resources[set_block])
            set_block, place = set_block + 1, place + 1
    return _list_claims(packed, batch, begin, place)


@stage
def value_together(
    job: Job, workspace: Workspace, row: int, rows: int, at: tuple[int, ...]
) -> None:
    """Value some of one member's `rows` in the late batch, whose inputs start `at` these places.

    They read their recipe and coefficients only once. Each set block gets a place in `values` for
    each of `at`, and 16 bits of its `Stash.marks`.
    """
    packed, batch, draws = job.packed, workspace.late, workspace.draws
    recipe, coefficients, margin = packed.recipe, packed.coefficients, packed.margin
    inputs, values, marks, done = batch.inputs, batch.values, workspace.stash.marks, 0
    # The rows' scales borrow the place of their factors, to be loaded side by side.
    shared = 2 * LANES * packed.plane
    for which in range(rows):
        store(inputs, shared + at[which], -draws.scale[batch.path[row + which]])
    scales = load_each(inputs, at, shared)
    for which in range(rows):
        _set_factors(draws.factors, batch.path[row + which], inputs, shared + at[which])
    first_block, step = packed.set_start[batch.member[row]], packed.row_recipe[batch.member[row]]
    kind = recipe[step]
    while kind != ROW_END:
        value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
        store(values, len(at) * done, value)
        marks[done] = lanes_set(bits(fma(value, scales, load(margin, first_block + done))) < 0)
        done += 1


@stage
def _list_claims(packed: PackedSets, batch: Batch, begin: int, places: int) -> int:
    marks, claimed, claims = batch.marks, batch.claim_value, 0
    for at in range(0, places, LANES):
        kept = (load(marks, at) << 16 != 0) & (lane_numbers() < places - at)
        claims += store_kept(claimed, claims, lane_numbers() + at, kept)
    for claim in range(claims):
        row = marks[claimed[claim]] >> 16
        set_block, p = claimed[claim] + batch.set_offset[row], batch.path[begin + row]
        batch.claim_path[claim], batch.claim_set_block[claim] = p, set_block
        prefetch(packed.about, (set_block, 0))
    # In rows too large for the cache, each claim would wait in turn to learn its creditors.
    for claim in range(claims * (packed.blocks_per_draw > 0)):
        prefetch(packed.counterparty, (packed.about[batch.claim_set_block[claim], CHUNK], 0))
    return claims


@inline
def terms_of(packed: PackedSets, set_block: int) -> tuple[int, int]:
    """A block's first term in the recipe, and where that term's coefficients start."""
    return packed.first_term[set_block], packed.recipe[packed.first_term[set_block] - 1]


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
