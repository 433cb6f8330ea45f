"""The states of the world, cut into cells: by the market factor, and by the t copula's scale."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, run_numbers
from fastclear.quadrature import mixing
from fastclear.quadrature.factors import Factors
from fastclear.runtime.lazy import cached_property

# In standard deviations. States beyond this have a probability of about 1e-23.
_REACH = 10


class Axis(NamedTuple):
    """Intervals of one shared draw. A draw that is fixed or absent has one, of no width."""

    low: Floats
    width: Floats
    probability: Floats
    # Times the exponential part of the density, this is the density times the width.
    factor: Floats


@dataclass(frozen=True)
class Cells:
    """Pairs of intervals, with the row of the history that each takes."""

    market: Axis
    shrink: Axis
    day: Indices

    @property
    def probability(self) -> Floats:
        return self.market.probability * self.shrink.probability

    def only(self, kept: Indices) -> "Cells":
        market, shrink = (Axis(*(x[kept] for x in axis)) for axis in (self.market, self.shrink))
        return Cells(market, shrink, self.day[kept])

    @property
    def centres(self) -> Floats:
        """[(market, shrink, day, probability), cell]"""
        market, shrink = (axis.low + axis.width / 2 for axis in (self.market, self.shrink))
        return np.array([market, shrink, self.day, self.probability])

    @cached_property
    def corners(self) -> tuple[Floats, Indices]:
        """Points like `centres`, each shared by up to four cells; and [corner, cell] of them."""
        market, shrink = (
            np.array([axis.low, axis.low + axis.width], np.float32)
            for axis in (self.market, self.shrink)
        )
        points = np.array(np.broadcast_arrays(market[:, None], shrink, self.day, 0)).reshape(4, -1)
        order = np.lexsort(points[:3])
        number = np.empty_like(order)
        number[order] = run_numbers(*points[:3, order])
        distinct = np.empty((4, number.max(initial=-1) + 1))
        distinct[:, number] = points
        return distinct, number.reshape(4, -1)


def cut_states(plan: Plan, step: float = 1 / 3) -> Cells:
    """Cells whose sides are at most `step` standard deviations, and which each lie in one day."""
    factors = Factors(plan)
    scores = np.arange(-_REACH, _REACH + step / 2, step)
    market, day = _market_axis(plan, factors, scores)
    shrink = _shrink_axis(factors.dof, scores)
    one, other = np.indices((len(day), len(shrink.low))).reshape(2, -1)
    likely = market.probability[one] * shrink.probability[other] > 1e-27
    one, other = one[likely], other[likely]
    return Cells(Axis(*(x[one] for x in market)), Axis(*(x[other] for x in shrink)), day[one])


def _between(scores: Floats) -> Floats:
    """The normal probability of each interval, which stays accurate in the upper tail too."""
    return np.where(scores[:-1] < 0, np.diff(special.ndtr(scores)), -np.diff(special.ndtr(-scores)))


def _market_axis(plan: Plan, factors: Factors, scores: Floats) -> tuple[Axis, Indices]:
    pinned = factors.pinned
    order = plan.days_in_play if len(plan.values.days) else np.zeros(1, np.int64)
    if plan.values.follows_market and pinned is None:
        edges = np.union1d(scores, special.ndtri(np.arange(1, len(order)) / len(order)))
        low = edges[:-1]
        width = np.diff(edges)
        rank = (special.ndtr(low + width / 2) * len(order)).astype(np.int64)
        axis = Axis(low, width, _between(edges), width / np.sqrt(2 * np.pi))
        return axis, order[np.minimum(rank, len(order) - 1)]
    state = pinned or 0.0
    each = np.full(len(order), 1 / len(order))
    return Axis(
        np.full(len(order), state), np.zeros(len(order)), each, each * np.exp(state**2 / 2)
    ), order


def _shrink_axis(dof: float | None, scores: Floats) -> Axis:
    if dof is None:
        return Axis(np.zeros(1), np.zeros(1), np.ones(1), np.ones(1))
    edges = mixing.shrink_at(scores, dof)
    peak = np.exp(mixing.log_peak(dof))
    return Axis(edges[:-1], np.diff(edges), _between(scores), np.diff(edges) * peak)
