"""The tail of each netting set's changes in value, over a window that moves on a day at a time.

On day `d` the window is rows `first[d]` to `last[d]` of a history, and its tail is the `count[d]`
lowest changes. Both kernels write minus the highest of the tail (VaR) or, for expected shortfall,
minus its mean. They are exact: they only avoid work on rows that cannot be in the tail.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.jit import inline, kernel, stage
from fastclear.runtime.records import Record, Vectors, aligned
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    doubles,
    fma,
    lanes_set,
    load,
    load_wide,
    lowest_bit,
    sqrt,
    store,
    total,
    where,
    wide_floats,
)

Singles = NDArray[np.float32]

_ALL_LANES = 2**LANES - 1
# Twice the relative error of one operation in single precision.
_ROUNDING = 1.2e-7


@dataclass(frozen=True, eq=False)
class Windows(Record):
    """By day. `last` rises by one a day, and `first` and `count` never fall."""

    first: Indices
    last: Indices
    count: Indices
    shortfall: int  # 1 for expected shortfall, 0 for VaR


@dataclass(frozen=True, eq=False)
class Plain(Record):
    """The task of filling `out[set, day]` from `changes[set, row]`."""

    windows: Windows
    out: Floats
    changes: Floats


@dataclass(frozen=True, eq=False)
class Filtered(Record):
    """The same, where a row's change sums `weight * deviation[series, day] * shocks[row, series]`.

    A set's entries of `series` and `weight` start at `starts[set]`. `rough` is `shocks` transposed,
    in single precision, with `WIDE` spare columns. `deviation` has `LANES` spare columns.
    """

    windows: Windows
    out: Floats
    starts: Indices
    series: Indices
    weight: Floats
    shocks: Floats
    rough: Singles
    deviation: Floats


@dataclass(frozen=True, eq=False)
class Workspace(Record):
    """One thread's arrays. A lane is one of the `LANES` days that are filtered together."""

    thread: int
    threads: int
    lowest: Floats  # [rank]: the lowest changes in an unfiltered window
    exposure: Vectors  # [entry, lane]: weight times deviation
    direction: Singles  # [entry]: what the lanes' exposures have in common, of length 1
    along: Singles  # [row]: the shocks times the direction
    length: Singles  # [row]: the length of the set's shocks
    edges: Vectors  # [first or last row, lane]
    tail: Vectors  # [rank, lane]
    spare: Floats  # [lane]


def workspace(task: Plain | Filtered, thread: int, threads: int) -> Workspace:
    """Room for one thread to do its share of a task."""
    series, rows = task.rough.shape if isinstance(task, Filtered) else (0, 0)
    ranks = int(task.windows.count[-1])
    return Workspace(
        thread=thread,
        threads=threads,
        lowest=aligned(2 * ranks + 8, np.float64),
        exposure=aligned((series, LANES), np.float64),
        direction=aligned(series, np.float32),
        along=aligned(rows, np.float32),
        length=aligned(rows, np.float32),
        edges=aligned((2, LANES), np.float64),
        tail=aligned((ranks, LANES), np.float64),
        spare=aligned(LANES, np.float64),
    )


@inline
def _highest(lanes: Vector, space: Workspace) -> float:
    """The highest lane. One that is not a number counts as infinite."""
    store(space.spare, 0, where(lanes <= np.inf, lanes, np.inf))
    highest = space.spare[0]
    for lane in range(1, LANES):
        highest = max(highest, space.spare[lane])
    return highest


@stage
def _top_up(task: Plain, at: int, day: int, space: Workspace, held: int) -> int:
    """Extend the `held` lowest changes of a window by at least one. Returns how many are held."""
    tail = space.lowest
    highest = tail[held - 1] if held else -np.inf
    start, stop = task.windows.first[day], task.windows.last[day] + 1
    counts, least = doubles(0.0), doubles(np.inf)
    while start + LANES <= stop:
        changes = load(task.changes, (at, start))
        counts += where(changes <= highest, doubles(1.0), 0.0)
        higher = where(changes <= highest, np.inf, changes)
        least = where(higher < least, higher, least)
        start += LANES
    no_higher = int(total(counts))
    following = np.inf
    for row in range(start, stop):
        if task.changes[at, row] <= highest:
            no_higher += 1
        else:
            following = min(following, task.changes[at, row])
    if no_higher == held:
        tail[held] = min(following, -_highest(0.0 - least, space))
        return held + 1
    tied = min(no_higher, len(tail))
    for rank in range(held, tied):
        tail[rank] = highest
    return tied


@stage
def _slide(task: Plain, at: int, space: Workspace) -> None:
    """`tail` keeps more of the lowest changes than are needed, so it seldom has to be topped up."""
    windows = task.windows
    changes = task.changes
    tail = space.lowest
    held = 0
    for day in range(len(windows.last)):
        first, count = windows.first[day], windows.count[day]
        if held and first > windows.first[day - 1] and changes[at, first - 1] <= tail[held - 1]:
            held -= 1
            for rank in range(held):
                if tail[rank] >= changes[at, first - 1]:
                    tail[rank] = tail[rank + 1]
        new = changes[at, windows.last[day]]
        if held and new < tail[held - 1]:
            held = min(held + 1, len(tail))
            rank = held - 1
            while rank and tail[rank - 1] > new:
                tail[rank] = tail[rank - 1]
                rank -= 1
            tail[rank] = new
        while held < count:
            held = _top_up(task, at, day, space, held)
        lowest = 0 if windows.shortfall else count - 1
        summed = 0.0
        for rank in range(lowest, count):
            summed += tail[rank]
        task.out[at, day] = max(0.0, -summed / (count - lowest))


@kernel
def plain_tails(task: Plain, space: Workspace) -> None:
    """Fill a thread's rows of `task.out`."""
    for at in range(space.thread, len(task.out), space.threads):
        _slide(task, at, space)


@stage
def _measure_shocks(task: Filtered, begin: int, end: int, length: Singles) -> None:
    for row in range(0, len(task.shocks), WIDE):
        squares = wide_floats(0.0)
        for entry in range(begin, end):
            shock = load_wide(task.rough, (task.series[entry], row))
            squares = fma(shock, shock, squares)
        store(length, row, sqrt(squares))


@inline
def _split(space: Workspace, entries: int) -> tuple[Vector, Vector]:
    """Find the direction. Returns each lane's exposure along it, and the length of the rest."""
    exposure, direction = space.exposure, space.direction
    middle = LANES // 2
    squares = 1e-300
    for entry in range(entries):
        squares += exposure[entry, middle] * exposure[entry, middle]
    along = doubles(0.0)
    whole = doubles(0.0)
    scale = 1 / np.sqrt(squares)
    for entry in range(entries):
        direction[entry] = exposure[entry, middle] * scale
        lanes = load(exposure, entry)
        along, whole = fma(lanes, direction[entry], along), fma(lanes, lanes, whole)
    rest = doubles(0.0)
    for entry in range(entries):
        left = load(exposure, entry) - along * direction[entry]
        rest = fma(left, left, rest)
    return along, sqrt(rest) + sqrt(whole) * (_ROUNDING * (2 * entries + 8))


@stage
def _admit(task: Filtered, at: int, row: int, space: Workspace, ranks: int) -> None:
    """Value a row in full, and sort it into the tail of each lane whose window has it."""
    change = doubles(0.0)
    tail = space.tail
    begin = task.starts[at]
    for entry in range(begin, task.starts[at + 1]):
        shock = task.shocks[row, task.series[entry]]
        change = fma(load(space.exposure, entry - begin), shock, change)
    change = where(load(space.edges, 0) <= row, change, np.inf)
    change = where(load(space.edges, 1) < row, np.inf, change)
    for rank in range(ranks - 1, -1, -1):
        here = load(tail, rank)
        if not lanes_set(change < here):
            break
        lower = load(tail, rank - 1) if rank else change
        store(tail, rank, where(change < lower, lower, where(change < here, change, here)))


@stage
def _filter(task: Filtered, at: int, space: Workspace) -> None:
    """Volatilities move little in `LANES` days, so one rough valuation serves all those days.

    By Cauchy and Schwarz, a row's change is at least `along * space.along - rest * length`. Only
    the few rows for which that is within the tail so far are valued in full.
    """
    begin = task.starts[at]
    end = task.starts[at + 1]
    days = len(task.windows.last)
    windows = task.windows
    series = task.series
    tail = space.tail
    _measure_shocks(task, begin, end, space.length)
    # Rows below this go first, to fill the tail with likely members. Any guess gives one result.
    guess = -np.inf
    for day in range(0, days, LANES):
        lanes = min(LANES, days - day)
        first, last = windows.first[day], windows.last[day + lanes - 1]
        ranks = windows.count[day + lanes - 1]
        for lane in range(LANES):
            space.edges[0, lane] = windows.first[min(day + lane, days - 1)]
            space.edges[1, lane] = windows.last[min(day + lane, days - 1)]
        for rank in range(ranks):
            store(tail, rank, np.inf)
        for entry in range(end - begin):
            deviation = load(task.deviation, (series[begin + entry], day))
            store(space.exposure, entry, deviation * task.weight[begin + entry])
        along, rest = _split(space, end - begin)

        for row in range(first, last + 1, WIDE):
            rough = wide_floats(0.0)
            for entry in range(end - begin):
                shock = load_wide(task.rough, (series[begin + entry], row))
                rough = fma(shock, space.direction[entry], rough)
            store(space.along, row, rough)
        for start in range(first, last + 1, LANES):
            likely = lanes_set(doubles(load(space.along, start)) < guess)
            while likely and start + lowest_bit(likely) <= last:
                _admit(task, at, start + lowest_bit(likely), space, ranks)
                likely &= likely - 1
        slope = _highest(rest / along, space)
        level = _highest(load(tail, ranks - 1) / along, space)
        for start in range(first, last + 1, LANES):
            # The bound of the least favourable lane clears most rows, `LANES` at a time.
            common, length = doubles(load(space.along, start)), doubles(load(space.length, start))
            cleared = lanes_set(level <= common - slope * length) | lanes_set(common < guess)
            doubtful = _ALL_LANES ^ cleared
            while doubtful and start + lowest_bit(doubtful) <= last:
                row = start + lowest_bit(doubtful)
                least = along * space.along[row] - rest * space.length[row]
                if lanes_set(load(tail, ranks - 1) <= least) != _ALL_LANES:
                    _admit(task, at, row, space, ranks)
                    level = _highest(load(tail, ranks - 1) / along, space)
                doubtful &= doubtful - 1

        guess = 0.95 * total(load(tail, ranks - 1) / along) / LANES
        for lane in range(lanes):
            count = windows.count[day + lane]
            lowest = 0 if windows.shortfall else count - 1
            summed = 0.0
            for rank in range(lowest, count):
                summed += tail[rank, lane]
            task.out[at, day + lane] = max(0.0, -summed / (count - lowest))


@kernel
def filtered_tails(task: Filtered, space: Workspace) -> None:
    """Fill a thread's rows of `task.out`, with every row rescaled to each day's volatility."""
    for at in range(space.thread, len(task.out), space.threads):
        _filter(task, at, space)
