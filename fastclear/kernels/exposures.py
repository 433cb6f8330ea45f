"""Exposures: draw every netting set, with the same draws as the losses, 16 paths at a time."""

from fastclear.kernels.desk import Desk
from fastclear.kernels.histogram import BINS, SQUARE_UNIT, WEIGHT_UNIT, bin_numbers, count
from fastclear.kernels.jit import inline, stage
from fastclear.kernels.job import Job, Pairs
from fastclear.kernels.netting import draw_pair_words, make_normals
from fastclear.kernels.records import Array
from fastclear.kernels.simd import (
    LANES,
    Vector,
    doubles,
    floats,
    fma,
    lane_numbers,
    lanes_set,
    load,
    lowest_bit,
    store,
    where,
    words,
)


@inline
def _expose(exposure: Array, party: int, value: Vector, held: float) -> None:
    before, after = (party, 0), (party, 1)
    store(exposure, before, load(exposure, before) + where(value > 0, value, 0))
    value -= held
    store(exposure, after, load(exposure, after) + where(value > 0, value, 0))


@inline
def _leg_value(pairs: Pairs, inputs: Array, leg: int, factors: int, at: int) -> Vector:
    value = floats(0)
    for term in range(pairs.term_start[leg], pairs.term_start[leg + 1]):
        source = pairs.term_input[term]
        source += (at - factors) * (source >= factors)
        value = fma(load(inputs, source), pairs.coefficient[term], value)
    return value


@stage
def _value_pairs(job: Job, desk: Desk, path: int, scale: Vector) -> None:
    pairs, draws, low = job.pairs, desk.draws, lane_numbers() + path
    factors, queued, at = len(draws.factors), 0, 0
    for pair in range(len(pairs.key)):
        if pair == queued:
            at = factors
            while queued < len(pairs.key) and at + pairs.draws[queued] <= draws.spare:
                end = at + pairs.draws[queued]
                draw_pair_words(draws, low, path >> 32, pairs.key[queued], job.copula.seed, at, end)
                queued, at = queued + 1, end
            make_normals(draws, factors, at)
            at = factors
        for leg in range(pairs.leg_start[pair], pairs.leg_split[pair]):
            owed = _leg_value(pairs, draws.inputs, leg, factors, at) * scale
            _expose(desk.exposure, pairs.creditor[leg], owed, pairs.margin[leg])
            _expose(desk.exposure, pairs.debtor[leg], 0 - owed, pairs.margin[leg])
        for leg in range(pairs.leg_split[pair], pairs.leg_start[pair + 1]):
            owed, holding = _leg_value(pairs, draws.inputs, leg, factors, at), pairs.debtor[leg]
            store(desk.holdings, holding, load(desk.holdings, holding) + owed)
        at += pairs.draws[pair]


@stage
def _value_accounts(job: Job, desk: Desk, scale: Vector) -> None:
    book, houses, members = job.book, job.houses, job.copula.members
    ccps, holdings = len(houses.arrangement), len(book.account)
    first_ccp = members * len(job.bin_base)
    for member in range(members):
        for holding in range(book.holding_start[member], book.holding_start[member + 1]):
            owed, ccp = load(desk.holdings, holding), book.account[holding]
            store(desk.holdings, holding, 0)
            for factor in range(len(desk.draws.factors)):
                loading = book.holding_loading[holding, factor]
                owed = fma(load(desk.draws.inputs, factor), loading, owed)
            owed *= scale
            if ccp < ccps:
                party = houses.arrangement[ccp] * members + member
                _expose(desk.exposure, party, 0 - owed, job.pairs.margin_to_member[ccp, member])
                _expose(desk.exposure, first_ccp + ccp, owed, houses.margin[ccp, member])
            else:
                link = holdings + ccp - ccps
                store(desk.holdings, link, load(desk.holdings, link) + owed)
    for link in range(len(houses.link_margin)):
        value = load(desk.holdings, holdings + link)
        store(desk.holdings, holdings + link, 0)
        for end in range(2):
            value, margin = 0 - value, houses.link_margin[link]
            _expose(desk.exposure, first_ccp + houses.link_ends[link, end], value, margin)
            _expose(desk.exposure, first_ccp + ccps + 2 * link + end, value, margin)


@stage
def _record(job: Job, desk: Desk, begin: int, end: int) -> None:
    """Record the paths in lanes `begin` up to `end`."""
    wanted, sums = (lane_numbers() > begin - 1) & (lane_numbers() < end), desk.sums.by_party
    histogram, shared = desk.histogram, desk.shares_histogram
    for party in range(job.pairs.parties):
        for side in range(2):
            value = where(wanted, load(desk.exposure, (party, side)), 0)
            store(desk.exposure, (party, side), 0)
            wide, first, second = doubles(value), (party, side, 0), (party, side, 1)
            store(sums, first, load(sums, first) + wide)
            store(sums, second, fma(wide, wide, load(sums, second)))
            store(desk.bins, 0, bin_numbers(value, words(job.pairs.bin_base[party])))
            start, lanes = (job.bin_base.size + 2 * party + side) * BINS, lanes_set(value > 0)
            while lanes:
                index = start + desk.bins[lowest_bit(lanes)]
                if job.tilts.active:
                    count(histogram, shared, 2 * index, int(WEIGHT_UNIT))
                    count(histogram, shared, 2 * index + 1, int(SQUARE_UNIT))
                else:
                    count(histogram, shared, index, 1)
                lanes &= lanes - 1


@stage
def measure_exposures(job: Job, desk: Desk, first: int, begin: int, end: int) -> None:
    draws = desk.draws
    for p in range(begin // LANES * LANES, end, LANES):
        for factor in range(len(draws.factors)):
            store(draws.inputs, factor, load(draws.factors, (factor, p)))
        scale = load(draws.scale, p)
        _value_pairs(job, desk, first + p, scale)
        _value_accounts(job, desk, scale)
        _record(job, desk, begin - p, end - p)
