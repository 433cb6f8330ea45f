"""Importance sampling: weigh each path by all the components that could have drawn it.

A component's density over the plain one is zero unless its members default, so a path's weight
needs only the defaulters' rows, which are drawn anyway. The weight is
1 / (plain share + sum of share * density ratio), and so at most 1 / plain share.

Means of bilateral losses are *smoothed*: given the shared draws, what a defaulter leaves unpaid on
a set has a closed form. That takes a second weight, of the shared draws and the defaults alone.
"""

import math

from fastclear.kernels.job import (
    DEFAULT_SHIFT,
    MIXING_TILT,
    OFFSET,
    SPREAD,
    VALUE_SHIFT,
    Job,
    PackedSets,
    Tilts,
)
from fastclear.kernels.market.books import value_aims
from fastclear.kernels.market.netting import terms_of
from fastclear.kernels.random.variates import exp, expected_excess, log
from fastclear.kernels.tally.statistics import add
from fastclear.kernels.workspace import SMOOTH, WHOLE, Draws, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    floats,
    fma,
    lane_numbers,
    load,
    load_wide,
    store,
    total,
    where,
)

# Past this a ratio means a default that was forced where it is impossible: the weight is zero.
_IMPOSSIBLE = 1e30


@stage
def log_chances(draws: Draws, defaults: int) -> None:
    for at in range(0, defaults, WIDE):
        store(draws.log_default_chance, at, log(load_wide(draws.default_chance, at)))


@inline
def _shared_part(packed: PackedSets, draws: Draws, set_block: int, p: int) -> Vector:
    """What the factors, whose terms come first, add to a set block's value."""
    value, (term, vector) = floats(0), terms_of(packed, set_block)
    while packed.recipe[term] >= 2 * LANES * packed.plane:
        factor = draws.factors[(packed.recipe[term] >> 4) - 2 * packed.plane, p]
        value = fma(load(packed.coefficients, vector), factor, value)
        term, vector = term + 1, vector + LANES
    return value


@inline
def _list_cohorts(tilts: Tilts, draws: Draws, begin: int, end: int) -> int:
    """List the cohorts whose leaders' bits are all among these defaults', and count them."""
    listed, bits, start, present, found = draws.cohorts, tilts.cohort_bits, tilts.cohort_start, 0, 0
    for default in range(begin, end):
        present |= 1 << (draws.defaulter[default] & 63)
    for default in range(begin, end):
        leader = draws.defaulter[default]
        for cohort in range(start[leader], start[leader + 1]):
            listed[found] = cohort
            found += bits[cohort] & ~present == 0
    return found


@inline
def _cohort_powers(job: Job, draws: Draws, p: int, begin: int, end: int) -> int:
    """List the log of share times density ratio of each cohort that has defaulted. Count them."""
    tilts, found = job.tilts, _list_cohorts(job.tilts, draws, begin, end)
    tilt, default_shift, log_chance = (
        tilts.cohort_tilt,
        tilts.cohort_default_shift,
        draws.log_chance,
    )
    leaders, debts, debt = tilts.cohort_leaders, tilts.cohort_debts, draws.debt
    market, cluster, root = draws.normals[0, p], draws.normals[1, p], draws.root[p]
    for default in range(begin, end):
        log_chance[1 + draws.defaulter[default]] = draws.log_default_chance[default]
    for at in range(found):
        cohort = draws.cohorts[at]
        power = tilt[cohort, OFFSET] + default_shift[cohort, 0] * market
        power += default_shift[cohort, 1] * cluster
        power -= tilt[cohort, MIXING_TILT] * root * root
        if job.history.days:
            power += tilts.day_ratio[cohort, draws.day[p]]
        whole, shared, position = 0.0, 0.0, 0
        while debts[cohort, position] >= 0:
            power -= log_chance[1 + leaders[cohort, position]]
            whole += debt[WHOLE, debts[cohort, position]]
            shared += debt[SMOOTH, debts[cohort, position]]
            position += 1
        shift, spread = tilt[cohort, VALUE_SHIFT], tilt[cohort, SPREAD]
        draws.powers[WHOLE, at] = power + shift * whole
        draws.powers[SMOOTH, at] = power + shift * (shared + shift * spread * spread / 2)
    for default in range(begin, end):
        log_chance[1 + draws.defaulter[default]] = math.inf
    return found


@stage
def _weigh_path(job: Job, workspace: Workspace, p: int) -> None:
    draws, end = workspace.draws, workspace.draws.last_default[p] + 1
    cohorts = _cohort_powers(job, draws, p, end - draws.defaults[p], end)
    for kind in range(2):
        ratios = load(draws.ratios, kind)
        store(draws.ratios, kind, 0)
        for at in range(0, cohorts, LANES):
            ratios += where(lane_numbers() < cohorts - at, exp(load(draws.powers, (kind, at))), 0)
        ratio = total(ratios)
        draws.weight[kind, p] = 1 / (job.tilts.plain_share + ratio) if ratio < _IMPOSSIBLE else 0.0
    add(workspace.sums.by_count, (draws.defaults[p],), draws.weight[WHOLE, p])


@stage
def weigh_rows(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> None:
    """Take in the defaulters just valued, and weigh and count the paths that they complete."""
    copula, packed, tilt = job.copula, job.packed, job.tilts.set_tilt
    draws, valued = workspace.draws, 0
    for default in range(begin, end):
        p, member = draws.default_path[default], draws.defaulter[default]
        asset = copula.on_market[member] * draws.normals[0, p]
        asset += copula.on_cluster[member] * draws.normals[1, p]
        whole, smooth = load(draws.ratios, WHOLE), load(draws.ratios, SMOOTH)
        mixing, scale = draws.root[p] * draws.root[p], draws.scale[p]
        # Under history no value is shifted, and none enters the weight.
        stop = 0 if job.history.days else packed.set_start[member + 1]
        for set_block in range(packed.set_start[member], stop):
            value = load(workspace.batch.values, valued)
            shared = _shared_part(packed, draws, set_block, p)
            if set_block < packed.account_start[member]:
                shift = load(tilt, (set_block, VALUE_SHIFT))
                spread, power = load(tilt, (set_block, SPREAD)), load(tilt, (set_block, OFFSET))
                power = fma(load(tilt, (set_block, DEFAULT_SHIFT)), asset, power)
                power = fma(load(tilt, (set_block, MIXING_TILT)), -mixing, power)
                power -= draws.log_default_chance[default]
                whole += exp(fma(shift, value, power))
                smooth += exp(fma(shift, fma(shift * spread, spread * 0.5, shared), power))
                gap = shared * scale - load(packed.margin, set_block)
                store(workspace.batch.expected, valued, expected_excess(gap, spread * scale))
            else:
                draws.debt[WHOLE, set_block] = total(value)
                draws.debt[SMOOTH, set_block] = total(shared)
            valued += 1
        if job.books.normals:
            value_aims(job, workspace, first, p, member)
        store(draws.ratios, WHOLE, whole)
        store(draws.ratios, SMOOTH, smooth)
        if draws.default_path[default + 1] != p:
            _weigh_path(job, workspace, p)
