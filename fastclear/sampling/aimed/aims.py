"""The ways for a pool's CCPs to lose, in families that each get a set share of the paths.

Every path with a loss meets some aim, and the weights are exact. So the choices here decide only
how many paths a precision takes.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastclear.plan.plan import CCPPlan, Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.sampling.aimed.pools import Slots

# Shares of a CCP's paths: any loss, however small; losses by their size; one defaulter going
# through a layer; a few doing so together; and, where there are clients, any default at all.
_ANY, _SIZED, _DEEP, _TOGETHER, _DEFAULT = 0.1, 0.3, 0.45, 0.15, 0.2
_LARGEST = 4


class Family(NamedTuple):
    """Aims whose strengths are in proportion to `size`. Each is a default of `member`, and a debt
    above `level` on a `form`: a sum of accounts, or under a history a holder."""

    share: float
    member: Indices
    form: Indices
    level: Floats
    size: Floats
    slope: float = 0.0


def _depths(ccp: CCPPlan, lost_stake: Floats) -> list[Floats]:
    """The losses that use up each layer of fixed size, once these stakes are gone."""
    stakes = np.maximum(ccp.stake.sum() - lost_stake, 0)
    return [
        end.ccp_capital + end.fund_multiple * stakes
        for layer, end in zip(ccp.layers, ccp.depths[1:], strict=True)
        if layer.size(ccp.fund)
    ]


def _can_lose(plan: Plan) -> Indices:
    return np.flatnonzero(plan.pd * plan.loss_given_default > 0)


def history_families(plan: Plan, slots: Slots, unpaid: Floats) -> Iterator[Family]:
    """`unpaid` is [day, holder]. An aim counts for more on a day when its debt is larger."""
    members = len(plan.members)
    for slot, ccp in enumerate(slots.ccps.values()):
        debts = unpaid[:, slot * members : (slot + 1) * members]
        member = np.intersect1d(_can_lose(plan), np.flatnonzero(debts.any(axis=0)))
        if not len(member):
            continue
        form, size = slot * members + member, np.ones(len(member))
        slope = 10 / debts[debts > 0].mean()
        yield Family(_ANY, member, form, np.zeros(len(member)), size)
        yield Family(_SIZED, member, form, np.zeros(len(member)), size, slope)
        depths = _depths(ccp, ccp.stake[member])
        for depth in depths:
            yield Family(_DEEP / len(depths), member, form, depth, size, slope)
            # A layer that no one defaulter can use up needs a large one, and others with it.
            yield Family(_TOGETHER / len(depths), member, form, depth / 3, size, slope)


class FactorAims:
    """The `families` under the factor model, and their `forms` as [form, account]."""

    def __init__(self, plan: Plan, slots: Slots, loadings: sparse.csr_array) -> None:
        self._plan, self._sums, self.families = plan, list[Indices](), list[Family]()
        on_market = -np.concatenate([sets.market_loading for sets in slots.sets])
        self._loadings = sparse.hstack([loadings, on_market[:, None]], format="csr")
        first = 0
        for ccp in slots.ccps.values():
            self.families += self._at_ccp(ccp, first)
            first += ccp.sets.count
        starts = np.cumsum([0, *map(len, self._sums)])
        accounts = np.concatenate([np.zeros(0, np.int64), *self._sums])
        shape = len(self._sums), len(on_market)
        self.forms = sparse.csr_array((np.ones(len(accounts)), accounts, starts), shape)

    def _numbered(self, sums: list[Indices], first: int) -> Indices:
        self._sums += [first + accounts for accounts in sums]
        return np.arange(len(self._sums) - len(sums), len(self._sums))

    def _at_ccp(self, ccp: CCPPlan, first: int) -> Iterator[Family]:
        plan, accounts = self._plan, ccp.accounts
        held, risky = ccp.sets.margin - accounts.liquidation, ccp.sets.deviation > 0
        counted = accounts.is_client & ~accounts.ported
        has_clients = np.bincount(accounts.member[counted], minlength=len(plan.members)) > 0
        holders, sums = [], []
        for member in _can_lose(plan):
            found = [np.array([member])] * bool(risky[member] or held[member] < 0)
            if has_clients[member]:
                rows = np.append(member, np.flatnonzero(counted & (accounts.member == member)))
                loads = self._loadings[first + rows].toarray()
                parts = _likely_sums(loads @ loads.T, held[rows], ccp.contribution[member])
                found = [rows[part] for part in parts]
            holders += [member] * len(found)
            sums += found
        if not sums:
            return
        member, form = np.array(holders), self._numbered(sums, first)
        level = np.array([held[rows].sum() for rows in sums]) + ccp.contribution[member]
        share = plan.loss_given_default[member]
        size = share * (ccp.risk + accounts.by_member(accounts.liquidation))[member]
        yield Family(_ANY, member, form, level, np.ones(len(member)))
        yield Family(_SIZED, member, form, level, size)
        if len(some := np.flatnonzero(has_clients[member])):
            # Clients' losses add up in more ways than a few sums describe.
            yield Family(_SIZED, member[some], form[some], 0.6 * level[some], size[some])
            some = some[np.unique(member[some], return_index=True)[1]]
            yield Family(
                _DEFAULT, member[some], form[some], np.full(len(some), -np.inf), size[some]
            )
        depths = _depths(ccp, ccp.stake[member])
        for depth in depths:
            yield Family(_DEEP / len(depths), member, form, level + depth / share, size)

        # The first of each few is made to default. The rest often do, since defaults cluster.
        leading = np.unique(member, return_index=True)[1]
        largest = leading[np.argsort(-size[leading], kind="stable")[:_LARGEST]]
        few = [list(each) for count in (2, 3) for each in combinations(largest, count)]
        if few and depths:
            head = np.array([each[0] for each in few])
            form = self._numbered([np.concatenate([sums[n] for n in each]) for each in few], first)
            level = np.array([level[each].sum() for each in few])
            lost = np.array([ccp.stake[member[each]].sum() for each in few])
            rarer = np.array([0.1 ** len(each) for each in few])
            for depth in _depths(ccp, lost):
                deep = level + depth / share[head]
                yield Family(_TOGETHER / len(depths), member[head], form, deep, rarer)


def _likely_sums(covariance: Floats, held: Floats, contribution: float) -> list[Indices]:
    """The sums of a member's accounts that are likeliest to pass their margins and contribution.

    The house account is first, and always counts. From each of a few starts, go to the likeliest
    point at which the sum gets there, and take the clients that are beyond margin at that point.
    """
    number, found = np.arange(len(held)), dict[bytes, tuple[Any, Indices]]()
    largest = np.argsort(-covariance.diagonal(), kind="stable")[: 2 * _LARGEST]
    for inside in (number >= 0, *((number == 0) | (number == start) for start in largest)):
        for _ in range(4):
            pull, level = covariance @ inside, held @ inside + contribution
            variance = max(pull @ inside, 1e-300)
            found[inside.tobytes()] = level / np.sqrt(variance), np.flatnonzero(inside)
            inside = (number == 0) | (pull * level > held * variance)
    return [rows for _, rows in sorted(found.values(), key=lambda each: each[0])[: 2 * _LARGEST]]
