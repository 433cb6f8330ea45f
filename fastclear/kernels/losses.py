"""The engine: defaults first, then only the defaulters' netting sets, then who bears what."""

from numba import prange

from fastclear.kernels.allocation import allocate, topple, undo_allocation
from fastclear.kernels.copula import combine_factors, draw_shared
from fastclear.kernels.defaults import flag_defaults, list_defaults
from fastclear.kernels.desk import NEXT_PATH, ROWS, SEGMENTS, STOP_PATH, Desk
from fastclear.kernels.exposures import measure_exposures
from fastclear.kernels.jit import driver, kernel, stage
from fastclear.kernels.job import Job
from fastclear.kernels.netting import (
    EVERYWHERE,
    NOWHERE,
    draw_words,
    make_normals,
    queue_rows,
    value_row,
)
from fastclear.kernels.records import Array, record_at
from fastclear.kernels.statistics import add, record_path
from fastclear.kernels.tilting import (
    bilateral_ratio,
    choose_components,
    default_chances,
    force_defaults,
    path_weight,
    shift_row,
)


@stage
def _value_late(job: Job, desk: Desk, first: int, p: int, member: int, defaulted: int) -> None:
    """Draw and value a row that the first round of defaults did not need."""
    draws = desk.draws
    make_normals(draws, draws.spare, draw_words(job, draws, first + p, member, draws.spare))
    if job.tilts.active:
        shift_row(job, draws, p, member, draws.spare)
    value_row(job, desk, p, member, draws.spare, defaulted)


@stage
def _settle(job: Job, desk: Desk, first: int, p: int) -> None:
    """Allocate a path's losses in each arrangement, round by round under contagion."""
    houses, ledger, members = job.houses, desk.ledger, job.copula.members
    all_valued = False
    for a in range(len(ledger.unpaid)):
        unpaid, toppled, round = ledger.unpaid[a], 0, 0
        while unpaid > 0 or job.tracing:
            if (job.tracing and not all_valued) or not allocate(houses, ledger, a, all_valued):
                for member in range(members):
                    _value_late(job, desk, first, p, member, NOWHERE)
                all_valued = True
                continue
            more = topple(houses, ledger, a, round + 1) if houses.contagious else 0
            if not more:
                break
            toppled, round = toppled + more, round + 1
            undo_allocation(houses, ledger, a)
            for member in range(members):
                if ledger.toppled_in[a, member] == round:
                    _value_late(job, desk, first, p, member, a)
        if toppled:
            later = ledger.later_rounds
            later[a, 0], later[a, 1], later[a, 2] = toppled, round, unpaid
            for member in range(members):
                if ledger.toppled_in[a, member]:
                    ledger.alive[member] = 1


@stage
def _close_path(job: Job, desk: Desk, first: int, end: int, ratio: float) -> None:
    """Settle and record the path whose hits end at `end`."""
    draws, alive = desk.draws, desk.ledger.alive
    p, begin, weight = draws.hit_path[end - 1], end, 1.0
    while begin and draws.hit_path[begin - 1] == p:
        begin -= 1
        alive[draws.hit_member[begin]] = 0
    if job.tilts.active:
        weight = path_weight(job, draws, begin, end, ratio)
        add(desk.sums.by_count, (end - begin,), weight)
    _settle(job, desk, first, p)
    if job.tracing:
        return
    record_path(job, desk, first + p, end - begin, weight)
    for hit in range(begin, end):
        alive[draws.hit_member[hit]] = 1


@stage
def _run_block(job: Job, desk: Desk, first: int, begin: int, end: int) -> None:
    """Paths `first + begin` up to `first + end`."""
    draws, tilted = desk.draws, job.tilts.active
    draw_shared(job.copula, draws, first, end)
    if job.pairs.parties:
        # Exposures do not depend on defaults, so they are best measured before any tilt.
        combine_factors(job.copula, draws, end)
        measure_exposures(job, desk, first, begin, end)
    if tilted:
        choose_components(job, draws, first, begin, end)
    combine_factors(job.copula, draws, end)
    flag_defaults(job.copula, draws, first, end)
    if tilted:
        force_defaults(job, draws, begin, end)
    hits = list_defaults(draws, begin, end)
    if tilted:
        default_chances(job, draws, hits)

    queued, at, ratio = 0, 0, 0.0
    always = (tilted | job.tracing) != 0
    lossy = always
    for hit in range(hits):
        if hit == queued:
            queued, at = queue_rows(job, draws, first, hit, hits), len(draws.factors)
        p, member = draws.hit_path[hit], draws.hit_member[hit]
        if tilted:
            shift_row(job, draws, p, member, at)
        lossy |= value_row(job, desk, p, member, at, EVERYWHERE)
        if tilted:
            ratio += bilateral_ratio(job, draws, hit)
        at += job.book.row_draws[member]
        if lossy & (draws.hit_path[hit + 1] != p):
            _close_path(job, desk, first, hit + 1, ratio)
            lossy, ratio = always, 0.0
    if job.tracing and not hits:
        _settle(job, desk, first, begin)

    # Tilted paths with defaults were counted, with their weights, as they closed.
    weight = 1 / job.tilts.plain_share
    for count in range(len(draws.by_count)):
        if count == 0 or not tilted:
            desk.sums.by_count[count, 0] += weight * draws.by_count[count]
            desk.sums.by_count[count, 1] += weight * weight * draws.by_count[count]
        draws.by_count[count] = 0


@kernel
def run_desk(job: Job, desk: Desk) -> None:
    """Work through the desk's range of paths. Stops early if its rows might overflow."""
    counters, sums = desk.counters, desk.sums.flat
    most_rows = job.streaming * job.block * job.copula.members * len(desk.ledger.unpaid)
    stop = counters[STOP_PATH]
    while counters[NEXT_PATH] < stop and counters[ROWS] + most_rows <= len(desk.rows.path):
        begin = counters[NEXT_PATH] % job.block
        first = counters[NEXT_PATH] - begin
        end = min(job.block, stop - first)
        _run_block(job, desk, first, begin, end)
        counters[NEXT_PATH] = first + end
        if first + end == stop or (first + end) % job.segment == 0:
            for at in range(len(sums)):
                desk.segment_sums[counters[SEGMENTS], at], sums[at] = sums[at], 0.0
            counters[SEGMENTS] += 1


@driver
def run_desks(job: Job, like: Desk, addresses: Array) -> None:
    for lane in prange(len(addresses)):
        run_desk(job, record_at(addresses[lane], like))
