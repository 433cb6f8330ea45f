"""Each day's margins by a rule, from the moves that had ended by that day.

The rule itself is `plan.margins.core_margin`. This measures its windows on every day at once.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from fastclear.model.margin import Margin
from fastclear.plan.history import HistoryValues, standardised, tail_losses, tail_rows, variances
from fastclear.plan.margins import Window, core_margin
from fastclear.plan.sets import Floats, Holdings
from fastclear.questions.backtest import rolling_tails as tails
from fastclear.runtime.compiling import announcing
from fastclear.runtime.lazy import cached_property


@dataclass
class _Series:
    """Moves or P&L vectors, as [row, series], and what a rule's filter makes of them."""

    values: Floats
    decay: float | None
    days: range

    @cached_property
    def filter(self) -> tuple[Floats, Floats]:
        """The shocks as [row, series], and each day's forecast deviation as [series, day]."""
        assert self.decay is not None
        variance = variances(self.values, self.decay)
        forecasts = variance[self.days.start + 1 : self.days.stop + 1]
        return standardised(self.values, variance), np.sqrt(forecasts.T, order="C")


class DailyMargins:
    """One rule on some `days` of one history. Margins are [side, set, day]."""

    def __init__(self, history: HistoryValues, rule: Margin, days: range, two_sided: bool) -> None:
        assert rule.confidence is not None
        self.history = history
        self.rule = rule
        self.days = days
        self._signs = [1.0, -1.0] if two_sided else [1.0]
        self.confidence = rule.confidence
        self._classes = _Series(history.moves, rule.decay, days)
        self._windows = cache(self._windows_of)
        self._of_class = cache(lambda window, sign: self._alone(self._classes, window, sign))

    def __call__(self, held: Holdings, rows: slice, known: Floats | None) -> Floats:
        """The margins of these sets' holders and, if `two_sided`, of their counterparties.

        `known` spares working out their changes on the history's rows.
        """
        rule = self.rule
        notional = held.notional[rows]
        changes = cache(lambda: held.changes(self.history.moves, rows) if known is None else known)
        pnl = None if held.pnl is None else _Series(held.pnl[rows].T, rule.decay, self.days)

        def one_side(window: Window, alone: bool, sign: float) -> Floats:
            if alone:
                bought, sold = (sign * notional).maximum(0), (-sign * notional).maximum(0)
                margins = bought @ self._of_class(window, 1.0) + sold @ self._of_class(window, -1.0)
                return margins if pnl is None else margins + self._alone(pnl, window, sign)
            if window.decay is None:
                return self._plain(changes() if sign > 0 else -changes(), window)
            return self._filtered(notional, pnl, window, sign)

        @cache
        def measure(window: Window, alone: bool) -> Floats:
            return np.array([one_side(window, alone, sign) for sign in self._signs])

        margins = core_margin(rule, measure)
        if early := self._days_before_stress():
            unblended = core_margin(rule.replace(stressed=None), measure)
            margins[..., :early] = unblended[..., :early]
        return _run_down(margins, rule.buffer) if rule.buffer else margins

    def _days_before_stress(self) -> int:
        """The days on which the stressed period was not yet over, and so could not be used."""
        if (stressed := self.rule.stressed) is None:
            return 0
        period = self.history.rows(Window(between=(stressed.start, stressed.end)))
        return max(int(period.stop) - 1 - self.days.start, 0)

    def _windows_of(self, window: Window) -> tails.Windows:
        last = np.arange(self.days.start, self.days.stop)
        first = np.zeros_like(last) if window.latest is None else last + 1 - window.latest
        # Python's integers keep the product exact.
        share = tail_rows(1, self.confidence)
        sizes = (last + 1 - first).astype(object)
        count = -(-sizes * share.numerator // share.denominator)
        return tails.Windows(first, last, count.astype(np.int64), self.rule.measure == "es")

    def _alone(self, series: _Series, window: Window, sign: float) -> Floats:
        """[series, day]: the margin of one unit. A filter rescales all its rows alike."""
        if window.decay is None:
            return self._plain(sign * series.values.T, window)
        shocks, deviation = series.filter
        return self._plain(sign * shocks.T, window) * deviation

    def _plain(self, changes: Floats, window: Window) -> Floats:
        if window.between is not None:
            in_stress = changes[:, self.history.rows(window)]
            return tail_losses(in_stress, self.confidence, self.rule.measure)[0, :, None]
        margins = np.zeros((len(changes), len(self.days)))
        with announcing(tails.plain_tails):
            tails.plain_tails(self._windows(window), np.ascontiguousarray(changes), margins)
        return margins

    def _filtered(
        self, notional: sparse.csr_array, pnl: _Series | None, window: Window, sign: float
    ) -> Floats:
        """A set's P&L vector is one more series, of which it alone holds one unit."""
        series = self._filtered_classes
        if pnl is not None:
            notional = sparse.hstack([notional, sparse.eye_array(notional.shape[0])], format="csr")
            shocks, deviation = zip(self._classes.filter, pnl.filter, strict=True)
            series = tails.Series(np.hstack(shocks), np.vstack(deviation))
        task = tails.Filtered(self._windows(window), sign * notional, series)
        with announcing(tails.filtered_tails):
            tails.filtered_tails(task)
        return task.out

    @cached_property
    def _filtered_classes(self) -> tails.Series:
        return tails.Series(*self._classes.filter)


def _run_down(core: Floats, buffer: float) -> Floats:
    """Margins through time (the last axis), with a buffer that starts full and absorbs rises."""
    low = np.ascontiguousarray(np.moveaxis(core, -1, 0))
    margin = (1 + buffer) * low
    for day in range(1, len(low)):
        np.maximum(low[day], np.minimum(margin[day], margin[day - 1]), out=margin[day])
    return np.ascontiguousarray(np.moveaxis(margin, 0, -1))
