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
from fastclear.runtime.jit import inline, round_up, stage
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
def membership_of(job: Job, ccp: int, member: int) -> int:
    """Its number among the books' memberships: negative at a CCP or link that has no book."""
    return job.books.number[ccp] * job.copula.members + member


@stage
def draw_book_normals(job: Job, workspace: Workspace, first: int, p: int, component: int) -> None:
    """Lay a path's shared normals side by side, and draw those that only the books load on."""
    draws = workspace.draws
    normals = workspace.draws.book_normals
    drawn = len(draws.normals)
    wanted = job.books.normals
    path = first + p
    words = draws.book_words
    count = round_up(wanted, WIDE) if wanted > drawn else 0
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
    joint = component - LANES * len(job.tilts.set_tilt)
    if joint >= 0:
        for normal in range(drawn, wanted):
            normals[p, normal] += job.tilts.joint_shift[joint, normal]


@inline
def _shift_joint(job: Job, workspace: Workspace, component: int, is_on: bool) -> None:
    tilts = job.tilts
    own_start = tilts.portfolio_own_start
    joint = component - LANES * len(job.tilts.set_tilt)
    if joint < 0:
        return
    shift = tilts.joint_tilt[joint, VALUE_SHIFT] if is_on else 0.0
    for position in range(tilts.joint_portfolios.shape[1]):
        portfolio = tilts.joint_portfolios[joint, position]
        for vector in range(own_start[portfolio], own_start[portfolio + 1]):
            for lane in range(LANES):
                draw = tilts.portfolio_draw[vector, lane]
                workspace.draws.own_shift[draw] = shift * tilts.portfolio_own[vector, lane]


@stage
def shift_own_normals(job: Job, workspace: Workspace, component: int) -> None:
    """From now on, move accounts' own normals as this component of the mixture does."""
    if job.tilts.active and component != workspace.counters[TILTED_TO]:
        _shift_joint(job, workspace, workspace.counters[TILTED_TO], False)
        _shift_joint(job, workspace, component, True)
        workspace.counters[TILTED_TO] = component


@stage
def _own_normals(workspace: Workspace, path: int, draw: Vector) -> Vector:
    radius, angle = philox2(path, draw, workspace.draws.key[0] + ACCOUNTS)
    normal, _ = normal_pair(uniform(radius), angle)
    if workspace.counters[TILTED_TO] == PLAIN:
        return normal
    draws = workspace.draws
    store(draws.own_draw, 0, draw)
    for lane in range(LANES):
        draws.own_moved[lane] = draws.own_shift[draws.own_draw[lane]]
    return normal + load(draws.own_moved, 0)


@stage
def _owed(job: Job, workspace: Workspace, first: int, p: int, vector: int, routed: float) -> Vector:
    """What a vector's accounts owe. Lane 0 also owes `routed`, before the path's scale."""
    books = job.books
    normals = workspace.draws.book_normals
    coefficient, input = books.coefficient, books.term_input
    a = where(lane_numbers() < 1, floats(routed), 0)
    b = c = d = floats(0)
    if books.own_normals:
        own = _own_normals(workspace, first + p, load(books.draw, vector))
        b = own * load(books.own, vector)
    for term in range(books.term_start[vector], books.term_start[vector + 1], 4):
        a = fma(load(coefficient, term), normals[p, input[term]], a)
        b = fma(load(coefficient, term + 1), normals[p, input[term + 1]], b)
        c = fma(load(coefficient, term + 2), normals[p, input[term + 2]], c)
        d = fma(load(coefficient, term + 3), normals[p, input[term + 3]], d)
    return ((a + b) + (c + d)) * workspace.draws.scale[p]


@stage
def close_out_book(
    job: Job, workspace: Workspace, first: int, p: int, membership: int, routed: float
) -> float:
    """What a defaulter leaves unpaid. Lists its short accounts.

    `routed` is what its house account owes on trades between pairs.
    """
    books = job.books
    history = job.history
    losses = workspace.losses
    listed = workspace.counters[SHORT_ACCOUNTS]
    if history.days:
        day = workspace.draws.day[p]
        cell = day * history.by_day.shape[2] + membership
        begin, end = history.short_start[cell], history.short_start[cell + 1]
        for entry in range(begin, end):
            losses.short_account[listed] = history.short_account[entry]
            losses.short_by[listed] = history.short_by[entry]
            listed += 1
        workspace.counters[SHORT_ACCOUNTS] = listed
        return history.by_day[LEFT_UNPAID, day, membership] if begin < end else 0.0
    shift_own_normals(job, workspace, workspace.draws.component[p])
    debt = floats(0)
    is_house = lane_numbers() < 1
    for vector in range(books.vector_start[membership], books.ported_start[membership]):
        excess = _owed(job, workspace, first, p, vector, routed) - load(books.resources, vector)
        store_kept(losses.short_account, listed, load(books.account, vector), excess > 0)
        listed += store_kept(losses.short_by, listed, excess, excess > 0)
        debt += toward_debt(excess, is_house)
        routed = 0.0
        is_house = lane_numbers() < 0
    workspace.counters[SHORT_ACCOUNTS] = listed
    lost = job.packed.loss_given_default[membership % job.copula.members]
    return left_unpaid(total(debt) - books.contribution[membership], lost)


@stage
def survey_book(
    job: Job, workspace: Workspace, first: int, p: int, membership: int, routed: float
) -> tuple[float, float, float, float]:
    """Sums over all of a membership's accounts, from GAINED to OWING_BEYOND."""
    books = job.books
    by_day = job.history.by_day
    day = workspace.draws.day[p]
    if job.history.days:
        if not job.pairs.parties:
            return by_day[GAINED, day, membership], 0.0, 0.0, 0.0
        return (
            by_day[GAINED, day, membership],
            by_day[GAINED_BEYOND, day, membership],
            by_day[OWING, day, membership],
            by_day[OWING_BEYOND, day, membership],
        )
    gained = gained_beyond = owing = owing_beyond = floats(0)
    for vector in range(books.vector_start[membership], books.vector_start[membership + 1]):
        owed = _owed(job, workspace, first, p, vector, routed)
        routed = 0.0
        if job.tracing:
            store(workspace.account_values, vector, owed)
        gained += positive(0 - owed)
        owing += positive(owed)
        gained_beyond += positive(0 - owed - load(books.margin_to_member, vector))
        owing_beyond += positive(owed - load(books.margin, vector))
    return total(gained), total(gained_beyond), total(owing), total(owing_beyond)


@stage
def value_portfolios(job: Job, workspace: Workspace, first: int, p: int, member: int) -> None:
    """What a defaulter's portfolios owe, unscaled: in all, and on the shared normals alone."""
    tilts = job.tilts
    own_start = tilts.portfolio_own_start
    draws = workspace.draws
    shift_own_normals(job, workspace, draws.component[p])
    for at in range(tilts.portfolio_start[member], tilts.portfolio_start[member + 1]):
        portfolio = tilts.portfolios[at]
        shared = floats(0)
        own = floats(0)
        for normal in range(0, tilts.portfolio_loading.shape[1], LANES):
            loading = load(tilts.portfolio_loading, (portfolio, normal))
            shared = fma(loading, load(draws.book_normals, (p, normal)), shared)
        for vector in range(own_start[portfolio], own_start[portfolio + 1]):
            normals = _own_normals(workspace, first + p, load(tilts.portfolio_draw, vector))
            own = fma(normals, load(tilts.portfolio_own, vector), own)
        place = len(job.packed.target) + portfolio
        routed = tilts.portfolio_account[portfolio]
        draws.debt[WHOLE, place] = draws.debt[WHOLE, routed] + total(shared + own)
        draws.debt[SMOOTH, place] = draws.debt[SMOOTH, routed] + total(shared)
