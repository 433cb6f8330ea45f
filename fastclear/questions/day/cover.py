"""Cover 2: the largest loss over margin of two groups on one shock, on each date of a book."""

import numpy as np

from fastclear.model.dates import book_dates, on_date
from fastclear.model.scenario import Scenario
from fastclear.plan.history import LARGE_BLOCK, blocks
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, summing
from fastclear.plan.ties import past_ties
from fastclear.questions.day.past_plan import PastValues, can_screen


class Cover:
    """One CCP's losses over margin on the rows of `moves`, before contributions and recoveries."""

    def __init__(self, plan: Plan, ccp: CCPPlan, moves: Floats) -> None:
        self.plan = plan
        self.ccp = ccp
        self.moves = moves
        takes_part = ccp.is_member + ccp.accounts.by_member(ccp.accounts.listed)
        present = np.unique(plan.group[np.flatnonzero(takes_part)])
        # Of equal groups the first by name is taken, whatever the order of the members' table.
        self.present: Indices = np.array(sorted(present, key=plan.group_names.__getitem__), int)
        self._grouping = summing(plan.group, len(plan.group_names))[self.present]
        losses = self._floored(self._beyond_margin())
        self.by_member: Floats = losses.max(axis=1)  # each one's own worst
        self.by_group: Floats = self._grouping @ losses  # [present group, shock]
        self.by_shock = _largest_two(self.by_group)
        self.shock = int(self.by_shock.argmax())
        self.over_margin = float(self.by_shock[self.shock])
        self.groups = self.pairs(np.array([self.shock]))[0]

    @property
    def prefunded(self) -> float:
        """What the prefunded layers hold before any default."""
        return float(sum(x.holds(self.ccp.fund) for x in self.ccp.layers if x.prefunded))

    def pairs(self, shocks: Indices) -> Indices:
        """[shock, place]: the two groups that lose most on each, the larger first."""
        return self.present[np.argsort(-self.by_group[:, shocks].T, kind="stable")[:, :2]]

    def owed(self, shock: int) -> Floats:
        """By account. A negative debt is a gain."""
        sets = self.ccp.sets
        gains: Floats = sets.notional @ self.moves[shock]
        return -gains if sets.pnl is None else -gains - sets.pnl[:, shock]

    def loss_of(self, groups: Indices, shock: int, margin: Floats) -> float:
        """What these groups would lose on a shock, if the accounts had these margins."""
        by_member = self._floored(self.ccp.accounts.beyond_margin(self.owed(shock), margin))
        return float(by_member[np.isin(self.plan.group, groups)].sum())

    def payments(self) -> Floats:
        """[present group, shock]: the variation margin due. A member nets its accounts, but an
        affiliate's gain meets nothing."""
        accounts, sets = self.ccp.accounts, self.ccp.sets
        netting = summing(accounts.member, accounts.members)
        gains = (netting @ sets.notional).toarray() @ self.moves.T
        if sets.pnl is not None:
            gains += netting @ sets.pnl
        return np.asarray(self._grouping @ np.maximum(-gains, 0))

    def largest_payment(self) -> tuple[float, int, Indices]:
        """The most that two groups owe on one shock, that shock, and those that owe it."""
        payments = self.payments()
        by_shock = _largest_two(payments)
        shock = int(by_shock.argmax())
        payers = np.argsort(-payments[:, shock], kind="stable")[:2]
        return float(by_shock[shock]), shock, self.present[payers[payments[payers, shock] > 0]]

    def _beyond_margin(self) -> Floats:
        """[member, shock]."""
        history, sets = self.plan.history, self.ccp.sets
        if isinstance(history, PastValues) and self.moves is history.moves and can_screen(sets):
            return history.beyond_margin(self.ccp.accounts, sets)
        parts = []
        for shocks in blocks(len(self.moves), sets.count, LARGE_BLOCK):
            gains = self.plan.values.changes_on(self.moves, sets, shocks)
            parts.append(self.ccp.accounts.beyond_margin(gains, sets.margin, -1))
        return np.hstack(parts)

    def _floored(self, beyond_margin: Floats) -> Floats:
        ccp = self.ccp
        return past_ties(beyond_margin, ccp.accounts.by_member(ccp.sets.margin) + ccp.risk)


def _largest_two(by_group: Floats) -> Floats:
    """The sum of the two largest along the first axis, of amounts that are not negative."""
    first, second = np.zeros((2, by_group.shape[1]))
    for amounts in by_group:
        np.maximum(second, np.minimum(first, amounts), out=second)
        np.maximum(first, amounts, out=first)
    return np.asarray(first + second)


def dated_books(scenario: Scenario) -> list[tuple[str | None, Scenario]]:
    """The scenario on each date up to its own, oldest first. An undated one has a date of None."""
    return [(date, on_date(scenario, date)) for date in book_dates(scenario)] or [(None, scenario)]
