"""Defaults given the shared draws: the t copula's, the market factor and the cluster factor."""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import special

from fastclear.estimate import Estimate
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.plan.thresholds import default_thresholds
from fastclear.quadrature import mixing
from fastclear.quadrature.mixing import Turn
from fastclear.quadrature.panels import TOLERANCE


class State(NamedTuple):
    """The shared draws at some nodes. Under a Gaussian copula `shrink` is 0."""

    shrink: Floats
    market: Floats
    cluster: Floats


class Factors:
    """Each group's default rule. `pinned` is the market factor, where a scenario fixes it.

    Sectors count as part of `on_own`. With them, these rules hold only for one group at a time.
    """

    _BY_ROW = ("pd", "sign", "log_threshold", "on_market", "on_cluster", "on_own")

    def __init__(self, plan: Plan) -> None:
        dependence = plan.scenario.dependence
        self.dof = mixing.finite_dof(dependence.dof)
        self.value_dof = mixing.finite_dof(dependence.value_dof)
        quantile = dependence.market_quantile
        self.pinned = None if quantile is None else float(special.ndtri(quantile))
        one = np.unique(plan.group, return_index=True)[1]
        self.pd = plan.pd[one]
        self.sign = np.sign(plan.pd[one] - 0.5)
        factor, logarithm = default_thresholds(self.pd, self.dof)
        with np.errstate(divide="ignore"):
            self.log_threshold = np.log(np.abs(factor)) + logarithm
        random = (self.pd > 0) & (self.pd < 1)
        self.on_market = np.where(random, plan.on_market[one], 0.0)
        self.on_cluster = np.where(random, plan.on_cluster[one], 0.0)
        self.on_own = np.where(random, plan.on_rest[one], 1.0)

    def only(self, rows: Indices) -> "Factors":
        """The same for some of the groups."""
        chosen = copy(self)
        for name in self._BY_ROW:
            setattr(chosen, name, getattr(self, name)[rows])
        return chosen

    def rotated(self) -> "Factors":
        """The same defaults from new factors, of which the first matters as much as it can.

        Where groups load on the two factors in one proportion, the second drops out.
        """
        if self.pinned is not None:
            return self
        loadings = np.array([self.on_market, self.on_cluster])
        turned = np.linalg.eigh(loadings @ loadings.T).eigenvectors.T @ loadings
        chosen = copy(self)
        chosen.on_cluster, chosen.on_market = np.where(np.abs(turned) > 1e-14, turned, 0.0)
        return chosen

    def merged(self) -> tuple["Factors", float] | None:
        """The same defaults from one factor, and its correlation with the market factor.

        There is such a factor if all groups load on the two in one proportion.
        """
        if self.pinned is not None or not self.on_cluster.any():
            return None
        size = np.hypot(self.on_market, self.on_cluster)
        correlation = float(self.on_market[size.argmax()] / size.max())
        if np.abs(self.on_market - correlation * size).max() > 1e-14:
            return None
        chosen = copy(self)
        chosen.on_market = size
        chosen.on_cluster = np.zeros_like(size)
        return chosen, correlation

    def value_scale(self, shrink: Floats) -> Floats:
        """The multiple of every change in value, at each of these draws."""
        dof = self.value_dof
        return np.ones_like(shrink) if dof is None else mixing.value_scale(shrink, dof)

    def threshold(self, shrink: Floats | float, row: Indices | slice = slice(None)) -> Floats:
        """What the Gaussian part of a group's asset value must fall below."""
        return self.sign[row] * np.exp(np.minimum(self.log_threshold[row] + shrink, 100))

    def threshold_turn(self, market: Floats | float | None) -> Turn:
        """Where in `shrink` each chance of default changes, at this market factor or over all."""
        if market is None:
            reach, spread = np.ones((2, len(self.pd)))
        else:
            spread = np.hypot(self.on_cluster, self.on_own)
            reach = np.maximum(np.abs(self.on_market * market), spread) + 1e-300
        centre = np.log(reach) - self.log_threshold
        return Turn(np.where(np.isfinite(centre), centre, np.nan), spread / reach)

    def chance(self, shrink: Floats | float, row: Indices, market: Floats | float) -> Floats:
        """The chance of default given `shrink` and the market factor."""
        gap = self.threshold(shrink, row) - self.on_market[row] * market
        spread = np.hypot(self.on_cluster[row], self.on_own[row])
        # With no spread the chance is a step, and a tie is no default.
        return special.ndtr((gap - 1e-50) / (spread + 1e-100))

    def given(self, markets: Floats, tolerance: float = TOLERANCE) -> Estimate:
        """[row, market]: the chance of default at each of these values of the market factor."""
        shape = len(self.pd), len(markets)
        each = self.only(np.arange(shape[0]).repeat(shape[1]))
        market = np.tile(markets, shape[0])

        def chance(shrink: Floats | float, row: Indices) -> Floats:
            return each.chance(shrink, row, market[row])

        if self.dof is None:
            return Estimate(chance(0.0, np.arange(len(market))).reshape(shape))
        turns = [each.threshold_turn(market)]
        mean = mixing.average(chance, len(market), self.dof, turns, tolerance)
        return Estimate(mean.value.reshape(shape), mean.error.reshape(shape))

    def default_chance(self) -> Estimate:
        """The chance of default, given the market factor if that is pinned."""
        if self.pinned is None:
            return Estimate(self.pd)
        return Estimate(*(part[:, 0] for part in self.given(np.array([self.pinned]))))

    def survival_chance(self) -> Estimate:
        """The same for survival, which is default with every sign turned."""
        turned = copy(self)
        turned.pd = 1 - self.pd
        turned.sign = -self.sign
        turned.on_market = -self.on_market
        value, error = turned.default_chance()
        return Estimate(np.where(self.pd < 1, value, 0.0), error)
