"""Exposures: draw every netting set, with the same draws as the losses, 64 paths at a time."""

from fastclear.kernels.job import PLAIN, Job
from fastclear.kernels.market.books import membership_of, shift_own_normals, survey_book
from fastclear.kernels.random.philox import PAIRS, philox2
from fastclear.kernels.random.variates import to_normals
from fastclear.kernels.tally.histogram import count
from fastclear.kernels.workspace import Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    doubles,
    fma,
    from_bits,
    load,
    load_wide,
    positive,
    store,
    where,
    wide_floats,
    wide_numbers,
)


@inline
def _expose(exposure: Array, party: int, value: Vector, held: float) -> None:
    before = 2 * party * WIDE
    after = (2 * party + 1) * WIDE
    store(exposure, before, load_wide(exposure, before) + positive(value))
    value -= held
    store(exposure, after, load_wide(exposure, after) + positive(value))


@stage
def _draw_pairs(job: Job, workspace: Workspace, path: int, buffer: int, key: int) -> None:
    pairs = job.pairs
    inputs = workspace.pair_inputs
    second = job.pairs.plane * WIDE
    first = len(workspace.draws.factors) * WIDE
    item = pairs.item
    begin = pairs.draw_start[buffer]
    end = pairs.draw_start[buffer + 1]
    for draw in range(begin, end):
        radius, angle = philox2(wide_numbers() + path, item[draw], key)
        store(inputs, first + (draw - begin) * WIDE, from_bits(radius))
        store(inputs, second + first + (draw - begin) * WIDE, from_bits(angle))
    to_normals(inputs, first, first + (end - begin) * WIDE, second)


@stage
def _value_pairs(job: Job, workspace: Workspace, buffer: int, scale: Vector) -> None:
    pairs = job.pairs
    inputs = workspace.pair_inputs
    exposure = workspace.exposure
    netting_set = pairs.set_start[pairs.pair_start[buffer]]
    term_input = pairs.term_input
    coefficient = pairs.coefficient
    term = pairs.term_start[netting_set]
    for pair in range(pairs.pair_start[buffer], pairs.pair_start[buffer + 1]):
        split = pairs.account_start[pair]
        stop = pairs.set_start[pair + 1]
        while netting_set < stop:
            owed = load_wide(inputs, term_input[term]) * coefficient[term]
            term += 1
            end = pairs.term_start[netting_set + 1]
            while term < end:
                owed = fma(load_wide(inputs, term_input[term]), coefficient[term], owed)
                term += 1
            debtor = pairs.debtor[netting_set]
            if netting_set < split:
                creditor = pairs.creditor[netting_set]
                _expose(exposure, creditor, owed * scale, pairs.margin[netting_set, 0])
                _expose(exposure, debtor, owed * (0 - scale), pairs.margin[netting_set, 1])
            else:
                store(
                    workspace.memberships, debtor, load_wide(workspace.memberships, debtor) + owed
                )
            netting_set += 1


@stage
def _value_book(job: Job, workspace: Workspace, first: int, p: int, membership: int) -> None:
    """Expose a member and a CCP to a membership's accounts, path by path."""
    ccp = job.pairs.account[membership]
    member = job.pairs.holder[membership]
    members = job.copula.members
    party = job.ccps.arrangement[ccp] * members + member
    exposure = workspace.exposure
    mine = 2 * WIDE * party
    theirs = 2 * WIDE * (members * len(job.bin_base) + ccp)
    for lane in range(WIDE):
        routed = workspace.memberships[membership, lane]
        workspace.memberships[membership, lane] = 0
        sums = survey_book(job, workspace, first, p + lane, membership_of(job, ccp, member), routed)
        exposure[mine + lane] += sums[0]
        exposure[mine + WIDE + lane] += sums[1]
        exposure[theirs + lane] += sums[2]
        exposure[theirs + WIDE + lane] += sums[3]


@stage
def _value_accounts(job: Job, workspace: Workspace, first: int, p: int, scale: Vector) -> None:
    pairs = job.pairs
    ccps = job.ccps
    members = job.copula.members
    ccp_count = len(ccps.arrangement)
    memberships = len(pairs.account)
    first_ccp = members * len(job.bin_base)
    for membership in range(memberships):
        owed = load_wide(workspace.memberships, membership)
        ccp = pairs.account[membership]
        store(workspace.memberships, membership, wide_floats(0))
        for factor in range(len(workspace.draws.factors)):
            move = load_wide(workspace.pair_inputs, factor * WIDE)
            owed = fma(move, pairs.loading[membership, factor], owed)
        if job.books.number[ccp] >= 0:
            store(workspace.memberships, membership, owed)
            _value_book(job, workspace, first, p, membership)
            continue
        owed = owed * scale
        member = pairs.holder[membership]
        if ccp < ccp_count:
            party = ccps.arrangement[ccp] * members + member
            _expose(workspace.exposure, party, 0 - owed, pairs.margin_to_member[ccp, member])
            _expose(workspace.exposure, first_ccp + ccp, owed, ccps.margin[ccp, member])
        else:
            link = memberships + ccp - ccp_count
            store(workspace.memberships, link, load_wide(workspace.memberships, link) + owed)
    for link in range(len(ccps.link_margin)):
        value = load_wide(workspace.memberships, memberships + link)
        store(workspace.memberships, memberships + link, wide_floats(0))
        for end in range(2):
            value = 0 - value
            margin = ccps.link_margin[link, 1 - end]
            _expose(workspace.exposure, first_ccp + ccps.link_ends[link, end], value, margin)
            _expose(workspace.exposure, first_ccp + ccp_count + 2 * link + end, value, margin)


@stage
def _record(job: Job, workspace: Workspace, begin: int, end: int) -> None:
    """Record the paths in lanes `begin` up to `end`."""
    sums = workspace.sums.by_party
    exposure = workspace.exposure
    wanted = (wide_numbers() > begin - 1) & (wide_numbers() < end)
    for row in range(2 * job.pairs.parties):
        if begin > 0 or end < WIDE:
            store(exposure, row * WIDE, where(wanted, load_wide(exposure, row * WIDE), 0))
        party = row >> 1
        side = row & 1
        first, second = load(sums, (party, side, 0)), load(sums, (party, side, 1))
        base = job.pairs.bin_base[party]
        for at in range(row * WIDE, (row + 1) * WIDE, LANES):
            value = load(exposure, at)
            store(exposure, at, 0)
            first += doubles(value)
            second = fma(doubles(value), doubles(value), second)
            count(job, workspace.counts, job.block, value, base, job.bin_base.size + row, 0)
        store(sums, (party, side, 0), first)
        store(sums, (party, side, 1), second)


@stage
def measure_exposures(job: Job, workspace: Workspace, first: int, begin: int, end: int) -> None:
    draws = workspace.draws
    key = workspace.draws.key[0] + PAIRS
    shift_own_normals(job, workspace, PLAIN)
    for p in range(begin // WIDE * WIDE, end, WIDE):
        for factor in range(len(draws.factors)):
            store(workspace.pair_inputs, factor * WIDE, load_wide(draws.factors, (factor, p)))
        scale = load_wide(draws.scale, p)
        for buffer in range(len(job.pairs.pair_start) - 1):
            _draw_pairs(job, workspace, first + p, buffer, key)
            _value_pairs(job, workspace, buffer, scale)
        _value_accounts(job, workspace, first, p, scale)
        _record(job, workspace, begin - p, end - p)
