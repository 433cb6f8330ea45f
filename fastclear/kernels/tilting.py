"""Importance sampling: draw each path from one component of a mixture, and weigh it by all.

A component aims at one way to lose. It makes its members default, shifts the normals so that
their netting set is deep in debt, and shrinks the mixing variable. Its density over the plain one
is zero unless those members default, so a path's weight needs only the defaulters' rows, which
are drawn anyway. The weight is 1 / (plain share + sum of share * density ratio), and so at most
1 / plain share.
"""

import math

import numpy as np
from scipy import special

from fastclear.kernels.desk import Draws
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import OFFSET, PULL, PUSH, SQUEEZE, Book, Job
from fastclear.kernels.philox import TILT, philox
from fastclear.kernels.simd import (
    LANES,
    Vector,
    floats,
    fma,
    lane_numbers,
    load,
    store,
    total,
    where,
)
from fastclear.kernels.variates import exp, log

_PLAIN = -1
# Past this a ratio means a default that was forced where it is impossible: the weight is zero.
_IMPOSSIBLE = 1e36


def _scaled_tail(x: np.ndarray) -> np.ndarray:
    t = (x + 1) / 2
    return np.log(special.erfcx(3 * (1 / t - 1) / math.sqrt(2)) / (2 * t))


# log(Phi(-z) * exp(z^2 / 2) / t) as a polynomial in 2t - 1, t = 1 / (1 + z / 3). Error under 1e-7.
_TAIL = tuple(
    np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(_scaled_tail, 11))
)[::-1]


@inline
def log_normal_cdf(z: Vector) -> Vector:
    size = where(z < 0, 0 - z, z)
    size = where(size < 1e6, size, 1e6)
    t = 1 / fma(size, 1 / 3, 1)
    x, series = fma(t, 2, -1), floats(0)
    for coefficient in _TAIL:
        series = fma(series, x, coefficient)
    tail = series - size * size * 0.5
    return where(z < 0, tail, 0) + log(where(z < 0, t, 1 - t * exp(tail)))


@stage
def choose_components(job: Job, draws: Draws, first: int, begin: int, end: int) -> None:
    """Pick each path's component, and move its shared draws."""
    copula, book, tilts = job.copula, job.book, job.tilts
    lanes, factors = LANES * len(tilts.leg_tilt), len(draws.factors)
    for p in range(begin, end):
        high, low, _, _ = philox(first + p, (first + p) >> 32, 0, TILT, copula.seed)
        u = (high + (low >> 12) * 2.0**-20) * 2.0**-32
        component = tilts.guide[int(u * len(tilts.guide))]
        while tilts.cumulative[component] <= u:
            component += 1
        if component == len(tilts.cumulative) - 1:
            draws.component[p] = _PLAIN
            continue
        draws.component[p] = component
        if component < lanes:
            leg, lane = component >> 4, component & 15
            member = tilts.chunk_member[tilts.leg_chunk[leg]]
            draws.normals[0, p] += tilts.leg_tilt[leg, PULL, lane] * copula.on_market[member]
            draws.normals[1, p] += tilts.leg_tilt[leg, PULL, lane] * copula.on_cluster[member]
            for term in range(book.term_start[leg], book.term_start[leg + 1]):
                if book.term_input[term] < factors:
                    push = tilts.leg_tilt[leg, PUSH, lane] * book.coefficient[term, lane]
                    for normal in range(len(draws.normals)):
                        loading = copula.loadings[book.term_input[term], normal]
                        draws.normals[normal, p] += push * loading
            squeeze = tilts.leg_tilt[leg, SQUEEZE, lane]
        else:
            for normal in range(len(draws.normals)):
                draws.normals[normal, p] += tilts.group_shift[component - lanes, normal]
            squeeze = tilts.group_tilt[component - lanes, SQUEEZE]
        if copula.pinned:
            draws.normals[0, p] = copula.market_state
        if copula.dof:
            draws.log_mixing[p] -= math.log1p(2 * squeeze / copula.dof)


@stage
def force_defaults(job: Job, draws: Draws, begin: int, end: int) -> None:
    tilts = job.tilts
    lanes = LANES * len(tilts.leg_tilt)
    for p in range(begin, end):
        component = draws.component[p]
        if component >= lanes:
            for position in range(tilts.group_members.shape[1]):
                member = tilts.group_members[component - lanes, position]
                if member < 0:
                    break
                draws.flags[member >> 5, p] |= 1 << (member & 31)
        elif component != _PLAIN:
            member = tilts.chunk_member[tilts.leg_chunk[component >> 4]]
            draws.flags[member >> 5, p] |= 1 << (member & 31)


@stage
def default_chances(job: Job, draws: Draws, hits: int) -> None:
    """The log of each hit's probability, given its path's shared draws."""
    copula = job.copula
    for hit in range(hits):
        p, member = draws.hit_path[hit], draws.hit_member[hit]
        room = np.float64(copula.threshold[member])
        if copula.dof:
            room *= math.exp(min(0.5 * draws.log_mixing[p] + copula.log_threshold[member], 80.0))
        room -= copula.on_market[member] * draws.normals[0, p]
        room -= copula.on_cluster[member] * draws.normals[1, p]
        draws.log_chance[hit] = room / max(copula.on_own[member], 1e-20)
    for at in range(0, hits, LANES):
        store(draws.log_chance, at, log_normal_cdf(load(draws.log_chance, at)))


@inline
def _push(book: Book, draws: Draws, leg: int, lane: int, at: int, into: int, amount: float) -> None:
    """Shift the normals from `at` along a leg: its `lane` into lane `into`, or all lanes if -1."""
    factors = len(draws.factors)
    for term in range(book.term_start[leg], book.term_start[leg + 1]):
        if book.term_input[term] >= factors:
            source = at + book.term_input[term] - factors
            shift = load(book.coefficient, term)
            if lane >= 0:
                one = floats(book.coefficient[term, lane])
                shift = where((lane_numbers() ^ into) < 1, one, 0)
            store(draws.inputs, source, fma(shift, amount, load(draws.inputs, source)))


@inline
def _account_leg(book: Book, chunk: int, account: int) -> int:
    for leg in range(book.leg_split[chunk], book.leg_start[chunk + 1]):
        if book.target[leg] == account:
            return leg
    return -1


@stage
def shift_row(job: Job, draws: Draws, p: int, member: int, at: int) -> None:
    """Shift a freshly drawn row as its path's component says. Both sides of a pair move alike."""
    book, tilts, component = job.book, job.tilts, draws.component[p]
    group = component - LANES * len(tilts.leg_tilt)
    if group >= 0:
        account, push = tilts.group_account[group], tilts.group_tilt[group, PUSH]
        for position in range(tilts.group_members.shape[1]):
            debtor = tilts.group_members[group, position]
            if debtor < 0:
                break
            if debtor == member:
                for chunk in range(book.chunk_start[member], book.chunk_start[member + 1]):
                    leg = _account_leg(book, chunk, account)
                    if leg >= 0:
                        _push(book, draws, leg, -1, at + book.draw_start[chunk], -1, push)
            elif tilts.slot[member, debtor] >= 0:
                mine, theirs = tilts.slot[member, debtor], tilts.slot[debtor, member]
                leg = _account_leg(book, theirs >> 4, account)
                if leg >= 0:
                    start = at + book.draw_start[mine >> 4]
                    _push(book, draws, leg, theirs & 15, start, mine & 15, push)
    elif component != _PLAIN:
        leg, lane = component >> 4, component & 15
        chunk = tilts.leg_chunk[leg]
        debtor, creditor = tilts.chunk_member[chunk], book.counterparty[chunk, lane]
        if member == debtor or member == creditor:
            mine = tilts.slot[member, debtor + creditor - member]
            start = at + book.draw_start[mine >> 4]
            _push(book, draws, leg, lane, start, mine & 15, tilts.leg_tilt[leg, PUSH, lane])


@inline
def _mixing(job: Job, draws: Draws, p: int) -> float:
    return math.exp(min(draws.log_mixing[p], 80.0)) if job.copula.dof else 0.0


@stage
def bilateral_ratio(job: Job, draws: Draws, hit: int) -> float:
    """Share times density ratio, summed over the components of the row that was just valued."""
    copula, book, tilts = job.copula, job.book, job.tilts
    p, member = draws.hit_path[hit], draws.hit_member[hit]
    asset = copula.on_market[member] * draws.normals[0, p]
    asset += copula.on_cluster[member] * draws.normals[1, p]
    mixing, ratio = _mixing(job, draws, p), floats(0)
    base = 0 if job.tracing else book.leg_start[book.chunk_start[member]]
    for chunk in range(book.chunk_start[member], book.chunk_start[member + 1]):
        for leg in range(book.leg_start[chunk], book.leg_split[chunk]):
            power = load(tilts.leg_tilt, (leg, OFFSET)) - draws.log_chance[hit]
            power = fma(load(tilts.leg_tilt, (leg, PUSH)), load(draws.values, leg - base), power)
            power = fma(load(tilts.leg_tilt, (leg, PULL)), asset, power)
            ratio += exp(fma(load(tilts.leg_tilt, (leg, SQUEEZE)), -mixing, power))
    return total(ratio)


@stage
def path_weight(job: Job, draws: Draws, begin: int, end: int, ratio: float) -> float:
    """The weight of the path with these hits, given its `bilateral_ratio`s."""
    tilts, p = job.tilts, draws.hit_path[begin]
    mixing = _mixing(job, draws, p)
    for lead in range(begin, end):
        leader = draws.hit_member[lead]
        for group in range(tilts.group_start[leader], tilts.group_start[leader + 1]):
            power, hit = tilts.group_tilt[group, OFFSET], lead
            for position in range(tilts.group_members.shape[1]):
                member = tilts.group_members[group, position]
                if member < 0:
                    break
                while hit < end and draws.hit_member[hit] != member:
                    hit += 1
                if hit == end:
                    break
                part = draws.pair_part[tilts.group_account[group], member]
                power += tilts.group_tilt[group, PUSH] * part - draws.log_chance[hit]
            if hit < end:
                for normal in range(len(draws.normals)):
                    power += tilts.group_shift[group, normal] * draws.normals[normal, p]
                ratio += math.exp(min(power - tilts.group_tilt[group, SQUEEZE] * mixing, 87.0))
    return 1 / (tilts.plain_share + ratio) if ratio < _IMPOSSIBLE else 0.0
