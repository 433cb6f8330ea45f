"""Draw the pairs' normals for a batch of members' rows. `netting.py` values them."""

from fastclear.kernels.job import (
    TOGETHER,
    Job,
    PackedSets,
)
from fastclear.kernels.random.philox import PAIRS, philox2
from fastclear.kernels.random.variates import to_normals
from fastclear.kernels.workspace import Batch, Draws
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    from_bits,
    lane_numbers,
    load,
    prefetch,
    store,
    store_each,
)

# A row's number must fit in the top half of `Batch.marks`.
_MOST_ROWS = 2**15


@inline
def _list_ahead(
    packed: PackedSets, batch: Batch, at: int, member: int, drawn: int, begin: int, end: int
) -> None:
    """Note what to fetch for these draws of a row: the part of what values `member` that goes
    with each, and an item of the member who is `drawn` next.
    """
    terms, set_blocks = LANES * packed.terms_per_draw, packed.blocks_per_draw
    for done in range(begin, end, LANES):
        draw, place = lane_numbers() + done, at + done - begin
        store(batch.term_ahead, place, draw * terms + packed.row_coefficient[member])
        store(batch.margin_ahead, place, draw * set_blocks + packed.set_start[member])
        store(batch.item_ahead, place, draw + packed.draw_start[drawn])


@stage
def _list_own_rows(packed: PackedSets, batch: Batch, begin: int, end: int, rows: int) -> None:
    """Start to fetch these rows' recipes, and list the rest, to be fetched as they are drawn."""
    at = 0
    for row in range(begin, end):
        member, coming = batch.member[row], batch.member[min(row + end - begin, rows - 1)]
        step, stop = packed.row_recipe[member], packed.row_recipe[member + 1]
        for line in range(step, min(stop + LANES, step + 12 * LANES), LANES):
            prefetch(packed.recipe, line)
        prefetch(packed.resources, packed.set_start[member + 1] - 1)
        draws = packed.draw_start[member + 1] - packed.draw_start[member]
        _list_ahead(packed, batch, at, member, coming, 0, draws)
        at += draws


@inline
def _part(starts: Array, member: int, begin: float, end: float) -> tuple[int, int]:
    size = starts[member + 1] - starts[member]
    return starts[member] + int(size * begin), starts[member] + int(size * end)


@stage
def _list_part(packed: PackedSets, batch: Batch, member: int, begin: float, end: float) -> int:
    """Likewise for a part of one member's row, from 0 to 1. Returns how many draws are listed."""
    step, stop = _part(packed.row_recipe, member, begin, end)
    for line in range(step, stop + 1, LANES):
        prefetch(packed.recipe, line)
    set_block, stop = _part(packed.set_start, member, begin, end)
    for line in range(set_block, stop + 1, LANES // packed.about.shape[1]):
        prefetch(packed.about, (line, 0))
    draw, stop = _part(packed.draw_start, member, begin, end)
    first = packed.draw_start[member]
    _list_ahead(packed, batch, 0, member, member, draw - first, stop - first)
    return stop - draw


@inline
def _fetch(array: Array, at: int, vectors: int, stride: int) -> None:
    while vectors > 0:
        prefetch(array, at)
        prefetch(array, at + stride)
        at, vectors = at + 2 * stride, vectors - 2


@inline
def _fetch_listed(packed: PackedSets, batch: Batch, done: int, due: int, pace: int) -> int:
    """Fetch what is listed with the draws from `done` up to `due / pace`, and say where it ends."""
    while done * pace < due:
        prefetch(packed.item, batch.item_ahead[done])
        _fetch(packed.coefficients, batch.term_ahead[done], packed.terms_per_draw, LANES)
        _fetch(packed.margin, batch.margin_ahead[done], packed.blocks_per_draw, 1)
        done += 1
    return done


@stage
def _draw_listed(packed: PackedSets, batch: Batch, draws: int, key: int, fetches: int) -> None:
    """Draw four at a time. Meanwhile fetch what is listed, at an even pace."""
    items, listed, paths, inputs = packed.item, batch.draw, batch.draw_path, batch.inputs
    second, fetched = LANES * packed.plane, 0
    store(listed, draws, 0)
    for at in range(0, draws, 4):
        path = paths[at], paths[at + 1], paths[at + 2], paths[at + 3]
        a, b, c, d = listed[at], listed[at + 1], listed[at + 2], listed[at + 3]
        item = load(items, a), load(items, b), load(items, c), load(items, d)
        radius, angle = philox2(path, item, key)
        store(inputs, LANES * at, from_bits(radius))
        store(inputs, second + LANES * at, from_bits(angle))
        fetched = _fetch_listed(packed, batch, fetched, min(at + 4, draws) * fetches, draws)


@stage
def _draw_four_rows(
    packed: PackedSets, batch: Batch, first: int, row: int, key: int, fetches: int
) -> None:
    """The same for four rows of one member, which share their items and need no list."""
    items, inputs, paths, member = packed.item, batch.inputs, batch.path, batch.member[row]
    path = (
        first + paths[row],
        first + paths[row + 1],
        first + paths[row + 2],
        first + paths[row + 3],
    )
    start, second, fetched = packed.draw_start[member], LANES * packed.plane, 0
    draws = packed.draw_start[member + 1] - start
    at = 0, LANES * draws, 2 * LANES * draws, 3 * LANES * draws
    for draw in range(draws):
        item = load(items, start + draw)
        radius, angle = philox2(path, (item, item, item, item), key)
        store_each(inputs, at, LANES * draw, from_bits(radius))
        store_each(inputs, at, second + LANES * draw, from_bits(angle))
        fetched = _fetch_listed(packed, batch, fetched, (draw + 1) * fetches, draws)


@stage
def _list_draws(
    packed: PackedSets, batch: Batch, first: int, begin: int, rows: int
) -> tuple[int, int]:
    """List the draws of as many rows as fit. Return the first row left out, and their number."""
    draw_start, row_size, paths, members = (
        packed.draw_start,
        packed.row_size,
        batch.path,
        batch.member,
    )
    listed, listed_path, row_input = batch.draw, batch.draw_path, batch.row_input
    row, at, room = begin, 0, packed.plane
    while row < rows and row_size[members[row]] <= room:
        member, path = members[row], first + paths[row]
        draw, end = draw_start[member], draw_start[member + 1]
        row_input[row - begin], row, room = LANES * at, row + 1, room - row_size[member]
        while True:
            store(listed, at, lane_numbers() + draw)
            store(listed_path, at, path)
            if end - draw <= LANES:
                break
            at, draw = at + LANES, draw + LANES
        at += end - draw
    return row, at


@inline
def draw_rows(job: Job, draws: Draws, batch: Batch, first: int, begin: int, rows: int) -> int:
    """Draw as many rows from `begin` on as the batch holds, and return the first one left out."""
    end, count = _list_draws(job.packed, batch, first, begin, min(rows, begin + _MOST_ROWS))
    fetch = job.packed.blocks_per_draw > 0
    if fetch:
        _list_own_rows(job.packed, batch, begin, end, rows)
    _draw_listed(job.packed, batch, count, draws.keys[PAIRS], count * fetch)
    to_normals(batch.inputs, 0, LANES * count, LANES * job.packed.plane)
    return end


@inline
def draw_together(
    job: Job, draws: Draws, batch: Batch, first: int, rows: range, own: range, coming: int
) -> None:
    """Draw up to `TOGETHER` of one member's `own` rows, end to end.

    Memory is slower than the draws, so the `coming` member is fetched a little with each row.
    """
    packed, member, key = job.packed, batch.member[rows.start], draws.keys[PAIRS]
    count = len(rows) * (packed.draw_start[member + 1] - packed.draw_start[member])
    part = (rows.start - own.start) / len(own), (rows.stop - own.start) / len(own)
    fetches = _list_part(packed, batch, coming, *part)
    if len(rows) == TOGETHER:
        _draw_four_rows(packed, batch, first, rows.start, key, fetches)
    else:
        _list_draws(packed, batch, first, rows.start, rows.stop)
        _draw_listed(packed, batch, count, key, fetches)
    to_normals(batch.inputs, 0, LANES * count, LANES * packed.plane)
