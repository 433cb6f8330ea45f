"""Importance sampling: draw each path from one component of a mixture.

A component stands for one way to lose. It makes its members default, shifts the normals so that
their netting set is deep in debt, and shrinks the mixing variable. `weights.py` undoes the bias.
"""

import math

from fastclear.kernels.job import DEFAULT_SHIFT, MIXING_TILT, PLAIN, VALUE_SHIFT, Job
from fastclear.kernels.market.netting import terms_of
from fastclear.kernels.random.philox import TILT, philox
from fastclear.kernels.workspace import Draws, RowBuffer
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import LANES, choose, fma, lane_numbers, load, store


@inline
def _tilt_for_set(job: Job, draws: Draws, p: int, set_vector: int, lane: int) -> None:
    copula = job.copula
    packed = job.packed
    tilt = job.tilts.set_tilt
    debtor = packed.member[set_vector]
    default_shift = tilt[set_vector, DEFAULT_SHIFT, lane]
    draws.normals[0, p] += default_shift * copula.on_market[debtor]
    draws.normals[1, p] += default_shift * copula.on_cluster[debtor]
    for column in range(copula.sector.shape[1]):
        sector = copula.sector[debtor, column]
        draws.sectors[sector, p] += default_shift * copula.on_sector[debtor, column]
    term, vector = terms_of(packed, set_vector)
    # A set vector's terms on factors come first.
    while packed.recipe[term] >= 2 * LANES * packed.plane:
        shift = tilt[set_vector, VALUE_SHIFT, lane] * packed.coefficients[vector + lane]
        factor = (packed.recipe[term] >> 4) - 2 * packed.plane
        normal = 0
        term += 1
        vector += LANES
        while normal < len(draws.normals):
            draws.normals[normal, p] += shift * copula.loadings[factor, normal]
            normal += 1


@stage
def choose_components(job: Job, draws: Draws, first: int, begin: int, end: int) -> None:
    """Pick each path's component, and move its shared draws."""
    copula = job.copula
    tilts = job.tilts
    lanes = LANES * len(job.tilts.set_tilt)
    for p in range(0, end, LANES):
        high, low, _, _ = philox(lane_numbers() + (first + p), first >> 32, 0, TILT, copula.seed)
        store(draws.choice, (0, p), high)
        store(draws.choice, (1, p), low)
    for p in range(begin, end):
        u = ((draws.choice[0, p] & 0xFFFFFFFF) << 8 | draws.choice[1, p] & 255) * 2.0**-40
        component = tilts.guide[int(u * len(tilts.guide))]
        while tilts.cumulative[component] <= u:
            component += 1
        draws.component[p] = choose(component == len(tilts.cumulative) - 1, PLAIN, component)
    for p in range(begin, end):
        component = draws.component[p]
        if component >= lanes:
            joint = component - lanes
            for normal in range(len(draws.normals)):
                draws.normals[normal, p] += tilts.joint_shift[joint, normal]
            for at in range(tilts.joint_sector_start[joint], tilts.joint_sector_start[joint + 1]):
                draws.sectors[tilts.joint_sector[at], p] += tilts.joint_sector_shift[at]
            mixing_tilt = tilts.joint_tilt[joint, MIXING_TILT]
        elif component != PLAIN:
            _tilt_for_set(job, draws, p, component >> 4, component & 15)
            mixing_tilt = tilts.set_tilt[component >> 4, MIXING_TILT, component & 15]
        else:
            continue
        if copula.pinned:
            draws.normals[0, p] = copula.market_state
        if copula.dof:
            draws.log_mixing[p] -= math.log1p(2 * mixing_tilt / copula.dof)


@inline
def _force(draws: Draws, p: int, member: int) -> None:
    draws.flags[member >> 5, p] |= 1 << (member & 31)
    draws.forced[member >> 5, p] |= 1 << (member & 31)


@stage
def flag_forced(job: Job, draws: Draws, begin: int, end: int) -> None:
    """Make candidates of the leaders in each path's component."""
    tilts = job.tilts
    lanes = LANES * len(job.tilts.set_tilt)
    for word in range(len(draws.forced)):
        for p in range(0, end, LANES):
            store(draws.forced, (word, p), 0)
    for p in range(begin, end):
        component = draws.component[p]
        position = 0
        if component >= lanes:
            while tilts.joint_leaders[component - lanes, position] >= 0:
                _force(draws, p, tilts.joint_leaders[component - lanes, position])
                position += 1
        elif component != PLAIN:
            _force(draws, p, job.ccps.leader[job.packed.member[component >> 4]])


@stage
def keep_forced(draws: Draws, candidates: int) -> None:
    for at in range(candidates):
        p, member = draws.default_path[at], draws.defaulter[at]
        draws.confirmed[at] |= draws.forced[member >> 5, p] >> (member & 31) & 1


@inline
def _shift_pair(
    job: Job,
    buffer: RowBuffer,
    member: int,
    at: int,
    set_vector: int,
    partner: int,
    value_shift: float,
) -> None:
    """In `member`'s row, shift the pair of a set vector's debtor and `partner` along its sets."""
    packed = job.packed
    tilts = job.tilts
    debtor = job.packed.member[set_vector]
    theirs, mine = tilts.slot[debtor, partner], tilts.slot[member, debtor + partner - member]
    if theirs < 0:
        return
    at += tilts.chunk_draw[mine >> 4] - tilts.chunk_draw[theirs >> 4]
    term, vector = terms_of(packed, set_vector)
    while packed.recipe[term] >= 0:
        coefficient = packed.coefficients[vector + (theirs & 15)]
        if tilts.term_chunk[term] == theirs >> 4 and coefficient:
            input = LANES * at + packed.recipe[term] + (mine & 15)
            buffer.inputs[input] += coefficient * value_shift
        term += 1
        vector += LANES


@inline
def _shift_account(
    job: Job, buffer: RowBuffer, at: int, set_vector: int, value_shift: float
) -> None:
    packed = job.packed
    term, vector = terms_of(job.packed, set_vector)
    while packed.recipe[term] >= 0:
        if job.tilts.term_chunk[term] >= 0:
            input = LANES * at + packed.recipe[term]
            shift = load(packed.coefficients, vector)
            store(buffer.inputs, input, fma(shift, value_shift, load(buffer.inputs, input)))
        term += 1
        vector += LANES


@stage
def shift_rows(job: Job, draws: Draws, buffer: RowBuffer, begin: int, end: int) -> None:
    """Shift freshly drawn rows as their paths' components say. Both sides of a pair move alike."""
    packed = job.packed
    tilts = job.tilts
    at = 0
    for row in range(begin, end):
        member = buffer.member[row]
        component = draws.component[buffer.path[row]]
        joint = component - LANES * len(tilts.set_tilt)
        position = 0
        if joint >= 0:
            shift = tilts.joint_tilt[joint, VALUE_SHIFT]
            while tilts.joint_members[joint, position] >= 0:
                account = tilts.joint_accounts[joint, position]
                if tilts.joint_members[joint, position] == member:
                    _shift_account(job, buffer, at, account, shift)
                else:
                    _shift_pair(job, buffer, member, at, account, member, shift)
                position += 1
        elif component != PLAIN:
            set_vector = component >> 4
            lane = component & 15
            creditor = packed.counterparty[packed.chunk[set_vector], lane]
            if (member == packed.member[set_vector]) | (member == creditor):
                shift = tilts.set_tilt[set_vector, VALUE_SHIFT, lane]
                _shift_pair(job, buffer, member, at, set_vector, creditor, shift)
        at += packed.draw_start[member + 1] - packed.draw_start[member]
