"""The factor model of values: a set's change is normal, or Student's t, with a known variance."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.plan.margins import Window, core_margin, margin_multiple, unit_quantile, unit_tail
from fastclear.plan.sets import (
    DUST,
    Floats,
    Holdings,
    Indices,
    NettingSets,
    Risk,
    run_numbers,
    sum_by,
)
from fastclear.plan.values import Spread, ValueModel

# Something that gives what `entry_sums` does.
EntrySums = Callable[[Holdings], Sequence[Floats] | Floats]


def entry_sums(held: Holdings) -> tuple[Floats, Floats, Floats]:
    """For each set: its entries' loading on the market, gross size, and sum of own variances."""
    risk = held.risk
    size = held.signed(risk.size)
    asset_class = held.of_positions(risk.positions.asset_class)
    ones = np.ones_like(risk.volatility)
    # Its product adds up a set's entries in their order, several times faster than `sum_by`.
    by_set = sparse.csr_array((size, asset_class, held.start), (held.count, len(ones)))
    on_market = by_set @ risk.market_correlation
    by_set.data = np.abs(size)
    gross = by_set @ ones
    by_set.data *= risk.pair_loading.take(asset_class)
    by_set.data *= by_set.data
    return on_market, gross, by_set @ ones


class FactorValues(ValueModel):
    """Each class loads on the market factor, a factor of its own, and a draw for each pair."""

    days = ()
    order = np.zeros(0, np.int64)
    follows_market = True
    symmetric = True
    is_discrete = False
    shock_scale = 1.0
    stress_cases = "stress_confidence"

    def __init__(self, risk: Risk, sums: EntrySums = entry_sums) -> None:
        self.risk = risk
        self._sums = sums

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
        on_market, gross, on_pairs = self._sums(held)
        held_twice = (held.position[1:] == held.position[:-1]).any()
        if held_twice or not _independent(risk.pair_correlation):
            asset_class = held.of_positions(risk.positions.asset_class)
            size = held.signed(risk.size) * risk.pair_loading.take(asset_class)
            pair = run_numbers(held.owner, risk.pair[held.position])
            terms = _variance_terms(pair, asset_class, size, risk.pair_correlation)
            on_pairs = sum_by(held.owner, held.count, terms)
        own = np.zeros(held.count)
        if held.net is None:
            common = self._common_variance(held)
        else:
            on_market += held.net @ (risk.volatility * risk.market_correlation)
            gross += abs(held.net) @ risk.volatility
            own = _variance(held.net, risk.volatility * risk.pair_loading, risk.pair_correlation)
            shared = risk.volatility * risk.common_loading
            common = own + _variance(held.notional, shared, risk.class_correlation)
        variance = common + on_pairs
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

    def _common_variance(self, held: Holdings) -> Floats:
        loading, count = self.risk.common_loading, held.count
        if not loading.any():
            return np.zeros(count)
        asset_class = held.of_positions(self.risk.positions.asset_class)
        size = held.signed(self.risk.size)
        keys, net = _netted(held.owner * len(loading) + asset_class, size)
        holder, netted = np.divmod(keys, len(loading))
        net *= loading[netted]
        return sum_by(
            holder, count, _variance_terms(holder, netted, net, self.risk.class_correlation)
        )


def _netted(keys: Indices, amounts: Floats) -> tuple[Indices, Floats]:
    """The distinct keys, and the sum for each. Counting is quicker than sorting, unless sparse."""
    if keys.max(initial=0) < 4 * len(keys):
        distinct = np.flatnonzero(np.bincount(keys))
        return distinct, sum_by(keys, 0, amounts)[distinct]
    distinct, entry = np.unique(keys, return_inverse=True)
    return distinct, sum_by(entry, len(distinct), amounts)


def _independent(correlation: Floats) -> bool:
    return np.count_nonzero(correlation) == len(correlation)


def _variance(notional: sparse.csr_array, loading: Floats, correlation: Floats) -> Floats:
    """The variance of each row's total, where classes have these loadings and correlations."""
    size = notional @ sparse.diags_array(loading)
    if _independent(correlation) or np.diff(size.indptr).max(initial=0) < 2:
        return np.asarray(size.multiply(size).sum(axis=1), np.float64)
    variance = np.asarray(size.multiply(size @ correlation).sum(axis=1), np.float64)
    return np.where(variance < 1e-14 * abs(size).sum(axis=1) ** 2, 0.0, variance)


def _variance_terms(
    group: Indices, asset_class: Indices, size: Floats, correlation: Floats
) -> Floats:
    """Terms that sum, within each sorted group, to the variance of the group's total."""
    terms = size * size
    independent = _independent(correlation)
    here = np.arange(len(group))
    gap = 1
    while True:
        here = here[: np.searchsorted(here, len(group) - gap)]
        here = here[group[here] == group[here + gap]]
        if independent:
            here = here[asset_class[here] == asset_class[here + gap]]
        if not len(here):
            break
        between = correlation[asset_class[here], asset_class[here + gap]]
        terms[here] += 2 * between * size[here] * size[here + gap]
        gap += 1
    if gap > 1:
        hedged = np.bincount(group, terms) < 1e-14 * np.bincount(group, np.abs(size)) ** 2
        terms[hedged[group]] = 0.0
    return terms
