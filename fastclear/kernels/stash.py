"""Value a block's defaults member by member, where the rows are too large for the cache.

In order of path, every row would come from memory. In this order a member's row comes once for all
its defaults. The few lanes that lose wait in a *stash*, and are added in order of path, so no
result depends on the order.
"""

from fastclear.kernels.claims import add_account, excess_of, touch
from fastclear.kernels.job import CHUNK, FIRST_MEMBER, TARGET, Job, PackedSets
from fastclear.kernels.netting import value_two_rows
from fastclear.kernels.rows import draw_one_member
from fastclear.kernels.workspace import (
    IN_PATH_ORDER,
    WHOLE,
    Batch,
    Workspace,
)
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.simd import (
    LANES,
    lane_numbers,
    lanes_set,
    load,
    lowest_bit,
    prefetch,
    store,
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
    for member in range(len(place)):
        place[member] = 0
    for default in range(defaults):
        place[draws.defaulter[default]] += 1
    for member in range(len(place)):
        place[member], listed = listed, listed + place[member]
    for default in range(defaults):
        member = draws.defaulter[default]
        row, place[member] = place[member], place[member] + 1
        late.path[row], late.member[row] = draws.default_path[default], member
        stash.default[row] = default


@inline
def _list_marked(packed: PackedSets, late: Batch, member: int, which: int) -> int:
    """List the claims of one of the two rows just valued, and count them."""
    first, end, claims = packed.set_start[member], packed.set_start[member + 1], 0
    for at in range(first, end, LANES):
        marks = load(late.marks, at - first) & 0xFFFF << 16 * which
        kept = (marks != 0) & (lane_numbers() < end - at)
        claims += store_kept(late.claim_set_block, claims, lane_numbers() + at, kept)
    return claims


@stage
def _put_away(job: Job, workspace: Workspace, row: int, which: int, claims: int, end: int) -> int:
    """Stash the claims just listed. Return the stash's new end."""
    late, stash, packed = workspace.late, workspace.stash, job.packed
    set_blocks, values, about = late.claim_set_block, late.values, packed.about
    targets, amounts, losing = stash.target, stash.amount, stash.losing
    scale, member = workspace.draws.scale[late.path[row]], late.member[row]
    offset, accounts = which - 2 * packed.set_start[member], packed.account_start[member]
    # In one loop with the next, each claim would wait for the last one's lanes.
    for claim in range(claims):
        set_block, place = set_blocks[claim], 2 * set_blocks[claim] + offset
        if set_block < accounts:
            excess = excess_of(packed, set_block, load(values, place), scale)
            store(values, place, excess)
            losing[claim] = lanes_set(excess > 0)
    stash.span[stash.default[row], 0] = end
    for claim in range(claims):
        set_block, place, lanes = set_blocks[claim], 2 * set_blocks[claim] + offset, losing[claim]
        if set_block >= accounts:
            targets[end], amounts[end], end = -1 - set_block, total(load(values, place)), end + 1
            continue
        arrangement, first = about[set_block, TARGET] << 16, about[set_block, FIRST_MEMBER]
        while lanes:
            lane, lanes = lowest_bit(lanes), lanes & (lanes - 1)
            creditor = first + lane
            if first < 0:
                creditor = packed.counterparty[about[set_block, CHUNK], lane]
            targets[end], amounts[end], end = arrangement + creditor, values[place, lane], end + 1
    stash.span[stash.default[row], 1] = end
    return end


@inline
def _has_twin(workspace: Workspace, begin: int, row: int, stop: int) -> bool:
    """Whether the batch has another row, which can be valued with this one."""
    late = workspace.late
    if row + 1 == stop:
        return False
    # The second row's factors must not overwrite the first's.
    gap = late.row_input[row + 1 - begin] - late.row_input[row - begin]
    return bool(gap >= LANES * len(workspace.draws.factors))


@stage
def stash_claims(job: Job, workspace: Workspace, first: int, defaults: int) -> bool:
    """Value all of a block's defaults, if that pays and their claims fit. Returns whether so."""
    late, stash, counters = workspace.late, workspace.stash, workspace.counters
    counters[IN_PATH_ORDER] = max(counters[IN_PATH_ORDER] - 1, 0)
    enough = defaults >= LEAST_DEFAULTS * job.copula.members
    if counters[IN_PATH_ORDER] or not enough or defaults > len(stash.default):
        return False
    _sort_defaults(workspace, defaults)
    row = begin = stop = end = 0
    own = 0, 0
    while row < defaults:
        if row == own[1]:
            own = row, stash.place[late.member[row]]
        if row == stop:
            coming = late.member[min(own[1], defaults - 1)]
            begin, stop = row, draw_one_member(job, workspace.draws, late, first, row, own, coming)
        rows = 1 + _has_twin(workspace, begin, row, stop)
        value_two_rows(job, workspace, begin, row, row + rows - 1)
        for which in range(rows):
            claims = _list_marked(job.packed, late, late.member[row], which)
            if end + LANES * claims > len(stash.target):
                counters[IN_PATH_ORDER] = _PAUSE
                return False
            end = _put_away(job, workspace, row + which, which, claims, end)
        row += rows
    return True


@stage
def add_stashed(job: Job, workspace: Workspace, first: int, default: int) -> bool:
    """`add_claim` for each of a default's claims."""
    stash, losses, draws = workspace.stash, workspace.losses, workspace.draws
    targets, amounts, span, borne = stash.target, stash.amount, stash.span, losses.bilateral
    coming = min(default + _AHEAD, len(span) - 1)
    for at in range(span[coming, 0], span[coming, 1] + LANES, LANES):
        prefetch(targets, at)
        prefetch(amounts, at)
    p, member = draws.default_path[default], draws.defaulter[default]
    at, end, lost = span[default, 0], span[default, 1], job.packed.loss_given_default[member]
    at_ccp, grouped = False, job.ccps.grouped
    while at < end and targets[at] >= 0:
        a, creditor, loss, at = targets[at] >> 16, targets[at] & 0xFFFF, amounts[at] * lost, at + 1
        borne[a, creditor] += loss
        touch(losses, creditor)
        if grouped:
            losses.by_group[WHOLE, a, job.ccps.leader[member]] += loss
    for account in range(at, end):
        at_ccp |= add_account(job, workspace, first, p, -1 - targets[account], amounts[account])
    return at_ccp
