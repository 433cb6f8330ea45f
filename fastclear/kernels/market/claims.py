"""Add what defaulters leave unpaid on their claims to a path's losses."""

from fastclear.kernels.job import CHUNK, FIRST_MEMBER, MEMBER, SOLE, TARGET, Job
from fastclear.kernels.market.books import close_out_book, membership_of
from fastclear.kernels.settle.unpaid import left_unpaid
from fastclear.kernels.workspace import SMOOTH, WHOLE, PathLosses, RowBuffer, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.records import Array
from fastclear.runtime.simd import Vector, doubles, lanes_set, load, lowest_bit, store, total


@inline
def claim_arrangement(job: Job, buffer: RowBuffer, claim: int) -> int:
    set_vector = buffer.claim_set_vector[claim]
    target = job.packed.target[set_vector]
    return target if job.packed.chunk[set_vector] >= 0 else job.ccps.arrangement[target]


@inline
def touch(losses: PathLosses, member: int) -> None:
    """Mark this member, and the rest of its 16, to be looked at when the path is recorded."""
    losses.touched[member >> 10] |= 1 << (member >> 4 & 63)


@inline
def _scatter(job: Job, workspace: Workspace, borne: Array, set_vector: int, loss: Vector) -> None:
    """Add each lane of a bilateral set vector's loss to what that lane's creditor bears."""
    packed = job.packed
    a = job.packed.about[set_vector, TARGET]
    at = packed.about[set_vector, FIRST_MEMBER]
    if at >= 0:
        store(borne, (a, at), load(borne, (a, at)) + loss)
        touch(workspace.losses, at)
        return
    if at <= SOLE:
        borne[a, SOLE - at] += total(loss)
        touch(workspace.losses, SOLE - at)
        return
    store(workspace.lanes, 0, loss)
    lanes = lanes_set(loss != 0)
    while lanes:
        lane = lowest_bit(lanes)
        lanes &= lanes - 1
        creditor = packed.counterparty[packed.about[set_vector, CHUNK], lane]
        borne[a, creditor] += workspace.lanes[0, lane]
        touch(workspace.losses, creditor)


@inline
def add_account(
    job: Job, workspace: Workspace, first: int, p: int, set_vector: int, value: float
) -> bool:
    """Add what an account owes, unscaled, to the path's losses. Returns whether its CCP loses."""
    packed = job.packed
    losses = workspace.losses
    member, ccp = packed.about[set_vector, MEMBER], packed.about[set_vector, TARGET]
    membership = membership_of(job, ccp, member)
    lost = packed.loss_given_default[member]
    if job.books.ccps and membership >= 0:
        unpaid = close_out_book(job, workspace, first, p, membership, value)
    else:
        unpaid = left_unpaid(value * workspace.draws.scale[p] - packed.resources[set_vector], lost)
    a = job.ccps.arrangement[ccp]
    losses.unpaid_at_ccp[ccp] += unpaid
    losses.unpaid[a] += unpaid
    if job.ccps.grouped:
        losses.by_group[WHOLE, a, job.ccps.leader[member]] += unpaid
    if job.most_causes:
        losses.left_by[a, member] += unpaid
    return unpaid > 0


@stage
def _plus_lanes(workspace: Workspace, unpaid: float, loss: Vector) -> float:
    """Lane by lane, as `stash.py` does, so that both give the same bits."""
    store(workspace.lanes, 0, loss)
    lanes = lanes_set(loss != 0)
    while lanes:
        unpaid += workspace.lanes[0, lowest_bit(lanes)]
        lanes &= lanes - 1
    return unpaid


@inline
def add_claim(job: Job, workspace: Workspace, buffer: RowBuffer, first: int, claim: int) -> bool:
    """Add a claim to the path's losses. Returns whether it leaves a CCP with a loss."""
    packed = job.packed
    losses = workspace.losses
    p = buffer.claim_path[claim]
    set_vector = buffer.claim_set_vector[claim]
    value = load(buffer.values, buffer.claim_place[claim])
    if packed.about[set_vector, CHUNK] < 0:
        return bool(add_account(job, workspace, first, p, set_vector, total(value)))
    member, a = packed.about[set_vector, MEMBER], packed.about[set_vector, TARGET]
    lost = packed.loss_given_default[member]
    excess = value * workspace.draws.scale[p] - load(packed.margin, set_vector)
    loss = left_unpaid(doubles(excess), lost)
    _scatter(job, workspace, losses.bilateral, set_vector, loss)
    if job.most_causes:
        losses.left_by[a, member] = _plus_lanes(workspace, losses.left_by[a, member], loss)
    if job.tilts.smooths:
        loss = doubles(load(buffer.expected, buffer.claim_place[claim])) * lost
        _scatter(job, workspace, losses.smoothed, set_vector, loss)
        if job.ccps.grouped:
            losses.by_group[SMOOTH, a, job.ccps.leader[member]] += total(loss)
    elif job.ccps.grouped:
        group = WHOLE, a, job.ccps.leader[member]
        losses.by_group[group] = _plus_lanes(workspace, losses.by_group[group], loss)
    return False
