"""Cohorts that shift no values: each makes some groups default, and favours the days they lose on.

Under history all components are of this kind. The factor model counts as having a single day.
"""

import numpy as np
from scipy import special

from fastclear.engine.history import day_rows
from fastclear.engine.inputs import margin_past_ties
from fastclear.kernels.job import LEFT_UNPAID, MIXING_TILT, OFFSET, SPREAD, History
from fastclear.plan.history import blocks
from fastclear.plan.plan import ArrangementPlan, CCPPlan, Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.runtime.records import Array
from fastclear.sampling.importance.aiming import Debtors
from fastclear.sampling.importance.cohorts import (
    Cohorts,
    Search,
    Start,
    Tried,
    leaders_of,
    positions,
)

# Nodes at which chances of default are worked out: in M, in Z, and the mixing variable's bounds.
_MARKET, _CLUSTER = np.linspace(-6, 6, 17), np.linspace(-7, 3, 11)
_MIXING = np.array([0, 1e-11, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.6, 1])
# A cohort that falls short of a layer is ranked by how near it comes, far below any that does not.
_SHORT = -1e4


class Days:
    """The chances that groups default together on each of the kernels' days."""

    def __init__(self, plan: Plan, debtors: Debtors, history: History, threshold: Floats) -> None:
        self.plan, self.debtors, self.history = plan, debtors, history
        copula = debtors.copula
        market = np.array([debtors.state]) if copula.pinned else _MARKET
        mixing, mass = np.ones(1), np.ones(1)
        if dof := copula.dof:
            middle = (_MIXING[1:] + _MIXING[:-1]) / 2
            mixing, mass = special.gammaincinv(dof / 2, middle) * 2 / dof, np.diff(_MIXING)
        self._market = market
        self._cluster, self._mixing = (x.ravel() for x in np.meshgrid(_CLUSTER, mixing))
        self._mass = np.outer(mass, special.softmax(-(_CLUSTER**2) / 2)).ravel()
        gap = np.clip(threshold, -1e12, 1e12)[:, None, None] * np.sqrt(self._mixing)
        gap = gap - np.multiply.outer(plan.on_market, market)[..., None]
        gap -= np.multiply.outer(plan.on_cluster, self._cluster)[:, None]
        # A sharp step between two nodes is blurred, so that it is not missed.
        chance = special.ndtr(gap / np.maximum(plan.on_own, 0.3)[:, None, None])
        # The last row is for empty positions.
        self._chance = np.concatenate([chance, np.ones_like(chance[:1])])
        # [node, day]: how much each node of M counts on each day.
        self._on_days = special.softmax(-(market**2) / 2)[:, None]
        if history.follows_market:
            states = special.ndtri((np.arange(history.days) + 0.5) / history.days)
            self._on_days = np.array([np.interp(states, market, x) for x in np.eye(len(market))])

    def _joint(self, leaders: Indices) -> Floats:
        """[cohort, node of M, other node]: the chance that they all default."""
        joint = self._chance[leaders[:, 0]]
        for column in leaders.T[1 : (leaders >= 0).sum(axis=1).max(initial=0)]:
            joint *= self._chance[column]
        return joint

    def chances(self, leaders: Indices) -> Floats:
        """[cohort, day], where a single column stands for all days."""
        return np.maximum(self._joint(leaders) @ self._mass @ self._on_days, 1e-200)

    def components(self, leaders: Indices, loss: Floats, share: Floats) -> Cohorts:
        """Cohorts that draw the day, M, Z and the mixing variable much as their `loss` is spread.

        Half of the days are drawn by their expected loss, and half by the chance of any loss.
        """
        debtors, joint, chance = self.debtors, self._joint(leaders), self.chances(leaders)
        days = _unit(chance * loss) + _unit(chance * (loss > 0))
        on_market = (days / chance) @ np.broadcast_to(
            self._on_days, (joint.shape[1], days.shape[1])
        ).T
        joint *= on_market[:, :, None] * self._mass
        others, free = _unit(joint.sum(axis=1)), not self.history.follows_market
        shift = np.column_stack(
            [_unit(joint.sum(axis=2)) @ self._market * free, others @ self._cluster]
        )
        shift = np.pad(shift, ((0, 0), (0, len(debtors.free) - 2))) * debtors.free
        tilt, mixing = np.zeros((len(leaders), SPREAD + 1)), others @ self._mixing
        tilt[:, MIXING_TILT] = debtors.copula.dof / 2 * (1 / np.clip(mixing, 1e-20, 1) - 1)
        tilt[:, OFFSET] = debtors.log_mixing_ratio(tilt[:, MIXING_TILT]) - (shift**2).sum(1) / 2
        nobody = positions(leaders[:, :0])
        days = days[:, : self.history.days]
        return Cohorts(nobody, leaders, 0 * nobody, nobody, tilt, shift, shift[:, :2], days, share)

    def defaults(self) -> Cohorts:
        """A cohort for each group's default, which serves the tables of defaults and accounts."""
        plan, history = self.plan, self.history
        groups = np.unique(plan.leader[plan.pd > 0])
        leaders, loss = positions(groups[:, None]), np.zeros((len(groups), max(history.days, 1)))
        if history.short_by.size and len(groups):
            cells = np.repeat(np.arange(history.by_day[0].size), np.diff(history.short_start))
            day, holding = np.divmod(cells, history.by_day.shape[2])
            leader = plan.leader[holding % len(plan.members)]
            kept = plan.pd[leader] > 0
            cohort, day = np.searchsorted(groups, leader[kept]), day[kept]
            account, amount = history.short_account[kept], history.short_by[kept]
            chance = np.broadcast_to(self.chances(leaders), loss.shape)[cohort, day]
            # Each account counts alike, however small.
            mean = np.bincount(account, amount * chance)[account] + 1e-250
            np.add.at(loss, (cohort, day), amount / mean)
        return self.components(leaders, loss + 1e-9, plan.pd[groups] ** 0.25)

    def bilateral(self) -> Cohorts:
        """A cohort for each group, whose share follows its part in its creditors' losses."""
        members = np.arange(len(self.plan.members))
        leaders = leaders_of(self.debtors, members[:, None])
        chance = self.chances(leaders)
        parts = sum(self._parts(arrangement, chance) for arrangement in self.plan.arrangements)
        parts = sum_by(self.plan.leader, len(members), np.asarray(parts))
        size = (parts * chance).mean(axis=1)
        losing = np.flatnonzero(size > 0)
        return self.components(leaders[losing], parts[losing], np.sqrt(size[losing]))

    def _parts(self, arrangement: ArrangementPlan, chance: Floats) -> Floats:
        """[debtor, day]: what it leaves unpaid, in units of each creditor's expected loss."""
        plan, sets, rows = self.plan, arrangement.bilateral, day_rows(self.plan)
        assert plan.history is not None
        members, moves = len(plan.members), np.asfortranarray(plan.history.moves[rows])
        ends, lost = (arrangement.first, arrangement.second), self.debtors.loss_given_default
        margins = [margin_past_ties(plan, sets, side) for side in range(2)]
        expected, parts = np.zeros(members), np.zeros((members, len(rows)))
        for known in (False, True):
            for some in blocks(sets.count, len(rows)):
                gains = sets.changes(moves, some)
                for side, sign in enumerate((-1, 1)):
                    debtor, creditor = ends[side][some], ends[1 - side][some]
                    loss = np.maximum(sign * gains - margins[side][some, None], 0)
                    loss *= (lost * self.debtors.possible)[debtor, None]
                    if known:
                        loss /= np.where(expected > 0, expected, 1)[creditor, None]
                        debtors, place = np.unique(debtor, return_inverse=True)
                        parts[debtors] += sum_by(place, len(debtors), loss)
                    else:
                        expected += sum_by(creditor, members, (loss * chance[debtor]).mean(axis=1))
        return parts

    def search(self, book: int, ccp: CCPPlan) -> Search:
        members = len(self.plan.members)
        unpaid = self.history.by_day[LEFT_UNPAID, :, book * members :][:, :members]
        return _DaySearch(self, ccp, unpaid.T)


class _DaySearch(Search):
    """A candidate is a group that can leave something unpaid, under its leader's number."""

    def __init__(self, days: Days, ccp: CCPPlan, by_member: Floats) -> None:
        super().__init__(days.debtors, ccp, by_member.shape[1])
        debtors, self._days = days.debtors, days
        unpaid = sum_by(debtors.leader, len(by_member), by_member * debtors.possible[:, None])
        self.member = np.flatnonzero(unpaid.any(axis=1))
        self._losing = np.flatnonzero(unpaid.any(axis=0))
        self._unpaid = unpaid[np.ix_(self.member, self._losing)]
        self._stake = sum_by(debtors.leader, len(by_member), ccp.contribution)[self.member]

    def attempt(self, who: list[Indices], starts: list[Start]) -> list[Tried]:
        return [self._attempt(each, *start) for each, start in zip(who, starts, strict=True)]

    def _attempt(self, who: Indices, amount: float, multiple: float) -> Tried:
        level = amount + multiple * np.maximum(self.ccp.fund - self._stake[who].sum(axis=1), 0)
        excess = sum(self._unpaid[column] for column in who.T) - level[:, None]
        nearness = 1 + excess.max(axis=1) / np.maximum(level, 1e-300)
        chance = self._days.chances(self.member[who])
        chance = chance[:, self._losing] if chance.shape[1] > 1 else chance
        mean = (chance * np.maximum(excess, 0, out=excess)).sum(axis=1) / self.days
        log_loss = np.log(mean, out=_SHORT + np.minimum(nearness, 1), where=mean > 0)
        return Tried(who, log_loss, [excess])

    def components(self, step: Tried, keep: Indices, share: Floats) -> Cohorts:
        reach = step.log_loss[keep] > _SHORT + 1
        loss = np.zeros((reach.sum(), self.days))
        loss[:, self._losing] = step.found[0][keep[reach]]
        leaders = positions(self.member[step.who[keep[reach]]])
        return self._days.components(leaders, loss, share[reach])


def _unit(rows: Floats) -> Floats:
    total = rows.sum(axis=1, keepdims=True)
    return rows / np.where(total > 0, total, 1)


def day_tables(days: Floats) -> dict[str, Array]:
    """The fields of `Tilts` that draw and weigh days in these proportions."""
    # Whole multiples of 2^-40 sum without rounding, so each is exactly its day's chance.
    chance = np.floor(_unit(days) * 2.0**40) / 2.0**40
    if chance.size:
        chance[np.arange(len(chance)), chance.argmax(axis=1)] += 1 - chance.sum(axis=1)
    ratio = np.log(chance * days.shape[1], out=np.full(days.shape, -1e30), where=chance > 0)
    return {"day_cumulative": np.cumsum(chance, axis=1), "day_ratio": ratio.astype(np.float32)}
