"""Netting sets: value a buffer of members' rows of pairs, and list the claims among them."""

from fastclear.kernels.job import ACCOUNT, CHUNK, ROW_END, SETS, Job, PackedSets
from fastclear.kernels.market.books import membership_of, shift_own_normals, survey_book
from fastclear.kernels.workspace import RowBuffer, Workspace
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
    """Value the set vector at this step of the recipe, on the inputs of each row, side by side.

    Also return the next set vector's kind and step.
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
        vector += LANES
        step += 1
        input = recipe[step]
    return value, input, step


@inline
def set_factors(factors: Array, p: int, inputs: Array, at: int) -> None:
    store(inputs, at, factors[0, p])
    factor = 1
    while factor < len(factors):
        store(inputs, at + LANES * factor, factors[factor, p])
        factor += 1


@stage
def value_rows(job: Job, workspace: Workspace, buffer: RowBuffer, begin: int, end: int) -> int:
    """Value the rows just drawn, list their claims, and return how many those are."""
    packed = job.packed
    margin = job.packed.margin
    resources = job.packed.resources
    inputs = buffer.inputs
    values = buffer.values
    marks = buffer.marks
    recipe = packed.recipe
    coefficients = packed.coefficients
    row_recipe = packed.row_recipe
    set_start = packed.set_start
    paths = buffer.path
    members = buffer.member
    offsets = buffer.set_offset
    row_input = buffer.row_input
    scales = workspace.draws.scale
    factors = workspace.draws.factors
    shared = 2 * LANES * packed.plane
    place = 0
    for row in range(end - begin):
        member = members[begin + row]
        p = paths[begin + row]
        at = (row_input[row],)
        set_vector = set_start[member]
        step = row_recipe[member]
        scale = scales[p]
        # The next row's factors may overwrite these.
        set_factors(factors, p, inputs, shared + at[0])
        # A branch on each set vector would be mispredicted, so mark it with its row and whether it
        # loses.
        mark = row << 16
        offsets[row] = set_vector - place
        kind = recipe[step]
        while kind == SETS:
            value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
            store(values, place, value)
            marks[place] = mark | signs(fma(value, -scale, load(margin, set_vector)))
            set_vector += 1
            place += 1
        while kind == ACCOUNT:
            value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
            store(values, place, value)
            marks[place] = mark | (total(value) * scale > resources[set_vector])
            set_vector += 1
            place += 1
    return list_claims(packed, buffer, begin, place)


@stage
def value_together(
    job: Job, workspace: Workspace, row: int, rows: int, at: tuple[int, ...]
) -> None:
    """Value some `rows` of one member in the late buffer, whose inputs start `at` these places.

    They read their recipe and coefficients only once. Their values take turns in `values`, and each
    has 16 bits of `Stash.marks`.
    """
    packed = job.packed
    buffer = workspace.late
    draws = workspace.draws
    recipe = packed.recipe
    coefficients = packed.coefficients
    margin = packed.margin
    inputs = buffer.inputs
    values = buffer.values
    marks = workspace.stash.marks
    done = 0
    # The rows' scales borrow the place of their factors, to be loaded side by side.
    shared = 2 * LANES * packed.plane
    for which in range(rows):
        store(inputs, shared + at[which], -draws.scale[buffer.path[row + which]])
    scales = load_each(inputs, at, shared)
    for which in range(rows):
        set_factors(draws.factors, buffer.path[row + which], inputs, shared + at[which])
    member = buffer.member[row]
    first_set, next_set = packed.set_start[member], packed.set_start[member + 1]
    step = packed.row_recipe[member]
    steps = packed.row_recipe[member + 1] - step
    kind = recipe[step]
    while kind != ROW_END:
        value, kind, step = _sum_terms(recipe, coefficients, inputs, at, step)
        store(values, len(at) * done, value)
        marks[done] = lanes_set(bits(fma(value, scales, load(margin, first_set + done))) < 0)
        # The next member's row comes from memory.
        prefetch(margin, next_set + done)
        prefetch(recipe, step + steps)
        prefetch(packed.about, next_set + done)
        done += 1


@stage
def list_claims(packed: PackedSets, buffer: RowBuffer, begin: int, places: int) -> int:
    marks = buffer.marks
    claimed = buffer.claim_place
    claims = 0
    for at in range(0, places, LANES):
        kept = (load(marks, at) << 16 != 0) & (lane_numbers() < places - at)
        claims += store_kept(claimed, claims, lane_numbers() + at, kept)
    for claim in range(claims):
        row = marks[claimed[claim]] >> 16
        buffer.claim_path[claim] = buffer.path[begin + row]
        buffer.claim_set_vector[claim] = claimed[claim] + buffer.set_offset[row]
        prefetch(packed.about, buffer.claim_set_vector[claim])
    # In rows too large for the cache, each claim would wait in turn to learn its creditors.
    if len(packed.fetched):
        for claim in range(claims):
            prefetch(packed.counterparty, packed.about[buffer.claim_set_vector[claim], CHUNK])
    return claims


@inline
def terms_of(packed: PackedSets, set_vector: int) -> tuple[int, int]:
    """A set vector's first term in the recipe, and where that term's coefficients start."""
    return packed.first_term[set_vector], packed.recipe[packed.first_term[set_vector] - 1]


@stage
def keep_values(job: Job, workspace: Workspace, first: int, p: int, begin: int, end: int) -> None:
    """Keep what the late buffer's members owe on their accounts; when tracing, on every set."""
    packed = job.packed
    buffer = workspace.late
    scale = workspace.draws.scale[p]
    valued = 0
    shift_own_normals(job, workspace, workspace.draws.component[p])
    for row in range(begin, end):
        member = buffer.member[row]
        for set_vector in range(packed.set_start[member], packed.set_start[member + 1]):
            value = load(buffer.values, valued)
            valued += 1
            if job.tracing:
                store(workspace.set_values, set_vector, value)
            if packed.chunk[set_vector] >= 0:
                continue
            account = packed.target[set_vector]
            owed = workspace.losses.owed
            membership = membership_of(job, account, member)
            if job.books.ccps and membership >= 0:
                gains = survey_book(job, workspace, first, p, membership, total(value))[0]
                owed[account, member] = -gains
            else:
                owed[account, member] = total(value) * scale
