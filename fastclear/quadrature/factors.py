"""Defaults given the shared draws: the t copula's, the market factor and the cluster factor."""

from copy import copy

import numpy as np
from scipy import special

from fastclear.estimate import Estimate
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices
from fastclear.plan.thresholds import default_thresholds
from fastclear.quadrature import mixing
from fastclear.quadrature.mixing import Turn
from fastclear.quadrature.panels import TOLERANCE


class Factors:
    """Each group's default rule. `pinned` is the market factor, where a scenario fixes it.

    Sectors count as part of `on_own`. With them, these rules hold only for one group at a time.
    """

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

    def _with(self, **changes: Floats) -> "Factors":
        other = copy(self)
        vars(other).update(changes)
        return other

    def only(self, rows: Indices) -> "Factors":
        """The same for some of the groups."""
        return self._with(**{name: x[rows] for name, x in vars(self).items() if np.ndim(x)})

    def rotated(self) -> "Factors":
        """The same defaults from new factors, of which the first matters as much as it can."""
        if self.pinned is not None:
            return self
        loadings = np.array([self.on_market, self.on_cluster])
        turned = np.linalg.eigh(loadings @ loadings.T).eigenvectors.T @ loadings
        second, first = np.where(np.abs(turned) > 1e-14, turned, 0.0)
        return self._with(on_market=first, on_cluster=second)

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
        return self._with(on_market=size, on_cluster=np.zeros_like(size)), correlation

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

    def chance(self, shrink: Floats, row: Indices, market: Floats | float) -> Floats:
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

        def chance(shrink: Floats, row: Indices) -> Floats:
            return each.chance(shrink, row, market[row])

        turns = [each.threshold_turn(market)]
        return mixing.average(chance, len(market), self.dof, turns, tolerance).reshaped(shape)

    def default_chance(self) -> Estimate:
        """The chance of default, given the market factor if that is pinned."""
        if self.pinned is None:
            return Estimate(self.pd)
        return self.given(np.array([self.pinned])).at((slice(None), 0))

    def survival_chance(self) -> Estimate:
        """The same for survival, which is default with every sign turned."""
        turned = self._with(pd=1 - self.pd, sign=-self.sign, on_market=-self.on_market)
        value, error = turned.default_chance()
        return Estimate(np.where(self.pd < 1, value, 0.0), error)
