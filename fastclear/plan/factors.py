"""The factor model of values: a set's change is normal, or Student's t, with a known variance."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.plan.history import blocks
from fastclear.plan.margins import Window, core_margin, margin_multiple, unit_quantile, unit_tail
from fastclear.plan.sets import DUST, Floats, Holdings, NettingSets, Risk, run_bounds, sum_by
from fastclear.plan.values import Spread, ValueModel


class FactorValues(ValueModel):
    """Each class loads on the market factor, a factor of its own, and a draw for each pair."""

    days = ()
    order = np.zeros(0, np.int64)
    follows_market = True
    symmetric = True
    is_discrete = False
    shock_scale = 1.0
    stress_cases = "stress_confidence"

    def __init__(self, risk: Risk) -> None:
        self.risk = risk

    @property
    def volatility(self) -> Floats:
        return self.risk.volatility

    def is_of(self, risk: Risk, moves: Moves | None) -> bool:
        return moves is None and self.risk.same_as(risk)

    def sizes(self, sets: NettingSets) -> Floats:
        return sets.deviation

    def class_figures(self, market: Market) -> dict[str, Any]:
        return dict(market.classes.to_pydict())

    def coverage(self, sets: NettingSets) -> Floats:
        risky = sets.deviation > 0
        level = np.divide(sets.margin, sets.deviation, np.full(sets.count, np.inf), where=risky)
        return np.asarray(unit_tail(-level, self.risk.dof))

    def spread(self, held: Holdings) -> Spread:
        risk = self.risk
        # [set, class], with a stored value for each entry. Products add up those that share a cell.
        sizes = sparse.csr_array(
            (held.signed(risk.size), held.of_positions(risk.positions.asset_class), held.start),
            (held.count, len(risk.classes)),
        )
        gross = _gross(sizes)
        variance = self._pair_variance(held, sizes)
        own = np.zeros(held.count)
        if held.net is not None:
            net = held.net @ sparse.diags_array(risk.volatility)
            gross += _gross(net)
            own = _variance(net, risk.pair_loading, risk.pair_correlation)
            sizes = sizes + net
        variance += own + _variance(sizes, risk.common_loading, risk.class_correlation)
        on_market = sizes @ risk.market_correlation
        on_market[np.abs(on_market) < DUST * gross] = 0.0
        residual = np.sqrt(np.where(variance > (DUST * gross) ** 2, variance, 0.0))
        return Spread(np.hypot(on_market, residual), on_market, residual, np.sqrt(own))

    def core_margins(self, held: Holdings, spread: Spread, rule: Margin) -> Floats:
        def measure(_: Window, alone: bool) -> Floats:
            deviation = self._deviations_alone(held) if alone else spread.deviation
            return margin_multiple(rule, self.risk.dof) * deviation

        return np.tile(core_margin(rule, measure), (2, 1))

    def stressed_gains(self, sets: NettingSets, confidence: float) -> Iterator[Floats]:
        """One case, in which every set is at its own quantile."""
        yield -(unit_quantile(confidence, self.risk.dof) * sets.deviation)[:, None]

    def _deviations_alone(self, held: Holdings) -> Floats:
        """For each set, the sum of the deviations that its classes would have apart."""
        risk = self.risk
        classes = len(risk.classes)
        no_net = sparse.coo_array((held.count, classes))
        net = no_net if held.net is None else held.net.tocoo()
        paired = held.owner * classes + risk.positions.asset_class[held.position]
        keys = np.concatenate([paired, net.row.astype(np.int64) * classes + net.col])
        parts, part = np.unique(keys, return_inverse=True)
        apart = risk.hold(held.flow, part[: len(paired)], len(parts), scale=1)
        if held.net is not None:
            entries = net.data, (part[len(paired) :], net.col)
            apart = replace(apart, net=sparse.csr_array(entries, (len(parts), classes)))
        return sum_by(parts // classes, held.count, self.spread(apart).deviation)

    def _pair_variance(self, held: Holdings, sizes: sparse.csr_array) -> Floats:
        """For each set, the variance that comes from its pairs' own draws."""
        risk = self.risk
        is_held_twice = (held.position[1:] == held.position[:-1]).any()
        if _is_diagonal(risk.pair_correlation) and not is_held_twice:
            return _squares(sizes) @ risk.pair_loading**2
        start = run_bounds(held.owner, risk.pair.take(held.position))
        shape = len(start) - 1, len(risk.classes)
        by_pair = sparse.csr_array((sizes.data, sizes.indices, start), shape)
        variance = _variance(by_pair, risk.pair_loading, risk.pair_correlation)
        return sum_by(held.owner[start[:-1]], held.count, variance)


def _is_diagonal(correlation: Floats) -> bool:
    return np.count_nonzero(correlation) == len(correlation)


# SciPy's own `abs` and `power` would first sort each row, and add up what shares a cell.
def _gross(sizes: sparse.csr_array) -> Floats:
    unsigned = sparse.csr_array((np.abs(sizes.data), sizes.indices, sizes.indptr), sizes.shape)
    return unsigned @ np.ones(sizes.shape[1])


def _squares(sizes: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.square(sizes.data), sizes.indices, sizes.indptr), sizes.shape)


def _variance(sizes: sparse.csr_array, loading: Floats, correlation: Floats) -> Floats:
    """The variance of each row's total, where classes have these loadings and correlations."""
    variance = np.zeros(sizes.shape[0])
    if not loading.any():
        return variance
    netted = sizes @ sparse.diags_array(loading, format="csr")
    if _is_diagonal(correlation) or np.diff(netted.indptr).max(initial=0) < 2:
        return _squares(netted) @ np.ones(len(loading))
    for rows in blocks(*netted.shape):
        part = netted[rows]
        variance[rows] = np.einsum("sk,sk->s", part @ correlation, part.toarray())
    # Under a singular matrix a hedge can be perfect, and rounding then leaves this much.
    return np.where(variance < 1e-14 * _gross(netted) ** 2, 0.0, variance)
