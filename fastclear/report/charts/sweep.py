"""How totals over all members move along a sweep."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastclear.report.parts.cells import Row, plain
from fastclear.report.sections.comparison import NOISE
from fastclear.report.sections.sweep import Points
from fastclear.show import style
from fastclear.show.result import Result

_MOST_SLICES, _MOST_MARKED = 5, 25
# Values that span more than this factor get a logarithmic axis.
_WIDE = 50


def sweep_totals(result: Result) -> Figure:
    """What is left unpaid, what members bear, and how many of them lose, along a sweep.

    The key with the most values runs across. Each setting of the other keys gets a row of panels,
    for up to five evenly spaced settings. A sweep of costs shows the yearly cost.

    Args:
        result: A result of `fc.sweep`.

    Returns:
        A new figure, with a line for each arrangement. Bands reach two standard errors each way.

    Examples:
        >>> swept = fc.sweep("banks", {"dependence.dof": [3, 5, 8]}, method="cost")
        >>> len(fc.charts.sweep_totals(swept).axes[0].lines)
        3
    """
    if result.kind != "sweep" or not result.tables.get("summary"):
        raise style.NothingToDraw("this chart needs a result of fc.sweep.")
    points = Points(result)
    panels = _panels(points)
    across, slices = _slices(points)
    count, titles = len(slices), list(slices)
    kept = [
        titles[n] for n in np.unique(np.linspace(0, count - 1, _MOST_SLICES).round().astype(int))
    ]
    figure = style.new_chart(0.5 + 2.3 * len(kept))
    grid = figure.subplots(len(kept), len(panels), sharey="col", squeeze=False)
    key: dict[str, Line2D] = {}
    for row, title in zip(grid, kept, strict=True):
        for axes, (column, heading) in zip(row, panels.items(), strict=True):
            values = [points.rows[points.baseline][n][across] for n in slices[title]]
            places = _place(axes, values)
            looks = zip(cycle((style.INK, *style.PALETTE)), cycle("osD^vP"))
            for (name, rows), look in zip(points.rows.items(), looks, strict=False):
                if column != "members_losing" or name != points.baseline:
                    key[name] = _line(axes, places, [rows[n] for n in slices[title]], column, *look)
            axes.set_xlabel(style.fitted([points.keys[across]], 36, 1)[0])
            style.tidy(axes, grid="y")
            lines = style.fitted([heading, title], 96 // len(panels))
            axes.set_title("\n".join(filter(None, lines)), size=style.FONT + 0.5, loc="left")
    for axes, column in zip(grid[0], panels, strict=True):
        _scale(axes, column, [row.get(column) for rows in points.rows.values() for row in rows])
    if count > len(kept):
        figure.suptitle(f"{len(kept)} of {count:,} settings", fontsize=style.FONT + 1.5)
    style.legend(figure, list(key.values()), list(key))
    return style.finished(figure)


def _panels(points: Points) -> dict[str, str]:
    """The columns that have something to show, with their headings."""
    rows = [row for each in points.rows.values() for row in each]
    headings = {
        "expected_unpaid": f"Expected unpaid in {points.period}",
        "expected_loss": "Borne by members",
        "cost": "Cost a year",
    }
    known = [key for key in points.measures if any(row.get(key) is not None for row in rows)]
    if not known:
        raise style.NothingToDraw("this sweep has no totals to draw.")
    panels = {key: style.in_unit(headings[key], points.result) for key in known}
    if any(row.get("members_losing") for row in rows):
        panels["members_losing"] = "Members that lose"
    return panels


def _slices(points: Points) -> tuple[str, dict[str, list[int]]]:
    """The key that runs across, and the numbers of the points at each setting of the others."""
    rows = points.rows[points.baseline]

    def values(*keys: str) -> int:
        return len({tuple(row[key] for key in keys) for row in rows})

    across = max(points.keys, key=values)
    # A key that moves together with that one adds no setting.
    others = [key for key in points.keys if values(across, key) > values(across)]
    slices: dict[str, list[int]] = {}
    for n, row in enumerate(rows):
        title = ", ".join(f"{points.keys[key]} = {plain(row[key])}" for key in others)
        slices.setdefault(title, []).append(n)
    return across, slices


def _place(axes: Axes, values: Sequence[Any]) -> list[float]:
    """Where the values stand along the axis. Words are spaced evenly."""
    if not all(isinstance(value, int | float) for value in values):
        axes.set_xticks(range(len(values)), style.fitted(list(map(plain, values)), 12))
        return list(range(len(values)))
    low, middle, high = np.quantile(np.array(values, float), [0, 0.5, 1])
    if low > 0 and high > _WIDE * low and middle < high / 4:
        axes.set_xscale("log")
        style.decades(axes.xaxis, low, high, style.amount_tick, 4)
    else:
        style.amount_axis(axes.xaxis, 4)
    return list(values)


def _line(
    axes: Axes, places: list[float], rows: list[Row], column: str, colour: str, marker: str
) -> Line2D:
    order = np.argsort(places)
    x = np.array(places)[order]
    y, error = (np.array([r.get(c) for r in rows], float)[order] for c in (column, f"{column}_se"))
    if (reach := NOISE * np.nan_to_num(error)).any():
        axes.fill_between(x, y - reach, y + reach, color=colour, alpha=0.14, lw=0)
    mark = marker if len(x) <= _MOST_MARKED else None
    return axes.plot(x, y, color=colour, lw=1.4, marker=mark, markersize=3.5)[0]


def _scale(axes: Axes, column: str, values: Sequence[float | None]) -> None:
    known = [value for value in values if value is not None]
    low, high = min(known), max(known)
    if column == "members_losing":
        axes.set_ylim(-0.05 * high, 1.1 * high)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    elif low > 0 and high > _WIDE * low:
        axes.set(yscale="log", ylim=(low / 1.5, high * 1.5))
        style.decades(axes.yaxis, low / 1.5, high * 1.5, style.amount_tick, 5)
    else:
        axes.set_ylim(0, 1.08 * high or 1)
        style.amount_axis(axes.yaxis, 6)
