"""Add one settled path to the sums, histograms and rows, and clear it for the next."""

import numpy as np

from fastclear.kernels.job import Job
from fastclear.kernels.tally.histogram import SQUARE_UNIT, WEIGHT_UNIT, count, count_one
from fastclear.kernels.tally.streaming import stream_causes, stream_losses
from fastclear.kernels.workspace import (
    ALL_CHANGE,
    ALL_LOSS,
    AMOUNT,
    BILATERAL,
    BORNE,
    CAPITAL_USE,
    CHANGE,
    CONTAGION,
    LATER_DEFAULTS,
    LATER_UNPAID,
    LEFT,
    LOSS,
    OWN_LOSS,
    REACHED,
    ROUNDS,
    SHARED,
    SHORT_ACCOUNTS,
    SMOOTH,
    UNCOVERED,
    UNPAID,
    WHOLE,
    WORST_PATHS,
    PathLosses,
    Workspace,
)
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    Vector,
    doubles,
    fma,
    lane_numbers,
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
def _add_product(sums: Array, index: tuple[int, ...], x: Vector, y: Vector) -> None:
    store(sums, index, fma(x, y, load(sums, index)))


@inline
def _add_lanes(sums: Array, index: tuple[int, ...], at: int, value: Vector) -> None:
    store(sums, (*index, 0, at), load(sums, (*index, 0, at)) + value)
    _add_product(sums, (*index, 1, at), value, value)


@inline
def _add_loss(sums: Array, index: tuple[int, ...], weight: float, loss: float) -> None:
    if loss > 0:
        add(sums, (*index, REACHED), weight)
        add(sums, (*index, AMOUNT), weight * loss)


@stage
def bilateral_total(losses: PathLosses, a: int) -> float:
    """What defaulters have so far left unpaid on the bilateral sets of arrangement `a`."""
    unpaid = doubles(0)
    for at in range(0, len(losses.alive), LANES):
        unpaid += load(losses.bilateral, (a, at))
    return total(unpaid)


@inline
def _bilateral(
    job: Job, workspace: Workspace, p: int, a: int, at: int, tilted: bool
) -> tuple[Vector, Vector]:
    """Record what 16 members lose on bilateral sets. Return that, and its weighted estimate."""
    losses = workspace.losses
    weight = workspace.draws.weight
    loss = estimate = load(losses.bilateral, (a, at))
    store(losses.bilateral, (a, at), 0)
    if tilted and job.tilts.smooths:
        estimate = load(losses.smoothed, (a, at)) * weight[SMOOTH, p]
        store(losses.smoothed, (a, at), 0)
    elif tilted:
        estimate = loss * weight[WHOLE, p]
    _add_lanes(workspace.sums.by_member, (a, BILATERAL), at, estimate)
    return loss, estimate


@inline
def _shared(job: Job, workspace: Workspace, a: int, at: int, weight: float) -> Vector:
    """Record what 16 members bear at CCPs, and return it."""
    losses = workspace.losses
    shared = doubles(0)
    for line in range(job.ccps.line_start[a], job.ccps.line_start[a + 1]):
        if losses.line_used[line]:
            part = load(losses.shared, (line, at))
            store(losses.shared, (line, at), 0)
            _add_lanes(workspace.sums.by_line, (line,), at, part * weight)
            shared += part
    _add_lanes(workspace.sums.by_member, (a, SHARED), at, shared * weight)
    return shared


@inline
def _members(
    job: Job, workspace: Workspace, first: int, p: int, a: int, tilted: bool, charged: bool
) -> tuple[float, float]:
    """Record each member's loss in one arrangement. Return the total, and its weighted estimate.

    Only the touched members are looked at, unless a CCP has `charged` everyone. On the way, this
    adds `bilateral_total` to what is unpaid.
    """
    losses = workspace.losses
    counts = workspace.counts
    sums = workspace.sums.by_member
    weight = workspace.draws.weight[WHOLE, p]
    borne = unpaid = estimates = doubles(0)
    for word in range(len(losses.touched)):
        chunks = losses.touched[word]
        if charged:
            chunks = losses.everyone[word]
            if a == 0:
                # The other arrangements are compared with this one.
                losses.touched[word] = chunks
        while chunks:
            chunk = lowest_bit(chunks)
            chunks &= chunks - 1
            at = LANES * (64 * word + chunk)
            touched = not charged or losses.touched[word] >> chunk & 1 != 0
            loss = bilateral = estimate = shared = doubles(0)
            if touched:
                loss, estimate = _bilateral(job, workspace, p, a, at, tilted)
                bilateral = loss
                unpaid += loss
            if charged:
                shared = _shared(job, workspace, a, at, weight)
                if touched:
                    _add_product(sums, (a, LOSS, 1, at), shared * weight, estimate * 2)
                loss = bilateral + shared
                estimate += shared * weight
            if a:
                change = estimate - load(workspace.baseline, at) if touched else estimate
                _add_product(sums, (a, CHANGE, 1, at), change, change)
            else:
                store(workspace.baseline, at, estimate)
            if job.ccps.grouped:
                store(losses.estimate, at, estimate)
            if charged:
                borne += loss
            if tilted:
                estimates += estimate
            row = a * job.bin_base.shape[1] + at
            count(job, counts, p, loss, load(job.bin_base, (a, at)), row, lane_numbers())
            if job.most_rows and weight > 0:
                store(workspace.lanes, 0, bilateral)
                store(workspace.lanes, 1, shared)
                stream_losses(workspace, first + p, weight, a, at, lanes_set(loss > 0))
    everyone = total(borne) if charged else total(unpaid)
    losses.unpaid[a] += total(unpaid)
    return everyone, total(estimates) if tilted else everyone


@stage
def _any_members(job: Job, workspace: Workspace, first: int, p: int, a: int) -> tuple[float, float]:
    """`_members` in general. Most paths are neither tilted nor charged, and take a leaner copy."""
    charged = workspace.losses.any_line_used[a]
    workspace.losses.any_line_used[a] = False
    return _members(job, workspace, first, p, a, job.tilts.active != 0, charged)


@stage
def _in_default(job: Job, workspace: Workspace, p: int) -> None:
    """Record what the path's defaulters lose on each other. No CCP charges them."""
    draws = workspace.draws
    smooths = job.tilts.smooths
    sums = workspace.sums.in_default
    borne = workspace.losses.smoothed if smooths else workspace.losses.bilateral
    weight = draws.weight[SMOOTH if smooths else WHOLE, p]
    last = draws.last_default[p]
    for default in range(last + 1 - draws.defaults[p], last + 1):
        member = draws.defaulter[default]
        for a in range(len(borne)):
            add(sums, (a, member), weight * borne[a, member])


@stage
def _groups(job: Job, workspace: Workspace, p: int, a: int) -> None:
    losses = workspace.losses
    weight = workspace.draws.weight
    sums = workspace.sums.by_group
    for leader in range(job.copula.members):
        if job.ccps.leader[leader] != leader:
            continue
        borne = 0.0
        left = 0.0
        member = leader
        while True:
            borne += losses.estimate[member]
            losses.estimate[member] = 0
            member = job.ccps.next_in_group[member]
            if member == leader:
                break
        for kind in range(2):
            left += weight[kind, p] * losses.by_group[kind, a, leader]
            losses.by_group[kind, a, leader] = 0
        add(sums, (a, leader, BORNE), borne)
        add(sums, (a, leader, LEFT), left)


@inline
def _accounts(workspace: Workspace, weight: float) -> None:
    losses = workspace.losses
    for at in range(workspace.counters[SHORT_ACCOUNTS]):
        add(workspace.sums.by_account, (losses.short_account[at],), weight * losses.short_by[at])
    workspace.counters[SHORT_ACCOUNTS] = 0


@stage
def _ccps(job: Job, workspace: Workspace, weight: float) -> None:
    ccps = job.ccps
    losses = workspace.losses
    sums = workspace.sums
    for ccp in range(len(losses.unpaid_at_ccp)):
        if losses.unpaid_at_ccp[ccp] == 0 and not ccps.linked[ccp]:
            continue
        _add_loss(sums.by_ccp, (ccp, OWN_LOSS), weight, losses.unpaid_at_ccp[ccp])
        _add_loss(sums.by_ccp, (ccp, UNCOVERED), weight, losses.uncovered[ccp])
        losses.unpaid_at_ccp[ccp] = losses.uncovered[ccp] = 0
        for layer in range(ccps.layer_start[ccp], ccps.layer_start[ccp + 1]):
            if losses.layer_use[layer] > 0:
                _add_loss(sums.by_layer, (layer,), weight, losses.layer_use[layer])
                add(sums.by_layer, (layer, CAPITAL_USE), weight * losses.capital_use[layer])
                losses.layer_use[layer] = losses.capital_use[layer] = 0
                if ccps.line[layer] >= 0:
                    losses.line_used[ccps.line[layer]] = False
    for link in range(len(losses.link_loss)):
        for end in range(2):
            _add_loss(sums.by_link, (link, end), weight, losses.link_loss[link, end])
            losses.link_loss[link, end] = 0


@stage
def _contagion(workspace: Workspace, weight: float, a: int) -> None:
    later = workspace.losses.later_rounds
    sums = workspace.sums.by_arrangement
    add(sums, (a, CONTAGION), weight)
    add(sums, (a, LATER_DEFAULTS), weight * later[a, 0])
    add(sums, (a, ROUNDS), weight * later[a, 1])
    add(sums, (a, LATER_UNPAID), weight * (workspace.losses.unpaid[a] - later[a, 2]))
    later[a, 0] = 0
    for member in range(len(workspace.losses.alive)):
        workspace.losses.contagion_round[a, member] = 0


@stage
def _rank(workspace: Workspace, a: int, path: int, defaults: int, weight: float) -> None:
    worst = workspace.worst
    unpaid = workspace.losses.unpaid[a]
    rank = WORST_PATHS - 1
    while rank and worst[a, rank - 1, 0] < unpaid:
        for field in range(4):
            worst[a, rank, field] = worst[a, rank - 1, field]
        rank -= 1
    worst[a, rank, 0], worst[a, rank, 1] = unpaid, path
    worst[a, rank, 2], worst[a, rank, 3] = defaults, weight


@stage
def record_path(job: Job, workspace: Workspace, first: int, p: int, settled: bool) -> None:
    """Only a `settled` path has anything to record at CCPs."""
    losses = workspace.losses
    sums = workspace.sums.by_arrangement
    baseline = 0.0
    weight = workspace.draws.weight[WHOLE, p]
    if job.tilts.active:
        # Rounding by an evenly spread fraction of the path's number keeps tiny weights unbiased.
        fraction = ((first + p) * 0x9E3779B9 & 0xFFFFFFFF) * 2.0**-32
        workspace.counts.units[p, 0] = np.int64(weight * WEIGHT_UNIT + fraction)
        workspace.counts.units[p, 1] = np.int64(weight * weight * SQUARE_UNIT + fraction)
    if workspace.draws.defaults[p] > 1:
        _in_default(job, workspace, p)
    for a in range(len(losses.unpaid)):
        if job.tilts.active or losses.any_line_used[a]:
            loss, estimate = _any_members(job, workspace, first, p, a)
        else:
            loss, estimate = _members(job, workspace, first, p, a, False, False)
        if job.ccps.grouped and (losses.unpaid[a] > 0 or job.tilts.smooths):
            _groups(job, workspace, p, a)
        if job.most_causes and losses.unpaid[a] > 0:
            stream_causes(job, workspace, first, p, a)
        if a == 0:
            baseline = estimate
        everyone = a * job.bin_base.shape[1] + len(losses.alive)
        count_one(job, workspace.counts, p, loss, job.bin_base[a, len(losses.alive)], everyone)
        add(sums, (a, ALL_LOSS), estimate)
        add(sums, (a, ALL_CHANGE), estimate - baseline)
        add(sums, (a, UNPAID), weight * losses.unpaid[a] + (estimate - weight * loss))
        if settled and losses.later_rounds[a, 0]:
            _contagion(workspace, weight, a)
        if losses.unpaid[a] > workspace.worst[a, WORST_PATHS - 1, 0] and weight > 0:
            _rank(workspace, a, first + p, workspace.draws.defaults[p], weight)
        losses.unpaid[a] = 0
    for word in range(len(losses.touched)):
        losses.touched[word] = 0
    _accounts(workspace, weight)
    if settled:
        _ccps(job, workspace, weight)


@stage
def record_defaults(job: Job, workspace: Workspace, paths: int) -> None:
    """Count a block's paths by their defaults. Tilted ones with any were counted when weighed."""
    at_least = workspace.draws.at_least
    weight = 1 / job.tilts.plain_share
    at_least[0] = paths
    defaults = 0
    while at_least[defaults]:
        paths = at_least[defaults] - at_least[defaults + 1]
        at_least[defaults] = 0
        if defaults == 0 or not job.tilts.active:
            workspace.sums.by_count[defaults, 0] += weight * paths
            workspace.sums.by_count[defaults, 1] += weight * weight * paths
        defaults += 1


@stage
def close_segment(workspace: Workspace, segment: int) -> None:
    """Complete the sums that follow from others, and put the segment's sums away."""
    sums = workspace.sums.by_member
    flat = workspace.sums.flat
    for a in range(len(sums)):
        for at in range(0, sums.shape[3], LANES):
            for power in range(2):
                # Of the square of a loss, only the cross term has been summed.
                loss = load(sums, (a, BILATERAL, power, at)) + load(sums, (a, SHARED, power, at))
                store(sums, (a, LOSS, power, at), loss + load(sums, (a, LOSS, power, at)))
            change = load(sums, (a, LOSS, 0, at)) - load(sums, (0, LOSS, 0, at))
            store(sums, (a, CHANGE, 0, at), change)
    finished = workspace.segment_sums
    for at in range(len(flat)):
        finished[segment, at] = flat[at]
        flat[at] = 0.0
