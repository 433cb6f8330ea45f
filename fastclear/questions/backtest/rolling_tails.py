"""The tail of each netting set's changes in value, over a window that moves on a day at a time.

On day `d` the window is rows `first[d]` to `last[d]` of a history, and its tail is the `count[d]`
lowest changes. Both kernels write minus the highest of the tail (VaR) or, for expected shortfall,
minus its mean. They are exact: they only avoid work on rows that cannot be in the tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fastclear.plan.sets import Floats, Indices
from fastclear.runtime.jit import inline, kernel, stage, unsigned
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
    where,
    wide_floats,
)

# Days are filtered in runs of `LANES`, and so many runs are valued roughly at once.
_RUNS = 4
# An unfiltered tail holds up to a quarter more changes than it needs, and this many besides.
_SPARE = 8
# Twice the relative error of one operation in single precision.
_ROUNDING = 1.2e-7


@dataclass(frozen=True, eq=False)
class Windows(Record):
    """By day. `last` rises by one a day, as does `first` unless it is 0. `count` never falls."""

    first: Indices
    last: Indices
    count: Indices
    shortfall: int  # 1 for expected shortfall, 0 for VaR


class Series:
    """Filtered series: `shocks` as [row, series], and each day's `deviation` as [series, day].

    Both have room to spare for a vector. `rough` is the shocks' transpose in single precision.
    """

    def __init__(self, shocks: Floats, deviation: Floats) -> None:
        # Each row of `rough` starts a cache line.
        spare = 2 * WIDE - len(shocks) % WIDE + LANES
        self.shocks = np.pad(np.ascontiguousarray(shocks), ((0, spare), (0, 0)))
        self.rough = aligned(self.shocks.T.shape, np.float32)
        self.rough[:] = self.shocks.T
        self.deviation = np.pad(np.ascontiguousarray(deviation), ((0, 0), (0, WIDE)), "edge")


class Filtered(Record):
    """The task of filling `out[set, day]`, where a row's change is a sum over the set's series of
    `weight * deviation[series, day] * shocks[row, series]`, and the arrays for that work.

    A lane is one of the `LANES` days that are filtered together.
    """

    exposure: Vectors
    edges: Vectors
    tail: Vectors

    def __init__(self, windows: Windows, weights: sparse.csr_array, given: Series) -> None:
        series, rows = given.rough.shape
        self.windows = windows
        self.out = np.zeros((weights.shape[0], len(windows.last)))
        self.starts = weights.indptr.astype(np.int64)  # each set's first entry
        self.series = weights.indices.astype(np.int64)
        self.weight = weights.data
        self.shocks = given.shocks
        self.rough = given.rough
        self.deviation = given.deviation
        self.exposure = aligned((series, LANES), np.float64)  # [entry]: weight times deviation
        # [entry, run]: the exposures of its middle day, scaled to length 1.
        self.direction = aligned((series, _RUNS), np.float32)
        self.along = aligned((_RUNS, rows), np.float32)  # the shocks times the direction
        self.least = aligned(rows, np.float32)  # a lower bound on the change
        self.chosen = aligned(rows, np.int64)  # the rows to be valued in full
        self.length = aligned(rows, np.float32)  # of the set's shocks
        self.edges = aligned((2, LANES), np.float64)  # the first and the last row of the window
        self.tail = aligned((int(windows.count[-1]), LANES), np.float64)
        self.spare = aligned(LANES, np.float64)
        self.seal()


@inline
def _highest(lanes: Vector, task: Filtered) -> float:
    """The highest lane. One that is not a number counts as infinite."""
    store(task.spare, 0, where(lanes <= np.inf, lanes, np.inf))
    highest = task.spare[0]
    for lane in range(1, LANES):
        highest = max(highest, task.spare[lane])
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
    """One set's days. Its tail holds more changes than it needs, and so is seldom refilled."""
    held = count = 0
    margin = 0.0
    highest = -np.inf  # of those held
    for day in range(len(out)):
        first, last = windows.first[day], windows.last[day]
        leaving = changes[unsigned(first - 1)] if day and first else np.inf
        arriving = changes[unsigned(last)]
        if leaving <= highest or arriving < highest or windows.count[day] > count:
            count = windows.count[day]
            room = count + count // 4 + _SPARE
            if leaving <= highest:
                held -= 1
                for rank in range(held):
                    if tail[rank] >= leaving:
                        tail[rank] = tail[rank + 1]
            if held and arriving < tail[held - 1]:
                held = min(held + 1, room)
                _insert(arriving, tail, held - 1)
            if held < count:
                held = _refill(changes[first : last + 1], tail[:room])
            highest = tail[held - 1]
            lowest = 0 if windows.shortfall else count - 1
            summed = 0.0
            for rank in range(lowest, count):
                summed += tail[rank]
            margin = max(0.0, -summed / (count - lowest))
        out[day] = margin


@kernel
def plain_tails(windows: Windows, changes: Floats, out: Floats) -> None:
    """Fill `out[set, day]` from `changes[set, row]`."""
    tail = np.empty(2 * windows.count[len(windows.count) - 1] + _SPARE)
    for at in range(len(out)):
        _slide(windows, changes[at], tail, out[at])


@stage
def _measure_shocks(task: Filtered, begin: int, end: int) -> None:
    for row in range(0, len(task.shocks) - WIDE + 1, WIDE):
        squares = wide_floats(0.0)
        for entry in range(begin, end):
            shock = load_wide(task.rough, (task.series[entry], row))
            squares = fma(shock, shock, squares)
        store(task.length, row, sqrt(squares))


@stage
def _value_roughly(task: Filtered, at: int, day: int) -> None:
    """Value every row along the directions of four runs of days, which share each load."""
    begin = task.starts[at]
    entries = task.starts[at + 1] - begin
    direction = task.direction
    for run in range(_RUNS):
        middle = day + run * LANES + LANES // 2
        squares = 1e-300
        for entry in range(entries):
            held = task.weight[begin + entry] * task.deviation[task.series[begin + entry], middle]
            task.exposure[entry, 0] = held
            squares += held * held
        scale = 1 / np.sqrt(squares)
        for entry in range(entries):
            direction[entry, run] = task.exposure[entry, 0] * scale
    last = task.windows.last[day] + _RUNS * LANES
    for row in range(task.windows.first[day] // WIDE * WIDE, last, WIDE):
        first = second = third = fourth = wide_floats(0.0)
        for entry in range(entries):
            shock = load_wide(task.rough, (task.series[begin + entry], row))
            first = fma(shock, direction[entry, 0], first)
            second = fma(shock, direction[entry, 1], second)
            third = fma(shock, direction[entry, 2], third)
            fourth = fma(shock, direction[entry, 3], fourth)
        store(task.along, (0, row), first)
        store(task.along, (1, row), second)
        store(task.along, (2, row), third)
        store(task.along, (3, row), fourth)


@inline
def _split(task: Filtered, at: int, day: int) -> tuple[Vector, Vector]:
    """Find each lane's exposures. Returns their length along the direction, and across it."""
    begin = task.starts[at]
    entries = task.starts[at + 1] - begin
    run = day // LANES % _RUNS
    along = doubles(0.0)
    for entry in range(entries):
        deviation = load(task.deviation, (task.series[begin + entry], day))
        exposure = deviation * task.weight[begin + entry]
        store(task.exposure, entry, exposure)
        along = fma(exposure, task.direction[entry, run], along)
    rest = doubles(0.0)
    for entry in range(entries):
        left = load(task.exposure, entry) - along * task.direction[entry, run]
        rest = fma(left, left, rest)
    return along, sqrt(rest) + (along + sqrt(rest)) * (_ROUNDING * (2 * entries + 8))


@inline
def _bound(run: int, start: int, last: int, slope: float, task: Filtered) -> None:
    """By Cauchy and Schwarz, a row's change over a lane's `along` is at least `task.least`."""
    for row in range(start, last + 1, WIDE):
        least = load_wide(task.along, (run, row)) - load_wide(task.length, row) * slope
        store(task.least, row, where(least > -np.inf, least, -np.inf))


@inline
def _choose(task: Filtered, start: int, last: int, low: float, high: float) -> int:
    """List the rows whose bounds are from `low` up to but not including `high`, and count them."""
    count = 0
    for row in range(start, last + 1, WIDE):
        least = load_wide(task.least, row)
        found = lanes_set(least < high) & ~lanes_set(least < low)
        while found:
            task.chosen[count] = row + lowest_bit(found)
            found &= found - 1
            count += 1
    # Rows are valued four at a time, and this one is in no lane's window.
    for spare in range(3):
        task.chosen[count + spare] = last + 1
    return count


@inline
def _in_windows(change: Vector, row: int, task: Filtered) -> Vector:
    """A row's change, made infinite in each lane whose window lacks the row."""
    change = where(load(task.edges, 0) <= row, change, np.inf)
    return where(load(task.edges, 1) < row, np.inf, change)


@inline
def _ordered(one: Vector, other: Vector) -> tuple[Vector, Vector]:
    return where(one < other, one, other), where(one > other, one, other)


@stage
def _admit(task: Filtered, at: int, before: int, count: int, ranks: int) -> None:
    """Value the chosen rows in full. Four sums at once hide the wait for each addition."""
    begin = task.starts[at]
    chosen = task.chosen
    for place in range(0, count, 4):
        rows = chosen[place], chosen[place + 1], chosen[place + 2], chosen[place + 3]
        first = second = third = fourth = doubles(0.0)
        for entry in range(task.starts[at + 1] - begin):
            exposure = load(task.exposure, entry)
            series = unsigned(task.series[unsigned(begin + entry)])
            first = fma(exposure, task.shocks[unsigned(rows[0]), series], first)
            second = fma(exposure, task.shocks[unsigned(rows[1]), series], second)
            third = fma(exposure, task.shocks[unsigned(rows[2]), series], third)
            fourth = fma(exposure, task.shocks[unsigned(rows[3]), series], fourth)
        first = _in_windows(first, rows[0], task)
        second = _in_windows(second, rows[1], task)
        third = _in_windows(third, rows[2], task)
        fourth = _in_windows(fourth, rows[3], task)
        # Ranks beyond the rows admitted so far hold nothing yet.
        for rank in range(min(ranks, before + place + 4)):
            kept, first = _ordered(load(task.tail, rank), first)
            kept, second = _ordered(kept, second)
            kept, third = _ordered(kept, third)
            kept, fourth = _ordered(kept, fourth)
            store(task.tail, rank, kept)


@stage
def _filter(task: Filtered, at: int) -> None:
    """Volatilities move little in `LANES` days, so one rough valuation serves all those days.

    Rows are then valued in full from the lowest bounds up, until no other can be in the tail.
    """
    begin = task.starts[at]
    end = task.starts[at + 1]
    days = len(task.windows.last)
    windows = task.windows
    tail = task.tail
    _measure_shocks(task, begin, end)
    # Where the tail ends, in deviations. Any guess gives one result.
    guess = -3.0
    for day in range(0, days, LANES):
        lanes = min(LANES, days - day)
        start = windows.first[day] // WIDE * WIDE
        last = windows.last[day + lanes - 1]
        ranks = windows.count[day + lanes - 1]
        for lane in range(LANES):
            task.edges[0, lane] = windows.first[min(day + lane, days - 1)]
            task.edges[1, lane] = windows.last[min(day + lane, days - 1)]
        for rank in range(ranks):
            store(tail, rank, np.inf)
        run = day // LANES % _RUNS
        if run == 0:
            _value_roughly(task, at, day)
        along, rest = _split(task, at, day)
        if not lanes_set(rest != 0.0):
            continue
        _bound(run, start, last, _highest(rest / along, task), task)

        admitted = 0
        low = -np.inf
        high = guess
        while low < high:
            chosen = _choose(task, start, last, low, high)
            _admit(task, at, admitted, chosen, ranks)
            admitted += chosen
            level = _highest(load(tail, ranks - 1) / along, task)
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
def filtered_tails(task: Filtered) -> None:
    """Fill `task.out`, with every row rescaled to each day's volatility."""
    for at in range(len(task.out)):
        _filter(task, at)
