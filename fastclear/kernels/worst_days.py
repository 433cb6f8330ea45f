"""Each account's few worst days of a history: screened in single precision, decided in double."""

from typing import Any

import numpy as np

from fastclear.runtime.jit import kernel, stage, unsigned
from fastclear.runtime.simd import (
    WIDE,
    bit_count,
    fma,
    lanes_set,
    load_wide,
    lowest_bit,
    store,
    where,
    wide_floats,
)

# These many accounts meet one tile of days while it is in the cache.
_ACCOUNTS = 64
# Twice the rounding of a step in single precision, and twice that for comparing two sums.
_ROUNDING = 2.0**-22


@kernel
def worst_days(
    start: Any, asset: Any, notional: Any, moves: Any, floor: Any, losses: Any, days: Any
) -> None:
    """Fill `losses` and `days`, which are [account, rank], the worst first. Ranks are <= `WIDE`.

    The first three arguments are a sparse [account, class] matrix, and `moves` is [day, class].
    A loss under the account's `floor` may be left out, and so are those of an empty account.
    """
    tiles, largest = _tiles(moves)
    # Scaled so that no loss exceeds 1, which bounds the rounding and rules out an overflow.
    weight = np.empty(len(notional), np.float32)
    gross = np.empty(len(losses))
    for a in range(len(losses)):
        entries = range(unsigned(start[a]), unsigned(start[a + 1]))
        total = 1e-300
        for e in entries:
            total += abs(notional[e]) * largest[unsigned(asset[e])]
        for e in entries:
            weight[e] = notional[e] * largest[unsigned(asset[e])] / total
        gross[a] = total
    wanted = np.flatnonzero((start[1:] > start[:-1]) & (floor < gross))
    rough = np.empty((_ACCOUNTS, len(tiles) * WIDE), np.float32)
    peaks = np.empty(WIDE, np.float32)
    for first in range(0, len(wanted), _ACCOUNTS):
        accounts = wanted[first : first + _ACCOUNTS]
        _screen(accounts, start, asset, weight, tiles, rough)
        for n, a in enumerate(accounts):
            held = slice(start[a], start[a + 1])
            bar = max(_bar(rough[n], losses.shape[1], peaks), floor[a] / gross[a])
            bar -= _ROUNDING * (held.stop - held.start + 2)
            _decide(rough[n], bar, asset[held], notional[held], moves, losses[a], days[a])


@kernel
def _tiles(moves: Any) -> tuple[Any, Any]:
    """[tile, class, day]: falls as shares of each class's largest move, and then those moves."""
    days, classes = moves.shape
    largest = np.zeros(classes)
    for day in range(days):
        for k in range(classes):
            largest[k] = max(largest[k], abs(moves[day, k]))
    count = -(-days // WIDE)
    # Loads that straddle two lines of the cache take twice as long.
    room = np.full(count * classes * WIDE + 16, np.nan, np.float32)
    skip = (-np.int64(room.ctypes.data) % 64) // 4
    tiles = room[skip : skip + count * classes * WIDE].reshape(count, classes, WIDE)
    scale = -1 / np.maximum(largest, 1e-300)
    for day in range(days):
        for k in range(classes):
            tiles[day // WIDE, k, day % WIDE] = moves[day, k] * scale[k]
    return tiles, largest


@stage
def _screen(accounts: Any, start: Any, asset: Any, weight: Any, tiles: Any, rough: Any) -> None:
    """[account, day]: scaled losses. Those past the last day are NaN, and pass no bar."""
    for t in range(len(tiles)):
        tile = tiles[t]
        for n in range(len(accounts)):
            a = accounts[n]
            loss = wide_floats(0.0)
            for e in range(unsigned(start[a]), unsigned(start[a + 1])):
                loss = fma(load_wide(tile, unsigned(asset[e])), weight[e], loss)
            store(rough[n], t * WIDE, loss)


@stage
def _bar(rough: Any, ranks: int, peaks: Any) -> float:
    """A loss that at least `ranks` days reach: each lane's peak is a different day."""
    peak = wide_floats(-2.0)
    for day in range(0, len(rough), WIDE):
        loss = load_wide(rough, day)
        peak = where(loss > peak, loss, peak)
    store(peaks, 0, peak)
    bar = -2.0
    for each in peaks:
        reached = WIDE - bit_count(lanes_set(peak < each))
        bar = max(bar, each if reached >= ranks else -2.0)
    return bar


@stage
def _decide(
    rough: Any, bar: float, asset: Any, notional: Any, moves: Any, losses: Any, days: Any
) -> None:
    """Value the days that pass the bar, and keep the worst."""
    ranks = len(losses)
    kept = 0
    for first in range(0, len(rough), WIDE):
        passed = lanes_set(load_wide(rough, first) > np.float32(bar))
        while passed:
            day = first + lowest_bit(passed)
            passed &= passed - 1
            move = moves[day]
            loss = 0.0
            for e in range(len(asset)):
                loss -= notional[e] * move[unsigned(asset[e])]
            if kept == ranks and loss <= losses[ranks - 1]:
                continue
            kept = min(kept + 1, ranks)
            place = kept - 1
            while place and losses[place - 1] < loss:
                losses[place] = losses[place - 1]
                days[place] = days[place - 1]
                place -= 1
            losses[place] = loss
            days[place] = day
