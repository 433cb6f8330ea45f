"""Aimed sampling's entry points: survey the states, and settle paths by the engine's allocation."""

from fastclear.kernels.aimed.paths import draw_block, left_by, weigh_aims
from fastclear.kernels.aimed.records import (
    ALL_LOST,
    ANY_LOST,
    ASSESSED,
    BATCHES,
    BORNE,
    LEFT,
    TORN_UP,
    Aims,
    BatchSums,
    Block,
    Pool,
)
from fastclear.kernels.job import CAPITAL, FUND_MULTIPLE, GAINS_SHARE, CCPs
from fastclear.kernels.settle.allocation import allocate, passing, undo_allocation
from fastclear.kernels.workspace import (
    AMOUNT,
    CAPITAL_USE,
    GAINS,
    OWN_LOSS,
    REACHED,
    STAKE,
    UNCOVERED,
    PathLosses,
)
from fastclear.runtime.jit import inline, kernel, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import (
    LANES,
    WIDE,
    Vector,
    doubles,
    fma,
    load,
    load_wide,
    store,
    total,
    where,
    wide_floats,
)


@kernel
def survey(
    pool: Pool, aims: Aims, block: Block, states: Array, by_state: Array, by_aim: Array
) -> None:
    """Sum strength times probability over aims for each state, and over states for each aim.

    `states` is [(market, shrink, day, probability), state], for a multiple of 64 states.
    """
    for first in range(0, len(by_state), WIDE):
        for p in range(WIDE):
            block.market[p], block.shrink[p] = states[0, first + p], states[1, first + p]
            block.day[p] = int(states[2, first + p])
            block.weight[p] = states[3, first + p]
        weigh_aims(pool, aims, block)
        for p in range(WIDE):
            by_state[first + p] = block.mass[p]
        for aim in range(len(by_aim)):
            by_aim[aim] += total(doubles(load_wide(block.masses, aim)) * load_wide(block.weight, 0))


@inline
def _add(sums: Array, index: tuple[int, ...], amounts: Vector, weight: float) -> None:
    store(sums, index, fma(amounts, weight, load(sums, index)))


@stage
def _record_chances(
    pool: Pool,
    ccps: CCPs,
    losses: PathLosses,
    sums: BatchSums,
    batch: int,
    venue: int,
    weight: float,
) -> None:
    """Record the layers' use at one CCP, and how much of their contributions survivors lose."""
    ccp = pool.venue[venue]
    multiple = 0.0
    assessed = False
    stake, gains = losses.flow[ccp, STAKE], losses.flow[ccp, GAINS]
    for layer in range(ccps.layer_start[ccp], ccps.layer_start[ccp + 1]):
        use = losses.layer_use[layer]
        called = ccps.layers[layer, FUND_MULTIPLE]
        if use <= 0:
            continue
        sums.by_layer[batch, layer, REACHED] += weight
        sums.by_layer[batch, layer, AMOUNT] += weight * use
        sums.by_layer[batch, layer, CAPITAL_USE] += weight * losses.capital_use[layer]
        if called and stake > 0:
            others = ccps.layers[layer, CAPITAL] + ccps.layers[layer, GAINS_SHARE] * gains
            multiple += use / (stake + others / called)
            assessed |= not pool.prefunded[layer]
    if multiple <= 0:
        return
    all_lost = passing(ccps, ccp, stake, multiple * stake) == 0
    for at in range(0, len(losses.alive), LANES):
        alive = load(losses.alive, at)
        _add(sums.by_membership, (batch, venue, ANY_LOST, at), alive, weight)
        if all_lost:
            _add(sums.by_membership, (batch, venue, ALL_LOST, at), alive, weight)
        if assessed:
            _add(sums.by_membership, (batch, venue, ASSESSED, at), alive, weight)


@stage
def _tear_up(
    pool: Pool, losses: PathLosses, sums: BatchSums, batch: int, row: int, venue: int, amount: float
) -> None:
    """Share an amount among a CCP's survivors, pro rata to their risk."""
    risk = doubles(0)
    for at in range(0, len(losses.alive), LANES):
        risk = fma(load(pool.risk, (venue, at)), load(losses.alive, at), risk)
    if total(risk) <= 0:
        return
    for at in range(0, len(losses.alive), LANES):
        share = load(pool.risk, (venue, at)) * load(losses.alive, at)
        _add(sums.by_member, (batch, row, TORN_UP, at), share, amount / total(risk))


@stage
def _record(
    pool: Pool, ccps: CCPs, losses: PathLosses, sums: BatchSums, batch: int, row: int, weight: float
) -> None:
    """Add a settled path to the sums of the pool's arrangement number `row`."""
    a = pool.arrangements[row]
    for line in range(ccps.line_start[a], ccps.line_start[a + 1]):
        if not losses.line_used[line]:
            continue
        for at in range(0, len(losses.alive), LANES):
            share = load(losses.shared, (line, at))
            _add(sums.by_member, (batch, row, BORNE, at), share, weight)
            _add(sums.by_line, (batch, line, at), share, weight)
        losses.line_used[line] = False
    for link in range(ccps.link_start[a], ccps.link_start[a + 1]):
        for end in range(2):
            if losses.link_loss[link, end] > 0:
                sums.by_link[batch, link, end, REACHED] += weight
                sums.by_link[batch, link, end, AMOUNT] += weight * losses.link_loss[link, end]
    for venue in range(len(pool.risk)):
        ccp = pool.venue[venue]
        if ccps.arrangement[ccp] != a:
            continue
        own, uncovered = losses.unpaid_at_ccp[ccp], losses.uncovered[ccp]
        if own > 0:
            sums.by_ccp[batch, ccp, OWN_LOSS, AMOUNT] += weight * own
            sums.by_ccp[batch, ccp, OWN_LOSS, REACHED] += weight
        _record_chances(pool, ccps, losses, sums, batch, venue, weight)
        if uncovered > 0:
            sums.by_ccp[batch, ccp, UNCOVERED, AMOUNT] += weight * uncovered
            sums.by_ccp[batch, ccp, UNCOVERED, REACHED] += weight
            _tear_up(pool, losses, sums, batch, row, venue, weight * uncovered)


@stage
def _settle(
    pool: Pool, ccps: CCPs, block: Block, losses: PathLosses, sums: BatchSums, batch: int, p: int
) -> None:
    members = len(pool.group)
    unpaid = 0.0
    all_valued = False
    for venue in range(len(block.unpaid)):
        losses.unpaid_at_ccp[pool.venue[venue]] = block.unpaid[venue, p]
        unpaid += block.unpaid[venue, p]
    if unpaid <= 0:
        return
    for member in range(members):
        losses.alive[member] = block.survives[pool.group[member], p]
    for row in range(len(pool.arrangements)):
        while not allocate(ccps, losses, pool.arrangements[row], all_valued):
            for venue in range(len(pool.venue)):
                first = pool.first_membership[venue]
                for member in range(members):
                    losses.owed[pool.venue[venue], member] = -block.gains[first + member, p]
            all_valued = True
        _record(pool, ccps, losses, sums, batch, row, block.weight[p])
        undo_allocation(ccps, losses, pool.arrangements[row])


@stage
def _add_up_unpaid(pool: Pool, block: Block, sums: BatchSums, batch: int) -> None:
    """At each CCP: over the members for each path, and over the paths for each member."""
    for venue in range(len(block.unpaid)):
        unpaid = doubles(wide_floats(0))
        for member in range(len(pool.group)):
            left = left_by(pool, block, venue, member)
            unpaid += left
            weighted = where(left > 0, left * load_wide(block.weight, 0), 0)
            sums.by_membership[batch, venue, LEFT, member] += total(weighted)
        store(block.unpaid, venue, unpaid)


@kernel
def run_batches(
    pool: Pool,
    aims: Aims,
    ccps: CCPs,
    block: Block,
    losses: PathLosses,
    sums: BatchSums,
    first_batch: int,
    first_round: int,
    rounds: int,
) -> None:
    """Fill `sums` for the batches from `first_batch`. A round is one block of paths for each."""
    for batch in range(len(sums.by_ccp)):
        for round in range(first_round, first_round + rounds):
            draw_block(pool, aims, block, round * BATCHES + first_batch + batch)
            _add_up_unpaid(pool, block, sums, batch)
            for p in range(WIDE):
                _settle(pool, ccps, block, losses, sums, batch, p)
