"""The tail of each netting set's changes in value, over a window that moves on a day at a time.

On day `d` the window is rows `first[d]` to `last[d]` of a history, and its tail is the `count[d]`
lowest changes. Both kernels write minus the highest of the tail (VaR) or, for expected shortfall,
minus its mean. They are exact: they only avoid work on rows that cannot be in the tail.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.jit import inline, kernel, stage, unsigned
from fastclear.runtime.records import Record, Vectors, aligned
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    bit_count,
    doubles,
    fma,
    lanes_set,
    load,
    load_wide,
    lowest_bit,
    sqrt,
    store,
    where,
    wide_floats,
)

Singles = NDArray[np.float32]

# Days are filtered in runs of `LANES`, and so many runs are valued roughly at once.
_RUNS = 4
_TOP_BIT = -(2**63)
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
class Filtered(Record):
    """The task of filling `out[set, day]`, where a row's change is a sum over the set's series of
    `weight * deviation[series, day] * shocks[row, series]`.

    A set's entries of `series` and `weight` start at `starts[set]`. `shocks` has over `WIDE` spare
    rows, and `rough` is its transpose in single precision. `deviation` has `WIDE` spare columns.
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
    """A lane is one of the `LANES` days that are filtered together."""

    exposure: Vectors  # [entry, lane]: weight times deviation
    direction: Singles  # [entry, run]: the exposures of its middle day, scaled to length 1
    along: Singles  # [run, row]: the shocks times the direction
    least: Singles  # [row]: a lower bound on the change
    chosen: Indices  # the rows to be valued in full
    length: Singles  # [row]: the length of the set's shocks
    edges: Vectors  # [first or last row, lane]
    tail: Vectors  # [rank, lane]
    spare: Floats  # [lane]


def workspace(task: Filtered) -> Workspace:
    series, rows = task.rough.shape
    ranks = int(task.windows.count[-1])
    return Workspace(
        exposure=aligned((series, LANES), np.float64),
        direction=aligned((series, _RUNS), np.float32),
        along=aligned((_RUNS, rows), np.float32),
        least=aligned(rows, np.float32),
        chosen=aligned(rows, np.int64),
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


@inline
def _insert(change: float, tail: Floats, rank: int) -> None:
    """Put a change in its place among the first `rank` of a rising tail."""
    while rank and tail[rank - 1] > change:
        tail[rank] = tail[rank - 1]
        rank -= 1
    tail[rank] = change


@stage
def _refill(changes: Floats, tail: Floats) -> int:
    """Put the lowest of these changes in the tail. Returns how many it holds."""
    held = min(len(changes), len(tail))
    for row in range(held):
        _insert(changes[row], tail, row)
    for row in range(held, len(changes)):
        if changes[row] < tail[held - 1]:
            _insert(changes[row], tail, held - 1)
    return held


@stage
def _slide(windows: Windows, changes: Floats, tail: Floats, out: Floats) -> None:
    """The tail holds more of the lowest changes than are needed, so it is seldom refilled."""
    held = 0
    for day in range(len(out)):
        first, last, count = windows.first[day], windows.last[day], windows.count[day]
        if held and first > windows.first[day - 1] and changes[first - 1] <= tail[held - 1]:
            held -= 1
            for rank in range(held):
                if tail[rank] >= changes[first - 1]:
                    tail[rank] = tail[rank + 1]
        if held and changes[last] < tail[held - 1]:
            held = min(held + 1, len(tail))
            _insert(changes[last], tail, held - 1)
        if held < count:
            held = _refill(changes[first : last + 1], tail)
        lowest = 0 if windows.shortfall else count - 1
        summed = 0.0
        for rank in range(lowest, count):
            summed += tail[rank]
        out[day] = max(0.0, -summed / (count - lowest))


@kernel
def plain_tails(windows: Windows, changes: Floats, out: Floats) -> None:
    """Fill `out[set, day]` from `changes[set, row]`."""
    tail = np.empty(2 * windows.count[len(windows.count) - 1] + 8)
    for at in range(len(out)):
        _slide(windows, changes[at], tail, out[at])


@stage
def _measure_shocks(task: Filtered, begin: int, end: int, length: Singles) -> None:
    for row in range(0, len(task.shocks) - WIDE + 1, WIDE):
        squares = wide_floats(0.0)
        for entry in range(begin, end):
            shock = load_wide(task.rough, (task.series[entry], row))
            squares = fma(shock, shock, squares)
        store(length, row, sqrt(squares))


@stage
def _value_roughly(task: Filtered, at: int, day: int, space: Workspace) -> None:
    """Value every row along the directions of four runs of days, which share each load."""
    begin = task.starts[at]
    entries = task.starts[at + 1] - begin
    direction = space.direction
    for run in range(_RUNS):
        middle = day + run * LANES + LANES // 2
        squares = 1e-300
        for entry in range(entries):
            held = task.weight[begin + entry] * task.deviation[task.series[begin + entry], middle]
            space.exposure[entry, 0] = held
            squares += held * held
        scale = 1 / np.sqrt(squares)
        for entry in range(entries):
            direction[entry, run] = space.exposure[entry, 0] * scale
    last = task.windows.last[day] + _RUNS * LANES
    for row in range(task.windows.first[day] // WIDE * WIDE, last, WIDE):
        first = second = third = fourth = wide_floats(0.0)
        for entry in range(entries):
            shock = load_wide(task.rough, (task.series[begin + entry], row))
            first = fma(shock, direction[entry, 0], first)
            second = fma(shock, direction[entry, 1], second)
            third = fma(shock, direction[entry, 2], third)
            fourth = fma(shock, direction[entry, 3], fourth)
        store(space.along, (0, row), first)
        store(space.along, (1, row), second)
        store(space.along, (2, row), third)
        store(space.along, (3, row), fourth)


@inline
def _split(task: Filtered, at: int, day: int, space: Workspace) -> tuple[Vector, Vector]:
    """Find each lane's exposures. Returns their length along the direction, and across it."""
    begin = task.starts[at]
    entries = task.starts[at + 1] - begin
    run = day // LANES % _RUNS
    along = doubles(0.0)
    for entry in range(entries):
        deviation = load(task.deviation, (task.series[begin + entry], day))
        exposure = deviation * task.weight[begin + entry]
        store(space.exposure, entry, exposure)
        along = fma(exposure, space.direction[entry, run], along)
    rest = doubles(0.0)
    for entry in range(entries):
        left = load(space.exposure, entry) - along * space.direction[entry, run]
        rest = fma(left, left, rest)
    return along, sqrt(rest) + (along + sqrt(rest)) * (_ROUNDING * (2 * entries + 8))


@inline
def _bound(run: int, start: int, last: int, slope: float, space: Workspace) -> None:
    """By Cauchy and Schwarz, a row's change over a lane's `along` is at least `space.least`."""
    for row in range(start, last + 1, WIDE):
        least = load_wide(space.along, (run, row)) - load_wide(space.length, row) * slope
        store(space.least, row, where(least > -np.inf, least, -np.inf))


@inline
def _choose(space: Workspace, start: int, last: int, low: float, high: float) -> int:
    """List the rows whose bounds are from `low` up to but not including `high`, and count them."""
    count = 0
    for row in range(start, last + 1, WIDE):
        least = load_wide(space.least, row)
        found = lanes_set(least < high) & ~lanes_set(least < low)
        end = count + bit_count(found)
        # Writing four at a time, wanted or not, spares the CPU a wrong guess at each turn.
        while True:
            for spare in range(4):
                space.chosen[count + spare] = row + lowest_bit(found | _TOP_BIT)
                found &= found - 1
            count += 4
            if not found:
                break
        count = end
    # Rows are valued four at a time, and this one is in no lane's window.
    for spare in range(3):
        space.chosen[count + spare] = last + 1
    return count


@inline
def _in_windows(change: Vector, row: int, space: Workspace) -> Vector:
    """A row's change, made infinite in each lane whose window lacks the row."""
    change = where(load(space.edges, 0) <= row, change, np.inf)
    return where(load(space.edges, 1) < row, np.inf, change)


@inline
def _ordered(one: Vector, other: Vector) -> tuple[Vector, Vector]:
    return where(one < other, one, other), where(one > other, one, other)


@stage
def _admit(task: Filtered, at: int, before: int, count: int, space: Workspace, ranks: int) -> None:
    """Value the chosen rows in full. Four sums at once hide the wait for each addition."""
    begin = task.starts[at]
    chosen = space.chosen
    for place in range(0, count, 4):
        rows = chosen[place], chosen[place + 1], chosen[place + 2], chosen[place + 3]
        first = second = third = fourth = doubles(0.0)
        for entry in range(task.starts[at + 1] - begin):
            exposure = load(space.exposure, entry)
            series = unsigned(task.series[unsigned(begin + entry)])
            first = fma(exposure, task.shocks[unsigned(rows[0]), series], first)
            second = fma(exposure, task.shocks[unsigned(rows[1]), series], second)
            third = fma(exposure, task.shocks[unsigned(rows[2]), series], third)
            fourth = fma(exposure, task.shocks[unsigned(rows[3]), series], fourth)
        first = _in_windows(first, rows[0], space)
        second = _in_windows(second, rows[1], space)
        third = _in_windows(third, rows[2], space)
        fourth = _in_windows(fourth, rows[3], space)
        # Ranks beyond the rows admitted so far hold nothing yet.
        for rank in range(min(ranks, before + place + 4)):
            kept, first = _ordered(load(space.tail, rank), first)
            kept, second = _ordered(kept, second)
            kept, third = _ordered(kept, third)
            kept, fourth = _ordered(kept, fourth)
            store(space.tail, rank, kept)


@stage
def _filter(task: Filtered, at: int, space: Workspace) -> None:
    """Volatilities move little in `LANES` days, so one rough valuation serves all those days.

    Rows are then valued in full from the lowest bounds up, until no other can be in the tail.
    """
    begin = task.starts[at]
    end = task.starts[at + 1]
    days = len(task.windows.last)
    windows = task.windows
    tail = space.tail
    _measure_shocks(task, begin, end, space.length)
    # Where the tail ends, in deviations. Any guess gives one result.
    guess = -3.0
    for day in range(0, days, LANES):
        lanes = min(LANES, days - day)
        start = windows.first[day] // WIDE * WIDE
        last = windows.last[day + lanes - 1]
        ranks = windows.count[day + lanes - 1]
        for lane in range(LANES):
            space.edges[0, lane] = windows.first[min(day + lane, days - 1)]
            space.edges[1, lane] = windows.last[min(day + lane, days - 1)]
        for rank in range(ranks):
            store(tail, rank, np.inf)
        run = day // LANES % _RUNS
        if run == 0:
            _value_roughly(task, at, day, space)
        along, rest = _split(task, at, day, space)
        if not lanes_set(rest != 0.0):
            continue
        _bound(run, start, last, _highest(rest / along, space), space)

        admitted = 0
        low = -np.inf
        high = guess
        while low < high:
            chosen = _choose(space, start, last, low, high)
            _admit(task, at, admitted, chosen, space, ranks)
            admitted += chosen
            level = _highest(load(tail, ranks - 1) / along, space)
            low = high
            is_unfilled = level == np.inf and high < 0
            high = high + 0.5 if is_unfilled else level
        guess = min(high, 0.0)

        for lane in range(lanes):
            count = windows.count[day + lane]
            lowest = 0 if windows.shortfall else count - 1
            summed = 0.0
            for rank in range(lowest, count):
                summed += tail[rank, lane]
            task.out[at, day + lane] = max(0.0, -summed / (count - lowest))


@kernel
def filtered_tails(task: Filtered, space: Workspace) -> None:
    """Fill `task.out`, with every row rescaled to each day's volatility."""
    for at in range(len(task.out)):
        _filter(task, at, space)
