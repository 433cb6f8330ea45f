"""A member's accounts at a CCP: what its default costs, and what it gains if it survives.

Under the factor model the accounts are valued, 16 at a time. Under history, `engine/history.py`
has valued them on every day, and they are looked up. Either way only when someone needs them.
"""

from fastclear.kernels.job import (
    GAINED,
    GAINED_BEYOND,
    LEFT_UNPAID,
    OWING,
    OWING_BEYOND,
    PLAIN,
    VALUE_SHIFT,
    Job,
)
from fastclear.kernels.random.philox import ACCOUNTS, BOOK, philox, philox2
from fastclear.kernels.random.variates import normal_pair, to_normals, uniform
from fastclear.kernels.settle.unpaid import left_unpaid, toward_debt
from fastclear.kernels.workspace import SHORT_ACCOUNTS, SMOOTH, TILTED_TO, WHOLE, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    floats,
    fma,
    from_bits,
    lane_numbers,
    load,
    positive,
    store,
    total,
    where,
)


@inline
def holding_of(job: Job, ccp: int, member: int) -> int:
    """The number of a member's holding at a CCP or link: negative where that has no book."""
    return job.books.number[ccp] * job.copula.members + member


@stage
def draw_book_normals(job: Job, workspace: Workspace, first: int, p: int, component: int) -> None:
    """Lay a path's shared normals side by side, and draw those that only the books load on."""
    draws, normals = workspace.draws, workspace.draws.book_normals
    drawn, wanted, path = len(draws.normals), job.books.normals, first + p
    words, count = draws.book_words, -(-wanted // WIDE) * WIDE * (wanted > drawn)
    for at in range(0, count // 2, 2 * LANES):
        a, b, c, d = philox(path, path >> 32, lane_numbers() + (at >> 1), BOOK, job.copula.seed)
        store(words, at, from_bits(a))
        store(words, at + LANES, from_bits(c))
        store(words, count // 2 + at, from_bits(b))
        store(words, count // 2 + at + LANES, from_bits(d))
    to_normals(words, 0, count // 2, count // 2)
    for at in range(0, count // 2, LANES):
        store(normals, (p, 2 * at), load(words, at))
        store(normals, (p, 2 * at + LANES), load(words, count // 2 + at))
    for normal in range(drawn):
        normals[p, normal] = draws.normals[normal, p]
    cohort = component - LANES * len(job.tilts.set_tilt)
    if cohort >= 0:
        for normal in range(drawn, wanted):
            normals[p, normal] += job.tilts.cohort_shift[cohort, normal]


@inline
def _shift_cohort(job: Job, workspace: Workspace, component: int, on: int) -> None:
    tilts, cohort = job.tilts, component - LANES * len(job.tilts.set_tilt)
    for position in range(tilts.cohort_aims.shape[1] * (cohort >= 0)):
        aim, shift = tilts.cohort_aims[cohort, position], tilts.cohort_tilt[cohort, VALUE_SHIFT]
        for block in range(tilts.aim_block_start[aim], tilts.aim_block_start[aim + 1]):
            for lane in range(LANES):
                draw = tilts.aim_draw[block, lane]
                workspace.draws.own_shift[draw] = on * shift * tilts.aim_own[block, lane]


@stage
def shift_own_normals(job: Job, workspace: Workspace, component: int) -> None:
    """From now on, move accounts' own normals as this component of the mixture does."""
    if job.tilts.active and component != workspace.counters[TILTED_TO]:
        _shift_cohort(job, workspace, workspace.counters[TILTED_TO], 0)
        _shift_cohort(job, workspace, component, 1)
        workspace.counters[TILTED_TO] = component


@stage
def _own_normals(workspace: Workspace, path: int, draw: Vector) -> Vector:
    radius, angle = philox2(path, draw, workspace.draws.keys[ACCOUNTS])
    normal, _ = normal_pair(uniform(radius), angle)
    if workspace.counters[TILTED_TO] == PLAIN:
        return normal
    draws = workspace.draws
    store(draws.own_draw, 0, draw)
    for lane in range(LANES):
        draws.own_moved[lane] = draws.own_shift[draws.own_draw[lane]]
    return normal + load(draws.own_moved, 0)


@stage
def _owed(job: Job, workspace: Workspace, first: int, p: int, block: int, routed: float) -> Vector:
    """What a block's accounts owe. Lane 0 also owes `routed`, before the path's scale."""
    books, normals = job.books, workspace.draws.book_normals
    coefficient, input = books.coefficient, books.term_input
    a, b, c, d = where(lane_numbers() < 1, floats(routed), 0), floats(0), floats(0), floats(0)
    if books.own_normals:
        own = _own_normals(workspace, first + p, load(books.draw, block))
        b = own * load(books.own, block)
    for term in range(books.term_start[block], books.term_start[block + 1], 4):
        a = fma(load(coefficient, term), normals[p, input[term]], a)
        b = fma(load(coefficient, term + 1), normals[p, input[term + 1]], b)
        c = fma(load(coefficient, term + 2), normals[p, input[term + 2]], c)
        d = fma(load(coefficient, term + 3), normals[p, input[term + 3]], d)
    return ((a + b) + (c + d)) * workspace.draws.scale[p]


@stage
def close_out_book(
    job: Job, workspace: Workspace, first: int, p: int, holding: int, routed: float
) -> float:
    """What a defaulter leaves unpaid. Lists its short accounts.

    `routed` is what its house account owes on trades between pairs.
    """
    books, history, losses = job.books, job.history, workspace.losses
    listed = workspace.counters[SHORT_ACCOUNTS]
    if history.days:
        day = workspace.draws.day[p]
        cell = day * history.by_day.shape[2] + holding
        begin, end = history.short_start[cell], history.short_start[cell + 1]
        for entry in range(begin, end):
            losses.short_account[listed] = history.short_account[entry]
            losses.short_by[listed], listed = history.short_by[entry], listed + 1
        workspace.counters[SHORT_ACCOUNTS] = listed
        return history.by_day[LEFT_UNPAID, day, holding] if begin < end else 0.0
    shift_own_normals(job, workspace, workspace.draws.component[p])
    debt, is_house = floats(0), lane_numbers() < 1
    for block in range(books.block_start[holding], books.ported_start[holding]):
        excess = _owed(job, workspace, first, p, block, routed) - load(books.resources, block)
        store_kept(losses.short_account, listed, load(books.account, block), excess > 0)
        listed += store_kept(losses.short_by, listed, excess, excess > 0)
        debt += toward_debt(excess, is_house)
        routed, is_house = 0.0, lane_numbers() < 0
    workspace.counters[SHORT_ACCOUNTS] = listed
    lost = job.packed.loss_given_default[holding % job.copula.members]
    return left_unpaid(total(debt), books.contribution[holding], lost)


@stage
def survey_book(
    job: Job, workspace: Workspace, first: int, p: int, holding: int, routed: float
) -> tuple[float, float, float, float]:
    """Sums over all of a holding's accounts, from GAINED to OWING_BEYOND."""
    books, by_day, day = job.books, job.history.by_day, workspace.draws.day[p]
    if job.history.days:
        if not job.pairs.parties:
            return by_day[GAINED, day, holding], 0.0, 0.0, 0.0
        return (
            by_day[GAINED, day, holding],
            by_day[GAINED_BEYOND, day, holding],
            by_day[OWING, day, holding],
            by_day[OWING_BEYOND, day, holding],
        )
    gained = gained_beyond = owing = owing_beyond = floats(0)
    for block in range(books.block_start[holding], books.block_start[holding + 1]):
        owed, routed = _owed(job, workspace, first, p, block, routed), 0.0
        if job.tracing:
            store(workspace.account_values, block, owed)
        gained, owing = gained + positive(0 - owed), owing + positive(owed)
        gained_beyond += positive(0 - owed - load(books.margin_to_member, block))
        owing_beyond += positive(owed - load(books.margin, block))
    return total(gained), total(gained_beyond), total(owing), total(owing_beyond)


@stage
def value_aims(job: Job, workspace: Workspace, first: int, p: int, member: int) -> None:
    """What a defaulter's aims owe, unscaled: in all, and on the shared normals alone."""
    tilts, draws = job.tilts, workspace.draws
    shift_own_normals(job, workspace, draws.component[p])
    for at in range(tilts.aim_start[member], tilts.aim_start[member + 1]):
        aim, shared, own = tilts.aims[at], floats(0), floats(0)
        for normal in range(0, tilts.aim_loading.shape[1], LANES):
            loading = load(tilts.aim_loading, (aim, normal))
            shared = fma(loading, load(draws.book_normals, (p, normal)), shared)
        for block in range(tilts.aim_block_start[aim], tilts.aim_block_start[aim + 1]):
            normals = _own_normals(workspace, first + p, load(tilts.aim_draw, block))
            own = fma(normals, load(tilts.aim_own, block), own)
        place, routed = len(job.packed.target) + aim, tilts.aim_account[aim]
        draws.debt[WHOLE, place] = draws.debt[WHOLE, routed] + total(shared + own)
        draws.debt[SMOOTH, place] = draws.debt[SMOOTH, routed] + total(shared)
