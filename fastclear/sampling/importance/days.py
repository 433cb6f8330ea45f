"""Components that shift no values: each makes groups default, and favours the days they lose on.

Under history all components are of this kind. The factor model counts as having a single day.
"""

from typing import Any

import numpy as np
from scipy import special

from fastclear.engine.inputs import margin_past_ties
from fastclear.kernels.job import LEFT_UNPAID, History
from fastclear.plan.history import blocks
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.sampling.importance.components import Components, of_defaults, share_of
from fastclear.sampling.importance.shifts import Defaults
from fastclear.sampling.search import Joints

# Nodes at which chances of default are worked out: in M, in Z, and the mixing variable's bounds.
_MARKET, _CLUSTER = np.linspace(-6, 6, 17), np.linspace(-7, 3, 11)
_MIXING = np.array([0, 1e-11, 1e-9, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.2, 0.6, 1])
# Defaults that fall short of a layer rank by how near they come, far below any that do not.
_SHORT = -1e4


class Days:
    """The chances that groups default together on each of the kernels' days."""

    def __init__(self, plan: Plan, defaults: Defaults, history: History) -> None:
        self.plan = plan
        self.defaults = defaults
        self.history = history
        copula = defaults.copula
        market = np.array([defaults.state]) if copula.pinned else _MARKET
        mixing, mass = np.ones(1), np.ones(1)
        if dof := copula.dof:
            middle = (_MIXING[1:] + _MIXING[:-1]) / 2
            mixing = special.gammaincinv(dof / 2, middle) * 2 / dof
            mass = np.diff(_MIXING)
        self._market = market
        self._cluster, self._mixing = (x.ravel() for x in np.meshgrid(_CLUSTER, mixing))
        self._mass = np.outer(mass, special.softmax(-(_CLUSTER**2) / 2)).ravel()
        gap = defaults.threshold[:, None, None] * np.sqrt(self._mixing)
        gap = gap - np.multiply.outer(plan.on_market, market)[..., None]
        gap -= np.multiply.outer(plan.on_cluster, self._cluster)[:, None]
        # A sharp step between two nodes is blurred, so that it is not missed.
        self._chance = special.ndtr(gap / np.maximum(plan.on_rest, 0.3)[:, None, None])
        # [node, day]: how much each node of M counts on each day.
        self._on_days = special.softmax(-(market**2) / 2)[:, None]
        if history.follows_market:
            states = special.ndtri((np.arange(history.days) + 0.5) / history.days)
            self._on_days = np.array([np.interp(states, market, x) for x in np.eye(len(market))])

    def _joint(self, leaders: Indices) -> Floats:
        """[component, node of M, other node]: the chance that they all default."""
        joint = self._chance[leaders[:, 0]]
        for column in leaders.T[1:]:
            joint *= self._chance[column]
        return joint

    def chances(self, leaders: Indices) -> Floats:
        """[component, day], where a single column stands for all days."""
        return np.maximum(self._joint(leaders) @ self._mass @ self._on_days, 1e-200)

    def components(self, leaders: Indices, loss: Floats, share: Floats) -> Components:
        """Each draws the day, M, Z and the mixing variable much as its `loss` is spread.

        Half of the days are drawn by their expected loss, and half by the chance of any loss.
        """
        defaults = self.defaults
        joint = self._joint(leaders)
        chance = self.chances(leaders)
        days = _unit(chance * loss) + _unit(np.where(loss > 0, chance, 0))
        on_days = np.broadcast_to(self._on_days, (joint.shape[1], days.shape[1]))
        on_market = (days / chance) @ on_days.T
        joint *= on_market[:, :, None] * self._mass
        others = _unit(joint.sum(axis=1))
        shift = np.column_stack([np.zeros(len(leaders)), others @ self._cluster])
        if not self.history.follows_market and not defaults.copula.pinned:
            shift[:, 0] = _unit(joint.sum(axis=2)) @ self._market
        mixing_tilt = defaults.copula.dof / 2 * (1 / np.clip(others @ self._mixing, 1e-20, 1) - 1)
        on_sectors = np.zeros((len(leaders), 0))
        if self.plan.sectors.names:
            # Their normals lie where they would on these defaults, whatever is owed.
            unit = np.ones(len(leaders))
            fit = defaults.fit(leaders, np.zeros_like(shift), unit, np.zeros_like(unit))
            on_sectors = defaults.sector_shift(leaders, fit.shifts)
        days = days[:, : self.history.days]
        return of_defaults(defaults, leaders, shift, on_sectors, mixing_tilt, days, share)

    def single_defaults(self) -> Components:
        """One for each group's default, which serves the tables of defaults and accounts."""
        plan, history = self.plan, self.history
        groups = np.unique(plan.leader[plan.pd > 0])
        leaders = groups[:, None]
        loss = np.zeros((len(groups), max(history.days, 1)))
        if history.short_by.size and len(groups):
            cells = np.repeat(np.arange(history.by_day[0].size), np.diff(history.short_start))
            day, membership = np.divmod(cells, history.by_day.shape[2])
            leader = plan.leader[membership % len(plan.members)]
            kept = plan.pd[leader] > 0
            component = np.searchsorted(groups, leader[kept])
            day = day[kept]
            account, amount = history.short_account[kept], history.short_by[kept]
            chance = np.broadcast_to(self.chances(leaders), loss.shape)[component, day]
            # Each account counts alike, however small.
            mean = np.bincount(account, amount * chance)[account] + 1e-250
            np.add.at(loss, (component, day), amount / mean)
        return self.components(leaders, loss + 1e-9, plan.pd[groups] ** 0.25)

    def bilateral(self) -> Components:
        """A component for each group, whose share follows its part in its creditors' losses."""
        leaders = self.plan.leader[:, None]
        chance = self.chances(leaders)
        parts = sum(self._parts(arrangement, chance) for arrangement in self.plan.arrangements)
        parts = sum_by(self.plan.leader, len(leaders), np.asarray(parts))
        size = (parts * chance).mean(axis=1)
        losing = np.flatnonzero(size > 0)
        return self.components(leaders[losing], parts[losing], np.sqrt(size[losing]))

    def _parts(self, arrangement: ArrangementPlan, chance: Floats) -> Floats:
        """[debtor, day]: what it leaves unpaid, in units of each creditor's expected loss."""
        plan = self.plan
        sets = arrangement.bilateral
        rows = plan.days_in_play
        assert plan.history is not None
        members = len(plan.members)
        moves = np.asfortranarray(plan.history.moves[rows])
        ends = (arrangement.first, arrangement.second)
        lost = np.where(plan.pd > 0, plan.loss_given_default, 0)
        margins = [margin_past_ties(plan, sets, side) for side in range(2)]
        expected, parts = np.zeros(members), np.zeros((members, len(rows)))
        for known in (False, True):
            for some in blocks(sets.count, len(rows)):
                gains = sets.changes(moves, some)
                for side, sign in enumerate((-1, 1)):
                    debtor, creditor = ends[side][some], ends[1 - side][some]
                    loss = np.maximum(sign * gains - margins[side][some, None], 0)
                    loss *= lost[debtor, None]
                    if known:
                        loss /= np.where(expected > 0, expected, 1)[creditor, None]
                        owing, place = np.unique(debtor, return_inverse=True)
                        parts[owing] += sum_by(place, len(owing), loss)
                    else:
                        expected += sum_by(creditor, members, (loss * chance[debtor]).mean(axis=1))
        return parts


class DayDebts:
    """One CCP's debtors: each group that can leave something unpaid, under its leader's number."""

    def __init__(self, days: Days, number: int) -> None:
        plan = days.plan
        members = len(plan.members)
        self._days = days
        self._fund = plan.ccps[number].fund
        by_member = days.history.by_day[LEFT_UNPAID, :, number * members :][:, :members].T
        by_member = np.where(days.defaults.possible[:, None], by_member, 0)
        unpaid = sum_by(plan.leader, members, by_member)
        self.member = np.flatnonzero(unpaid.any(axis=1))
        self._losing = np.flatnonzero(unpaid.any(axis=0))
        self._unpaid = unpaid[np.ix_(self.member, self._losing)]
        self._stake = sum_by(plan.leader, members, plan.ccps[number].contribution)[self.member]

    def score(self, who: Indices, amount: Floats, multiple: Floats) -> Joints:
        level = amount + multiple * np.maximum(self._fund - self._stake[who].sum(axis=1), 0)
        excess = sum(self._unpaid[column] for column in who.T) - level[:, None]
        nearness = 1 + excess.max(axis=1) / np.maximum(level, 1e-300)
        chance = self._days.chances(self.member[who])
        chance = chance[:, self._losing] if chance.shape[1] > 1 else chance
        mean = (chance * np.maximum(excess, 0, out=excess)).sum(axis=1) / self._days.history.days
        log_loss = np.log(mean, out=_SHORT + np.minimum(nearness, 1), where=mean > 0)
        return Joints(who, log_loss, [excess, mean])

    def components(self, joints: Joints) -> Components:
        joints = joints.only(joints.details[1] > 0)
        loss = np.zeros((len(joints.who), self._days.history.days))
        loss[:, self._losing] = joints.details[0]
        return self._days.components(self.member[joints.who], loss, share_of(joints))


def _unit(rows: Floats) -> Floats:
    total = rows.sum(axis=1, keepdims=True)
    return rows / np.where(total > 0, total, 1)


def day_tables(days: Floats) -> dict[str, Any]:
    """The fields of `Tilts` that draw and weigh days in these proportions."""
    # Whole multiples of 2^-40 sum without rounding, so each is exactly its day's chance.
    chance = np.floor(_unit(days) * 2.0**40) / 2.0**40
    if chance.size:
        chance[np.arange(len(chance)), chance.argmax(axis=1)] += 1 - chance.sum(axis=1)
    ratio = np.log(chance * days.shape[1], out=np.full(days.shape, -1e30), where=chance > 0)
    return {"day_cumulative": np.cumsum(chance, axis=1), "day_ratio": ratio.astype(np.float32)}
