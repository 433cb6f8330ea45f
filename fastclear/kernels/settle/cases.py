"""Settle one valued day for many choices of defaulters, with links and contagion."""

from dataclasses import dataclass

from fastclear.kernels.job import CAPITAL, FUND_MULTIPLE, GAINS_SHARE, CCPs
from fastclear.kernels.settle.allocation import (
    allocate,
    spread_contagion,
    sum_weights,
    undo_allocation,
)
from fastclear.kernels.workspace import GAINS, STAKE, PathLosses
from fastclear.runtime.jit import kernel, stage
from fastclear.runtime.records import Array, Record

# The steps of a round of allocation, besides one for each member at each CCP.
_STEPS_A_ROUND = 100


@dataclass(frozen=True, eq=False)
class Cases(Record):
    """Who defaults in each case and what that costs, in one arrangement and after contagion."""

    groups: Array  # [case, place]
    leader: Array  # [group]
    charges: Array  # [ccp, member]: what its default leaves unpaid there
    claim_start: Array  # [member + 1]: likewise on bilateral sets
    creditor: Array  # [claim]
    claim: Array  # [claim]
    prefunded_parts: Array  # [ccp, CAPITAL to GAINS_SHARE]: summed over its prefunded layers
    called: Array  # [layer of any arrangement]: whether it is of a waterfall, and not prefunded
    # The kernel fills these.
    unpaid: Array  # [ccp, case]: by its own defaulters
    from_links: Array  # [ccp, case]
    prefunded: Array  # [ccp, case]: what those layers hold after the defaults
    beyond_prefunded: Array  # [case]: called or uncovered, at all CCPs
    unpaid_bilaterally: Array  # [case]
    toppled: Array  # [case]


@stage
def _default(ccps: CCPs, losses: PathLosses, a: int, cases: Cases, case: int, member: int) -> int:
    """Add what a member leaves unpaid. Returns the number of its creditors."""
    losses.alive[member] = 0
    for c in range(len(cases.charges)):
        losses.unpaid_at_ccp[ccps.ccp_start[a] + c] += cases.charges[c, member]
    start = cases.claim_start[member]
    stop = cases.claim_start[member + 1]
    unpaid = 0.0
    for at in range(start, stop):
        losses.bilateral[a, cases.creditor[at]] += cases.claim[at]
        unpaid += cases.claim[at]
    cases.unpaid_bilaterally[case] += unpaid
    return int(stop - start)


@stage
def _settle(ccps: CCPs, losses: PathLosses, a: int, cases: Cases, case: int) -> int:
    """Allocate afresh after each round of defaults, until nobody follows. Returns the steps."""
    members = len(losses.alive)
    steps = 0
    for member in range(members):
        losses.alive[member] = 1
        losses.bilateral[a, member] = 0
        losses.contagion_round[a, member] = 0
    for ccp in range(ccps.ccp_start[a], ccps.ccp_start[a + 1]):
        losses.unpaid_at_ccp[ccp] = 0
    for place in range(cases.groups.shape[1]):
        member = cases.leader[cases.groups[case, place]]
        while losses.alive[member]:
            steps += _default(ccps, losses, a, cases, case, member)
            member = ccps.next_in_group[member]
    round = 0
    while True:
        round += 1
        steps += _STEPS_A_ROUND + members * (1 + len(cases.charges))
        undo_allocation(ccps, losses, a)
        allocate(ccps, losses, a, True)
        if not ccps.contagious or not spread_contagion(ccps, losses, a, round):
            return steps
        for member in range(members):
            if losses.contagion_round[a, member] == round:
                steps += _default(ccps, losses, a, cases, case, member)
                cases.toppled[case] += 1


@stage
def _record(ccps: CCPs, losses: PathLosses, a: int, cases: Cases, case: int) -> None:
    first = ccps.ccp_start[a]
    for ccp in range(first, ccps.ccp_start[a + 1]):
        c = ccp - first
        cases.unpaid[c, case] = losses.unpaid_at_ccp[ccp]
        held = cases.prefunded_parts[c, CAPITAL]
        held += cases.prefunded_parts[c, FUND_MULTIPLE] * sum_weights(ccps, losses, ccp, STAKE)
        if cases.prefunded_parts[c, GAINS_SHARE] > 0:
            held += cases.prefunded_parts[c, GAINS_SHARE] * sum_weights(ccps, losses, ccp, GAINS)
        cases.prefunded[c, case] = held
        cases.beyond_prefunded[case] += losses.uncovered[ccp]
        for layer in range(ccps.layer_start[ccp], ccps.layer_start[ccp + 1]):
            if cases.called[layer]:
                cases.beyond_prefunded[case] += losses.layer_use[layer]
    for link in range(ccps.link_start[a], ccps.link_start[a + 1]):
        for end in range(2):
            cases.from_links[ccps.link_ends[link, end] - first, case] += losses.link_loss[link, end]


@kernel
def settle_cases(ccps: CCPs, losses: PathLosses, a: int, cases: Cases, steps: float) -> float:
    """Returns what is left of `steps`, and stops short once that is negative.

    `losses` must hold what every member owes. It is left as the last case leaves it.
    """
    for case in range(len(cases.groups)):
        steps -= _settle(ccps, losses, a, cases, case)
        if steps < 0:
            break
        _record(ccps, losses, a, cases, case)
    return steps
