"""Add one settled path to the sums, histograms and rows, and wipe the ledger."""

import numpy as np

from fastclear.kernels.desk import (
    ALL_CHANGE,
    ALL_LOSS,
    AMOUNT,
    BILATERAL,
    CHANGE,
    CONTAGION,
    LATER_UNPAID,
    LAYERS,
    LINES,
    LOSS,
    PRO_RATA,
    REACHED,
    ROUNDS,
    ROWS,
    SHARED,
    TOPPLED,
    UNPAID,
    WORST_PATHS,
    Desk,
)
from fastclear.kernels.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT, bin_numbers, count
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import Job
from fastclear.kernels.records import Array
from fastclear.kernels.simd import (
    LANES,
    Vector,
    doubles,
    floats,
    fma,
    lanes_set,
    load,
    lowest_bit,
    store,
    total,
)


@inline
def add(sums: Array, index: tuple[int, ...], value: float) -> None:
    sums[(*index, 0)] += value
    sums[(*index, 1)] += value * value


@inline
def add_lanes(sums: Array, a: int, quantity: int, at: int, value: Vector) -> None:
    first, second = (a, quantity, 0, at), (a, quantity, 1, at)
    store(sums, first, load(sums, first) + value)
    store(sums, second, fma(value, value, load(sums, second)))


@inline
def _bin(
    job: Job, desk: Desk, a: int, at: int, loss: Vector, lanes: int, units: tuple[int, int]
) -> None:
    store(desk.bins, 0, bin_numbers(floats(loss), load(job.bin_base, (a, at))))
    row = a * job.bin_base.shape[1] + at
    while lanes:
        lane = lowest_bit(lanes)
        index = (row + lane) * BINS + desk.bins[lane]
        if job.tilts.active:
            count(desk.histogram, desk.shares_histogram, 2 * index, units[0])
            count(desk.histogram, desk.shares_histogram, 2 * index + 1, units[1])
        else:
            count(desk.histogram, desk.shares_histogram, index, 1)
        lanes &= lanes - 1


@inline
def _stream(desk: Desk, path: int, weight: float, a: int, at: int, lanes: int) -> None:
    rows, row = desk.rows, desk.counters[ROWS]
    while lanes:
        lane = lowest_bit(lanes)
        rows.path[row], rows.arrangement[row], rows.member[row] = path, a, at + lane
        rows.bilateral_loss[row], rows.ccp_loss[row] = desk.lanes[0, lane], desk.lanes[1, lane]
        rows.weight[row] = weight
        row += 1
        lanes &= lanes - 1
    desk.counters[ROWS] = row


@inline
def _members(
    job: Job, desk: Desk, path: int, weight: float, a: int, units: tuple[int, int]
) -> float:
    """Record each member's loss in one arrangement, and return their total."""
    ledger, sums = desk.ledger, desk.sums.by_member
    used, padded, everyone = ledger.lines_used[a], len(ledger.alive), doubles(0)
    ledger.lines_used[a] = 0
    for at in range(0, padded, LANES):
        bilateral, shared = load(ledger.borne, (a, BILATERAL, at)), doubles(0)
        if used >> PRO_RATA:
            for line in range(PRO_RATA, LINES):
                if used >> line & 1:
                    part = load(ledger.borne, (a, line, at))
                    store(ledger.borne, (a, line, at), 0)
                    add_lanes(sums, a, line, at, part * weight)
                    shared += part
            add_lanes(sums, a, SHARED, at, shared * weight)
        loss = bilateral + shared
        lanes = lanes_set(loss > 0)
        if a == 0:
            store(desk.baseline, at, loss)
        baseline = load(desk.baseline, at)
        if padded > LANES and not lanes | lanes_set(baseline > 0):
            continue
        if a:
            add_lanes(sums, a, CHANGE, at, (loss - baseline) * weight)
        store(ledger.borne, (a, BILATERAL, at), 0)
        add_lanes(sums, a, BILATERAL, at, bilateral * weight)
        add_lanes(sums, a, LOSS, at, loss * weight)
        everyone += loss
        _bin(job, desk, a, at, loss, lanes, units)
        if job.streaming and weight > 0:
            store(desk.lanes, 0, bilateral)
            store(desk.lanes, 1, shared)
            _stream(desk, path, weight, a, at, lanes)
    return total(everyone)


@stage
def _ccps(job: Job, desk: Desk, weight: float) -> None:
    ledger, sums = desk.ledger, desk.sums
    for ccp in range(len(ledger.ccp_loss)):
        if ledger.ccp_loss[ccp] == 0 and not job.houses.linked[ccp]:
            continue
        ledger.layer_use[ccp, BILATERAL], ledger.ccp_loss[ccp] = ledger.ccp_loss[ccp], 0
        for layer in range(LAYERS):
            use, ledger.layer_use[ccp, layer] = ledger.layer_use[ccp, layer], 0
            if use > 0:
                add(sums.by_layer, (ccp, layer, REACHED), weight)
                add(sums.by_layer, (ccp, layer, AMOUNT), weight * use)
    for link in range(len(ledger.link_loss)):
        for end in range(2):
            loss, ledger.link_loss[link, end] = ledger.link_loss[link, end], 0
            if loss > 0:
                add(sums.by_link, (link, end, REACHED), weight)
                add(sums.by_link, (link, end, AMOUNT), weight * loss)


@stage
def _contagion(desk: Desk, weight: float, a: int) -> None:
    later, sums = desk.ledger.later_rounds, desk.sums.by_arrangement
    add(sums, (a, CONTAGION), weight)
    add(sums, (a, TOPPLED), weight * later[a, 0])
    add(sums, (a, ROUNDS), weight * later[a, 1])
    add(sums, (a, LATER_UNPAID), weight * (desk.ledger.unpaid[a] - later[a, 2]))
    later[a, 0] = 0
    for member in range(len(desk.ledger.alive)):
        desk.ledger.toppled_in[a, member] = 0


@stage
def _rank(desk: Desk, a: int, path: int, defaults: int, weight: float) -> None:
    worst, unpaid, rank = desk.worst, desk.ledger.unpaid[a], WORST_PATHS - 1
    while rank and worst[a, rank - 1, 0] < unpaid:
        for field in range(4):
            worst[a, rank, field] = worst[a, rank - 1, field]
        rank -= 1
    worst[a, rank, 0], worst[a, rank, 1] = unpaid, path
    worst[a, rank, 2], worst[a, rank, 3] = defaults, weight


@stage
def record_path(job: Job, desk: Desk, path: int, defaults: int, weight: float) -> None:
    ledger, sums, baseline = desk.ledger, desk.sums.by_arrangement, 0.0
    # Rounding by an evenly spread fraction of the path's number keeps tiny weights unbiased.
    fraction = (path * 0x9E3779B9 & 0xFFFFFFFF) * 2.0**-32
    units = np.int64(weight * WEIGHT_UNIT + fraction), np.int64(weight**2 * SQUARE_UNIT + fraction)
    for a in range(len(ledger.unpaid)):
        loss = _members(job, desk, path, weight, a, units)
        if a == 0:
            baseline = loss
        _bin(job, desk, a, len(ledger.alive), doubles(loss), int(loss > 0), units)
        add(sums, (a, ALL_LOSS), weight * loss)
        add(sums, (a, ALL_CHANGE), weight * (loss - baseline))
        add(sums, (a, UNPAID), weight * ledger.unpaid[a])
        if ledger.later_rounds[a, 0]:
            _contagion(desk, weight, a)
        if ledger.unpaid[a] > desk.worst[a, WORST_PATHS - 1, 0] and weight > 0:
            _rank(desk, a, path, defaults, weight)
        ledger.unpaid[a] = 0
    _ccps(job, desk, weight)
