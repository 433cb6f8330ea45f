"""Value a block's defaults member by member, where the rows are too large for the cache.

In order of path, every row would come from memory. In this order a member's row comes once for all
its defaults. The few lanes that lose wait in a *stash*, and are added in order of path, so no
result depends on the order.
"""

import numpy as np

from fastclear.kernels.allocation import touch
from fastclear.kernels.claims import add_account, excess_of
from fastclear.kernels.job import CHUNK, FIRST_MEMBER, TARGET, Job
from fastclear.kernels.netting import value_sorted_rows
from fastclear.kernels.rows import draw_rows
from fastclear.kernels.workspace import (
    CLAIMS_END,
    CLAIMS_START,
    IN_PATH_ORDER,
    LOSSES_END,
    LOSSES_START,
    WHOLE,
    Workspace,
)
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.simd import (
    LANES,
    doubles,
    lane_numbers,
    load,
    prefetch,
    total,
)

# With fewer defaults for each member in a block, the stash costs more than it saves.
LEAST_DEFAULTS = 2
# Blocks to take in order of path, after one whose claims did not fit.
_PAUSE = 16
# How many defaults ahead the stash is fetched.
_AHEAD = 6


@stage
def _sort_defaults(workspace: Workspace, defaults: int) -> None:
    """List the defaults in the late batch, in order of member."""
    draws, late, stash, listed = workspace.draws, workspace.late, workspace.stash, 0
    place = stash.place
    for default in range(defaults):
        place[draws.defaulter[default]] += 1
    for member in range(len(place)):
        place[member], listed = listed, listed + place[member]
    for default in range(defaults):
        member = draws.defaulter[default]
        row, place[member] = place[member], place[member] + 1
        late.path[row], late.member[row] = draws.default_path[default], member
        stash.default[row] = default
    for member in range(len(place)):
        place[member] = 0


@stage
def _put_away(
    job: Job, workspace: Workspace, rows: tuple[int, int], claims: int, at: int, end: int
) -> int:
    """Stash these rows' claims from `at` on, and their losses from `end`. Return the new end."""
    late, stash, packed, claim = workspace.late, workspace.stash, job.packed, 0
    set_blocks, places = late.claim_set_block, late.claim_value
    values, marks = late.values, late.marks
    about, targets, amounts = packed.about, stash.target, stash.amount
    creditors, excesses = stash.creditor, stash.excess
    for row in range(rows[0], rows[1]):
        default, scale = stash.default[row], workspace.draws.scale[late.path[row]]
        lost = packed.loss_given_default[late.member[row]]
        stash.span[default, CLAIMS_START], stash.span[default, LOSSES_START] = at + claim, end
        while claim < claims and marks[places[claim]] >> 16 == row - rows[0]:
            set_block, value = set_blocks[claim], load(values, places[claim])
            if about[set_block, CHUNK] < 0:
                targets[at + claim], amounts[at + claim] = -1 - set_block, total(value)
            else:
                a, excess = about[set_block, TARGET], excess_of(packed, set_block, value, scale)
                targets[at + claim], amounts[at + claim] = a, total(doubles(excess) * lost)
                creditor = lane_numbers() + about[set_block, FIRST_MEMBER]
                if about[set_block, FIRST_MEMBER] < 0:
                    creditor = load(packed.counterparty, about[set_block, CHUNK])
                store_kept(creditors, end, creditor + (a << 16), excess > 0)
                end += store_kept(excesses, end, excess, excess > 0)
            claim += 1
        stash.span[default, CLAIMS_END], stash.span[default, LOSSES_END] = at + claim, end
    return end


@stage
def stash_claims(job: Job, workspace: Workspace, first: int, defaults: int) -> bool:
    """Value all of a block's defaults, if that pays and their claims fit. Returns whether so."""
    late, stash, counters = workspace.late, workspace.stash, workspace.counters
    counters[IN_PATH_ORDER] = max(counters[IN_PATH_ORDER] - 1, 0)
    enough = defaults >= LEAST_DEFAULTS * job.copula.members
    if counters[IN_PATH_ORDER] or not enough or defaults > len(stash.default):
        return False
    _sort_defaults(workspace, defaults)
    row = stashed = losses = 0
    while row < defaults:
        stop = draw_rows(job, workspace.draws, late, first, row, defaults)
        claims = value_sorted_rows(job, workspace, late, row, stop)
        if stashed + claims > len(stash.target) or losses + LANES * claims > len(stash.excess):
            counters[IN_PATH_ORDER] = _PAUSE
            return False
        losses = _put_away(job, workspace, (row, stop), claims, stashed, losses)
        row, stashed = stop, stashed + claims
    return True


@inline
def _fetch_stashed(workspace: Workspace, default: int) -> None:
    stash, span = workspace.stash, workspace.stash.span
    for claim in range(span[default, CLAIMS_START], span[default, CLAIMS_END] + LANES, LANES):
        prefetch(stash.target, claim)
        prefetch(stash.amount, claim)
        prefetch(stash.amount, claim + LANES // 2)
    for loss in range(span[default, LOSSES_START], span[default, LOSSES_END] + LANES, LANES):
        prefetch(stash.creditor, loss)
        prefetch(stash.excess, loss)


@inline
def _add_arrangement(job: Job, workspace: Workspace, member: int, begin: int, end: int) -> int:
    """Add up what a run of claims in one arrangement leaves unpaid. Returns the run's end."""
    losses, targets, amounts = workspace.losses, workspace.stash.target, workspace.stash.amount
    a, stop = targets[begin], begin
    unpaid = losses.unpaid[a]
    while stop < end and targets[stop] == a:
        unpaid, stop = unpaid + amounts[stop], stop + 1
    losses.unpaid[a] = unpaid
    for claim in range(begin, stop * job.ccps.grouped):
        losses.by_group[WHOLE, a, job.ccps.leader[member]] += amounts[claim]
    return stop


@stage
def add_stashed(job: Job, workspace: Workspace, first: int, default: int) -> bool:
    """`add_claim` for each of a default's claims."""
    stash, losses, draws = workspace.stash, workspace.losses, workspace.draws
    p, member, span = draws.default_path[default], draws.defaulter[default], stash.span
    _fetch_stashed(workspace, min(default + _AHEAD, len(span) - 1))
    claim, end, at_ccp = span[default, CLAIMS_START], span[default, CLAIMS_END], False
    while claim < end and stash.target[claim] >= 0:
        claim = _add_arrangement(job, workspace, member, claim, end)
    for account in range(claim, end):
        set_block, value = -1 - stash.target[account], np.float32(stash.amount[account])
        at_ccp |= add_account(job, workspace, first, p, set_block, value)
    creditors, excesses, borne = stash.creditor, stash.excess, losses.bilateral
    lost = job.packed.loss_given_default[member]
    for loss in range(span[default, LOSSES_START], span[default, LOSSES_END]):
        a, creditor = creditors[loss] >> 16, creditors[loss] & 0xFFFF
        borne[a, creditor] += excesses[loss] * lost
        touch(losses, creditor)
    return at_ccp
