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
from fastclear.kernels.market.books import value_portfolios
from fastclear.kernels.market.netting import terms_of
from fastclear.kernels.random.defaults import sector_sum
from fastclear.kernels.random.variates import exp, expected_excess, log
from fastclear.kernels.tally.statistics import add
from fastclear.kernels.workspace import SMOOTH, WHOLE, Draws, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    choose,
    floats,
    fma,
    lane_numbers,
    load,
    load_wide,
    prefetch,
    store,
    total,
    where,
)

# Past this a ratio means a default that was forced where it is impossible: the weight is zero.
_IMPOSSIBLE = 1e30
# So many coefficients stay in the cache.
_CACHED = 2**20


@stage
def log_chances(draws: Draws, defaults: int) -> None:
    for at in range(0, defaults, WIDE):
        store(draws.log_default_chance, at, log(load_wide(draws.default_chance, at)))


@inline
def _shared_part(packed: PackedSets, draws: Draws, set_vector: int, p: int) -> Vector:
    """What the factors, whose terms come first, add to a set vector's value."""
    value = floats(0)
    term, vector = terms_of(packed, set_vector)
    while packed.recipe[term] >= 2 * LANES * packed.plane:
        factor = draws.factors[(packed.recipe[term] >> 4) - 2 * packed.plane, p]
        value = fma(load(packed.coefficients, vector), factor, value)
        term += 1
        vector += LANES
    return value


@inline
def _list_joints(tilts: Tilts, draws: Draws, begin: int, end: int) -> int:
    """List the joint defaults whose leaders' bits are all among these defaults', and count them."""
    listed = draws.joints
    bits = tilts.joint_bits
    start = tilts.joint_start
    present = 0
    found = 0
    for default in range(begin, end):
        present |= 1 << (draws.defaulter[default] & 63)
    for default in range(begin, end):
        leader = draws.defaulter[default]
        for joint in range(start[leader], start[leader + 1]):
            listed[found] = joint
            found += choose(bits[joint] & ~present == 0, 1, 0)
    return found


@inline
def _along_sectors(tilts: Tilts, draws: Draws, joint: int, p: int) -> float:
    power = 0.0
    for at in range(tilts.joint_sector_start[joint], tilts.joint_sector_start[joint + 1]):
        power += tilts.joint_sector_shift[at] * draws.sectors[tilts.joint_sector[at], p]
    return power


@inline
def _joint_powers(job: Job, draws: Draws, p: int, begin: int, end: int) -> int:
    """List the log of share times density ratio of each joint default that occurs. Count them."""
    tilts = job.tilts
    found = _list_joints(job.tilts, draws, begin, end)
    tilt = tilts.joint_tilt
    default_shift = tilts.joint_default_shift
    log_chance = draws.log_chance
    leaders = tilts.joint_leaders
    debts = tilts.joint_debts
    debt = draws.debt
    market = draws.normals[0, p]
    cluster = draws.normals[1, p]
    root = draws.root[p]
    for default in range(begin, end):
        log_chance[1 + draws.defaulter[default]] = draws.log_default_chance[default]
    for at in range(found):
        joint = draws.joints[at]
        power = tilt[joint, OFFSET] + default_shift[joint, 0] * market
        power += default_shift[joint, 1] * cluster
        power -= tilt[joint, MIXING_TILT] * root * root
        if job.copula.sectors:
            power += _along_sectors(tilts, draws, joint, p)
        if job.history.days:
            power += tilts.day_ratio[joint, draws.day[p]]
        whole = 0.0
        shared = 0.0
        position = 0
        while debts[joint, position] >= 0:
            power -= log_chance[1 + leaders[joint, position]]
            whole += debt[WHOLE, debts[joint, position]]
            shared += debt[SMOOTH, debts[joint, position]]
            position += 1
        shift, spread = tilt[joint, VALUE_SHIFT], tilt[joint, SPREAD]
        draws.powers[WHOLE, at] = power + shift * whole
        draws.powers[SMOOTH, at] = power + shift * (shared + shift * spread * spread / 2)
    for default in range(begin, end):
        log_chance[1 + draws.defaulter[default]] = math.inf
    return found


@stage
def _weigh_path(job: Job, workspace: Workspace, p: int) -> None:
    draws = workspace.draws
    end = workspace.draws.last_default[p] + 1
    joints = _joint_powers(job, draws, p, end - draws.defaults[p], end)
    for kind in range(2):
        ratios = load(draws.ratios, kind)
        store(draws.ratios, kind, 0)
        for at in range(0, joints, LANES):
            ratios += where(lane_numbers() < joints - at, exp(load(draws.powers, (kind, at))), 0)
        ratio = total(ratios)
        draws.weight[kind, p] = 1 / (job.tilts.plain_share + ratio) if ratio < _IMPOSSIBLE else 0.0
    add(workspace.sums.by_count, (draws.defaults[p],), draws.weight[WHOLE, p])


@inline
def _first_set(job: Job, draws: Draws, default: int) -> int:
    """The first set vector of whoever has this default; past the block's last, any will do."""
    member = draws.defaulter[min(default, len(draws.defaulter) - 1)]
    start = job.packed.set_start[min(max(member, 0), job.copula.members - 1)]
    return int(min(start, len(job.packed.target) - 1))


@inline
def _fetch(job: Job, to_weigh: int, to_value: int, done: int, terms: int) -> None:
    """Start to fetch a set vector's worth of the two rows that begin with these set vectors."""
    packed = job.packed
    for parameter in range(SPREAD + 1):
        prefetch(job.tilts.set_tilt, (to_weigh + done, parameter))
    term, coefficient = terms_of(packed, to_value)
    prefetch(packed.margin, to_value + done)
    prefetch(packed.about, to_value + done)
    prefetch(packed.recipe, term + LANES * done)
    for at in range(terms * done, terms * (done + 1)):
        prefetch(packed.coefficients, coefficient + LANES * at)


@stage
def weigh_rows(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> None:
    """Take in the defaulters just valued, and weigh and count the paths that they complete."""
    copula = job.copula
    packed = job.packed
    tilt = job.tilts.set_tilt
    draws = workspace.draws
    valued = 0
    terms = 1 + len(packed.coefficients) // max(LANES * len(packed.target), 1)
    for default in range(begin, end):
        p, member = draws.default_path[default], draws.defaulter[default]
        asset = copula.on_market[member] * draws.normals[0, p]
        asset += copula.on_cluster[member] * draws.normals[1, p]
        asset += sector_sum(copula, copula.on_sector, draws, member, p)
        whole, smooth = load(draws.ratios, WHOLE), load(draws.ratios, SMOOTH)
        mixing = draws.root[p] * draws.root[p]
        scale = draws.scale[p]
        # Under history no value is shifted, and none enters the weight.
        stop = 0 if job.history.days else packed.set_start[member + 1]
        # A large market's rows come from memory, so fetch the next ones while this is worked out.
        to_weigh = _first_set(job, draws, default + 1)
        to_value = _first_set(job, draws, default + end - begin)
        for done, set_vector in enumerate(range(packed.set_start[member], stop)):
            if len(packed.coefficients) > _CACHED:
                _fetch(job, to_weigh, to_value, done, terms)
            value = load(workspace.buffer.values, valued)
            shared = _shared_part(packed, draws, set_vector, p)
            if set_vector < packed.account_start[member]:
                shift = load(tilt, (set_vector, VALUE_SHIFT))
                spread, power = load(tilt, (set_vector, SPREAD)), load(tilt, (set_vector, OFFSET))
                power = fma(load(tilt, (set_vector, DEFAULT_SHIFT)), asset, power)
                power = fma(load(tilt, (set_vector, MIXING_TILT)), -mixing, power)
                power -= draws.log_default_chance[default]
                whole += exp(fma(shift, value, power))
                smooth += exp(fma(shift, fma(shift * spread, spread * 0.5, shared), power))
                gap = shared * scale - load(packed.margin, set_vector)
                store(workspace.buffer.expected, valued, expected_excess(gap, spread * scale))
            else:
                draws.debt[WHOLE, set_vector] = total(value)
                draws.debt[SMOOTH, set_vector] = total(shared)
            valued += 1
        if job.books.normals:
            value_portfolios(job, workspace, first, p, member)
        store(draws.ratios, WHOLE, whole)
        store(draws.ratios, SMOOTH, smooth)
        if draws.default_path[default + 1] != p:
            _weigh_path(job, workspace, p)
