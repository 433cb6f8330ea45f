"""Margin, breaches and calls on each day of a back-test."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastclear.model.days import are_dates
from fastclear.plan.sets import Floats
from fastclear.show import style
from fastclear.show.declared import rows_with
from fastclear.show.result import Result


class _Days:
    """A back-test's tables as arrays by day, and where each day goes on an axis."""

    def __init__(self, result: Result, arrangements: Sequence[str] | None) -> None:
        if result.kind != "backtest":
            raise style.NothingToDraw("this chart needs a result of fc.backtest.")
        self.result = result
        self.labels = result.days["day"].unique().to_pylist()
        self.names = style.chosen(arrangements, result.totals["arrangement"].to_pylist())
        self.dated = len(self.labels) > 1 and are_dates(self.labels)
        self.x: Any = np.arange(len(self.labels))
        if self.dated:
            self.x = dates.date2num(np.array(self.labels, "datetime64[D]"))

    def rows(self, table: str, name: str) -> pa.Table:
        return rows_with(self.result.tables[table], arrangement=name)

    def amounts(self, name: str, column: str) -> Floats:
        """[day, member]."""
        return np.reshape(self.rows("days", name)[column].to_numpy(), (len(self.labels), -1))

    def counts(self, table: str, name: str, column: str = "") -> Any:
        """How many of a table's rows fall on each day, or their sum of a column."""
        rows = self.rows(table, name)
        at = pc.index_in(rows["day"], pa.array(self.labels, pa.string()))
        return np.bincount(at.to_numpy(), rows[column] if column else None, len(self.labels))

    def spikes(self, axes: Axes, heights: Any, colour: str) -> Any:
        """A bar for each day, drawn as one line so that ten years stay a small picture."""
        shown = np.flatnonzero(heights)
        y = np.column_stack([np.zeros(len(shown)), heights[shown], np.full(len(shown), np.nan)])
        width = float(np.clip(300 / (np.ptp(self.x) + 1), 0.7, 10))
        look: dict[str, Any] = {"color": colour, "lw": width, "solid_capstyle": "butt"}
        return axes.plot(self.x[shown].repeat(3), y.ravel(), **look)[0]

    def finished(self, figure: Figure, key: dict[str, Any]) -> Figure:
        """The figure with its days under the last panel, and a key."""
        axes = figure.axes[-1]
        room = max(0.01 * np.ptp(self.x), 0.5)
        axes.set_xlim(self.x[0] - room, self.x[-1] + room)
        if self.dated and np.ptp(self.x) > 14:
            locator = dates.AutoDateLocator()
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
            axes.xaxis.get_offset_text().set_fontsize(style.FONT)
        else:
            at = np.unique(np.linspace(0, len(self.x) - 1, 6).round().astype(int))
            axes.set_xticks(self.x[at], style.fitted([self.labels[day] for day in at], 14))
        return style.finished(figure, key)


def margin_through_time(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """All members' initial margin on each day of a back-test, above the netting sets breached.

    A breach is drawn on the day of the margin, which is when the move that passed it starts.

    Args:
        result: A result of `fc.backtest`.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure, with two panels for each arrangement, on shared scales.

    Examples:
        >>> year = fc.backtest("clearing-house", start="2020-01-01", end="2020-12-31")
        >>> len(fc.charts.margin_through_time(year).axes)
        2
    """
    days = _Days(result, arrangements)
    figure, grid = style.panels([1.7, 0.6] * len(days.names), sharex=True)
    margins = [days.amounts(name, "initial_margin").sum(axis=1) for name in days.names]
    breaches = [days.counts("breaches", name) for name in days.names]
    for n, (above, below) in enumerate(grid.reshape(-1, 2)):
        marker = "o" if len(days.x) == 1 else None
        (line,) = above.plot(days.x, margins[n], color=style.BLUE, lw=1.2, marker=marker)
        above.set(ylim=(0, 1.05 * np.max(margins) or 1))
        style.amount_axis(above.yaxis, 4)
        style.tidy(above, days.names[n], grid="y")
        bars = days.spikes(below, breaches[n], style.ORANGE)
        below.set(ylim=(0, 1.05 * np.max(breaches) or 1))
        below.yaxis.set_major_locator(MaxNLocator(2, integer=True, steps=[1, 2, 5, 10]))
        style.tidy(below, grid="y")
    key = {style.in_unit("initial margin", result): line, "netting sets breached": bars}
    return days.finished(figure, key)


def calls_by_day(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """What the members who paid on each day of a back-test paid together.

    The darker part is what they would have been spared had no initial margin risen. Marks show
    the days on which a member is short of cash.

    Args:
        result: A result of `fc.backtest`.
        arrangements: Those to draw. By default, all whose calls are known.

    Returns:
        A new figure, with a panel for each arrangement.

    Examples:
        >>> year = fc.backtest("clearing-house", start="2020-01-01", end="2020-12-31")
        >>> len(fc.charts.calls_by_day(year).axes)
        1
    """
    days = _Days(result, arrangements)
    days.names = [name for name in days.names if not days.rows("days", name)["call"].null_count]
    if not days.names:
        raise style.NothingToDraw("each day's calls are not known: the notes give the cure.")
    figure, grid = style.panels([1.9] * len(days.names), sharex=True, sharey=True)
    key = {}
    for axes, name in zip(grid, days.names, strict=True):
        calls = np.maximum(days.amounts(name, "call"), 0)
        paid = calls.sum(axis=1)
        variation = np.clip(days.amounts(name, "variation_margin"), 0, calls).sum(axis=1)
        key[style.in_unit("variation margin", result)] = days.spikes(axes, paid, style.SKY)
        key["rise in initial margin"] = days.spikes(axes, paid - variation, style.INK)
        if (short := days.counts("shortfalls", name) > 0).any():
            marks = axes.plot(days.x[short], paid[short], "v", color=style.ORANGE, markersize=4)
            key["a member is short of cash"] = marks[0]
        style.amount_axis(axes.yaxis, 4)
        style.tidy(axes, name, grid="y")
    grid[0].set_ylim(bottom=0)
    return days.finished(figure, key)


def shortfalls_by_day(result: Result, *, arrangements: Sequence[str]) -> Figure:
    """All members' shortfalls on each day, with a panel for each arrangement, on one scale."""
    days = _Days(result, arrangements)
    if not any(result.totals["days_short"].to_pylist()):
        raise style.NothingToDraw("every member can pay, so there is no chart.")
    figure, grid = style.panels([1.6] * len(days.names), sharex=True, sharey=True)
    for axes, name in zip(grid, days.names, strict=True):
        cascade = days.spikes(axes, days.counts("shortfalls", name, "shortfall"), style.ORANGE)
        own = days.spikes(axes, days.counts("shortfalls", name, "own_shortfall"), style.BLUE)
        style.amount_axis(axes.yaxis, 4)
        style.tidy(axes, name, grid="y")
    grid[0].set_ylim(bottom=0)
    return days.finished(figure, {style.in_unit("own shortfall", result): own, "cascade": cascade})
