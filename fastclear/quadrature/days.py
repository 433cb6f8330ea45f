"""Means over the days of a history, taken together with the defaults.

Each day owns a slice of the market factor's range, so a loss is a step function of that factor,
with thousands of steps. Chances of default are smooth in it. So we fit those with a polynomial on
each of a few panels, and integrate the steps against the polynomials exactly. That moves every
day's loss onto the fit's nodes, which then stand in for all the days.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special

from fastclear.estimate import TINY, Estimate
from fastclear.plan.margins import normal_density
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature.curves import alike
from fastclear.quadrature.factors import Factors

_NODES, _WEIGHTS = legendre.leggauss(12)
# Turns heights at the nodes into Legendre coefficients.
_FIT = np.linalg.inv(legendre.legvander(_NODES, len(_NODES) - 1))
_BEYOND = np.array([6.0, 9.0, 14.0, 22.0, 36.0])
_MISFIT = 1e-8
_NEGLIGIBLE = 1e-13
_ROUNDS = 45
_MOST_PANELS = 2000


class DayRule(NamedTuple):
    """A debt that loses `loss[day]` has the expected loss `loss @ spread @ chance[its group]`.

    `markets` has the market factor at each node. It is None, and there is one node, if the day
    says nothing about the defaults.
    """

    spread: sparse.csr_array  # [day, node]
    chance: Estimate  # [group, node]
    markets: Floats | None

    def on_nodes(self, loss: Floats) -> Floats:
        """[debt, node] from [debt, day]. Negative losses count as 0."""
        # Few days pass a margin, and finding them in flags is far quicker than in numbers.
        found = np.flatnonzero(loss > 0)
        debt, day = np.divmod(found, loss.shape[1])
        starts = np.searchsorted(debt, np.arange(len(loss) + 1))
        shape = (len(loss), self.spread.shape[0])
        return np.asarray(
            (sparse.csr_array((loss.take(found), day, starts), shape) @ self.spread).toarray()
        )

    def expected(self, on_nodes: Floats, group: Indices) -> Estimate:
        """The expected loss on debts of these groups."""
        value, error = self.chance.at(group)
        mean = np.einsum("dn,dn->d", on_nodes, value)
        return Estimate(np.maximum(mean, 0), np.einsum("dn,dn->d", np.abs(on_nodes), error))


def day_rule(plan: Plan, factors: Factors, tolerance: float | None) -> DayRule:
    """The rule for the plan's history, where `factors` has a row for each group."""
    history = plan.values
    if not history.follows_market or factors.pinned is not None or not factors.on_market.any():
        weight = np.zeros((len(history.days), 1))
        weight[plan.days_in_play] = 1.0
        value, error = factors.default_chance()
        chance = Estimate(value[:, None], error[:, None])
        return DayRule(sparse.csr_array(weight / weight.sum()), chance, None)
    cuts = special.ndtri(np.arange(1, len(history.days)) / len(history.days))
    first, kind = alike(factors.pd, factors.on_market)
    low, high, chance = _panels(factors.only(first), cuts, tolerance / 50 if tolerance else _MISFIT)
    markets = _nodes(low, high).ravel()
    spread = _spread(low, high, cuts, history.order) @ sparse.diags_array(normal_density(markets))
    return DayRule(spread, chance.at(kind), markets)


def _nodes(low: Floats, high: Floats) -> Floats:
    return (low + high)[:, None] / 2 + (high - low)[:, None] / 2 * _NODES


def _panels(factors: Factors, cuts: Floats, wanted: float) -> tuple[Floats, Floats, Estimate]:
    """The ends of panels on which polynomials fit, in order, and the chances at their nodes."""
    reach = max(cuts.max(initial=0), 1.0)
    edges = np.unique([*-_BEYOND, *np.linspace(-reach, reach, 5), *_BEYOND])
    low = edges[:-1]
    high = edges[1:]
    size = len(factors.pd)
    kept: list[tuple[Floats, ...]] = []
    settled = np.zeros((size + 1, 1))
    for rounds_left in reversed(range(_ROUNDS)):
        markets = _nodes(low, high)
        width = high - low
        given = factors.given(markets.ravel(), wanted / 10)
        value, error = (x.reshape(size, *markets.shape) for x in given)
        # Several defaults together are a steeper function than any one, and must fit as well.
        heights = np.vstack([value, value.mean(axis=0)[None] ** 6]) * normal_density(markets)
        top = heights.max(axis=2) + TINY
        mass = heights @ _WEIGHTS * width / 2
        misfit = np.abs(heights @ _FIT[-2:].T).sum(axis=2) / top
        # Within one day's slice only the whole integral counts, which Gauss's rule gets far better.
        misfit[:, (low >= reach) | (high <= -reach)] **= 2
        matters = top * width > _NEGLIGIBLE * (settled + mass.sum(axis=1, keepdims=True)) + 1e-250
        split = ((misfit > wanted) & matters).any(axis=0)
        panels = sum([len(low), *(len(part[0]) for part in kept)])
        if not rounds_left or panels >= _MOST_PANELS:
            split[:] = False
        keep = ~split & (matters.any(axis=0) | (np.abs(low + high) < 2 * _BEYOND[0]))
        error = error + (misfit * top)[:size, :, None] / normal_density(markets)
        kept.append((low[keep], high[keep], value[:, keep], error[:, keep]))
        settled += mass[:, ~split].sum(axis=1, keepdims=True)
        middle = (low + high)[split] / 2
        low, high = np.append(low[split], middle), np.append(middle, high[split])
        if not len(low):
            break
    low, high, value, error = (np.hstack(parts) for parts in zip(*kept, strict=True))
    order = np.argsort(low)
    chance = Estimate(value[:, order].reshape(size, -1), error[:, order].reshape(size, -1))
    return low[order], high[order], chance


def _spread(low: Floats, high: Floats, cuts: Floats, order: Indices) -> sparse.csr_array:
    """[day, node]: the integral over the day's slice of the polynomial that is 1 at that node."""
    edges = np.unique(np.hstack([low, high, cuts]))
    start, end = edges[:-1], edges[1:]
    panel = np.searchsorted(low, start, side="right") - 1
    inside = end <= high[panel]
    start, end, panel = start[inside], end[inside], panel[inside]
    half = (high - low)[panel] / 2
    area = legendre.legint(_FIT)
    upper, lower = (legendre.legval((x - low[panel]) / half - 1, area) for x in (end, start))
    node = panel * len(_NODES) + np.arange(len(_NODES))[:, None]
    day = np.broadcast_to(order[np.searchsorted(cuts, start, side="right")], node.shape)
    entries = ((upper - lower) * half).ravel(), (day.ravel(), node.ravel())
    return sparse.csr_array(entries, (len(order), len(low) * len(_NODES)))
