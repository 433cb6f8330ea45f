"""Netting sets: draw a batch of members' rows of pairs, value them, and book what goes unpaid."""

from fastclear.kernels.allocation import bear, touch
from fastclear.kernels.desk import BILATERAL, Batch, Desk
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import Book, Job
from fastclear.kernels.philox import PAIRS, philox2, stream_key
from fastclear.kernels.simd import (
    LANES,
    WIDE,
    Vector,
    bit_count,
    bits,
    doubles,
    floats,
    fma,
    from_bits,
    lane_numbers,
    lanes_set,
    load,
    load_wide,
    lowest_bit,
    pack,
    store,
    total,
    where,
    words,
)
from fastclear.kernels.variates import normal_pair, uniform


@stage
def draw_rows(job: Job, batch: Batch, first: int, row: int, rows: int) -> int:
    """Draw as many rows from `row` on as the batch holds, and return the first one left out."""
    book, inputs, at, legs = job.book, batch.inputs, 0, 0
    while row < rows:
        member = batch.member[row]
        draw, end = book.draw_start[member], book.draw_start[member + 1]
        legs += book.leg_start[member + 1] - book.leg_start[member]
        if at + end - draw > book.plane or legs > len(batch.values):
            break
        low = from_bits(words(first + batch.path[row]))
        while draw < end:
            store(inputs, at, low)
            store(inputs, book.plane + at, from_bits(load(book.item, draw)))
            at, draw = at + 1, draw + 1
        row += 1
    key = stream_key(job.copula.seed, first, PAIRS)
    for x in range(0, at, WIDE // LANES):
        y = book.plane + x
        radius, angle = philox2(bits(load_wide(inputs, x)), bits(load_wide(inputs, y)), key)
        store(inputs, x, from_bits(radius))
        store(inputs, y, from_bits(angle))
    for x in range(0, at, WIDE // LANES):
        y = book.plane + x
        one, other = normal_pair(uniform(bits(load_wide(inputs, x))), bits(load_wide(inputs, y)))
        store(inputs, x, one)
        store(inputs, y, other)
    return row


@inline
def _leg_value(book: Book, batch: Batch, leg: int, at: int) -> Vector:
    value, term, end = floats(0), book.term_start[leg], book.term_start[leg + 1]
    while term < end:
        input = load(batch.inputs, at + book.term_input[term])
        value, term = fma(load(book.coefficient, term), input, value), term + 1
    return value


@stage
def value_rows(job: Job, desk: Desk, batch: Batch, begin: int, end: int) -> int:
    """Value the rows just drawn, list the legs that leave something unpaid, and count those."""
    book, draws, at, valued = job.book, desk.draws, 0, 0
    for row in range(begin, end):
        p, member, factor = batch.path[row], batch.member[row], 0
        while factor < len(draws.factors):
            store(batch.inputs, 2 * book.plane + at + factor, draws.factors[factor, p])
            factor += 1
        leg, split = book.leg_start[member], book.leg_split[member]
        stop, scale = book.leg_start[member + 1], draws.scale[p]
        while leg < stop:
            value = _leg_value(book, batch, leg, at)
            store(batch.values, valued, value)
            batch.claim_path[valued], batch.claim_leg[valued] = p, leg
            if leg < split:
                lanes = lanes_set(value * scale > load(book.margin, leg))
                # Every set has a smoothed loss.
                batch.claim_value[valued] = lanes | job.tilts.smooths
            else:
                batch.claim_value[valued] = total(value) * scale > book.resources[leg]
            leg, valued = leg + 1, valued + 1
        at += book.draw_start[member + 1] - book.draw_start[member]
    # So far every leg is listed, with a flag for a value. A branch on it would be mispredicted.
    claims = 0
    for at in range(0, valued, LANES):
        kept = (load(batch.claim_value, at) > 0) & (lane_numbers() < valued - at)
        store(batch.claim_path, claims, pack(load(batch.claim_path, at), kept))
        store(batch.claim_leg, claims, pack(load(batch.claim_leg, at), kept))
        store(batch.claim_value, claims, pack(lane_numbers() + at, kept))
        claims += bit_count(lanes_set(kept))
    return claims


@inline
def claim_arrangement(job: Job, batch: Batch, claim: int) -> int:
    leg = batch.claim_leg[claim]
    target = job.book.target[leg]
    return target if job.book.chunk[leg] >= 0 else job.houses.arrangement[target]


@inline
def book_claim(job: Job, desk: Desk, batch: Batch, claim: int) -> bool:
    """Book what a defaulter leaves unpaid on one leg. Returns whether a CCP is the creditor."""
    book, ledger = job.book, desk.ledger
    leg, scale = batch.claim_leg[claim], desk.draws.scale[batch.claim_path[claim]]
    value = load(batch.values, batch.claim_value[claim])
    target, chunk = book.target[leg], book.chunk[leg]
    share = book.loss_given_default[book.member[leg]]
    if chunk < 0:
        unpaid = (total(value) * scale - book.resources[leg]) * share
        ledger.ccp_loss[target] += unpaid
        ledger.unpaid[job.houses.arrangement[target]] += unpaid
        return True
    excess = value * scale - load(book.margin, leg)
    loss = doubles(where(excess > 0, excess, 0)) * share
    ledger.unpaid[target] += total(loss)
    first = book.first_member[leg]
    if first >= 0:
        bear(ledger, target, BILATERAL, first, loss)
    else:
        store(desk.lanes, 0, loss)
        lanes = lanes_set(excess > 0)
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            ledger.borne[target, BILATERAL, book.counterparty[chunk, lane]] += desk.lanes[0, lane]
            touch(ledger, book.counterparty[chunk, lane])
    if job.tilts.smooths:
        loss = doubles(load(batch.expected, batch.claim_value[claim])) * share
        if first >= 0:
            store(ledger.smoothed, (target, first), load(ledger.smoothed, (target, first)) + loss)
        else:
            store(desk.lanes, 0, loss)
            for lane in range(LANES):
                ledger.smoothed[target, book.counterparty[chunk, lane]] += desk.lanes[0, lane]
                touch(ledger, book.counterparty[chunk, lane])
    return False


@stage
def note_values(job: Job, desk: Desk, p: int, begin: int, end: int) -> None:
    """Put the late batch's accounts in the ledger; when tracing, keep every leg."""
    book, batch, valued = job.book, desk.late, 0
    for row in range(begin, end):
        member = batch.member[row]
        for leg in range(book.leg_start[member], book.leg_start[member + 1]):
            value, valued = load(batch.values, valued), valued + 1
            if job.tracing:
                store(desk.leg_values, leg, value)
            if book.chunk[leg] < 0:
                desk.ledger.owed[book.target[leg], member] = total(value) * desk.draws.scale[p]
