"""The search where one default can lead to another, across a link or by contagion.

A loss is then no sum over the defaulters, so every set of groups is settled in full. Knock-on
losses only add to the direct ones, so the answer of `Search` is the one to beat. Most shocks need
no settling: even at worst they cost less than that, or nobody can topple on them.
"""

from typing import Any

import numpy as np
from scipy import optimize

from fastclear.kernels.settle.cases import Cases
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.plan.ties import TIE
from fastclear.questions.day.search import LIMIT, Case, Search
from fastclear.questions.day.settlement import ROUNDING
from fastclear.questions.day.shock import Shock, Shocks

# It takes this many links to make a ring, round which a loss can reach a CCP twice.
_RING = 3
# Valuing a shock costs about this many of a budget's steps, and this many for each position.
_STEPS_A_SHOCK = 1e6
_STEPS_A_POSITION = 30


class KnockOnSearch(Search):
    """It raises `TooManyCasesError` once the budget of the `shocks` is spent."""

    def __init__(self, shocks: Shocks, a: int, at: list[int], counts: list[int]) -> None:
        super().__init__(shocks, a, at, counts)
        links = self.arrangement.links
        self._is_linked = len(at) == 1 and any(at[0] in (x.near, x.far) for x in links)
        every = list(range(len(self.arrangement.ccps)))
        self._sources = Search(shocks, a, every, counts) if self._is_linked else self

    def worst(self, count: int, multiple: float) -> Case | None:
        """Of equal cases, the one that leaves least prefunded."""
        ceiling = self._at_worst(count, self._every, multiple)
        most = 0.0
        if case := super().worst(count, multiple):
            most = self._loss(self._day(case.shock, multiple).settle_each(case.groups[None]))[0]
        for shock in np.argsort(-ceiling, kind="stable").tolist():
            if ceiling[shock] <= most:
                break
            if (cases := self._every_set(count, shock, multiple)) is None:
                continue
            loss = self._loss(cases)
            if loss.max() > most:
                most = loss.max()
                held = np.where(loss == most, cases.prefunded[self.at].sum(axis=0), np.inf)
                case = Case(multiple, shock, cases.groups[held.argmin()].copy())
        return case

    def reverse(self, count: int) -> Case | None:
        """The verdict rests on a multiple of 1, so that is tried first."""
        case = super().reverse(count)
        limit = case.multiple if case else LIMIT
        if limit > 1 and (as_they_are := self._below(count, 1.0)):
            return as_they_are
        return self._below(count, limit) or case

    def _below(self, count: int, multiple: float) -> Case | None:
        """Of the cases that exhaust the layers just short of a multiple, the first to do so."""
        shocks = self._every
        case = None
        while multiple > 0 and len(shocks):
            multiple *= 1 - ROUNDING
            ceiling = self._at_worst(count, shocks, multiple)
            suspects = np.flatnonzero(ceiling > self._least_held(self._fallen(count)))
            shocks = shocks[suspects[np.argsort(-ceiling[suspects], kind="stable")]]
            for place, shock in enumerate(shocks.tolist()):
                if (cases := self._every_set(count, shock, multiple)) is None:
                    continue
                excess = self._excess(cases)
                if excess.max() > 0:
                    case = self._first_failure(multiple, shock, cases.groups[[excess.argmax()]])
                    multiple = case.multiple
                    shocks = np.sort(shocks[place:])
                    break
            else:
                break
        return case

    def _first_failure(self, fails_at: float, shock: int, groups: Indices) -> Case:
        """The excess jumps where a member topples, so take the side of the root that fails."""
        failures = [fails_at]

        def excess(multiple: float) -> Any:
            day = self._day(shock, multiple)
            over = self._excess(day.settle_each(groups))[0]
            if over > 0:
                failures.append(multiple)
            # A loss that equals the resources is covered.
            return over or -np.finfo(float).tiny

        if excess(0.0) < 0:
            optimize.brentq(excess, 0.0, fails_at, xtol=1e-13, rtol=1e-13, maxiter=1000)
        least = min(failures)
        return Case(least if least > ROUNDING else 0.0, shock, groups[0])

    def _fallen(self, count: int) -> int:
        """How many groups may have defaulted in the end."""
        plan = self.shocks.plan
        return count if plan.scenario.contagion is None else len(plan.group_names)

    def _at_worst(self, count: int, shocks: Indices, multiple: float) -> Floats:
        """[shock]: no set of groups costs these CCPs more."""
        fallen = self._fallen(count)
        ceiling: Floats = self._sources.largest([fallen], shocks, multiple)[0]
        if self._is_linked and len(self.arrangement.links) >= _RING:
            # Only a CCP that is exhausted passes on a loss, which may then come back to it.
            ceiling[ceiling > self._least_held(fallen)] = np.inf
        return ceiling

    def _day(self, shock: int, multiple: float) -> Shock:
        positions = len(self.shocks.plan.risk.notional)
        self.shocks.budget.spend(_STEPS_A_SHOCK + _STEPS_A_POSITION * positions)
        return self.shocks.valued(self.a, shock, multiple)

    def _every_set(self, count: int, shock: int, multiple: float) -> Cases | None:
        """None where these CCPs can lose only what the first defaulters owe them."""
        day = self._day(shock, multiple)
        if self._is_linked or self._may_topple(count, day):
            return day.settle_every(count, self.shocks.budget)
        return None

    def _may_topple(self, count: int, day: Shock) -> bool:
        """Whether anyone would, on all its bilateral claims and its top share of the worst loss."""
        plan = day.plan
        weights = []
        for ccp, owed in zip(day.arrangement.ccps, day.debts.cleared, strict=True):
            weights.append(ccp.stake)
            if any(layer.gains_share for layer in ccp.layers):
                weights.append(ccp.accounts.gains(owed))
        share = np.zeros(len(plan.members))
        for weight in weights:
            left = np.sort(sum_by(plan.group, len(plan.group_names), weight))[:-count].sum()
            has = weight > 0
            share[has] = np.maximum(share[has], weight[has] / np.maximum(weight[has], left))
        most = np.sort(day.unpaid_by_group()[0])[-count:].sum()
        loss = day.claims.sum(axis=0) + share * most
        return bool((loss > self.shocks.workspace.table.breaking_point[: len(loss)]).any())

    def _loss(self, cases: Cases) -> Floats:
        """[case]. Among all CCPs at once, a link only moves a loss that is already counted."""
        loss: Floats = cases.unpaid[self.at].sum(axis=0)
        return loss + cases.from_links[self.at[0]] if len(self.at) == 1 else loss

    def _excess(self, cases: Cases) -> Floats:
        excess: Floats = self._loss(cases) - cases.prefunded[self.at[0]] * (1 + TIE)
        return excess
