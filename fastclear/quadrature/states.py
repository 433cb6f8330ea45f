"""Means over the shared draws, given which groups default independently."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fastclear.estimate import Estimate
from fastclear.plan.sets import Floats, Indices
from fastclear.quadrature import kernels, mixing
from fastclear.quadrature.curves import alike
from fastclear.quadrature.debts import Debts, Owed
from fastclear.quadrature.factors import Factors
from fastclear.quadrature.lattice import Axis, Function, normal_mean
from fastclear.runtime.simd import LANES
from fastclear.runtime.threads import default_threads

# A turn narrower than this gets nodes of its own. A step is treated as being this narrow.
_SHARP = 0.1
_STEP = 1e-8
_KINK = 1e-4
# A merged factor that follows the market more closely than this would not smooth out the days.
_CLOSE = 0.97
# From this tolerance on, debts are valued in single precision.
_SINGLE = 1e-4
# With more turns than this, by the number of axes, an even lattice is the better use of nodes.
_MOST_TURNS = {1: 256, 2: 24, 3: 8}


class Nodes(NamedTuple):
    """Some states of the shared draws, and each group's chances in them: a column for each node.

    Values do not depend on the cluster factor, so debts are valued once for each *run* of nodes
    that differ in that alone.
    """

    default: Floats
    survive: Floats
    run: Indices  # of each node
    losses: Floats  # [run, debt]: expected, should its debtor default; spare columns may follow


class Task(NamedTuple):
    """`given(nodes)` has `size` rows, and `finish` makes the answer of their means.

    It sees the chances of `groups` only. `work`, for a node, and `budget` are as in the lattice.
    """

    groups: Indices
    debts: Debts | None
    given: Callable[[Nodes], Floats]
    size: int
    work: float
    budget: float
    finish: Callable[[Estimate], Estimate] = lambda mean: mean
    tolerance: float | None = None  # the finest that is worth its cost


def means(
    factors: Factors, tasks: Sequence[Task], tolerance: float | None = None
) -> list[Estimate]:
    """Each task's answer. Those with a tolerance share a coarse lattice.

    Without a `tolerance` for all, lattices are large enough for every thread.
    """
    threads = 1 if tolerance else default_threads()
    answers = []
    for coarse, some in groupby(tasks, lambda task: tolerance or task.tolerance):
        for batch in [list(some)] if coarse else [[task] for task in some]:
            answers += _States(factors, batch, coarse).answers(threads)
    return answers


class _States:
    """The draws that matter to some tasks, of the shrink, the market factor and the cluster's."""

    def __init__(self, factors: Factors, tasks: Sequence[Task], tolerance: float | None) -> None:
        self.tasks = tasks
        self.groups = np.unique(np.hstack([task.groups for task in tasks]))
        factors = factors.only(self.groups)
        debts = [task.debts for task in tasks if task.debts]
        # Where the day follows the market factor, a `DayRule` stands in for the lattice's axis.
        self.markets = debts[0].markets if debts else None
        merged = factors.merged()
        if merged and self.markets is not None and abs(merged[1]) > _CLOSE:
            merged = None
        factors, self.correlation = merged or (factors, 1.0)
        self.factors = factors
        self.day_by_day = self.markets is not None and not merged
        owed = Owed(*np.hstack([np.zeros((3, 0)), *(each.owed for each in debts)]))
        self.owed = owed.given(self.correlation)
        self.tolerance = tolerance
        self.single = (tolerance or 0) >= _SINGLE and all(map(_well_above_underflow, debts))
        self._rules = (factors.sign, factors.log_threshold, factors.on_market, factors.on_cluster)
        free = factors.pinned is None and not self.day_by_day
        market_matters = bool(factors.on_market.any() or self.owed.loading.any())
        # Which of the three draws are axes of the lattice.
        self.used = factors.dof is not None, free and market_matters, bool(factors.on_cluster.any())

    def answers(self, threads: int) -> list[Estimate]:
        tasks = self.tasks
        makers = (self._shrink_axis, self._market_axis, self._cluster_axis)
        axes = [make() for make, used in zip(makers, self.used, strict=True) if used]
        ends = np.cumsum([0, *(task.size for task in tasks)])
        work = sum(task.work for task in tasks) + 18 * len(self.groups) + 250
        if self.markets is not None:
            work *= len(self.markets) if self.day_by_day else 2
        function = Function(self._at, ends[-1], work, threads)
        mean = normal_mean(function, axes, sum(task.budget for task in tasks), self.tolerance)
        return [task.finish(mean.at(np.arange(*ends[n : n + 2]))) for n, task in enumerate(tasks)]

    def _at(self, points: Floats) -> Floats:
        """The rows of all the tasks, with a column for each point."""
        factors = self.factors
        padded = np.minimum(np.arange(len(points) + -len(points) % LANES), len(points) - 1)
        state = self._state(points[padded])
        new = np.append(True, np.diff(state[:2]).any(axis=0))
        run = np.cumsum(new) - 1
        scale = factors.value_scale(state[0, new])
        thresholds = factors.threshold(state[0, new, None]).T.copy()
        loadings = np.array([factors.on_market, factors.on_cluster, factors.on_own])
        chances = np.empty((2, len(self.groups), len(run)))

        def given(task: Task, day: int | Floats) -> Floats:
            own = chances
            if len(task.groups) < len(self.groups):
                own = chances.take(np.searchsorted(self.groups, task.groups), axis=1)
            losses = self._losses(task.debts, scale, state[1, new], day)
            return task.given(Nodes(own[0], own[1], run, losses))

        def rows(market: Floats | float, day: int | Floats) -> Floats:
            state[1] = market
            kernels.default_chances(
                thresholds, run, state[1:], loadings, kernels.TAIL_SERIES, chances
            )
            parts = [given(task, day)[:, : len(points)] for task in self.tasks]
            return parts[0] if len(parts) == 1 else np.vstack(parts)

        if self.markets is None:
            return rows(state[1], 0)
        if not self.day_by_day:
            return rows(state[1], self._likelihoods(state[1, new, None], self.markets))
        return np.asarray(sum(rows(market, node) for node, market in enumerate(self.markets)))

    def _losses(
        self, debts: Debts | None, scale: Floats, market: Floats, day: int | Floats
    ) -> Floats:
        """See `Nodes`. Under a history `day` is a node of its rule, or [run, node] of weights."""
        if debts is None:
            return np.zeros((len(market), 0))
        if debts.on_nodes is not None:
            if isinstance(day, int):
                return np.tile(debts.on_nodes[day], (len(market), 1))
            return day @ debts.on_nodes
        count = len(debts.group)
        padded = np.zeros((4, count + -count % LANES))
        padded[:, :count] = *debts.owed.given(self.correlation), debts.unpaid
        out = np.empty((len(market), padded.shape[1]))
        if self.single:
            kernels.quick_debts(scale, market, padded, out)
        else:
            kernels.expected_debts(scale, market, padded, kernels.EXCESS_SERIES, out)
        return out

    def _likelihoods(self, factor: Floats, markets: Floats) -> Floats:
        """The merged factor's density given each of `markets`, over its plain density."""
        rest = 1 - self.correlation**2
        exponent = factor**2 - (factor - self.correlation * markets) ** 2 / rest
        return np.exp(np.minimum(exponent / 2, 600)) / np.sqrt(rest)

    def _state(self, points: Floats) -> Floats:
        """[draw, point], for points on the first few axes in use. Later draws are 0."""
        draws = np.zeros((3, len(points)))
        draws[np.flatnonzero(self.used)[: points.shape[1]]] = points.T
        if self.factors.dof is not None:
            scores, which = np.unique(draws[0], return_inverse=True)
            draws[0] = mixing.shrink_at(scores, self.factors.dof)[which]
        if self.factors.pinned is not None:
            draws[1] = self.factors.pinned
        return draws

    def _sharp(self, widths: Floats, *identity: Floats) -> np.ndarray:
        """One of each distinct sharp turn, or none if they are too many."""
        sharp = np.flatnonzero(widths < _SHARP)
        rows = np.column_stack([widths, *identity])[sharp]
        distinct = sharp[np.unique(rows.round(10), axis=0, return_index=True)[1]]
        return distinct if len(distinct) <= _MOST_TURNS[sum(self.used)] else distinct[:0]

    def _shrink_axis(self) -> Axis:
        factors = self.factors
        turns = [factors.threshold_turn(factors.pinned)]
        if factors.pinned is not None and factors.value_dof is not None:
            loading, residual, held = self.owed
            mean = loading * factors.pinned
            turns.append(mixing.margin_turn(mean, residual, held, factors.value_dof))
        shrink, width = np.hstack(turns)
        centre, beside = (mixing.score_at(x, factors.dof or 0) for x in (shrink, shrink - width))
        near = np.isfinite(centre) & np.isfinite(beside)
        centre = centre[near]
        width = np.maximum(centre - beside[near], _STEP)
        sharp = self._sharp(width, centre)
        return Axis(lambda outer: centre[None, sharp], width[sharp], _rough(width))

    def _market_axis(self) -> Axis:
        factors = self.factors
        width = _ratio(np.hypot(factors.on_cluster, factors.on_own), factors.on_market)
        sharp = self._sharp(width, *self._rules)
        kinks, kink_width = self._kinks()
        rough = _rough(np.append(width, kink_width))
        if len(kinks) > _MOST_TURNS[sum(self.used)]:
            kinks, kink_width = kinks[:0], kink_width[:0]

        def centres(outer: Floats) -> Floats:
            shrink = self._state(outer)[0, :, None]
            steps = factors.threshold(shrink, sharp) / factors.on_market[sharp]
            return np.hstack([steps, kinks / factors.value_scale(shrink)])

        return Axis(centres, np.append(width[sharp], kink_width), rough)

    def _kinks(self) -> tuple[Floats, Floats]:
        """Where debts that follow the market closely reach what is held, and how sharply.

        Under a margin rule they all do so at one of two states of the market.
        """
        close = _ratio(self.owed.residual, self.owed.loading) < _SHARP
        loading, residual, held = (column[close] for column in self.owed)
        place = np.sign(loading) * held / np.hypot(loading, residual)
        first, kind = alike(np.sign(loading), place)
        width = np.full(len(first), np.inf)
        np.minimum.at(width, kind, _ratio(residual, loading))
        return place[first], np.maximum(width, _KINK)

    def _cluster_axis(self) -> Axis:
        factors = self.factors
        width = _ratio(factors.on_own, factors.on_cluster)
        sharp = self._sharp(width, *self._rules)

        def centres(outer: Floats) -> Floats:
            shrink, market, _ = self._state(outer)[..., None]
            gap = factors.threshold(shrink, sharp) - factors.on_market[sharp] * market
            return gap / factors.on_cluster[sharp]

        return Axis(centres, width[sharp], _rough(width))


def _well_above_underflow(debts: Debts) -> bool:
    """Whether `quick_debts` loses nothing that matters by cutting off the far tail."""
    if debts.on_nodes is not None:
        return False
    size = np.hypot(debts.owed.loading, debts.owed.residual) * debts.unpaid
    return bool((debts.expected.value >= 1e-15 * size).all())


def _rough(widths: Floats) -> bool:
    return bool((widths < 2 * _SHARP).any())


def _ratio(spread: Floats, loading: Floats) -> Floats:
    """The width of a turn: infinite where there is no loading."""
    width = np.divide(spread, np.abs(loading), np.full_like(spread, np.inf), where=loading != 0)
    return np.maximum(width, _STEP)
