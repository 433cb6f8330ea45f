"""Expected losses in each arrangement of a plan, as arrays. What has no exact form is NaN."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fastclear.errors import listing
from fastclear.estimate import Estimate
from fastclear.plan.parts import ArrangementPlan, CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags
from fastclear.quadrature.debts import MOST_CLAIMS, Debts, debts_of, summed
from fastclear.quadrature.factors import Factors

if TYPE_CHECKING:
    from fastclear.quadrature.states import Task

UNKNOWN = Estimate(np.array(np.nan), np.array(np.nan))
NOTHING = Estimate(np.array(0.0))
# Survivors' losses have a term for each claim at each node, so they get a coarser lattice.
_SURVIVOR_TOLERANCE = 1e-5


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
    is many times quicker. `shares=False` skips shares of a loss pro rata, `uncovered=False` what
    is left of it, and `survivors=False` `on_survival`. Each is then NaN, as all is under contagion.
    """
    if plan.scenario.contagion is not None:
        return [unknown_loss(plan, arrangement) for arrangement in plan.arrangements]
    work = _Work(plan, tolerance, shares, survivors, uncovered)
    # The arrangements of a sweep share their bilateral sets, whose integrals are the longest.
    distinct = {id(each.bilateral): each for each in plan.arrangements}
    debts = {sets: work.debts.bilateral(each) for sets, each in distinct.items()}
    cleared = [[work.debts.cleared(ccp) for ccp in each.ccps] for each in plan.arrangements]
    work.debts.finish()
    bilateral = {sets: work.bilateral(distinct[sets], debts[sets]) for sets in distinct}
    at_ccps = list(map(work.at_ccps, plan.arrangements, cleared))
    work.finish()
    return [
        replace(bilateral[id(each.bilateral)], ccps=ccps)
        for each, ccps in zip(plan.arrangements, at_ccps, strict=True)
    ]


def unknown_loss(plan: Plan, arrangement: ArrangementPlan) -> Loss:
    """A `Loss` of which nothing is known."""
    each = UNKNOWN * np.ones(len(plan.members))
    return Loss(each, each, each, each, [CCPLoss(each, each) for _ in arrangement.ccps])


class _Work:
    """Fills in what depends on one default at once, and queues the rest for the lattice.

    The lattice's kernels load Numba, so they are imported only if something is queued.
    """

    def __init__(
        self, plan: Plan, tolerance: float | None, shares: bool, survivors: bool, uncovered: bool
    ) -> None:
        self.plan = plan
        self.tolerance = tolerance
        self.shares = shares
        self.survivors = survivors
        self.uncovered = uncovered
        self.count = len(plan.members)
        self.factors = Factors(plan)
        self.debts = debts_of(plan, self.factors, tolerance)
        self.survival = self.factors.survival_chance().at(plan.group)
        # By tolerance: a task, and the object and attribute that its answer goes to.
        self.queues: dict[float | None, list[tuple[Task, Any, str]]] = {}

    def finish(self) -> None:
        for tolerance, queue in self.queues.items():
            from fastclear.quadrature.states import means

            answers = means(self.factors, [task for task, _, _ in queue], tolerance)
            for (_, loss, name), answer in zip(queue, answers, strict=True):
                setattr(loss, name, answer)

    def bilateral(self, arrangement: ArrangementPlan, debts: Debts) -> Loss:
        creditor = np.append(arrangement.first, arrangement.second)
        lost, left = (summed(debts.expected, by, self.count) for by in (creditor, debts.debtor))
        loss = Loss(lost, left, self._unknown(lost.value > 0), self.survival)
        has_integral = len(creditor) <= MOST_CLAIMS and not self.plan.sectors.names
        if self.survivors and lost.value.any() and has_integral:
            from fastclear.quadrature.sharing import survivors_task

            queue = self.queues.setdefault(self.tolerance or _SURVIVOR_TOLERANCE, [])
            queue.append((survivors_task(debts, creditor, self.plan.group), loss, "on_survival"))
        return loss

    def at_ccps(
        self, arrangement: ArrangementPlan, cleared: list[tuple[Debts, Flags]]
    ) -> list[CCPLoss]:
        losses = []
        for number, ccp in enumerate(arrangement.ccps):
            partners = [other.spec.name for other in arrangement.partners(number)]
            losses.append(self._ccp_loss(ccp, *cleared[number], partners))
        return losses

    def _unknown(self, where: Flags) -> Estimate:
        """NaN for some members, and 0 for the rest."""
        blank = np.where(where, np.nan, 0.0)
        return Estimate(blank, blank)

    def _ccp_loss(self, ccp: CCPPlan, debts: Debts, offset: Flags, partners: list[str]) -> CCPLoss:
        unpaid = summed(debts.expected, debts.debtor, self.count) + self._unknown(offset)
        liable = ccp.liable()
        loss = CCPLoss(unpaid, self._unknown(liable))
        has_resources = liable.any() or ccp.depths[-1].ccp_capital > 0
        if offset.any():
            loss.reason = (
                "under the factor model, a member's house and client accounts meet in one loss "
                "that depends on several correlated values"
            )
        elif partners:
            loss.reason = f"losses can cross its link with {listing(partners)}"
        elif loss.own.value == 0 or not has_resources:
            loss.shares = Estimate(np.zeros(self.count))
            loss.uncovered = loss.own
        elif ccp.layers[0].fund_multiple < np.inf:
            loss.reason = (
                "what reaches each layer of a waterfall depends on the sum of several losses"
            )
        elif self.plan.sectors.names:
            loss.reason = "who survives to share a loss depends on the sectors of default_factors"
        elif self.shares:
            from fastclear.quadrature.sharing import shares_task, uncovered_task

            sharers = debts, self.plan.group, ccp.stake
            queue = self.queues.setdefault(self.tolerance, [])
            queue.append((shares_task(*sharers, self.tolerance), loss, "shares"))
            if self.uncovered:
                queue.append((uncovered_task(*sharers), loss, "uncovered"))
        return loss
