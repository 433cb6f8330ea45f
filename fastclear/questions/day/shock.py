"""A chosen move in every class: what each netting set is then worth, and what defaults cost.

Values are worked out here, in double precision. One kernel of the engine settles any number of
sets of defaulters on them, for `stress`, its pairs and the search of `adequacy` alike.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, combinations, islice
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fastclear.engine.job import build_ccps
from fastclear.errors import InputError, listing
from fastclear.kernels.settle.cases import Cases, settle_cases
from fastclear.kernels.workspace import PathLosses
from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import DUST, Floats, Indices, NettingSets, sum_by
from fastclear.plan.unpaid import close_out, unpaid_at
from fastclear.questions.day.settlement import Debts, Settlement, link_rows
from fastclear.runtime.compiling import announcing
from fastclear.runtime.lazy import cached_property

# What one search may spend: some tens of seconds. It is counted in steps, so that whether there is
# an answer does not depend on the machine.
MOST_STEPS = 2e10
# The sets of defaulters on one shock are held in memory, with at most this many places in all.
_MOST_PLACES = 8_000_000


class TooManyCasesError(Exception):
    """A search is too large to finish."""


class Budget:
    """The steps that are left to a search. A step is about one member's part in one allocation."""

    def __init__(self) -> None:
        self.steps = MOST_STEPS

    def spend(self, steps: float) -> None:
        self.steps -= steps
        if self.steps < 0:
            raise TooManyCasesError


class Move(NamedTuple):
    """The classes move by `multiple` times `by_class`, and P&L vectors as on `row` likewise."""

    by_class: Floats
    row: int | None
    multiple: float


def refuse_pnl(plan: Plan, key: str, cure: str) -> None:
    """A P&L vector says what an account makes on the history's days, and on no other."""
    if names := dict.fromkeys(ccp.spec.name for ccp in plan.ccps if ccp.sets.pnl is not None):
        raise InputError(
            f"{key}: the accounts of {listing(names)} are given as pnl, which has values only for "
            f"the days of the history. {cure}"
        )


class Workspace:
    """The kernel's arrays for a plan. Making them takes far longer than settling a case."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.table = build_ccps(plan)
        self.losses = PathLosses(self.table)
        self.leader = np.zeros(len(plan.group_names), np.int64)
        self.leader[plan.group] = plan.leader
        self.prefunded_parts = np.zeros((len(plan.ccps), 3))
        called = []
        for parts, ccp in zip(self.prefunded_parts, plan.ccps, strict=True):
            for layer in ccp.layers:
                called.append(ccp.spec.waterfall is not None and not layer.prefunded)
                if layer.prefunded:
                    parts += layer.ccp_capital, layer.fund_multiple, layer.gains_share
        self.called = np.array(called, np.bool_)


def _debts(plan: Plan, arrangement: ArrangementPlan, move: Move) -> Debts:
    members = len(plan.members)
    positions = plan.risk.positions
    moves = move.by_class * move.multiple
    by_position = plan.risk.notional * (-moves).take(positions.asset_class)

    def owed(sets: NettingSets, holder: Indices, holders: int) -> Floats:
        losses = sets.signed(by_position)
        net = sum_by(holder, holders, losses)
        gross = sum_by(holder, holders, np.abs(losses, out=losses))
        if sets.net is not None:
            net -= sets.net @ moves
            gross += abs(sets.net) @ np.abs(moves)
        if sets.pnl is not None:
            net -= move.multiple * sets.pnl[:, move.row]
        # A perfect hedge posts no margin, so its rounding dust would pass for a loss.
        return np.where(np.abs(net) > DUST * gross, net, 0.0)

    every = [arrangement.bilateral, *(ccp.sets for ccp in arrangement.ccps)]
    bilateral, *cleared = (owed(sets, sets.owner, sets.count) for sets in every)
    linked = [owed(x.sets, x.sets.flow.members(positions), members) for x in arrangement.links]
    return Debts(bilateral, cleared, np.reshape(linked, (-1, members)))


class Shock:
    """Arrangement `a` after a move, and what each member's default would leave unpaid there."""

    def __init__(self, workspace: Workspace, a: int, move: Move) -> None:
        self.plan = plan = workspace.plan
        self.arrangement = arrangement = plan.arrangements[a]
        self._workspace = workspace
        self._a = a
        members = len(plan.members)
        self.debts = _debts(plan, arrangement, move)
        cleared = zip(arrangement.ccps, self.debts.cleared, strict=True)
        unpaid = [unpaid_at(plan, ccp, owed) for ccp, owed in cleared]
        self.unpaid_at_ccps = np.reshape(unpaid, (-1, members))  # [ccp, member]
        self.claims = self._claims(self.debts.bilateral)  # [member, creditor]

    def _claims(self, owed: Floats) -> sparse.csr_array:
        plan = self.arrangement
        debtor = np.where(owed > 0, plan.first, plan.second)
        creditor = plan.first + plan.second - debtor
        margin = np.where(owed > 0, plan.bilateral.margin, plan.bilateral.counter_margin)
        unpaid = close_out(np.abs(owed), margin, 0.0, self.plan.loss_given_default[debtor]).unpaid
        at = np.flatnonzero(unpaid)
        members = len(self.plan.members)
        return sparse.csr_array((unpaid[at], (debtor[at], creditor[at])), (members, members))

    def unpaid_by_group(self) -> tuple[Floats, Floats]:
        """What each group would itself leave unpaid at CCPs, and bilaterally."""
        groups = len(self.plan.group_names)
        cleared = sum_by(self.plan.group, groups, self.unpaid_at_ccps.sum(axis=0))
        return cleared, sum_by(self.plan.group, groups, self.claims.sum(axis=1))

    def settle(self, groups: Indices) -> Settlement:
        """Who bears what if these groups default."""
        space = self._workspace
        case = self.settle_each(np.reshape(groups, (1, -1)))
        space.losses.unpaid[self._a] = case.unpaid_bilaterally[0] + case.unpaid.sum()
        return Settlement(self.plan, self._a, self.debts, space.table, space.losses)

    def settle_each(self, groups: Indices, budget: Budget | None = None) -> Cases:
        """What it costs in all if each row of `groups` defaults, with any that follow."""
        space = self._workspace
        ccps = slice(*space.table.ccp_start[self._a : self._a + 2])
        owed = space.losses.owed[:, : len(self.plan.members)]
        for c, ccp in enumerate(self.arrangement.ccps):
            owed[ccps.start + c] = -ccp.accounts.gains(self.debts.cleared[c])
        owed[link_rows(space.table, self._a)] = self.debts.linked
        by_ccp = (len(self.unpaid_at_ccps), len(groups))
        cases = Cases(
            groups=np.ascontiguousarray(groups, np.int64),
            leader=space.leader,
            charges=np.ascontiguousarray(self.unpaid_at_ccps),
            claim_start=self.claims.indptr.astype(np.int64),
            creditor=self.claims.indices.astype(np.int64),
            claim=self.claims.data,
            prefunded_parts=space.prefunded_parts[ccps],
            called=space.called,
            unpaid=np.zeros(by_ccp),
            from_links=np.zeros(by_ccp),
            prefunded=np.zeros(by_ccp),
            beyond_prefunded=np.zeros(len(groups)),
            unpaid_bilaterally=np.zeros(len(groups)),
            toppled=np.zeros(len(groups), np.int64),
        )
        steps = math.inf if budget is None else float(budget.steps)
        with announcing(settle_cases):
            left = settle_cases(space.table, space.losses, self._a, cases, steps)
        if budget is not None:
            budget.spend(steps - left)
        return cases

    def settle_every(self, count: int, budget: Budget, at_least: int = 1) -> Cases:
        """Every set of `count` groups that costs anything, and others up to `at_least` sets."""
        cleared, bilateral = self.unpaid_by_group()
        order = np.lexsort((-bilateral, -cleared))
        count = min(count, len(order))
        # The harmless groups come last in `order`, and so do the sets that have no others.
        harmless = np.count_nonzero(cleared + bilateral == 0)
        every = math.comb(len(order), count)
        needed = max(every - math.comb(harmless, count), at_least)
        if min(needed, every) * count > _MOST_PLACES:
            raise TooManyCasesError
        made = min(1 << needed.bit_length(), every)
        return self.settle_each(order[_sets(len(order), count, made)[:needed]], budget)


@dataclass
class Shocks:
    """What is tried against the book of one date: named rows of `moves`, which is [shock, class].

    The P&L vectors of `plan` have a column for each.
    """

    plan: Plan
    date: str | None
    names: list[str]
    moves: Floats
    budget: Budget = field(default_factory=Budget)
    _kept: dict[tuple[int, int, float], Shock] = field(default_factory=dict)

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace(self.plan)

    def valued(self, a: int, row: int, multiple: float) -> Shock:
        return Shock(self.workspace, a, Move(self.moves[row], row, multiple))

    def kept(self, a: int, row: int, multiple: float) -> Shock:
        """For the cases that are found, which fall on a few shocks. A search values very many."""
        if (key := (a, row, multiple)) not in self._kept:
            self._kept[key] = self.valued(*key)
        return self._kept[key]


@lru_cache(maxsize=8)
def _sets(groups: int, count: int, first: int) -> Indices:
    """[set, place]: the `first` sets of `count` numbers, in lexical order."""
    sets = islice(combinations(range(groups), count), first)
    return np.fromiter(chain.from_iterable(sets), np.int64).reshape(-1, count)
