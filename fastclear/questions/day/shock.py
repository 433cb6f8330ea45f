"""A chosen move in every class: what each netting set is then worth, and what defaults cost."""

import math
from functools import lru_cache
from itertools import chain, combinations, islice

import numpy as np
from scipy import sparse

from fastclear.errors import InputError, listing
from fastclear.kernels.settle.cases import Cases
from fastclear.plan.plan import ArrangementPlan, Plan
from fastclear.plan.sets import DUST, Floats, Indices, NettingSets, sum_by
from fastclear.plan.unpaid import close_out, unpaid_at
from fastclear.questions.day.settlement import (
    Budget,
    Day,
    Debts,
    Settlement,
    Settler,
    TooManyCasesError,
    Valued,
)

# The sets of defaulters on one shock are held in memory, with at most this many places in all.
_MOST_PLACES = 8_000_000


def refuse_pnl(plan: Plan, key: str, cure: str) -> None:
    """A P&L vector says what an account makes on the history's days, and on no other."""
    ccps = (ccp for arrangement in plan.arrangements for ccp in arrangement.ccps)
    if names := dict.fromkeys(ccp.spec.name for ccp in ccps if ccp.sets.pnl is not None):
        raise InputError(
            f"{key}: the accounts of {listing(names)} are given as pnl, which has values only for "
            f"the days of the history. {cure}"
        )


class Shock:
    """Values are worked out here, in double precision. The engine's kernel allocates the losses.

    The classes move by `multiple` times `moves`. So do P&L vectors, as on day `row` of the history.
    """

    def __init__(
        self, settler: Settler, moves: Floats, row: int | None = None, multiple: float = 1.0
    ) -> None:
        self.plan, self.moves, self.row = settler.plan, moves * multiple, row
        self._settler, self._multiple, self._valued = settler, multiple, dict[int, Valued]()

    def valued(self, a: int) -> Valued:
        """What is owed in arrangement `a`."""
        if a not in self._valued:
            plan, members = self.plan.arrangements[a], len(self.plan.members)
            cleared = [self._owed(ccp.sets, ccp.sets.owner, ccp.sets.count) for ccp in plan.ccps]
            book = self.plan.risk.positions
            linked = [self._owed(x.sets, x.sets.flow.members(book), members) for x in plan.links]
            bilateral = self._owed(plan.bilateral, plan.bilateral.owner, len(plan.first))
            unpaid = [unpaid_at(self.plan, *each) for each in zip(plan.ccps, cleared, strict=True)]
            self._valued[a] = Valued(
                Debts(bilateral, cleared, np.reshape(linked, (-1, members))),
                self._claims(plan, bilateral),
                np.reshape(unpaid, (-1, members)),
            )
        return self._valued[a]

    def _owed(self, sets: NettingSets, holder: Indices, holders: int) -> Floats:
        risk = self.plan.risk
        gain = sets.signed(risk.notional) * self.moves[risk.positions.asset_class[sets.position]]
        net, gross = (sum_by(holder, holders, values) for values in (-gain, np.abs(gain)))
        if sets.net is not None:
            net -= sets.net @ self.moves
            gross += abs(sets.net) @ np.abs(self.moves)
        if sets.pnl is not None:
            net -= self._multiple * sets.pnl[:, self.row]
        # A perfect hedge posts no margin, so its rounding dust would pass for a loss.
        return np.where(np.abs(net) > DUST * gross, net, 0.0)

    def _claims(self, plan: ArrangementPlan, owed: Floats) -> sparse.csr_array:
        debtor = np.where(owed > 0, plan.first, plan.second)
        creditor = plan.first + plan.second - debtor
        margin = np.where(owed > 0, plan.bilateral.margin, plan.bilateral.counter_margin)
        unpaid = close_out(np.abs(owed), margin, 0.0, self.plan.loss_given_default[debtor]).unpaid
        at, shape = np.flatnonzero(unpaid), (len(self.plan.members),) * 2
        return sparse.csr_array((unpaid[at], (debtor[at], creditor[at])), shape=shape)

    def settle(self, a: int, groups: Indices) -> Settlement:
        """Who bears what in arrangement `a` if these groups default."""
        return self._settler.settle(a, self.valued(a), groups)

    def settle_each(self, a: int, groups: Indices, budget: Budget | None = None) -> Cases:
        """What the default of each row of `groups` costs in all."""
        return self._settler.settle_each(a, self.valued(a), groups, budget)

    def unpaid_by_group(self, a: int) -> tuple[Floats, Floats]:
        """What each group would itself leave unpaid at CCPs, and bilaterally."""
        valued, group, groups = self.valued(a), self.plan.group, len(self.plan.group_names)
        cleared, bilateral = valued.unpaid_at_ccps.sum(axis=0), valued.claims.sum(axis=1)
        return sum_by(group, groups, cleared), sum_by(group, groups, bilateral)

    def settle_every(self, a: int, count: int, budget: Budget, at_least: int = 1) -> Cases:
        """Every set of `count` groups that costs anything, and others up to `at_least` sets."""
        cleared, bilateral = self.unpaid_by_group(a)
        order = np.lexsort((-bilateral, -cleared))
        count, harmless = min(count, len(order)), np.count_nonzero(cleared + bilateral == 0)
        # The harmless groups come last in `order`, and so do the sets that have no others.
        every = math.comb(len(order), count)
        needed = max(every - math.comb(harmless, count), at_least)
        if min(needed, every) * count > _MOST_PLACES:
            raise TooManyCasesError
        made = min(1 << needed.bit_length(), every)
        return self.settle_each(a, order[_sets(len(order), count, made)[:needed]], budget)

    def day(self, groups: Indices) -> Day:
        """The same for every arrangement."""
        every = range(len(self.plan.arrangements))
        debts, settled = (
            [self.valued(a).debts for a in every],
            [self.settle(a, groups) for a in every],
        )
        return Day(self.plan, members_of(self.plan, groups), self.moves, debts, settled, self.row)


@lru_cache(maxsize=8)
def _sets(groups: int, count: int, first: int) -> Indices:
    """[set, place]: the `first` sets of `count` numbers, in lexical order."""
    sets = islice(combinations(range(groups), count), first)
    return np.fromiter(chain.from_iterable(sets), np.int64).reshape(-1, count)


def members_of(plan: Plan, groups: Indices) -> Indices:
    """Every member of these groups, in order."""
    chosen = np.zeros(len(plan.group_names), np.bool_)
    chosen[groups] = True
    return np.flatnonzero(chosen[plan.group])
