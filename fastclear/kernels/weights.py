"""Importance sampling: weigh each path by all the components that could have drawn it.

A component's density over the plain one is zero unless its members default, so a path's weight
needs only the defaulters' rows, which are drawn anyway. The weight is
1 / (plain share + sum of share * density ratio), and so at most 1 / plain share.
"""

import math

from fastclear.kernels.desk import Desk, Draws
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import OFFSET, PULL, PUSH, SQUEEZE, Job
from fastclear.kernels.simd import WIDE, floats, fma, load, load_wide, store, total
from fastclear.kernels.statistics import add
from fastclear.kernels.variates import exp, log

# Past this a ratio means a default that was forced where it is impossible: the weight is zero.
_IMPOSSIBLE = 1e30


@stage
def log_chances(draws: Draws, hits: int) -> None:
    for at in range(0, hits, WIDE):
        store(draws.hit_chance, at, log(load_wide(draws.hit_chance, at)))


@inline
def _mixing(draws: Draws, p: int) -> float:
    return draws.root[p] * draws.root[p]


@inline
def _group_ratio(job: Job, draws: Draws, p: int, lead: int, end: int) -> float:
    """Share times density ratio, over the groups that this hit leads and later ones complete."""
    tilts, leader, ratio = job.tilts, draws.hit_member[lead], 0.0
    group, stop = tilts.group_start[leader], tilts.group_start[leader + 1]
    while group < stop:
        power, hit, position = tilts.group_tilt[group, OFFSET], lead, 0
        while hit < end and tilts.group_members[group, position] >= 0:
            if draws.hit_member[hit] == tilts.group_members[group, position]:
                owed = draws.hit_owed[tilts.group_legs[group, position]]
                power += tilts.group_tilt[group, PUSH] * owed - draws.hit_chance[hit]
                position += 1
            hit += 1
        if tilts.group_members[group, position] < 0:
            power += tilts.group_pull[group, 0] * draws.normals[0, p]
            power += tilts.group_pull[group, 1] * draws.normals[1, p]
            power -= tilts.group_tilt[group, SQUEEZE] * _mixing(draws, p)
            ratio += math.exp(min(power, 87.0))
        group += 1
    return ratio


@stage
def weigh_rows(job: Job, desk: Desk, begin: int, end: int) -> None:
    """Take in the batch of hits just valued, and weigh and count the paths that it completes."""
    copula, book, tilts, draws, valued = job.copula, job.book, job.tilts, desk.draws, 0
    for hit in range(begin, end):
        p, member = draws.hit_path[hit], draws.hit_member[hit]
        asset = copula.on_market[member] * draws.normals[0, p]
        asset += copula.on_cluster[member] * draws.normals[1, p]
        mixing, ratios, leg = _mixing(draws, p), floats(0), book.leg_start[member]
        while leg < book.leg_split[member]:
            power = load(tilts.leg_tilt, (leg, OFFSET)) - draws.hit_chance[hit]
            power = fma(load(tilts.leg_tilt, (leg, PUSH)), load(desk.batch.values, valued), power)
            power = fma(load(tilts.leg_tilt, (leg, PULL)), asset, power)
            ratios += exp(fma(load(tilts.leg_tilt, (leg, SQUEEZE)), -mixing, power))
            leg, valued = leg + 1, valued + 1
        draws.hit_ratio[hit] = total(ratios)
        while leg < book.leg_start[member + 1]:
            draws.hit_owed[leg] = total(load(desk.batch.values, valued))
            leg, valued = leg + 1, valued + 1
        if draws.hit_path[hit + 1] != p:
            ratio = 0.0
            for lead in range(hit + 1 - draws.defaults[p], hit + 1):
                ratio += draws.hit_ratio[lead] + _group_ratio(job, draws, p, lead, hit + 1)
            draws.weight[p] = 1 / (tilts.plain_share + ratio) if ratio < _IMPOSSIBLE else 0.0
            add(desk.sums.by_count, (draws.defaults[p],), draws.weight[p])
