"""The worst shock and groups at some CCPs, and the multiple of a shock that exhausts a fund.

What a group leaves unpaid is a convex, piecewise linear function of a shock's multiple. So is the
sum over the worst few groups. Two things follow. Its value at one multiple bounds it at every
smaller one, so that most shocks need be valued only once. And secants reach its roots exactly.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fastclear.plan.history import LARGE_BLOCK, blocks
from fastclear.plan.parts import CCPPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, summing
from fastclear.plan.ties import TIE
from fastclear.plan.unpaid import unpaid_at
from fastclear.questions.day.words import ROUNDING

# The reverse stress looks no further than this multiple.
LIMIT = 2.0**20
# So many of the likeliest shocks are valued first, to set a bar that rules out the rest.
_LIKELIEST = 8


class Case(NamedTuple):
    """These groups default on `multiple` times a shock. No shock is needed at a multiple of 0."""

    multiple: float
    shock: int
    groups: Indices


class Search:
    """Over the rows of `moves`, for each of `counts` defaulting groups, at all `ccps` at once."""

    def __init__(
        self, plan: Plan, ccps: Sequence[CCPPlan], moves: Floats, counts: Sequence[int]
    ) -> None:
        self._plan = plan
        self._ccps = ccps
        self._moves = moves
        takes_part = sum(
            ccp.is_member + ccp.accounts.by_member(ccp.accounts.listed) for ccp in ccps
        )
        self.groups = np.unique(plan.group[np.flatnonzero(takes_part)])
        self._by_group = summing(plan.group, len(plan.group_names))[self.groups]
        self._stakes = self._by_group @ sum(ccp.contribution for ccp in ccps)
        self._counts = {count: min(count, len(self.groups)) for count in counts}
        self._every = np.arange(len(moves))
        # [multiple][count, shock]: what the worst groups leave unpaid, or a bound from above.
        self._ceilings: dict[float, Floats] = {}
        self._at_rest = self.largest(self._every[:1], 0.0)

    def worst(self, multiple: float) -> dict[int, Case | None]:
        """For each count, the case that leaves most unpaid; None if none leaves anything.

        Ask for large multiples first, since they save work on small ones.
        """
        self._ceilings[multiple] = ceiling = self._ceiling(multiple)
        valued = np.zeros(len(self._moves), np.bool_)
        shocks = np.unique(np.argsort(-ceiling, axis=1)[:, :_LIKELIEST])
        while len(shocks):
            ceiling[:, shocks] = self.largest(shocks, multiple)
            valued[shocks] = True
            bar = ceiling[:, valued].max(axis=1, keepdims=True)
            shocks = np.flatnonzero(((ceiling >= bar) & (ceiling > 0)).any(axis=0) & ~valued)
        cases: dict[int, Case | None] = dict.fromkeys(self._counts)
        for count, unpaid in zip(self._counts, ceiling, strict=True):
            if unpaid.any():
                shock = int(unpaid.argmax())
                by_group = self._unpaid(np.array([shock]), multiple)[:, 0]
                cases[count] = Case(multiple, shock, self._pick(by_group, count))
        return cases

    def reverse(self, count: int) -> Case | None:
        """The smallest multiple that exhausts the prefunded layers of the one CCP, if any does."""
        at = list(self._counts).index(count)

        def excess(shocks: Indices, multiple: float) -> Floats:
            drain, held = self._drain(shocks, multiple)
            return _top_sums(drain)[self._counts[count]] - held

        def solve(shock: int) -> float:
            return _first_root(lambda multiple: excess(np.array([shock]), multiple)[0])

        shock = int(self._ceiling(min(self._ceilings, default=0.0))[at].argmax())
        multiple = solve(shock)
        if multiple > 0:
            shocks = self._suspects(at, count, min(multiple, LIMIT))
            while len(shocks) and multiple > 0:
                below = min(multiple, LIMIT) * (1 - ROUNDING)
                over = self._in_blocks(excess, shocks, below)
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

    def _suspects(self, at: int, count: int, multiple: float) -> Indices:
        """Shocks that might exhaust the layers, were the worst groups the largest contributors."""
        (ccp,) = self._ccps
        if multiple > max(self._ceilings, default=0.0):
            self._ceilings[multiple] = self.largest(self._every, multiple)
        return np.flatnonzero(self._ceiling(multiple)[at] > self.least_held(ccp, count))

    def least_held(self, ccp: CCPPlan, count: int) -> float:
        """Whichever `count` groups default, the CCP's prefunded layers hold no less than this."""
        left = np.sort(self._by_group @ ccp.contribution)[::-1][count:].sum()
        return sum(layer.holds(left) for layer in ccp.layers if layer.prefunded) * (1 - ROUNDING)

    def _drain(self, shocks: Indices, multiple: float) -> tuple[Floats, Floats]:
        """[group, shock]: what a default leaves unpaid, plus what it takes out of the prefunded
        layers. And [shock]: what those layers hold before any default."""
        (ccp,) = self._ccps
        layers = [layer for layer in ccp.layers if layer.prefunded]
        owed = self._gains(ccp, shocks) * -multiple
        taken = np.outer(self._stakes, np.full(len(shocks), sum(x.fund_multiple for x in layers)))
        if share := sum(layer.gains_share for layer in layers):
            taken += share * (self._by_group @ ccp.accounts.gains(owed))
        held = taken.sum(axis=0) + sum(layer.ccp_capital for layer in layers)
        # A loss that equals the resources is covered.
        return self._by_group @ unpaid_at(self._plan, ccp, owed) + taken, held * (1 + TIE)

    def _gains(self, ccp: CCPPlan, shocks: Any) -> Floats:
        if len(shocks) > 1 and shocks[-1] - shocks[0] == len(shocks) - 1:
            shocks = slice(shocks[0], shocks[-1] + 1)
        return self._plan.values.changes_on(self._moves, ccp.sets, shocks)

    def _unpaid(self, shocks: Indices, multiple: float) -> Floats:
        """[group, shock]."""
        parts = (unpaid_at(self._plan, c, self._gains(c, shocks), -multiple) for c in self._ccps)
        return np.asarray(self._by_group @ sum(parts))

    def largest(self, shocks: Indices, multiple: float) -> Floats:
        """[count, shock]: what that many of the worst groups leave unpaid."""
        ranks = list(self._counts.values())
        return self._in_blocks(lambda *at: _top_sums(self._unpaid(*at))[ranks], shocks, multiple)

    def _in_blocks(
        self, measure: Callable[[Indices, float], Floats], shocks: Indices, multiple: float
    ) -> Floats:
        parts = blocks(len(shocks), max(ccp.sets.count for ccp in self._ccps), LARGE_BLOCK)
        return np.concatenate([measure(shocks[part], multiple) for part in parts], axis=-1)

    def _ceiling(self, multiple: float) -> Floats:
        """[count, shock]: the lowest chord from a multiple of 0 to each larger one known."""
        ceiling = np.full((len(self._counts), len(self._moves)), np.inf)
        for larger, known in self._ceilings.items():
            if larger >= multiple:
                chord = self._at_rest + (known - self._at_rest) * (multiple / larger)
                ceiling = np.minimum(ceiling, chord * (1 + ROUNDING))
        return ceiling

    def _pick(self, by_group: Floats, count: int) -> Indices:
        """The worst groups. Of equals, those that take most out of the fund."""
        return self.groups[np.lexsort((-self._stakes, -by_group))[:count]]


def _top_sums(by_group: Floats) -> Floats:
    """Row `n` is the sum of the `n` largest along the first axis."""
    sums = np.zeros((len(by_group) + 1, *by_group.shape[1:]))
    np.cumsum(np.sort(by_group, axis=0)[::-1], axis=0, out=sums[1:])
    return sums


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
