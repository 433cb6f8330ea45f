"""What a defaulter leaves unpaid: the one statement of that rule outside the kernels."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastclear.plan.history import blocks
from fastclear.plan.kept import kept
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.plan.ties import TIE, past_ties


class CloseOut(NamedTuple):
    """How a defaulter's debt is met. The four parts sum to the debt."""

    margin_used: Floats
    contribution_used: Floats
    recovered: Floats
    unpaid: Floats


def close_out(
    owed: Floats, margin: Floats, contribution: Floats | float, loss_given_default: Floats
) -> CloseOut:
    """Meet each debt from margin, then the defaulter's own contribution, then its estate.

    The arguments broadcast. A negative debt is a gain, of which every part is zero.
    """
    excess = owed - margin - contribution
    beyond = np.where(excess > TIE * (margin + contribution), excess, 0.0)
    unpaid = beyond * loss_given_default
    return CloseOut(
        np.clip(owed, 0, margin), np.clip(owed - margin, 0, contribution), beyond - unpaid, unpaid
    )


def unpaid_at(plan: Plan, ccp: CCPPlan, owed: Floats, times: float = 1.0) -> Floats:
    """What each member's default leaves unpaid of `times * owed`, [account] or [account, day]."""
    excess = ccp.accounts.beyond_margin(owed, ccp.sets.margin, times).T - ccp.contribution
    size = ccp.sets.margin[: ccp.accounts.members] + ccp.contribution + ccp.risk
    return (past_ties(excess.T, size).T * plan.loss_given_default).T


@kept
def unpaid_by_day(plan: Plan, ccp: CCPPlan) -> Floats:
    """[member, day]: what each default leaves unpaid on each day of the history."""
    return np.hstack([unpaid_at(plan, ccp, gains, -1) for gains in _by_day(plan, ccp)])


@kept
def gains_by_day(plan: Plan, ccp: CCPPlan) -> Floats:
    """[member, day]: what a haircut could take."""
    return np.hstack([ccp.accounts.by_member(np.maximum(x, 0)) for x in _by_day(plan, ccp)])


def _by_day(plan: Plan, ccp: CCPPlan) -> Iterator[Floats]:
    assert plan.history is not None
    for days in blocks(len(plan.history.days), ccp.sets.count):
        yield plan.history.changes(ccp.sets, days=days)
