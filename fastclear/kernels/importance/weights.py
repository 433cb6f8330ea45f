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
from fastclear.kernels.market.netting import list_claims, set_factors, terms_of, value_rows
from fastclear.kernels.random.defaults import sector_sum
from fastclear.kernels.random.variates import exp, expected_excess, log
from fastclear.kernels.tally.statistics import add
from fastclear.kernels.workspace import SMOOTH, WHOLE, Draws, RowBuffer, Workspace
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
    signs,
    store,
    total,
    where,
)

# Past this a ratio means a default that was forced where it is impossible: the weight is zero.
_IMPOSSIBLE = 1e30
# A large market's rows come from memory, so fetch so many set vectors, and terms, ahead.
_SETS_AHEAD = 4
_TERMS_AHEAD = 48


@stage
def log_chances(draws: Draws, defaults: int) -> None:
    for at in range(0, defaults, WIDE):
        store(draws.log_default_chance, at, log(load_wide(draws.default_chance, at)))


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
def _value_set(
    packed: PackedSets, buffer: RowBuffer, at: int, set_vector: int
) -> tuple[Vector, Vector]:
    """What the factors, whose terms come first, add to a set vector's value; and all of that."""
    recipe = packed.recipe
    coefficients = packed.coefficients
    inputs = buffer.inputs
    term, vector = terms_of(packed, set_vector)
    shared = floats(0)
    while recipe[term] >= 2 * LANES * packed.plane:
        prefetch(coefficients, vector + LANES * _TERMS_AHEAD)
        shared = fma(load(coefficients, vector), load(inputs, at + recipe[term]), shared)
        term += 1
        vector += LANES
    value = shared
    while recipe[term] >= 0:
        prefetch(coefficients, vector + LANES * _TERMS_AHEAD)
        value = fma(load(coefficients, vector), load(inputs, at + recipe[term]), value)
        term += 1
        vector += LANES
    return shared, value


@stage
def _value_row(job: Job, workspace: Workspace, default: int, row: int, offset: int) -> None:
    """Value a defaulter's set vectors, and take in their components. `offset` is `set_offset`."""
    copula = job.copula
    packed = job.packed
    tilt = job.tilts.set_tilt
    draws = workspace.draws
    buffer = workspace.buffer
    p, member = draws.default_path[default], draws.defaulter[default]
    asset = copula.on_market[member] * draws.normals[0, p]
    asset += copula.on_cluster[member] * draws.normals[1, p]
    asset += sector_sum(copula, copula.on_sector, draws, member, p)
    whole, smooth = load(draws.ratios, WHOLE), load(draws.ratios, SMOOTH)
    mixing = draws.root[p] * draws.root[p]
    scale = draws.scale[p]
    at = buffer.row_input[row]
    set_factors(draws.factors, p, buffer.inputs, at + 2 * LANES * packed.plane)
    for set_vector in range(packed.set_start[member], packed.account_start[member]):
        place = set_vector - offset
        original = job.tilts.original[set_vector] - offset
        if original != place:
            store(buffer.values, place, load(buffer.values, original))
            store(buffer.expected, place, load(buffer.expected, original))
            buffer.marks[place] = buffer.marks[original]
            continue
        prefetch(packed.margin, set_vector + _SETS_AHEAD)
        for parameter in range(SPREAD + 1):
            prefetch(tilt, (set_vector + _SETS_AHEAD, parameter))
        shared, value = _value_set(packed, buffer, at, set_vector)
        margin = load(packed.margin, set_vector)
        store(buffer.values, place, value)
        # Under smoothing every bilateral set vector counts as losing.
        buffer.marks[place] = row << 16 | job.tilts.smooths | signs(fma(value, -scale, margin))
        shift = load(tilt, (set_vector, VALUE_SHIFT))
        spread, power = load(tilt, (set_vector, SPREAD)), load(tilt, (set_vector, OFFSET))
        power = fma(load(tilt, (set_vector, DEFAULT_SHIFT)), asset, power)
        power = fma(load(tilt, (set_vector, MIXING_TILT)), -mixing, power)
        power -= draws.log_default_chance[default]
        whole += exp(fma(shift, value, power))
        smooth += exp(fma(shift, fma(shift * spread, spread * 0.5, shared), power))
        store(buffer.expected, place, expected_excess(shared * scale - margin, spread * scale))
    store(draws.ratios, WHOLE, whole)
    store(draws.ratios, SMOOTH, smooth)
    for set_vector in range(packed.account_start[member], packed.set_start[member + 1]):
        shared, value = _value_set(packed, buffer, at, set_vector)
        store(buffer.values, set_vector - offset, value)
        loses = total(value) * scale > packed.resources[set_vector]
        buffer.marks[set_vector - offset] = row << 16 | loses
        draws.debt[WHOLE, set_vector] = total(value)
        draws.debt[SMOOTH, set_vector] = total(shared)


@stage
def weigh_rows(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> int:
    """`value_rows` for tilted paths, which also weighs and counts those that the rows complete."""
    set_start = job.packed.set_start
    draws = workspace.draws
    buffer = workspace.buffer
    places = 0
    for row, default in enumerate(range(begin, end)):
        p, member = draws.default_path[default], draws.defaulter[default]
        # Under history no value is shifted, and none enters the weight.
        if not job.history.days:
            buffer.set_offset[row] = set_start[member] - places
            _value_row(job, workspace, default, row, buffer.set_offset[row])
            places += set_start[member + 1] - set_start[member]
        if job.books.normals:
            value_portfolios(job, workspace, first, p, member)
        if draws.default_path[default + 1] != p:
            _weigh_path(job, workspace, p)
    if job.history.days:
        return int(value_rows(job, workspace, buffer, begin, end))
    return int(list_claims(job.packed, buffer, begin, places))
