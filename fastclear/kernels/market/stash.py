"""Value a block's defaults member by member, where the rows are too large for the cache.

In order of path, every row would come from memory. In this order a member's row comes once for all
its defaults. The few lanes that lose wait in a *stash*, and are added in order of path, so no
result depends on the order.
"""

from fastclear.kernels.job import CHUNK, FIRST_MEMBER, TARGET, TOGETHER, Job, PackedSets
from fastclear.kernels.market.claims import add_account, touch
from fastclear.kernels.market.netting import value_together
from fastclear.kernels.market.rows import draw_rows, draw_together
from fastclear.kernels.settle.unpaid import left_unpaid
from fastclear.kernels.workspace import IN_PATH_ORDER, WHOLE, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.packing import store_kept
from fastclear.runtime.simd import LANES, lane_numbers, load, prefetch, total

# With fewer defaults for each member in a block, the stash costs more than it saves.
LEAST_DEFAULTS = 2
# Blocks to take in order of path, after one whose claims did not fit.
_PAUSE = 16
# How many defaults ahead the stash is fetched.
_AHEAD = 6
_FULL = -1


@stage
def _sort_defaults(workspace: Workspace, defaults: int) -> None:
    """List the defaults in the late buffer, in order of member."""
    draws = workspace.draws
    late = workspace.late
    stash = workspace.stash
    next_row = stash.next_row
    listed = 0
    for member in range(len(next_row)):
        next_row[member] = 0
    for default in range(defaults):
        next_row[draws.defaulter[default]] += 1
    for member in range(len(next_row)):
        own = next_row[member]
        next_row[member] = listed
        listed += own
    for default in range(defaults):
        member = draws.defaulter[default]
        row = next_row[member]
        next_row[member] += 1
        late.path[row] = draws.default_path[default]
        late.member[row] = member
        stash.default[row] = default


@inline
def _list_marked(packed: PackedSets, workspace: Workspace, member: int, which: int) -> int:
    """List the bilateral claims of one of the rows just valued, and count them."""
    first = packed.set_start[member]
    end = packed.account_start[member]
    claims = 0
    marks = workspace.stash.marks
    listed = workspace.late.claim_set_vector
    for at in range(first, end, LANES):
        kept = (load(marks, at - first) & 0xFFFF << 16 * which != 0) & (lane_numbers() < end - at)
        claims += store_kept(listed, claims, lane_numbers() + at, kept)
    return claims


@stage
def _put_away(job: Job, workspace: Workspace, row: int, which: int, width: int, end: int) -> int:
    """Stash the claims of number `which` of `width` rows just valued. Return the end, or _FULL."""
    late = workspace.late
    stash = workspace.stash
    packed = job.packed
    set_vectors = late.claim_set_vector
    values = late.values
    about = packed.about
    targets = stash.target
    amounts = stash.amount
    margin = packed.margin
    scale = workspace.draws.scale[late.path[row]]
    member = late.member[row]
    claims = _list_marked(packed, workspace, member, which)
    accounts = range(packed.account_start[member], packed.set_start[member + 1])
    if end + LANES * claims + len(accounts) > len(targets):
        return _FULL
    offset = which - width * packed.set_start[member]
    stash.span[stash.default[row], 0] = end
    for claim in range(claims):
        set_vector = set_vectors[claim]
        excess = load(values, width * set_vector + offset) * scale - load(margin, set_vector)
        creditors = lane_numbers() + about[set_vector, FIRST_MEMBER]
        if about[set_vector, FIRST_MEMBER] < 0:
            creditors = load(packed.counterparty, about[set_vector, CHUNK])
        store_kept(targets, end, creditors + (about[set_vector, TARGET] << 16), excess > 0)
        end += store_kept(amounts, end, excess, excess > 0)
        prefetch(targets, end + 4 * LANES)
        prefetch(amounts, end + 4 * LANES)
    for set_vector in accounts:
        value = total(load(values, width * set_vector + offset))
        targets[end] = -1 - set_vector
        amounts[end] = value
        if value * scale > packed.resources[set_vector]:
            end += 1
    stash.span[stash.default[row], 1] = end
    return end


@stage
def stash_claims(job: Job, workspace: Workspace, first: int, defaults: int) -> bool:
    """Value all of a block's defaults, if that pays and their claims fit. Returns whether so."""
    packed = job.packed
    late = workspace.late
    counters = workspace.counters
    counters[IN_PATH_ORDER] = max(counters[IN_PATH_ORDER] - 1, 0)
    enough = defaults >= LEAST_DEFAULTS * job.copula.members
    if counters[IN_PATH_ORDER] or not enough or defaults > len(workspace.stash.default):
        return False
    _sort_defaults(workspace, defaults)
    row = 0
    end = 0
    while row < defaults:
        member = late.member[row]
        stop = workspace.stash.next_row[member]
        draws = packed.draw_start[member + 1] - packed.draw_start[member]
        # A row's factors lie as far apart as its draws, and must not overwrite the next row's.
        together = TOGETHER if draws >= max(len(workspace.draws.factors), 1) else 1
        # Where the coefficients of the next member's row start.
        coming = packed.row_recipe[late.member[min(stop, defaults - 1)]]
        ahead = packed.recipe[min(coming + 1, len(packed.recipe) - 1)]
        # Spread its terms, which are most of its steps, evenly over this member's draws.
        steps = packed.row_recipe[member + 1] - packed.row_recipe[member]
        fetches = 1 + steps // (2 * max(draws * ((stop - row) // TOGETHER), 1))
        while row < stop:
            rows = min(together, stop - row)
            if rows == TOGETHER:
                draw_together(job, workspace.draws, late, first, row, ahead, fetches)
                ahead += fetches * LANES * draws
            else:
                draw_rows(job, workspace.draws, late, first, row, row + rows)
            gap = LANES * draws
            width = TOGETHER if rows > 2 else 2
            if width == TOGETHER:
                value_together(job, workspace, row, rows, (0, gap, 2 * gap, 3 * gap))
            else:
                value_together(job, workspace, row, rows, (0, gap))
            for which in range(rows):
                end = _put_away(job, workspace, row + which, which, width, end)
                if end == _FULL:
                    counters[IN_PATH_ORDER] = _PAUSE
                    return False
            row += rows
    return True


@stage
def add_stashed(job: Job, workspace: Workspace, first: int, default: int) -> bool:
    """`add_claim` for each of a default's claims."""
    stash = workspace.stash
    losses = workspace.losses
    draws = workspace.draws
    targets = stash.target
    amounts = stash.amount
    span = stash.span
    borne = losses.bilateral
    coming = min(default + _AHEAD, len(span) - 1)
    for at in range(span[coming, 0], span[coming, 1] + LANES, LANES):
        prefetch(targets, at)
        prefetch(amounts, at)
    p, member = draws.default_path[default], draws.defaulter[default]
    at = span[default, 0]
    end = span[default, 1]
    lost = job.packed.loss_given_default[member]
    at_ccp = False
    grouped = job.ccps.grouped
    has_causes = job.most_causes > 0
    while at < end and targets[at] >= 0:
        a = targets[at] >> 16
        creditor = targets[at] & 0xFFFF
        loss = left_unpaid(amounts[at], lost)
        at += 1
        borne[a, creditor] += loss
        touch(losses, creditor)
        if grouped:
            losses.by_group[WHOLE, a, job.ccps.leader[member]] += loss
        if has_causes:
            losses.left_by[a, member] += loss
    for account in range(at, end):
        at_ccp |= add_account(job, workspace, first, p, -1 - targets[account], amounts[account])
    return at_ccp
