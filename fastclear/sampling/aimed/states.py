"""The states of the world, cut into cells: by the market factor, and by the t copula's scale."""

from typing import NamedTuple

import numpy as np
from scipy import special

from fastclear.plan.plan import Plan
from fastclear.plan.sets import Flags, Floats, Indices
from fastclear.quadrature import mixing
from fastclear.quadrature.curves import alike
from fastclear.quadrature.factors import Factors

# In standard deviations. States beyond this have a probability of about 1e-23.
_REACH = 10
_STEP = 1 / 3


class Cells(NamedTuple):
    """Pairs of intervals, of the market factor and of the shrink. A fixed draw's has no width."""

    low: Floats  # [market or shrink, cell]
    width: Floats
    probability: Floats
    # Times the exponential part of the density, this is the density times the area.
    factor: Floats
    day: Indices  # its row of the history

    def centres(self) -> Floats:
        """[(market, shrink, day, probability), cell]"""
        return np.vstack([self.low + self.width / 2, self.day, self.probability])

    def corners(self) -> tuple[Floats, Indices]:
        """Points like `centres`, each shared by up to four cells; and [corner, cell] of them."""
        market, shrink = np.stack([self.low, self.low + self.width], axis=1).astype(np.float32)
        points = np.array(np.broadcast_arrays(market[:, None], shrink, self.day, 0)).reshape(4, -1)
        one, number = alike(*points[:3])
        return points[:, one], number.reshape(4, -1)


def cut_states(plan: Plan, factors: Factors, can_lose: Flags | None = None) -> Cells:
    """Cells whose sides are at most `_STEP`, and which each lie in one day that `can_lose`."""
    scores = np.arange(-_REACH, _REACH + _STEP / 2, _STEP)
    market, day = _market_intervals(plan, factors.pinned, scores)
    if can_lose is not None:
        market, day = market[:, can_lose[day]], day[can_lose[day]]
    shrink = _shrink_intervals(factors.dof, scores)
    one, other = np.nonzero(np.outer(market[2], shrink[2]) > 1e-27)
    low, width, probability, factor = np.stack([market[:, one], shrink[:, other]], axis=1)
    return Cells(low, width, probability.prod(axis=0), factor.prod(axis=0), day[one])


def _between(scores: Floats) -> Floats:
    """The normal probability of each interval, which stays accurate in the upper tail too."""
    return np.where(scores[:-1] < 0, np.diff(special.ndtr(scores)), -np.diff(special.ndtr(-scores)))


def _market_intervals(plan: Plan, pinned: float | None, scores: Floats) -> tuple[Floats, Indices]:
    """[(low, width, probability, factor), interval], and the day of each."""
    days = plan.days_in_play if len(plan.values.days) else np.zeros(1, np.int64)
    if pinned is not None or not plan.values.follows_market:
        state = pinned or 0.0
        each = [state, 0, 1 / len(days), np.exp(state**2 / 2) / len(days)]
        return np.outer(each, np.ones(len(days))), days
    edges = np.union1d(scores, special.ndtri(np.arange(1, len(days)) / len(days)))
    low, width = edges[:-1], np.diff(edges)
    rank = (special.ndtr(low + width / 2) * len(days)).astype(np.int64)
    intervals = np.array([low, width, _between(edges), width / np.sqrt(2 * np.pi)])
    return intervals, days[np.minimum(rank, len(days) - 1)]


def _shrink_intervals(dof: float | None, scores: Floats) -> Floats:
    if dof is None:
        return np.array([[0.0], [0.0], [1.0], [1.0]])
    edges = mixing.shrink_at(scores, dof)
    width = np.diff(edges)
    return np.array([edges[:-1], width, _between(scores), width * np.exp(mixing.log_peak(dof))])
