"""The engine: defaults first, then only the defaulters' netting sets, then who bears what."""

from numba import prange

from fastclear.kernels.importance.tilting import (
    choose_components,
    flag_forced,
    keep_forced,
    shift_rows,
)
from fastclear.kernels.importance.weights import log_chances, weigh_rows
from fastclear.kernels.job import PLAIN, Job
from fastclear.kernels.market.books import draw_book_normals
from fastclear.kernels.market.claims import add_claim, claim_arrangement
from fastclear.kernels.market.exposures import measure_exposures
from fastclear.kernels.market.netting import keep_values, value_rows
from fastclear.kernels.market.rows import draw_rows
from fastclear.kernels.market.stash import add_stashed, stash_claims
from fastclear.kernels.random.copula import combine_factors, draw_shared
from fastclear.kernels.random.days import draw_day, tilt_days
from fastclear.kernels.random.defaults import (
    add_groups,
    confirm_candidates,
    count_defaults,
    flag_candidates,
    keep_defaults,
    list_candidates,
)
from fastclear.kernels.settle.allocation import allocate, spread_contagion, undo_allocation
from fastclear.kernels.tally.histogram import count_queued
from fastclear.kernels.tally.statistics import (
    bilateral_total,
    close_segment,
    record_defaults,
    record_path,
)
from fastclear.kernels.workspace import FIRST_PATH, NEXT_PATH, QUOTA, STOP_PATH, Workspace
from fastclear.runtime.jit import driver, inline, kernel, round_up, stage
from fastclear.runtime.records import Array, call_at
from fastclear.runtime.simd import WIDE, atomic_add

_NOWHERE = _NO_PATH = -1


@stage
def _value_late(job: Job, workspace: Workspace, first: int, p: int, a: int, round: int) -> None:
    """Value those who fail in this round of `a`, and add their claims; for _NOWHERE, everyone."""
    late = workspace.late
    row = 0
    rows = 0
    for member in range(job.copula.members):
        if a == _NOWHERE or workspace.losses.contagion_round[a, member] == round:
            late.path[rows], late.member[rows] = p, member
            rows += 1
    while row < rows:
        stop = draw_rows(job, workspace.draws, late, first, row, rows)
        if job.tilts.active and not job.history.days:
            shift_rows(job, workspace.draws, late, row, stop)
        for claim in range(value_rows(job, workspace, late, row, stop)):
            if claim_arrangement(job, late, claim) == a:
                add_claim(job, workspace, late, first, claim)
        keep_values(job, workspace, first, p, row, stop)
        row = stop


@inline
def _mark_defaulters(workspace: Workspace, p: int, alive: int) -> None:
    draws = workspace.draws
    for back in range(draws.defaults[p]):
        workspace.losses.alive[draws.defaulter[draws.last_default[p] - back]] = alive


@stage
def _settle(job: Job, workspace: Workspace, first: int, p: int) -> None:
    """Allocate a path's losses in each arrangement, round by round under contagion."""
    ccps = job.ccps
    losses = workspace.losses
    all_valued = False
    _mark_defaulters(workspace, p, 0)
    for a in range(len(losses.unpaid)):
        unpaid = losses.unpaid[a]
        later_defaults = 0
        round = 0
        if ccps.contagious:
            unpaid += bilateral_total(losses, a)
        while unpaid > 0 or job.tracing:
            must_value = job.tracing and not all_valued
            if must_value or not allocate(ccps, losses, a, all_valued):
                _value_late(job, workspace, first, p, _NOWHERE, 0)
                all_valued = True
                continue
            more = spread_contagion(ccps, losses, a, round + 1) if ccps.contagious else 0
            if not more:
                break
            later_defaults += more
            round += 1
            undo_allocation(ccps, losses, a)
            _value_late(job, workspace, first, p, a, round)
        if later_defaults:
            later = losses.later_rounds
            later[a, 0] = later_defaults
            later[a, 1] = round
            later[a, 2] = unpaid
            for member in range(job.copula.members):
                if losses.contagion_round[a, member]:
                    losses.alive[member] = 1
        if job.tracing:
            losses.unpaid[a] += bilateral_total(losses, a)
    if not job.tracing:
        _mark_defaulters(workspace, p, 1)


@stage
def _run_defaults(job: Job, workspace: Workspace, first: int, default: int, defaults: int) -> None:
    """Value the defaulters' rows. Settle and record each path once all its claims are added."""
    buffer = workspace.buffer
    current = _NO_PATH
    unsettled = job.ccps.contagious != 0
    while default < defaults:
        stop = draw_rows(job, workspace.draws, buffer, first, default, defaults)
        if job.tilts.active and not job.history.days:
            shift_rows(job, workspace.draws, buffer, default, stop)
        if job.tilts.active:
            claims = weigh_rows(job, workspace, first, default, stop)
        else:
            claims = value_rows(job, workspace, buffer, default, stop)
        # The last path stays open if its defaults run on into the next buffer.
        buffer.claim_path[claims] = buffer.path[stop]
        default = stop
        for claim in range(claims + 1):
            p = buffer.claim_path[claim]
            is_complete = current != p and current != _NO_PATH
            if is_complete and not job.tracing:
                if unsettled:
                    _settle(job, workspace, first, current)
                record_path(job, workspace, first, current, unsettled)
                current = _NO_PATH
                unsettled = job.ccps.contagious != 0
            if claim < claims:
                unsettled |= add_claim(job, workspace, buffer, first, claim)
                current = p


@stage
def _run_stashed(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> None:
    """The same for defaults whose claims are in the stash."""
    paths = workspace.draws.default_path
    unsettled = job.ccps.contagious != 0
    for default in range(begin, end):
        unsettled |= add_stashed(job, workspace, first, default)
        if paths[default] != paths[default + 1]:
            if unsettled:
                _settle(job, workspace, first, paths[default])
            record_path(job, workspace, first, paths[default], unsettled)
            unsettled = job.ccps.contagious != 0


@inline
def _close_segment(job: Job, workspace: Workspace, end: int) -> None:
    """Close the segment of the path before `end`."""
    close_segment(workspace, (end - 1 - workspace.counters[FIRST_PATH]) // job.segment)


@inline
def _run_segments(
    job: Job, workspace: Workspace, first: int, begin: int, end: int, defaults: int
) -> None:
    """Run a block's defaults. Close the segments that end inside it."""
    stashed = job.stashed_defaults != 0 and stash_claims(job, workspace, first, defaults)
    default = 0
    paths = workspace.draws.default_path
    while begin < end:
        begin += job.segment - begin % job.segment
        stop = defaults
        if begin < end:
            stop = default
            while paths[stop] < begin:
                stop += 1
        if job.stashed_defaults and stashed:
            _run_stashed(job, workspace, first, default, stop)
        else:
            _run_defaults(job, workspace, first, default, stop)
        default = stop
        if begin < end:
            _close_segment(job, workspace, first + begin)


@stage
def _complete_draws(job: Job, workspace: Workspace, first: int, p: int, component: int) -> None:
    """The shared draws that only a path with something to value needs."""
    if job.history.days:
        draw_day(job, workspace.draws, first, p, component)
    elif job.books.normals:
        draw_book_normals(job, workspace, first, p, component)


@inline
def _run_block(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> None:
    """Paths `first + begin` up to `first + end`."""
    copula = job.copula
    draws = workspace.draws
    tilted = job.tilts.active
    draw_shared(copula, draws, first, end)
    if job.pairs.parties:
        # Exposures do not depend on defaults, so they are best measured before any tilt.
        combine_factors(copula, draws, end)
        if job.history.days or job.books.normals:
            for p in range(round_up(end, WIDE)):
                _complete_draws(job, workspace, first, p, PLAIN)
        measure_exposures(job, workspace, first, begin, end)
    if tilted:
        choose_components(job, draws, first, begin, end)
        if job.history.days:
            tilt_days(job, draws, first, begin, end)
    combine_factors(copula, draws, end)
    flag_candidates(copula, draws, first, end)
    if tilted:
        flag_forced(job, draws, begin, end)
    candidates = list_candidates(copula, draws, begin, end)
    confirm_candidates(copula, draws, first, candidates)
    if tilted:
        keep_forced(draws, candidates)
    defaults = keep_defaults(draws, candidates)
    if job.ccps.grouped:
        defaults = add_groups(job.ccps, draws, defaults)
    count_defaults(draws, defaults, end)
    if job.history.days or job.books.normals:
        for default in range(defaults):
            p = draws.default_path[default]
            if p != draws.default_path[default + 1]:
                _complete_draws(job, workspace, first, p, draws.component[p])
    if tilted:
        log_chances(draws, defaults)
    _run_segments(job, workspace, first, begin, end, defaults)
    if job.tracing:
        _complete_draws(job, workspace, first, begin, draws.component[begin])
        _settle(job, workspace, first, begin)
    record_defaults(job, workspace, end - begin)
    if tilted:
        count_queued(job, workspace.counts)


@inline
def _has_room(job: Job, workspace: Workspace) -> bool:
    """Whether all that a block could stream would fit."""
    losses_fit = workspace.rows.count[0] + job.most_rows <= len(workspace.rows.path)
    causes_fit = workspace.causes.count[0] + job.most_causes <= len(workspace.causes.path)
    return bool(losses_fit and causes_fit)


@kernel
def run_paths(job: Job, workspace: Workspace) -> None:
    """Run this thread's portion, then unclaimed ones. Stops early if rows might overflow."""
    counters = workspace.counters
    while counters[NEXT_PATH] < counters[STOP_PATH] and _has_room(job, workspace):
        begin = counters[NEXT_PATH] % job.block
        first = counters[NEXT_PATH] - begin
        end = min(job.block, counters[STOP_PATH] - first)
        _run_block(job, workspace, first, begin, end)
        counters[NEXT_PATH] = first + end
        is_finished = first + end == counters[STOP_PATH]
        if is_finished or (first + end) % job.segment == 0:
            _close_segment(job, workspace, first + end)
        if is_finished and counters[QUOTA] > 0:
            # No two cores are equally fast, so whoever is free takes the next portion.
            portion = atomic_add(workspace.unclaimed, 0, 1)
            counters[NEXT_PATH] = workspace.portions[portion]
            counters[STOP_PATH] = workspace.portions[portion + 1]
            counters[QUOTA] -= counters[STOP_PATH] - counters[NEXT_PATH]
    count_queued(job, workspace.counts)


@driver
def run_threads(entry_point: int, job: int, workspaces: Array) -> None:
    """`run_paths` on each workspace. All three are given by their addresses."""
    for thread in prange(len(workspaces)):
        call_at(entry_point, job, workspaces[thread])
