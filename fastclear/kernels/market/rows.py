"""Draw the pairs' normals for a buffer of members' rows. `netting.py` values them."""

from fastclear.kernels.job import TOGETHER, Job, PackedSets
from fastclear.kernels.random.philox import PAIRS, philox2
from fastclear.kernels.random.variates import to_normals
from fastclear.kernels.workspace import Draws, RowBuffer
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import LANES, from_bits, lane_numbers, load, prefetch, store, store_each

# A row's number must fit in the top half of `RowBuffer.marks`.
_MOST_ROWS = 2**15
# How many draws ahead their items are fetched.
_AHEAD = 12


@inline
def _fetch(packed: PackedSets, draw: int) -> None:
    fetched = packed.fetched
    for vector in range(fetched[draw, 0], fetched[draw + 1, 0]):
        prefetch(packed.coefficients, LANES * vector)
    for vector in range(fetched[draw, 1], fetched[draw + 1, 1]):
        prefetch(packed.margin, vector)


@stage
def _fetch_starts(packed: PackedSets, buffer: RowBuffer, begin: int, end: int) -> None:
    """What these rows, which the next buffer is likely to hold, will need first."""
    for row in range(begin, end):
        member = buffer.member[row]
        first = packed.draw_start[member]
        for draw in range(first, min(first + _AHEAD, packed.draw_start[member + 1])):
            prefetch(packed.item, draw)
        prefetch(packed.fetched, (first, 0))
        prefetch(packed.fetched, (first + LANES // 2, 0))
        prefetch(packed.resources, packed.set_start[member + 1] - 1)
        for step in range(packed.row_recipe[member], packed.row_recipe[member + 1] + LANES, LANES):
            prefetch(packed.recipe, step)


@stage
def _draw_listed(packed: PackedSets, buffer: RowBuffer, draws: int, key: int, fetch: bool) -> None:
    """Draw four at a time. Meanwhile perhaps `fetch` what will value them."""
    items = packed.item
    listed = buffer.draw
    paths = buffer.draw_path
    inputs = buffer.inputs
    second = LANES * packed.plane
    store(listed, draws, 0)
    for at in range(0, draws, 4):
        path = paths[at], paths[at + 1], paths[at + 2], paths[at + 3]
        a, b, c, d = listed[at], listed[at + 1], listed[at + 2], listed[at + 3]
        item = load(items, a), load(items, b), load(items, c), load(items, d)
        radius, angle = philox2(path, item, key)
        store(inputs, LANES * at, from_bits(radius))
        store(inputs, second + LANES * at, from_bits(angle))
        if fetch:
            for each in range(at, min(at + 4, draws)):
                prefetch(items, listed[each + _AHEAD])
                prefetch(packed.fetched, (listed[each + _AHEAD] + 1, 1))
                _fetch(packed, listed[each])


@stage
def _list_draws(
    packed: PackedSets, buffer: RowBuffer, first: int, begin: int, rows: int
) -> tuple[int, int]:
    """List the draws of as many rows as fit. Return the first row left out, and their number."""
    draw_start = packed.draw_start
    row_size = packed.row_size
    paths = buffer.path
    members = buffer.member
    listed, listed_path = buffer.draw, buffer.draw_path
    row_input = buffer.row_input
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
    # Tilted rows and the stash fetch in their own ways.
    fetch = len(job.packed.fetched) > 0 and not (job.tilts.active or job.stashed_defaults)
    if fetch:
        _fetch_starts(job.packed, buffer, end, min(2 * end - begin, rows))
    _draw_listed(job.packed, buffer, count, draws.key[0] + PAIRS, fetch)
    to_normals(buffer.inputs, 0, LANES * count, LANES * job.packed.plane)
    return end


@stage
def draw_together(
    job: Job, draws: Draws, buffer: RowBuffer, first: int, row: int, ahead: int, fetches: int
) -> None:
    """`draw_rows` for four rows of one member, which share their items and need no list.

    Memory is slower than the draws, so each fetches so many coefficients, from `ahead` on.
    """
    packed = job.packed
    items = packed.item
    inputs = buffer.inputs
    paths = buffer.path
    key = draws.key[0] + PAIRS
    a, b, c, d = paths[row], paths[row + 1], paths[row + 2], paths[row + 3]
    path = first + a, first + b, first + c, first + d
    start = packed.draw_start[buffer.member[row]]
    count = packed.draw_start[buffer.member[row] + 1] - start
    second = LANES * packed.plane
    at = 0, LANES * count, 2 * LANES * count, 3 * LANES * count
    for draw in range(count):
        item = load(items, start + draw)
        radius, angle = philox2(path, (item, item, item, item), key)
        store_each(inputs, at, LANES * draw, from_bits(radius))
        store_each(inputs, at, second + LANES * draw, from_bits(angle))
        prefetch(items, start + count + draw)
        for vector in range(fetches):
            prefetch(packed.coefficients, ahead + LANES * (fetches * draw + vector))
    to_normals(inputs, 0, TOGETHER * LANES * count, second)
