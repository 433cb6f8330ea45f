"""Draw the pairs' normals for a buffer of members' rows. `netting.py` values them."""

from fastclear.kernels.job import (
    TOGETHER,
    Job,
    PackedSets,
)
from fastclear.kernels.random.philox import PAIRS, philox2
from fastclear.kernels.random.variates import to_normals
from fastclear.kernels.workspace import Draws, RowBuffer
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

# A row's number must fit in the top half of `RowBuffer.marks`.
_MOST_ROWS = 2**15


@inline
def _list_ahead(
    packed: PackedSets, buffer: RowBuffer, at: int, member: int, drawn: int, begin: int, end: int
) -> None:
    """Note what to fetch for these draws of a row: the part of what values `member` that goes
    with each, and an item of the member who is `drawn` next.
    """
    terms = LANES * packed.terms_per_draw
    set_vectors = packed.margins_per_draw
    for done in range(begin, end, LANES):
        draw = lane_numbers() + done
        place = at + done - begin
        store(buffer.term_ahead, place, draw * terms + packed.row_coefficient[member])
        store(buffer.margin_ahead, place, draw * set_vectors + packed.set_start[member])
        store(buffer.item_ahead, place, draw + packed.draw_start[drawn])


@stage
def _list_own_rows(packed: PackedSets, buffer: RowBuffer, begin: int, end: int, rows: int) -> None:
    """Start to fetch these rows' recipes, and list the rest, to be fetched as they are drawn."""
    at = 0
    for row in range(begin, end):
        member, coming = buffer.member[row], buffer.member[min(row + end - begin, rows - 1)]
        step, stop = packed.row_recipe[member], packed.row_recipe[member + 1]
        for ahead in range(step, min(stop + LANES, step + 12 * LANES), LANES):
            prefetch(packed.recipe, ahead)
        prefetch(packed.resources, packed.set_start[member + 1] - 1)
        draws = packed.draw_start[member + 1] - packed.draw_start[member]
        _list_ahead(packed, buffer, at, member, coming, 0, draws)
        at += draws


@inline
def _part(starts: Array, member: int, begin: float, end: float) -> tuple[int, int]:
    size = starts[member + 1] - starts[member]
    return starts[member] + int(size * begin), starts[member] + int(size * end)


@stage
def _list_part(packed: PackedSets, buffer: RowBuffer, member: int, begin: float, end: float) -> int:
    """Likewise for a part of one member's row, from 0 to 1. Returns how many draws are listed."""
    step, stop = _part(packed.row_recipe, member, begin, end)
    for ahead in range(step, stop + 1, LANES):
        prefetch(packed.recipe, ahead)
    set_vector, stop = _part(packed.set_start, member, begin, end)
    for ahead in range(set_vector, stop + 1, LANES // packed.about.shape[1]):
        prefetch(packed.about, (ahead, 0))
    draw, stop = _part(packed.draw_start, member, begin, end)
    first = packed.draw_start[member]
    _list_ahead(packed, buffer, 0, member, member, draw - first, stop - first)
    return stop - draw


@inline
def _fetch(array: Array, at: int, vectors: int, stride: int) -> None:
    while vectors > 0:
        prefetch(array, at)
        prefetch(array, at + stride)
        at += 2 * stride
        vectors -= 2


@inline
def _fetch_listed(packed: PackedSets, buffer: RowBuffer, done: int, due: int, pace: int) -> int:
    """Fetch what is listed with the draws from `done` up to `due / pace`, and say where it ends."""
    while done * pace < due:
        prefetch(packed.item, buffer.item_ahead[done])
        _fetch(packed.coefficients, buffer.term_ahead[done], packed.terms_per_draw, LANES)
        _fetch(packed.margin, buffer.margin_ahead[done], packed.margins_per_draw, 1)
        done += 1
    return done


@stage
def _draw_listed(packed: PackedSets, buffer: RowBuffer, draws: int, key: int, fetches: int) -> None:
    """Draw four at a time. Meanwhile fetch what is listed, at an even pace."""
    items = packed.item
    listed = buffer.draw
    paths = buffer.draw_path
    inputs = buffer.inputs
    second = LANES * packed.plane
    fetched = 0
    store(listed, draws, 0)
    for at in range(0, draws, 4):
        path = paths[at], paths[at + 1], paths[at + 2], paths[at + 3]
        a, b, c, d = listed[at], listed[at + 1], listed[at + 2], listed[at + 3]
        item = load(items, a), load(items, b), load(items, c), load(items, d)
        radius, angle = philox2(path, item, key)
        store(inputs, LANES * at, from_bits(radius))
        store(inputs, second + LANES * at, from_bits(angle))
        fetched = _fetch_listed(packed, buffer, fetched, min(at + 4, draws) * fetches, draws)


@stage
def _draw_four_rows(
    packed: PackedSets, buffer: RowBuffer, first: int, row: int, key: int, fetches: int
) -> None:
    """The same for four rows of one member, which share their items and need no list."""
    items = packed.item
    inputs = buffer.inputs
    paths = buffer.path
    member = buffer.member[row]
    a, b, c, d = paths[row], paths[row + 1], paths[row + 2], paths[row + 3]
    path = first + a, first + b, first + c, first + d
    start = packed.draw_start[member]
    second = LANES * packed.plane
    fetched = 0
    draws = packed.draw_start[member + 1] - start
    at = 0, LANES * draws, 2 * LANES * draws, 3 * LANES * draws
    for draw in range(draws):
        item = load(items, start + draw)
        radius, angle = philox2(path, (item, item, item, item), key)
        store_each(inputs, at, LANES * draw, from_bits(radius))
        store_each(inputs, at, second + LANES * draw, from_bits(angle))
        fetched = _fetch_listed(packed, buffer, fetched, (draw + 1) * fetches, draws)


@stage
def _list_draws(
    packed: PackedSets, buffer: RowBuffer, first: int, begin: int, rows: int
) -> tuple[int, int]:
    """List the draws of as many rows as fit. Return the first row left out, and their number."""
    draw_start = packed.draw_start
    row_size = packed.row_size
    paths = buffer.path
    members = buffer.member
    listed, listed_path, row_input = buffer.draw, buffer.draw_path, buffer.row_input
    row = begin
    at = 0
    room = packed.plane
    while row < rows and row_size[members[row]] <= room:
        member = members[row]
        path = first + paths[row]
        draw, end = draw_start[member], draw_start[member + 1]
        row_input[row - begin] = LANES * at
        row += 1
        room -= row_size[member]
        while True:
            store(listed, at, lane_numbers() + draw)
            store(listed_path, at, path)
            if end - draw <= LANES:
                break
            at += LANES
            draw += LANES
        at += end - draw
    return row, at


@inline
def draw_rows(job: Job, draws: Draws, buffer: RowBuffer, first: int, begin: int, rows: int) -> int:
    """Draw as many rows from `begin` on as the buffer holds, and return the first one left out."""
    end, count = _list_draws(job.packed, buffer, first, begin, min(rows, begin + _MOST_ROWS))
    fetches = 0
    if job.packed.margins_per_draw:
        fetches = count
        _list_own_rows(job.packed, buffer, begin, end, rows)
    _draw_listed(job.packed, buffer, count, draws.keys[PAIRS], fetches)
    to_normals(buffer.inputs, 0, LANES * count, LANES * job.packed.plane)
    return end


@inline
def draw_together(
    job: Job, draws: Draws, buffer: RowBuffer, first: int, rows: range, own: range, coming: int
) -> None:
    """Draw up to `TOGETHER` of one member's `own` rows, end to end.

    Memory is slower than the draws, so the `coming` member is fetched a little with each row.
    """
    packed = job.packed
    member = buffer.member[rows.start]
    key = draws.keys[PAIRS]
    count = len(rows) * (packed.draw_start[member + 1] - packed.draw_start[member])
    part = (rows.start - own.start) / len(own), (rows.stop - own.start) / len(own)
    fetches = _list_part(packed, buffer, coming, *part)
    if len(rows) == TOGETHER:
        _draw_four_rows(packed, buffer, first, rows.start, key, fetches)
    else:
        _list_draws(packed, buffer, first, rows.start, rows.stop)
        _draw_listed(packed, buffer, count, key, fetches)
    to_normals(buffer.inputs, 0, LANES * count, LANES * packed.plane)
