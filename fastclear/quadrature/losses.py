"""Expected losses in each arrangement of a plan, as arrays. What has no exact form is NaN."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fastclear.errors import listing
from fastclear.estimate import Estimate
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags
from fastclear.quadrature.debts import MOST_CLAIMS, Debts, find_debts, has_no_form, summed
from fastclear.quadrature.factors import Factors

UNKNOWN = Estimate(np.array(np.nan), np.array(np.nan))
NOTHING = Estimate(np.array(0.0))


@dataclass
class CCPLoss:
    """What members leave `unpaid` at a CCP, their `shares` of it, and what nobody bears.

    `reason` says why some of these are unknown.
    """

    unpaid: Estimate
    shares: Estimate
    uncovered: Estimate = UNKNOWN
    reason: str | None = None

    @property
    def own(self) -> Estimate:
        """The CCP's loss on all its own defaulters."""
        return self.unpaid.total()


@dataclass
class Loss:
    """One arrangement's expected losses, by member.

    `bilateral` is what a member loses, `unpaid` what it leaves unpaid on bilateral sets, and
    `on_survival` the part of `bilateral` from paths that it survives, which have the chance
    `survival`.
    """

    bilateral: Estimate
    unpaid: Estimate
    on_survival: Estimate
    survival: Estimate
    ccps: list[CCPLoss] = field(default_factory=list)

    @property
    def shared(self) -> Estimate:
        """Through CCPs, which charge survivors only."""
        total = self.bilateral * 0.0  # NaN where nothing is known
        for ccp in self.ccps:
            total = total + ccp.shares
        return total

    @property
    def members(self) -> Estimate:
        return self.bilateral + self.shared

    @property
    def if_survives(self) -> Estimate:
        """The mean given that the member survives; NaN for one that cannot."""
        value, error = self.on_survival + self.shared
        chance = np.where(self.survival.value > 0, self.survival.value, np.nan)
        return Estimate(value / chance, (error + value * self.survival.error / chance) / chance)


def expected_losses(
    plan: Plan,
    tolerance: float | None = None,
    *,
    shares: bool = True,
    survivors: bool = True,
    uncovered: bool = True,
) -> list[Loss]:
    """The `Loss` of each arrangement.

    With a `tolerance`, integrals over several members' defaults stop at that relative error, which
    is many times quicker, and keep to one thread. `shares=False` skips shares of a loss pro rata,
    `uncovered=False` what is left of it, and `survivors=False` `on_survival`. Each is then NaN, as
    all is under contagion.
    """
    if plan.scenario.contagion is not None:
        return [unknown_loss(plan, arrangement) for arrangement in plan.arrangements]
    factors = Factors(plan)
    # The arrangements of a sweep share their bilateral sets, whose integrals are the longest.
    distinct = list({id(each.bilateral): each for each in plan.arrangements}.values())
    debts = find_debts(plan, factors, distinct, tolerance)
    survival = factors.survival_chance().at(plan.group)
    bilateral = {}
    # What depends on several defaults: the figure's holder and name, and what its task is made of.
    wanted: list[tuple[Loss | CCPLoss, str, Debts, np.ndarray]] = []
    for each, owed in zip(distinct, debts, strict=False):
        creditor = np.append(each.first, each.second)
        lost = summed(owed.expected, creditor, len(plan.members))
        left = summed(owed.expected, owed.debtor, len(plan.members))
        bilateral[id(each.bilateral)] = loss = Loss(lost, left, _unknown(lost.value > 0), survival)
        has_integral = len(creditor) <= MOST_CLAIMS and not plan.sectors.names
        if survivors and has_integral and lost.value.any():
            wanted.append((loss, "on_survival", owed, creditor))
    at_ccps = {}
    for ccp, owed in zip(plan.ccps, debts[len(distinct) :], strict=True):
        at_ccps[ccp] = at_ccp = _ccp_loss(plan, ccp, owed)
        if shares and not at_ccp.reason and np.isnan(at_ccp.uncovered.value):
            wanted.append((at_ccp, "shares", owed, ccp.stake))
            if uncovered:
                wanted.append((at_ccp, "uncovered", owed, ccp.stake))
    if wanted:
        # These load Numba, which all else here does without.
        from fastclear.quadrature import sharing, states

        makers: dict[str, Callable[..., states.Task]] = {
            "on_survival": sharing.survivors_task,
            "shares": partial(sharing.shares_task, tolerance=tolerance),
            "uncovered": sharing.uncovered_task,
        }
        tasks = [makers[name](owed, plan.group, by) for _, name, owed, by in wanted]
        means = states.means(factors, tasks, tolerance)
        for (holder, name, _, _), mean in zip(wanted, means, strict=True):
            setattr(holder, name, mean)
    return [
        replace(bilateral[id(each.bilateral)], ccps=[at_ccps[ccp] for ccp in each.ccps])
        for each in plan.arrangements
    ]


def unknown_loss(plan: Plan, arrangement: ArrangementPlan) -> Loss:
    """A `Loss` of which nothing is known."""
    each = UNKNOWN * np.ones(len(plan.members))
    return Loss(each, each, each, each, [CCPLoss(each, each) for _ in arrangement.ccps])


def _unknown(where: Flags) -> Estimate:
    """NaN for some members, and 0 for the rest."""
    blank = np.where(where, np.nan, 0.0)
    return Estimate(blank, blank)


def _ccp_loss(plan: Plan, ccp: CCPPlan, debts: Debts) -> CCPLoss:
    """All but the shares of a loss pro rata, and what they leave uncovered."""
    count = len(plan.members)
    arrangement = plan.arrangements[ccp.arrangement]
    partners = arrangement.partners(arrangement.ccps.index(ccp))
    formless = has_no_form(plan, ccp)
    liable = ccp.liable()
    unpaid = summed(debts.expected, debts.debtor, count) + _unknown(formless)
    loss = CCPLoss(unpaid, _unknown(liable))
    has_resources = liable.any() or ccp.depths[-1].ccp_capital > 0
    if formless.any():
        loss.reason = (
            "under the factor model, a member's house and client accounts meet in one loss "
            "that depends on several correlated values"
        )
    elif partners:
        loss.reason = f"losses can cross its link with {listing([x.spec.name for x in partners])}"
    elif loss.own.value == 0 or not has_resources:
        loss.shares = Estimate(np.zeros(count))
        loss.uncovered = loss.own
    elif ccp.layers[0].fund_multiple < np.inf:
        loss.reason = "what reaches each layer of a waterfall depends on the sum of several losses"
    elif plan.sectors.names:
        loss.reason = "who survives to share a loss depends on the sectors of default_factors"
    return loss
