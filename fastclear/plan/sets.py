"""Netting sets: the market's positions, and what each set holds of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fastclear.model.dependence import correlation_matrix
from fastclear.model.margin import Margin
from fastclear.model.routing import Flow
from fastclear.model.scenario import Scenario
from fastclear.runtime.lazy import cached_property

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]

EVERY = slice(None)
# A perfect hedge leaves rounding dust of up to this share of the gross amount, which would pass
# for risk and attract losses.
DUST = 1e-13


class Risk:
    """The market's positions and classes as arrays."""

    def __init__(self, scenario: Scenario) -> None:
        market, dependence = scenario.market, scenario.dependence
        self.positions = market.book
        self.members = market.member_names
        self.classes = market.class_names
        self.horizon_days = market.horizon_days
        self.dof = dependence.value_dof
        # Turns a volatility, or a move in the history, into one over the horizon.
        self.to_horizon = float(np.sqrt(market.horizon_days / market.move_days))
        self.volatility: Floats = market.classes["volatility"].to_numpy() * self.to_horizon
        self.market_correlation: Floats = market.classes["market_correlation"].to_numpy()
        common = market.classes["common_share"].to_numpy()
        own = 1 - self.market_correlation**2 - common
        # Loadings of each class on its shared factor and on the pair's own draw.
        self.common_loading: Floats = np.sqrt(common)
        self.pair_loading: Floats = np.sqrt(np.where(own > 1e-12, own, 0.0))
        self.class_correlation = correlation_matrix(dependence.class_correlation, self.classes)
        self.pair_correlation = correlation_matrix(dependence.pair_correlation, self.classes)
        regions = market.members["region"].to_pylist()
        self._local = np.sqrt([market.region_volatility.get(region, 1.0) for region in regions])
        # What is worked out on demand follows from these and the positions.
        self._given = [value for value in vars(self).values() if value is not self.positions]

    @cached_property
    def notional(self) -> Floats:
        """Each position's notional, as the model sees it."""
        first, second, _, notional = self.positions
        if (self._local == 1).all():
            return notional
        return notional * (self._local[first] * self._local[second])

    @cached_property
    def size(self) -> Floats:
        """Each position's signed standard deviation."""
        return self.notional * self.volatility.take(self.positions.asset_class)

    @cached_property
    def pair_start(self) -> Indices:
        """Each pair's first position, and last their number. Pairs are numbered in that order."""
        return run_bounds(self.positions.first, self.positions.second)

    @cached_property
    def pair(self) -> Indices:
        """Each position's pair."""
        return np.repeat(np.arange(len(self.pair_start) - 1), np.diff(self.pair_start))

    @cached_property
    def ends(self) -> Indices:
        """[first or second, pair]: its members."""
        return np.stack([side.take(self.pair_start[:-1]) for side in self.positions[:2]])

    def same_as(self, other: "Risk") -> bool:
        """Whether every name and figure is equal."""
        return all_equal(self._given, other._given) and all_equal(self.positions, other.positions)

    def nets_as(self, other: "Risk") -> bool:
        """Whether the same pairs hold the same classes, in whatever amounts."""
        return (
            (self.members, self.classes) == (other.members, other.classes)
            and self.horizon_days == other.horizon_days
            and all_equal(self.positions[:3], other.positions[:3])
        )

    def taken_over(self, held: "Holdings") -> "Holdings":
        """The same shares of the same positions, held of a `Risk` that nets as this one does."""
        if held.risk is self:
            return held
        return Holdings(
            risk=self,
            start=held.start,
            position=held.position,
            weight=held.weight,
            scale=held.scale,
        )

    def hold(self, flow: Flow, owner: Indices, count: int, scale: float) -> "Holdings":
        """Put each entry of `flow` into set `owner`, of `count` sets."""
        order = np.argsort(owner * len(self.size) + flow.position, kind="stable")
        start = np.append(0, np.bincount(owner, minlength=count).cumsum())
        return self._held(Flow(flow.position.take(order), flow.share.take(order)), start, scale)

    def hold_bilateral(self, flow: Flow, across_classes: bool, scale: float) -> "Holdings":
        """Give a set to each pair of an ordered flow, or else to each of its positions."""
        if not across_classes:
            start = np.arange(len(flow.position) + 1)
        elif len(flow.position) == len(self.size):
            start = self.pair_start
        else:
            start = run_bounds(self.pair.take(flow.position))
        return self._held(flow, start, scale)

    def _held(self, flow: Flow, start: Indices, scale: float) -> "Holdings":
        weight = flow.share if scale == 1 else flow.share * scale
        return Holdings(risk=self, start=start, position=flow.position, weight=weight, scale=scale)


@dataclass(frozen=True, kw_only=True)
class Holdings:
    """What the sets of one kind hold, each from its holder's side.

    Positions between pairs have one entry each. Set `s` has the entries from `start[s]` up to
    `start[s + 1]`, in order of `position`. It holds a `weight` of each, which is negative from the
    second member's side. A CCP's accounts may also hold `net` notionals, and a `pnl` on each day
    of the history. Weights, `net` and `pnl` all include `scale`, which takes a change in value
    from the horizon to the margin period of risk.
    """

    risk: Risk
    start: Indices
    position: Indices
    weight: Floats
    scale: float
    net: sparse.csr_array | None = None  # [set, class]
    pnl: Floats | None = None  # [set, day]

    @property
    def count(self) -> int:
        return len(self.start) - 1

    @cached_property
    def owner(self) -> Indices:
        """Each entry's set."""
        return np.repeat(np.arange(self.count), np.diff(self.start))

    @property
    def flow(self) -> Flow:
        return Flow(self.position, self.weight)

    @property
    def pairs(self) -> Indices:
        """The pair of each bilateral set."""
        return self.risk.pair.take(self.position.take(self.start[:-1]))

    def holds_as(self, other: "Holdings") -> bool:
        """Whether the same sets hold the same weights of the positions between pairs."""
        return all_equal(*((x.start, x.weight, x.position) for x in (self, other)))

    @cached_property
    def _holds_all_in_order(self) -> bool:
        held = self.position
        return len(held) == len(self.risk.size) and bool((held[1:] > held[:-1]).all())

    def of_positions(self, values: NDArray[Any]) -> NDArray[Any]:
        """Each entry's value, of those given by position. It may be the same array."""
        return values if self._holds_all_in_order else values.take(self.position)

    def signed(self, amounts: Floats) -> Floats:
        """Each entry's part of an amount that is given by position, from its holder's side."""
        return np.multiply(self.of_positions(amounts), self.weight)

    def by_class(self, notionals: Floats) -> sparse.csr_array:
        """These notionals of the positions, and `net`, netted as [set, class]."""
        if self.net is not None and not len(self.position):
            return self.net
        places = self.owner, self.risk.positions.asset_class[self.position]
        shape = self.count, len(self.risk.volatility)
        amounts = self.signed(notionals)
        netted, gross = (sparse.csr_array((x, places), shape) for x in (amounts, np.abs(amounts)))
        netted.data[np.abs(netted.data) < DUST * gross.data] = 0.0
        netted.eliminate_zeros()
        return netted if self.net is None else netted + self.net

    @cached_property
    def notional(self) -> sparse.csr_array:
        """[set, class]: the gain of each set on a move of 1 in each class."""
        return self.by_class(self.risk.notional)

    @cached_property
    def _multiplier(self) -> sparse.csr_array | Floats:
        # From about this density, multiplying the zeros too is quicker than skipping them.
        dense = 12 * self.notional.nnz > self.count * self.notional.shape[1]
        return self.notional.toarray() if dense else self.notional

    def changes(
        self, moves: Floats, rows: slice = EVERY, days: slice = EVERY, with_pnl: bool = True
    ) -> Floats:
        """[set, day]: the holder's gain on each of `moves`, which is [day, class]."""
        gains = (self._multiplier if rows == EVERY else self._multiplier[rows]) @ moves[days].T
        if with_pnl and self.pnl is not None:
            gains += self.pnl[rows, days]
        return np.asarray(gains)


@dataclass(frozen=True, kw_only=True)
class NettingSets(Holdings):
    """Holdings with their risk and margins. These arrays have one element for each set.

    `deviation` is the standard deviation of a set's change in value. Under the factor model, that
    change is `market_loading * M + residual * N(0, 1)`, times the path's scale under a t copula,
    and `own_deviation` is the part of the residual that an account's `net` draws for itself. The
    holder posts `margin`, and the other side `counter_margin`.
    """

    deviation: Floats
    market_loading: Floats
    residual: Floats
    own_deviation: Floats
    rule: Margin
    margin: Floats
    counter_margin: Floats


def all_equal(these: Iterable[Any], those: Iterable[Any]) -> bool:
    """Whether arrays, lists and numbers are equal pair by pair."""
    return all(x is y or np.array_equal(x, y) for x, y in zip(these, those, strict=True))


def run_bounds(*keys: Indices) -> Indices:
    """Where each run of equal rows begins in sorted columns, and then where the last one ends."""
    bounds = np.zeros(len(keys[0]) + 1, np.bool_)
    bounds[0] = bounds[-1] = True
    for key in keys:
        bounds[1:-1] |= key[1:] != key[:-1]
    return np.flatnonzero(bounds)


def run_numbers(*keys: Indices) -> Indices:
    """Number the runs of equal rows in sorted columns, from 0."""
    lengths = np.diff(run_bounds(*keys))
    return np.repeat(np.arange(len(lengths)), lengths)


def sum_by(label: Indices, count: int, values: Floats) -> Floats:
    """Add up the rows of `values` that share a label, of `count` labels."""
    if values.ndim == 1:
        return np.bincount(label, values, count).astype(np.float64)
    return np.asarray(summing(label, count) @ values)


def summing(label: Indices, count: int) -> sparse.csr_array:
    """The matrix that adds up rows by label."""
    rows = len(label)
    return sparse.csr_array((np.ones(rows), (label, np.arange(rows))), (count, rows))
