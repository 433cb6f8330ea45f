"""The worst shock and groups at some CCPs, and the multiple of a shock that exhausts a fund.

What a group leaves unpaid is a convex, piecewise linear function of a shock's multiple. So is the
sum over the worst few groups. Two things follow. Its value at one multiple bounds it at every
smaller one, so that most shocks need be valued only once. And secants reach its roots exactly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fastclear.plan.history import LARGE_BLOCK, blocks
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, summing
from fastclear.plan.ties import TIE
from fastclear.plan.unpaid import unpaid_at
from fastclear.questions.day.settlement import ROUNDING
from fastclear.questions.day.shock import Shocks

# The reverse stress looks no further than this multiple.
LIMIT = 2.0**20
# So many of the likeliest shocks are valued first, to set a bar that rules out the rest.
_LIKELIEST = 8


class Case(NamedTuple):
    """These groups default on `multiple` times a shock. No shock is needed at a multiple of 0."""

    multiple: float
    shock: int
    groups: Indices


def groups_at(plan: Plan, ccps: Sequence[CCPPlan]) -> tuple[Indices, sparse.csr_array]:
    """The groups that take part in these CCPs, and the matrix that adds up their members.

    They are in the order of their names, so that a tie does not depend on the members' table.
    """
    members = [plan.group[ccp.is_member] for ccp in ccps]
    holders = [plan.group[ccp.accounts.member[ccp.accounts.listed]] for ccp in ccps]
    present = np.unique(np.concatenate([*members, *holders]))
    groups = np.array(sorted(present, key=plan.group_names.__getitem__), int)
    return groups, summing(plan.group, len(plan.group_names))[groups]


class Search:
    """For any of `counts` defaulting groups, at all of arrangement `a`'s CCPs `at` at once."""

    def __init__(self, shocks: Shocks, a: int, at: list[int], counts: list[int]) -> None:
        self.shocks = shocks
        self.a = a
        self.at = at
        self.arrangement = shocks.plan.arrangements[a]
        self.ccps = [self.arrangement.ccps[c] for c in at]
        self._groups, self._by_group = groups_at(shocks.plan, self.ccps)
        self._stakes = self._by_group @ sum(ccp.contribution for ccp in self.ccps)
        self._counts = counts
        self._every = np.arange(len(shocks.moves))
        # [multiple][count, shock]: what the worst groups leave unpaid, or a bound from above.
        self._ceilings: dict[float, Floats] = {}
        self._at_rest = self.largest(counts, self._every[:1], 0.0)

    def worst(self, count: int, multiple: float) -> Case | None:
        """The case that leaves most unpaid, if any leaves anything."""
        if multiple not in self._ceilings:
            self._ceilings[multiple] = self._exact_at_top(multiple)
        unpaid = self._ceilings[multiple][self._counts.index(count)]
        if not unpaid.any():
            return None
        shock = int(unpaid.argmax())
        by_group = self._unpaid(np.array([shock]), multiple)[:, 0]
        return Case(multiple, shock, self._pick(by_group, count))

    def _exact_at_top(self, multiple: float) -> Floats:
        """A ceiling that is exact on every shock that could be the worst."""
        ceiling = self._ceiling(multiple)
        valued = np.zeros(len(self._every), np.bool_)
        shocks = np.unique(np.argsort(-ceiling, axis=1)[:, :_LIKELIEST])
        while len(shocks):
            ceiling[:, shocks] = self.largest(self._counts, shocks, multiple)
            valued[shocks] = True
            bar = ceiling[:, valued].max(axis=1, keepdims=True)
            shocks = np.flatnonzero(((ceiling >= bar) & (ceiling > 0)).any(axis=0) & ~valued)
        return ceiling

    def reverse(self, count: int) -> Case | None:
        """The smallest multiple that exhausts the prefunded layers of the one CCP, if any does.

        It starts from the worst cases, so ask for some of those first.
        """

        def excess(shocks: Indices, multiple: float) -> Floats:
            drain, held = self._drain(shocks, multiple)
            return _top_sums(drain, [count])[0] - held

        def solve(shock: int) -> float:
            return _first_root(lambda multiple: excess(np.array([shock]), multiple)[0])

        shock = int(self._ceilings[min(self._ceilings)][self._counts.index(count)].argmax())
        multiple = solve(shock)
        if multiple > 0:
            shocks = self._suspects(count, min(multiple, LIMIT))
            while len(shocks) and multiple > 0:
                below = min(multiple, LIMIT) * (1 - ROUNDING)
                over = np.hstack([excess(part, below) for part in self._in_blocks(shocks)])
                if over.max() <= 0:
                    break
                shock = int(shocks[over.argmax()])
                shocks = shocks[(over > 0) & (shocks != shock)]
                multiple = solve(shock)
        if multiple > LIMIT:
            return None
        just_past = multiple * (1 + ROUNDING) if multiple else ROUNDING
        drain, _ = self._drain(np.array([shock]), just_past)
        return Case(multiple, shock, self._pick(drain[:, 0], count))

    def _suspects(self, count: int, multiple: float) -> Indices:
        """Shocks that might exhaust the layers, were the worst groups the largest contributors."""
        if multiple > max(self._ceilings):
            self._ceilings[multiple] = self.largest(self._counts, self._every, multiple)
        ceiling = self._ceiling(multiple)[self._counts.index(count)]
        return np.flatnonzero(ceiling > self._least_held(count))

    def _least_held(self, count: int) -> float:
        """Whichever `count` groups default, the prefunded layers hold no less than this."""
        (ccp,) = self.ccps
        left = np.sort(self._stakes)[::-1][count:].sum()
        return sum(layer.holds(left) for layer in ccp.layers if layer.prefunded) * (1 - ROUNDING)

    def _drain(self, shocks: Indices, multiple: float) -> tuple[Floats, Floats]:
        """[group, shock]: what a default leaves unpaid, plus what it takes out of the prefunded
        layers. And [shock]: what those layers hold before any default."""
        (ccp,) = self.ccps
        layers = [layer for layer in ccp.layers if layer.prefunded]
        owed = self._gains(ccp, shocks) * -multiple
        taken = np.outer(self._stakes, np.full(len(shocks), sum(x.fund_multiple for x in layers)))
        if share := sum(layer.gains_share for layer in layers):
            taken += share * (self._by_group @ ccp.accounts.gains(owed))
        held = taken.sum(axis=0) + sum(layer.ccp_capital for layer in layers)
        # A loss that equals the resources is covered.
        return self._by_group @ unpaid_at(self.shocks.plan, ccp, owed) + taken, held * (1 + TIE)

    def _gains(self, ccp: CCPPlan, shocks: Any) -> Floats:
        if len(shocks) > 1 and shocks[-1] - shocks[0] == len(shocks) - 1:
            shocks = slice(shocks[0], shocks[-1] + 1)
        return self.shocks.plan.values.changes_on(self.shocks.moves, ccp.sets, shocks)

    def _unpaid(self, shocks: Indices, multiple: float) -> Floats:
        """[group, shock]."""
        plan = self.shocks.plan
        parts = (unpaid_at(plan, ccp, self._gains(ccp, shocks), -multiple) for ccp in self.ccps)
        return np.asarray(self._by_group @ sum(parts))

    def largest(self, counts: list[int], shocks: Indices, multiple: float) -> Floats:
        """[count, shock]: what that many of the worst groups leave unpaid."""
        parts = (self._unpaid(part, multiple) for part in self._in_blocks(shocks))
        return np.hstack([_top_sums(unpaid, counts) for unpaid in parts])

    def _in_blocks(self, shocks: Indices) -> list[Indices]:
        accounts = max(ccp.sets.count for ccp in self.ccps)
        return [shocks[part] for part in blocks(len(shocks), accounts, LARGE_BLOCK)]

    def _ceiling(self, multiple: float) -> Floats:
        """[count, shock]: the lowest chord from a multiple of 0 to each larger one known."""
        ceiling = np.full((len(self._counts), len(self._every)), np.inf)
        for larger, known in self._ceilings.items():
            if larger >= multiple:
                chord = self._at_rest + (known - self._at_rest) * (multiple / larger)
                ceiling = np.minimum(ceiling, chord * (1 + ROUNDING))
        return ceiling

    def _pick(self, by_group: Floats, count: int) -> Indices:
        """The worst groups. Of equals, those that take most out of the fund."""
        return self._groups[np.lexsort((-self._stakes, -by_group))[:count]]


def _top_sums(by_group: Floats, counts: list[int]) -> Floats:
    """[count, shock]: the sum of that many of the largest."""
    sums = np.zeros((len(by_group) + 1, *by_group.shape[1:]))
    np.cumsum(np.sort(by_group, axis=0)[::-1][: max(counts)], axis=0, out=sums[1 : max(counts) + 1])
    return sums[np.minimum(counts, len(by_group))]


def _first_root(excess: Callable[[float], float]) -> float:
    """Where a convex, piecewise linear function first passes zero; infinite if not by `LIMIT`.

    A secant through two points above zero never overshoots, and is exact on the last piece.
    """
    if excess(0.0) > 0:
        return 0.0
    near = 1.0
    while (at_near := excess(near)) <= 0:
        if (near := 2 * near) > LIMIT:
            return np.inf
    far = 2 * near
    at_far = excess(far)
    while at_far > at_near > 0 and far - near > 1e-14 * far:
        step = at_near * (far - near) / (at_far - at_near)
        far, at_far = near, at_near
        near -= step
        if near < ROUNDING * far:
            return 0.0
        at_near = excess(near)
    return float(near)
