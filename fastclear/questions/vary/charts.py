"""How totals over all members move along a sweep, its frontier, and where two tie."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastclear.estimate import Estimate
from fastclear.questions.losses.verdicts import SURE
from fastclear.questions.vary.frontier import LOSS
from fastclear.questions.vary.points import (
    ANY,
    Points,
    Row,
    along,
    evenly_spaced,
    key_words,
    worded,
)
from fastclear.show import style
from fastclear.show.assumptions import period
from fastclear.show.declared import grouped
from fastclear.show.result import Result
from fastclear.wording import joined, title

_MOST_SETTINGS = 5
_MOST_WORLDS = 3
_MOST_LABELS = 12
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
    if result.kind != "sweep":
        raise style.NothingToDraw("this chart needs a result of fc.sweep.")
    points = Points(result)
    panels = _panels(result, points)
    across, others = _across(points)
    by_setting = {
        name: grouped((row | {"setting": points.at(row, others)} for row in rows), "setting")
        for name, rows in points.rows.items()
    }
    settings = list(by_setting[points.baseline])
    shown = evenly_spaced(settings, _MOST_SETTINGS)
    figure = style.new_chart(0.5 + 2.3 * len(shown))
    grid = figure.subplots(len(shown), len(panels), sharey="col", squeeze=False)
    key = {}
    for band, setting in zip(grid, shown, strict=True):
        for axes, (column, heading) in zip(band, panels.items(), strict=True):
            places = _place(axes, [row[across] for row in by_setting[points.baseline][setting]])
            for name, look in style.looks(points.rows).items():
                if column != "members_losing" or name != points.baseline:
                    heights = along(by_setting[name][setting], column)
                    key[name] = style.line(axes, places, heights, look)
            axes.set_xlabel(style.fitted([points.keys[across]], 36, 1)[0])
            style.tidy(axes, grid="y")
            lines = style.fitted([heading, setting], 96 // len(panels))
            axes.set_title("\n".join(filter(None, lines)), size=style.FONT + 0.5, loc="left")
    for axes, column in zip(grid[0], panels, strict=True):
        _scale(axes, result.summary[column].drop_null().to_numpy())
    if len(settings) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(settings):,} settings", fontsize=style.FONT + 1.5)
    return style.finished(figure, key)


def design_frontier(result: Result) -> Figure:
    """Each design's yearly cost against its loss beyond CCPs' own capital, and the frontier.

    Keys that change the world, and not a design, get a panel for each of up to three settings.

    Args:
        result: A result of `fc.sweep`, by any method but "cost", which gives no losses.

    Returns:
        A new figure. Beaten designs are hollow, and bars reach three standard errors each way.

    Examples:
        >>> swept = fc.sweep("banks", {"arrangements.bilateral.margin.confidence": [0.9, 0.99]})
        >>> len(fc.charts.design_frontier(swept).axes)
        1
    """
    if result.kind != "sweep" or not (by_world := (points := Points(result)).designs()):
        raise style.NothingToDraw("this chart needs a result of fc.sweep that has losses.")
    shown = evenly_spaced(list(by_world), _MOST_WORLDS)
    figure, grid = style.panels([2.8] * len(shown), 0.8)
    looks = style.looks(points.rows)
    heading = f"Expected loss beyond CCPs' capital in {period(result.scenario)}"
    heading = style.in_unit(heading, result)
    across = style.in_unit("Cost a year", result)
    if points.design_keys:
        across += f". Labels give: {'; '.join(points.keys[key] for key in points.design_keys)}"
    for axes, world in zip(grid, shown, strict=True):
        _draw_designs(axes, by_world[world], looks)
        _label_designs(axes, by_world[world], points.design_keys)
        axes.set_xlabel(style.fitted([across], 110)[0])
        style.tidy(axes, f"{heading}, at {world}" if world else heading, grid="both")
    if len(by_world) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(by_world):,} settings", fontsize=style.FONT + 1.5)
    key = {name: Line2D([], [], lw=0, **look) for name, look in looks.items()}
    key["hollow: beaten"] = Line2D([], [], color=style.GREY, marker="o", mfc="white", lw=0)
    return style.finished(figure, key)


def _draw_designs(axes: Axes, designs: list[Row], looks: dict[str, Row]) -> None:
    cost = along(designs, "cost").value
    loss, error = along(designs, LOSS)
    is_best = np.array([each["on_frontier"] for each in designs])
    # In steps, since nothing between two designs was tried: the least loss that each cost buys.
    least = np.minimum.accumulate(loss[is_best])
    axes.step(cost[is_best], least, where="post", color=style.GREY, lw=1)
    axes.vlines(cost, loss - SURE * error, loss + SURE * error, color=style.GREY, lw=0.8)
    for name, look in looks.items():
        own = np.array([each["arrangement"] == name for each in designs])
        for chosen, face in ((own & ~is_best, "white"), (own & is_best, look["color"])):
            axes.plot(cost[chosen], loss[chosen], look["marker"], color=look["color"], mfc=face)
    axes.margins(0.1)
    for axis in (axes.xaxis, axes.yaxis):
        style.amount_axis(axis, 6)
    if _is_wide(loss):
        _scale(axes, loss)


def _label_designs(axes: Axes, designs: list[Row], keys: list[str]) -> None:
    """Name some on the frontier, as far as there is room."""
    axes.autoscale_view()
    to_axes = axes.transData + axes.transAxes.inverted()
    room = 0.05 + 0.045 * len(keys), 0.06
    taken: list[np.ndarray] = []
    for design in evenly_spaced([each for each in designs if each["on_frontier"]], _MOST_LABELS):
        point = design["cost"], design[LOSS]
        place = to_axes.transform(point)
        values = [design[key] for key in keys]
        if set(values) - {ANY} and all((np.abs(place - other) > room).any() for other in taken):
            taken.append(place)
            text = style.fitted(["; ".join(values)], 36)[0]
            axes.annotate(text, point, (3, 5), textcoords="offset points", size=style.FONT)


def break_even_curves(result: Result) -> Figure:
    """The measure under each of the two arrangements, at the values tried."""
    figure, (axes,) = style.panels([2.8])
    places = _place(axes, result.curve["value"].to_pylist())
    heights = np.array([result.curve["first"], result.curve["second"]])
    looks = zip(style.looks(result.between).items(), heights, strict=True)
    key = {name: style.line(axes, places, Estimate(each), look) for (name, look), each in looks}
    for tie in result.ties["value"].to_pylist():
        axes.axvline(tie, color=style.GREY, linestyle="--")
    axes.set_xlabel(style.fitted([joined(list(map(key_words, result.keys)))], 80, 1)[0])
    style.tidy(axes, style.in_unit(title(result.measure), result), grid="y")
    _scale(axes, heights)
    return style.finished(figure, key)


def _panels(result: Result, points: Points) -> dict[str, str]:
    """The columns that have something to show, with their headings."""
    headings = {
        "expected_unpaid": f"Expected unpaid in {period(result.scenario)}",
        "expected_loss": "Borne by members",
    }
    if points.lead == "cost":
        headings = {"cost": "Cost a year"}
    known = [name for name in headings if len(result.summary[name].drop_null())]
    if not known:
        raise style.NothingToDraw("this sweep has no totals to draw.")
    panels = {name: style.in_unit(headings[name], result) for name in known}
    if any(result.summary["members_losing"].to_pylist()):
        panels["members_losing"] = "Members that lose"
    return panels


def _across(points: Points) -> tuple[str, list[str]]:
    """The key with the most values, and the others, but for any that move together with it."""

    def settings(*keys: str) -> int:
        return len({points.at(row, keys) for row in points.rows[points.baseline]})

    across = max(points.keys, key=settings)
    return across, [key for key in points.keys if settings(across, key) > settings(across)]


def _is_wide(values: Any) -> bool:
    return bool(0 < _WIDE * np.min(values) < np.max(values))


def _place(axes: Axes, values: Sequence[Any]) -> list[float]:
    """Where the values stand along the axis. Words are spaced evenly."""
    if not all(isinstance(value, int | float) for value in values):
        axes.set_xticks(range(len(values)), style.fitted(list(map(worded, values)), 12))
        return list(range(len(values)))
    if _is_wide(values) and np.median(values) < max(values) / 4:
        style.decades(axes.xaxis, min(values) / 1.2, max(values) * 1.2, style.amount_tick, 4)
    else:
        style.amount_axis(axes.xaxis, 4)
    return list(values)


def _scale(axes: Axes, values: np.ndarray) -> None:
    low, high = values.min(), values.max()
    if values.dtype.kind == "i":
        axes.set_ylim(-0.05 * high, 1.1 * high)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    elif _is_wide(values):
        style.decades(axes.yaxis, low / 1.5, high * 1.5, style.amount_tick, 5)
    else:
        axes.set_ylim(min(low, 0), 1.08 * high or 1)
        style.amount_axis(axes.yaxis, 6)
