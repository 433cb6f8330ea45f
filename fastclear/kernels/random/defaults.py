"""Default indicators, and the list of defaults that drives all later work.

Given the shared draws, a member defaults if a uniform of its own is below its chance Phi(z). The
uniform's first byte, against a cheap bound on that chance, rules out nearly every survivor. Only
the *candidates* that remain get the rest of the uniform and the true chance.
"""

import math

import numpy as np

from fastclear.kernels.job import CCPs, Copula
from fastclear.kernels.random.philox import DEFAULTS, SCREEN, philox2
from fastclear.kernels.random.variates import exp, fine_uniform, normal_cdf
from fastclear.kernels.workspace import Draws
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    choose,
    floats,
    fma,
    lane_numbers,
    load,
    load_two,
    load_wide,
    positive,
    store,
    where,
    wide_numbers,
)

# max(SCREEN_LEVEL + SCREEN_SLOPE * z, 0)^4 is at least the whole part of 256 Phi(z), for every z.
SCREEN_LEVEL, SCREEN_SLOPE = 3.464, 0.924
# Below z = -10, 256 Phi(z) is less than any uniform.
_HOPELESS = SCREEN_LEVEL - 10 * SCREEN_SLOPE


@inline
def sector_sum(copula: Copula, loadings: Array, draws: Draws, member: int, p: int) -> np.float32:
    """The normals of a member's sectors on one path, times its `loadings`."""
    total = np.float32(0)
    for factor in range(loadings.shape[1]):
        total += loadings[member, factor] * draws.sectors[copula.sector[member, factor], p]
    return total


@stage
def _sum_sectors(copula: Copula, draws: Draws, member: int, count: int) -> None:
    """The same on every path, for its score."""
    total = draws.from_sectors
    sectors = draws.sectors
    for p in range(0, count, LANES):
        store(total, p, floats(0))
    for factor in range(copula.sector.shape[1]):
        sector = copula.sector[member, factor]
        loading = copula.sector_room[member, factor]
        for p in range(0, count, 2 * LANES):
            store(total, p, fma(load_two(sectors, (sector, p)), loading, load_two(total, p)))


@inline
def _set_bounds(copula: Copula, draws: Draws, member: int, count: int) -> None:
    """On each path, a bound on the first bytes with which this member could default."""
    normals = draws.normals
    bound = draws.bound
    room = copula.screen_room
    roots = draws.root
    if 0 < copula.dof < 1:
        for p in range(0, count, LANES):
            store(draws.member_root, p, exp(fma(load(draws.log_mixing, p), 0.5, room[member, 3])))
        roots = draws.member_root
    on_root, on_market, on_cluster = room[member, 0], room[member, 1], room[member, 2]
    has_sectors = copula.sectors > 0
    from_sectors = draws.from_sectors
    for p in range(0, count, 2 * LANES):
        level = fma(load_two(roots, p), on_root, SCREEN_LEVEL)
        if has_sectors:
            level += load_two(from_sectors, p)
        level = fma(load_two(normals, (0, p)), on_market, level)
        level = fma(load_two(normals, (1, p)), on_cluster, level)
        square = positive(level) * positive(level)
        most = square * square
        # Sectors leave little to a member's own draw, so this often spares even a byte of 0.
        if has_sectors:
            most = where(level < _HOPELESS, -1, most)
        store(bound, p, most)


@inline
def _differs_from_previous(table: Array, columns: int, member: int) -> bool:
    differs = False
    for column in range(columns):
        differs |= table[member, column] != table[member - 1, column]
    return differs


@inline
def _has_other_sectors(copula: Copula, member: int) -> bool:
    """Than the member before."""
    factors = copula.sector.shape[1]
    if member == 0 or _differs_from_previous(copula.sector, factors, member):
        return True
    return _differs_from_previous(copula.sector_room, factors, member)


@stage
def flag_candidates(copula: Copula, draws: Draws, first: int, count: int) -> None:
    """Set a bit for each member whose first byte does not rule out a default."""
    key = draws.key[0] + SCREEN
    random = draws.screen
    flags = draws.flags
    bound = draws.bound
    for member in range(copula.members):
        word = member >> 5
        if member % 32 == 0:
            for p in range(0, count, LANES):
                store(flags, (word, p), 0)
        if member % 8 == 0:
            for p in range(0, count, WIDE):
                four, more = philox2(wide_numbers() + (first + p), member >> 3, key)
                store(random, (0, p), four)
                store(random, (1, p), more)
        is_new = member == 0 or _differs_from_previous(copula.screen_room, 4, member)
        if copula.sectors and _has_other_sectors(copula, member):
            _sum_sectors(copula, draws, member, count)
            is_new = True
        if is_new:
            _set_bounds(copula, draws, member, count)
        for p in range(0, count, 2 * LANES):
            byte = load_two(random, (member >> 2 & 1, p)) >> ((member & 3) << 3) & 255
            flag = where(floats(byte) <= load_two(bound, p), byte * 0 + (1 << (member & 31)), 0)
            store(flags, (word, p), load_two(flags, (word, p)) | flag)


@inline
def _list_words(draws: Draws, begin: int, end: int) -> int:
    """List the flag words that are not zero, in order of path, and count them."""
    pending = draws.pending
    source = draws.flags
    words = len(draws.flags)
    found = 0
    if words == 1:
        for p in range(begin, end, LANES):
            store(pending, (0, p - begin), (lane_numbers() + p) << 16)
            store(pending, (1, p - begin), load(source, (0, p)))
    else:
        for p in range(begin, end):
            at = (p - begin) * words
            for word in range(0, words, LANES):
                store(pending, (0, at + word), (lane_numbers() + word) * 32 | p << 16)
            for word in range(words):
                pending[1, at + word] = source[word, p]
    for at in range(0, (end - begin) * words, LANES):
        flags = load(pending, (1, at))
        kept = (flags != 0) & (lane_numbers() < (end - begin) * words - at)
        store_kept(pending, (0, found), load(pending, (0, at)), kept)
        found += store_kept(pending, (1, found), flags, kept)
    return found


@inline
def _list_flags(listed: Array, found: int, first: int, flags: int, lanes: Vector) -> int:
    return found + store_kept(listed, found, lanes + first, (1 << lanes) & flags != 0)


@stage
def list_candidates(copula: Copula, draws: Draws, begin: int, end: int) -> int:
    """Turn the flags of these paths into a list, and return its length.

    Nothing branches on the draws, which no CPU could predict.
    """
    pending = draws.pending
    paths = draws.default_path
    members = draws.defaulter
    found = 0
    two_halves = copula.members > LANES
    for at in range(_list_words(draws, begin, end)):
        first, flags = pending[0, at], pending[1, at]
        found = _list_flags(paths, found, first, flags, lane_numbers())
        if two_halves:
            found = _list_flags(paths, found, first, flags, lane_numbers() + LANES)
    for at in range(0, found, LANES):
        store(members, at, load(paths, at) & 0xFFFF)
        store(paths, at, load(paths, at) >> 16)
    return found


@stage
def _score_candidates(copula: Copula, draws: Draws, candidates: int) -> None:
    roots = draws.root
    normals = draws.normals
    room = copula.room
    score = draws.score
    paths = draws.default_path
    members = draws.defaulter
    extreme = 0 < copula.dof < 1
    for at in range(candidates):
        p, member = paths[at], members[at]
        root = roots[p]
        if extreme:
            log_root = 0.5 * draws.log_mixing[p] + room[member, 3]
            root = np.float32(math.exp(min(max(log_root, -87.0), 87.0)))
        z = root * room[member, 0] + normals[0, p] * room[member, 1]
        score[at] = z + normals[1, p] * room[member, 2]
    if copula.sectors:
        for at in range(candidates):
            score[at] += sector_sum(copula, copula.sector_room, draws, members[at], paths[at])


@stage
def confirm_candidates(copula: Copula, draws: Draws, first: int, candidates: int) -> None:
    """Work out each candidate's chance, and whether it defaults."""
    _score_candidates(copula, draws, candidates)
    screen, rest = draws.key[0] + SCREEN, draws.key[0] + DEFAULTS
    for at in range(0, candidates, WIDE):
        low = load_wide(draws.default_path, at) + first
        member = load_wide(draws.defaulter, at)
        a, b = philox2(low, member >> 3, screen)
        store(draws.confirmed, at, where(member & 4 > 0, b, a) >> ((member & 3) << 3) & 255)
        a, b = philox2(low, member, rest)
        store(draws.default_chance, at, fine_uniform(a, b))
    for at in range(0, candidates, 2 * LANES):
        chance = normal_cdf(load_two(draws.score, at) * (1 / SCREEN_SLOPE))
        byte, uniform = load_two(draws.confirmed, at), load_two(draws.default_chance, at)
        store(draws.default_chance, at, chance)
        store(draws.confirmed, at, where(uniform <= chance * 256 - floats(byte), byte | 256, 0))


@stage
def keep_defaults(draws: Draws, candidates: int) -> int:
    """Drop the candidates that survive, and return how many defaults remain."""
    found = 0
    for at in range(0, candidates, LANES):
        kept = (load(draws.confirmed, at) > 0) & (lane_numbers() < candidates - at)
        store_kept(draws.default_path, found, load(draws.default_path, at), kept)
        store_kept(draws.defaulter, found, load(draws.defaulter, at), kept)
        found += store_kept(draws.default_chance, found, load(draws.default_chance, at), kept)
    return found


@stage
def add_groups(ccps: CCPs, draws: Draws, leaders: int) -> int:
    """Only leaders are drawn. List the rest of their groups with them, and count all."""
    found = leaders
    for default in range(leaders):
        leader = draws.defaulter[default]
        member = ccps.next_in_group[leader]
        while member != leader:
            found += 1
            member = ccps.next_in_group[member]
    default = leaders
    at = found
    while default < at:
        default -= 1
        p, chance = draws.default_path[default], draws.default_chance[default]
        member = leader = draws.defaulter[default]
        while True:
            at -= 1
            member = ccps.next_in_group[member]
            draws.default_path[at], draws.default_chance[at] = p, chance
            draws.defaulter[at] = member
            if member == leader:
                break
    return found


@stage
def count_defaults(draws: Draws, found: int, end: int) -> None:
    """Note how many defaults each path has, and where they end."""
    paths = draws.default_path
    at_least = draws.at_least
    counts = draws.defaults
    last = draws.last_default
    paths[found] = end
    previous = -1
    defaults = 0
    for default in range(found):
        p = paths[default]
        defaults = choose(p == previous, defaults, 0) + 1
        previous = p
        at_least[defaults] += 1
        counts[p] = defaults
        last[p] = default
