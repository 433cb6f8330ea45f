"""History as the model of values: a set changes as it would have on one of the given days."""

from collections.abc import Iterator
from fractions import Fraction
from functools import cache
from math import ceil
from typing import Any

import numpy as np

from fastclear.model.history import Moves
from fastclear.model.margin import Margin
from fastclear.model.market import Market
from fastclear.notes import Note
from fastclear.plan.margins import Window, core_margin, period_scale, windows
from fastclear.plan.sets import DUST, EVERY, Floats, Holdings, NettingSets, Risk, all_equal
from fastclear.plan.ties import TIE
from fastclear.plan.values import Spread, ValueModel
from fastclear.runtime.lazy import cached_property

# The filter starts from the mean square of this many first rows.
WARM_UP = 60
# A pegged or stale series makes the forecast deviation vanish, and its next move all but infinite.
# So the forecast is at least this share of the deviation so far, and no move counts as more than
# this many forecasts. At a decay of 0.94 or more, twenty years of markets touch neither limit.
_LEAST_FORECAST, _LARGEST_SHOCK = 0.1, 20.0
# With fewer rows than this in its tail, a margin is mostly the luck of the sample.
_THIN_TAIL = 5
# Changes are worked out this many at a time, so that they stay in the cache.
_BLOCK = 2**18
# Or this many, for work that then takes one member's accounts at a time.
LARGE_BLOCK = 2**22
# A plan keeps up to this many changes (128 MB), which margins, funds and stresses all need.
_KEPT = 2**24


def tail_rows(rows: int, confidence: float) -> Fraction:
    """rows * (1 - confidence), without the rounding that would make 1,000 at 0.994 exceed 6."""
    return rows * (1 - Fraction(repr(float(confidence))))


def tail_count(rows: int, confidence: float) -> int:
    """VaR is the loss of this rank among `rows`, and expected shortfall the mean up to it."""
    return ceil(tail_rows(rows, confidence))


def tail_losses(changes: Floats, confidence: float, measure: str) -> Floats:
    """[holder or other side, set]: the margin that `changes`, as [set, day], call for."""
    days = changes.shape[1]
    worst = tail_count(days, confidence)
    ranked = np.partition(changes, worst - 1, axis=1)
    losses = -ranked[:, :worst] if measure == "es" else -ranked[:, worst - 1 : worst]
    ranked.partition(days - worst, axis=1)
    gains = ranked[:, days - worst :] if measure == "es" else ranked[:, days - worst, None]
    return np.maximum([losses.mean(axis=1), gains.mean(axis=1)], 0.0)


def variances(moves: Floats, decay: float) -> Floats:
    """[day + 1, series]: each day's variance as forecast the day before, then the next day's."""
    squares = np.square(moves, order="C")
    variance = np.empty((len(moves) + 1, moves.shape[1]))
    variance[0] = squares[:WARM_UP].mean(axis=0)
    floor = squares.cumsum(axis=0)
    floor *= _LEAST_FORECAST**2 / np.arange(1, len(moves) + 1)[:, None]
    squares *= 1 - decay
    for before, after, news in zip(variance, variance[1:], squares, strict=False):
        np.add(np.multiply(before, decay, after), news, after)
    np.maximum(variance[1:], floor, out=variance[1:])
    return variance


def standardised(moves: Floats, variance: Floats) -> Floats:
    """Each move over its forecast deviation. A series' first move after only zeros has no
    forecast, and takes the one that follows it."""
    known = np.where(variance[:-1] > 0, variance[:-1], variance[1:])
    shocks = np.divide(moves, np.sqrt(known), np.zeros(moves.shape), where=known > 0)
    return np.clip(shocks, -_LARGEST_SHOCK, _LARGEST_SHOCK, out=shocks)


def filtered(moves: Floats, decay: float) -> Floats:
    """Moves, as [day, series], rescaled from their own day's volatility to the next day's."""
    variance = variances(moves, decay)
    return standardised(moves, variance) * np.sqrt(variance[-1])


class HistoryValues(ValueModel):
    """Every row of `moves`, which is [day, class] over the horizon, is equally likely.

    A path takes row `order[floor(n * Phi(M))]` if the history `follows_market`, so that low rows
    of its market column go with defaults. Otherwise its row is independent of the defaults.
    """

    symmetric = False
    is_discrete = True
    stress_cases = "every day of the history"

    def __init__(self, risk: Risk, given: Moves) -> None:
        self.risk = risk
        self.given = given
        self.shock_scale = risk.to_horizon
        self.days: list[str] = given.days
        self.moves: Floats = np.asfortranarray(given.values * risk.to_horizon)
        self.follows_market = given.market is not None
        ranking = np.zeros(len(self.days)) if given.market is None else given.market
        self.order = np.argsort(ranking, kind="stable")
        self._kept: list[tuple[Holdings, Floats]] = []

    @cached_property
    def _root(self) -> Floats:
        """Any set varies over the rows of this small matrix as it does over all the days."""
        centred = self.moves - self.moves.mean(axis=0)
        return np.asarray(np.linalg.qr(centred, mode="r") / np.sqrt(len(centred)))

    @property
    def volatility(self) -> Floats:
        return np.asarray(self.moves.std(axis=0))

    def is_of(self, risk: Risk, moves: Moves | None) -> bool:
        return moves is not None and all_equal(moves, self.given) and self.risk.same_as(risk)

    def changes(self, held: Holdings, rows: slice = EVERY, days: slice = EVERY) -> Floats:
        """[set, day], read-only: the holders' gains on the rows of the history."""
        for other, gains in self._kept:
            # Netting sets share these arrays with the holdings from which they were made.
            if other.weight is held.weight and other.net is held.net and other.pnl is held.pnl:
                return gains[rows, days]
        room = _KEPT - sum(gains.size for _, gains in self._kept)
        # Only a CCP's book is sure to be valued again, and bilateral sets would crowd it out.
        if held.net is None or held.count * len(self.days) > room:
            return held.changes(self.moves, rows, days)
        gains = held.changes(self.moves)
        gains.flags.writeable = False
        self._kept.append((held, gains))
        return gains[rows, days]

    def changes_on(self, moves: Floats, held: Holdings, days: Any = EVERY) -> Floats:
        if moves is self.moves:
            return self.changes(held, days=days)
        return super().changes_on(moves, held, days)

    def in_blocks(self, held: Holdings, days: slice = EVERY) -> Iterator[tuple[slice, Floats]]:
        """A few sets at a time: which they are, and their `changes`."""
        for rows in blocks(held.count, len(self.days)):
            yield rows, self.changes(held, rows, days)

    def sizes(self, sets: NettingSets) -> Floats:
        mean = sets.notional @ self.moves.mean(axis=0)
        return np.hypot(sets.deviation, mean if sets.pnl is None else mean + sets.pnl.mean(axis=1))

    def class_figures(self, market: Market) -> dict[str, Any]:
        moves = self.given.values
        return {
            "asset_class": market.class_names,
            "volatility": moves.std(axis=0),
            "lowest_move": moves.min(axis=0),
            "highest_move": moves.max(axis=0),
        }

    def coverage(self, sets: NettingSets) -> Floats:
        covered = np.ones(sets.count)
        limit = self.past_ties(sets, sets.margin, TIE)
        for rows, changes in self.in_blocks(sets):
            covered[rows] = (changes >= -limit[rows, None]).mean(axis=1)
        return covered

    def spread(self, held: Holdings) -> Spread:
        deviation, nothing = np.zeros((2, held.count))
        for rows in blocks(held.count, len(self._root if held.pnl is None else self.days)):
            if held.pnl is None:
                deviation[rows] = np.linalg.norm(held.changes(self._root, rows), axis=1)
            else:
                deviation[rows] = self.changes(held, rows).std(axis=1)
        gross = abs(held.notional) @ np.linalg.norm(self._root, axis=0)
        deviation[deviation < DUST * gross] = 0.0
        return Spread(deviation, nothing, deviation, nothing)

    def core_margins(self, held: Holdings, spread: Spread, rule: Margin) -> Floats:
        confidence = rule.confidence
        assert confidence is not None

        @cache
        def series(decay: float | None) -> tuple[Floats, Floats | None]:
            if decay is None:
                return self.moves, held.pnl
            pnl = None if held.pnl is None else filtered(held.pnl.T, decay).T
            return np.asfortranarray(filtered(self.moves, decay)), pnl

        def measure(window: Window, alone: bool) -> Floats:
            days = self.rows(window)
            moves, pnl = series(window.decay)
            if alone:
                long, short = tail_losses(moves[days].T, confidence, rule.measure)
                bought, sold = held.notional.maximum(0), (-held.notional).maximum(0)
                margins = np.array([bought @ long + sold @ short, bought @ short + sold @ long])
                if pnl is not None:
                    margins += tail_losses(pnl[:, days], confidence, rule.measure)
                return margins
            margins = np.zeros((2, held.count))
            for rows in blocks(held.count, len(moves[days])):
                if window.decay is None:
                    changes = self.changes(held, rows, days)
                else:
                    changes = held.changes(moves, rows, days, with_pnl=False)
                    if pnl is not None:
                        changes += pnl[rows, days]
                margins[:, rows] = tail_losses(changes, confidence, rule.measure)
            return margins

        return core_margin(rule, measure)

    def stressed_gains(self, sets: NettingSets, confidence: float) -> Iterator[Floats]:
        """Every day is a case, so the defaulters all meet the same one."""
        for days in blocks(len(self.days), sets.count, LARGE_BLOCK):
            yield self.changes(sets, days=days)

    def rows(self, window: Window) -> slice:
        """The rows of the history that a window takes."""
        if window.between is not None:
            return self.given.between(*window.between)
        return EVERY if window.latest is None else slice(-window.latest, None)

    def notes(self, rule: Margin) -> Iterator[Note]:
        scale = period_scale(rule, self.risk.horizon_days) * self.risk.to_horizon
        if abs(scale - 1) > 1e-9:
            yield Note(
                "scaled-moves",
                f"the history's moves are multiplied by {scale:.3g}, the square root of the ratio "
                "of days, to span the margin period of risk",
            )
        if rule.confidence is None:
            return
        rows = min(len(self.days[self.rows(window)]) for window in windows(rule))
        if (tail := tail_count(rows, rule.confidence)) < _THIN_TAIL:
            yield Note(
                "few-tail-rows",
                f"a margin at {100 * rule.confidence:g}% rests on the worst few days: "
                f"only {tail} of {rows:,} rows",
            )


def blocks(count: int, width: int, size: int = _BLOCK) -> Iterator[slice]:
    """Cut `count` rows of `width` numbers each into blocks of a handy size."""
    step = max(size // max(width, 1), 32)
    return (slice(start, start + step) for start in range(0, count, step))
