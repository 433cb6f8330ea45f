"""Write one settled path's rows: who loses what, and who leaves what unpaid."""

from fastclear.kernels.job import Job
from fastclear.kernels.workspace import WHOLE, Workspace
from fastclear.runtime.jit import inline, stage
from fastclear.runtime.simd import LANES, lowest_bit, prefetch


@inline
def stream_losses(
    workspace: Workspace, path: int, weight: float, a: int, at: int, lanes: int
) -> None:
    """Write the losses of 16 members, which have been put down in `workspace.lanes`."""
    rows = workspace.rows
    row = rows.count[0]
    amounts = workspace.lanes
    paths, arrangements, members = rows.path, rows.arrangement, rows.member
    losses, weights = rows.amounts, rows.weight
    # The CPU cannot foresee whether a lane has a loss. So the first row is written regardless, in
    # the room kept for these members, and counts only if one has.
    while True:
        lane = lowest_bit(lanes | 1 << (LANES - 1))
        paths[row] = path
        arrangements[row] = a
        members[row] = at + lane
        weights[row] = weight
        losses[0, row], losses[1, row] = amounts[0, lane], amounts[1, lane]
        row += int(lanes != 0)
        lanes &= lanes - 1
        if not lanes:
            break
    rows.count[0] = row
    # A store that misses the cache holds up all later ones.
    prefetch(paths, row + 32)
    prefetch(weights, row + 32)
    prefetch(losses, row + 32)
    prefetch(losses, len(paths) + row + 32)
    prefetch(members, row + 64)
    prefetch(arrangements, row + 64)


@inline
def _stream_cause(workspace: Workspace, first: int, p: int, a: int, member: int) -> None:
    unpaid = workspace.losses.left_by[a, member]
    workspace.losses.left_by[a, member] = 0
    weight = workspace.draws.weight[WHOLE, p]
    if unpaid > 0 and weight > 0:
        rows = workspace.causes
        row = rows.count[0]
        rows.path[row] = first + p
        rows.arrangement[row] = a
        rows.member[row] = member
        rows.amounts[0, row] = unpaid
        rows.weight[row] = weight
        rows.count[0] = row + 1


@stage
def stream_causes(job: Job, workspace: Workspace, first: int, p: int, a: int) -> None:
    """Write what each defaulter leaves unpaid in one arrangement, and clear it."""
    draws = workspace.draws
    # Those who fail by contagion are not among the defaults that were drawn.
    if workspace.losses.later_rounds[a, 0]:
        for member in range(job.copula.members):
            _stream_cause(workspace, first, p, a, member)
        return
    end = draws.last_default[p] + 1
    for default in range(end - draws.defaults[p], end):
        _stream_cause(workspace, first, p, a, draws.defaulter[default])
