"""Netting sets: draw one member's row of pairs, value it, and book what it leaves unpaid."""

from fastclear.kernels.desk import BILATERAL, Desk, Draws, Ledger
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import Book, Job
from fastclear.kernels.philox import PAIRS, philox
from fastclear.kernels.simd import (
    Vector,
    bits,
    doubles,
    floats,
    fma,
    from_bits,
    lanes_set,
    load,
    lowest_bit,
    store,
    total,
    where,
)
from fastclear.kernels.variates import normal_pair, uniform

# In which arrangements a row's member has defaulted, if not in just one.
EVERYWHERE, NOWHERE = -1, -2


@inline
def draw_pair_words(
    draws: Draws, low: Vector, high: int, key: Vector, seed: int, at: int, end: int
) -> None:
    """Fill the inputs from `at` to `end` with random words, for 16 pairs or on 16 paths."""
    stream = PAIRS
    while at < end:
        a, b, c, d = philox(low, high, key, stream, seed)
        store(draws.inputs, at, from_bits(a))
        store(draws.inputs, at + 1, from_bits(b))
        if at + 2 < end:
            store(draws.inputs, at + 2, from_bits(c))
            store(draws.inputs, at + 3, from_bits(d))
        at, stream = at + 4, stream + 1


@inline
def draw_words(job: Job, draws: Draws, path: int, member: int, at: int) -> int:
    """Put the random words of a row into the inputs from `at`, and return where they end."""
    book = job.book
    for chunk in range(book.chunk_start[member], book.chunk_start[member + 1]):
        key, end = load(book.pair_key, chunk), at + book.draws[chunk]
        draw_pair_words(draws, path, path >> 32, key, job.copula.seed, at, end)
        at = end
    return at


@stage
def make_normals(draws: Draws, begin: int, end: int) -> None:
    """Turn random words into normals, in place."""
    for at in range(begin, end, 2):
        radius, angle = bits(load(draws.inputs, at)), bits(load(draws.inputs, at + 1))
        x, y = normal_pair(uniform(radius), angle)
        store(draws.inputs, at, x)
        store(draws.inputs, at + 1, y)


@stage
def queue_rows(job: Job, draws: Draws, first: int, hit: int, hits: int) -> int:
    """Draw the rows of as many hits as the queue holds, and return the first hit left out.

    Drawing many rows at once keeps the vector units busy; one row alone is mostly waiting.
    """
    at = len(draws.factors)
    while hit < hits and at + job.book.row_draws[draws.hit_member[hit]] <= draws.spare:
        at = draw_words(job, draws, first + draws.hit_path[hit], draws.hit_member[hit], at)
        hit += 1
    make_normals(draws, len(draws.factors), at)
    return hit


@inline
def _leg_value(book: Book, draws: Draws, leg: int, at: int) -> Vector:
    factors, value = len(draws.factors), floats(0)
    term, end = book.term_start[leg], book.term_start[leg + 1]
    while term < end:
        source = book.term_input[term]
        source += (at - factors) * (source >= factors)
        value = fma(load(book.coefficient, term), load(draws.inputs, source), value)
        term += 1
    return value


@inline
def _claim(job: Job, desk: Desk, member: int, chunk: int, a: int, excess: Vector) -> None:
    """Book what a defaulter's counterparties in one chunk lose in arrangement `a`."""
    book, ledger = job.book, desk.ledger
    loss = doubles(where(excess > 0, excess, 0)) * book.loss_given_default[member]
    ledger.unpaid[a] += total(loss)
    ledger.lines_used[a] |= 1 << BILATERAL
    first = book.first_member[chunk]
    if first >= 0:
        line = (a, BILATERAL, first)
        store(ledger.borne, line, load(ledger.borne, line) + loss)
    else:
        store(desk.lanes, 0, loss)
        lanes = lanes_set(excess > 0)
        while lanes:
            lane = lowest_bit(lanes)
            ledger.borne[a, BILATERAL, book.counterparty[chunk, lane]] += desk.lanes[0, lane]
            lanes &= lanes - 1


@inline
def charge_ccp(job: Job, ledger: Ledger, ccp: int, member: int) -> bool:
    """Book what a defaulter owes a CCP beyond its own margin and contribution, if anything."""
    houses = job.houses
    beyond = ledger.owed[ccp, member] - houses.margin[ccp, member]
    beyond -= houses.contribution[ccp, member]
    if beyond <= 0:
        return False
    loss = beyond * job.book.loss_given_default[member]
    ledger.ccp_loss[ccp] += loss
    ledger.unpaid[houses.arrangement[ccp]] += loss
    return True


@inline
def value_row(job: Job, desk: Desk, p: int, member: int, at: int, defaulted: int) -> bool:
    """Value a row whose normals start at `at`. Returns whether anything was left unpaid.

    Losses are booked in arrangement `defaulted`, or EVERYWHERE, or NOWHERE.
    """
    book, draws, ledger = job.book, desk.draws, desk.ledger
    scale, lossy = draws.scale[p], False
    for factor in range(len(draws.factors)):
        store(draws.inputs, factor, draws.factors[factor, p])
    base = 0 if job.tracing else book.leg_start[book.chunk_start[member]]
    for chunk in range(book.chunk_start[member], book.chunk_start[member + 1]):
        for leg in range(book.leg_start[chunk], book.leg_split[chunk]):
            value = _leg_value(book, draws, leg, at)
            store(draws.values, leg - base, value)
            excess, a = value * scale - load(book.margin, leg), book.target[leg]
            if lanes_set(excess > 0) and (defaulted == EVERYWHERE or defaulted == a):
                _claim(job, desk, member, chunk, a, excess)
                lossy = True
        for leg in range(book.leg_split[chunk], book.leg_start[chunk + 1]):
            account = book.target[leg]
            value = _leg_value(book, draws, leg, at)
            store(draws.lane_sums, account, load(draws.lane_sums, account) + value)
        at += book.draws[chunk]
    for holding in range(book.holding_start[member], book.holding_start[member + 1]):
        account = book.account[holding]
        owed = total(doubles(load(draws.lane_sums, account)))
        store(draws.lane_sums, account, 0)
        draws.pair_part[account, member] = owed
        for factor in range(len(draws.factors)):
            owed += book.holding_loading[holding, factor] * draws.factors[factor, p]
        ledger.owed[account, member] = owed * scale
        if account < len(ledger.ccp_loss) and (
            defaulted == EVERYWHERE or defaulted == job.houses.arrangement[account]
        ):
            lossy |= charge_ccp(job, ledger, account, member)
    return lossy
