"""How totals over all members move along a sweep, its frontier, and where two tie."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from fastclear.estimate import Estimate
from fastclear.questions.losses.verdicts import SURE
from fastclear.questions.vary.designs import Design, Designs
from fastclear.questions.vary.frontier import LOSS
from fastclear.questions.vary.points import Points, evenly_spaced, key_words, worded
from fastclear.show import style
from fastclear.show.assumptions import period
from fastclear.show.result import Result
from fastclear.wording import joined, title

_MOST_SETTINGS = 5
_MOST_MARKED = 25
_MOST_WORLDS = 3
_MOST_LABELS = 12
# Values that span more than this factor get a logarithmic axis.
_WIDE = 50
_COLOURS = (style.INK, *style.PALETTE)
_MARKERS = "osD^vP"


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
    across, settings = _settings(points)
    shown = [list(settings)[n] for n in evenly_spaced(len(settings), _MOST_SETTINGS)]
    figure = style.new_chart(0.5 + 2.3 * len(shown))
    grid = figure.subplots(len(shown), len(panels), sharey="col", squeeze=False)
    key: dict[str, Line2D] = {}
    for row, setting in zip(grid, shown, strict=True):
        at = settings[setting]
        for axes, (column, heading) in zip(row, panels.items(), strict=True):
            places = _place(axes, [points.rows[points.baseline][n][across] for n in at])
            for name, colour, marker in zip(points.rows, cycle(_COLOURS), cycle(_MARKERS)):
                if column != "members_losing" or name != points.baseline:
                    heights = points.along(name, column).at(at)
                    key[name] = _line(axes, places, heights, colour, marker)
            axes.set_xlabel(style.fitted([points.keys[across]], 36, 1)[0])
            style.tidy(axes, grid="y")
            lines = style.fitted([heading, setting], 96 // len(panels))
            axes.set_title("\n".join(filter(None, lines)), size=style.FONT + 0.5, loc="left")
    for axes, column in zip(grid[0], panels, strict=True):
        _scale(axes, result.summary[column].drop_null().to_numpy())
    if len(settings) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(settings):,} settings", fontsize=style.FONT + 1.5)
    style.legend(figure, list(key.values()), list(key))
    return style.finished(figure)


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
    if result.kind != "sweep" or not (designs := Designs(result)).by_world:
        raise style.NothingToDraw("this chart needs a result of fc.sweep that has losses.")
    worlds = list(designs.by_world)
    shown = [worlds[n] for n in evenly_spaced(len(worlds), _MOST_WORLDS)]
    figure = style.new_chart(0.8 + 2.8 * len(shown))
    names = dict.fromkeys(result.summary["arrangement"].to_pylist())
    looks = dict(zip(names, zip(cycle(_COLOURS), cycle(_MARKERS)), strict=False))
    heading = style.in_unit(
        f"Expected loss beyond CCPs' capital in {period(result.scenario)}", result
    )
    for axes, world in zip(figure.subplots(len(shown), squeeze=False)[:, 0], shown, strict=True):
        _draw_designs(axes, designs.by_world[world], looks)
        _label_designs(axes, designs, world)
        named = f". Labels give: {'; '.join(designs.keys.values())}" if designs.keys else ""
        axes.set_xlabel(style.fitted([style.in_unit("Cost a year", result) + named], 110)[0])
        style.tidy(axes, f"{heading}, at {world}" if world else heading, grid="both")
    if len(worlds) > len(shown):
        figure.suptitle(f"{len(shown)} of {len(worlds):,} settings", fontsize=style.FONT + 1.5)
    key = [Line2D([], [], color=colour, marker=mark, lw=0) for colour, mark in looks.values()]
    key.append(Line2D([], [], color=style.GREY, marker="o", mfc="white", lw=0))
    style.legend(figure, key, [*looks, "hollow: beaten"])
    return style.finished(figure)


def _draw_designs(axes: Axes, designs: list[Design], looks: dict[str, tuple[str, str]]) -> None:
    cost, loss, error = np.array(
        [(each["cost"], each[LOSS], each[f"{LOSS}_se"] or 0) for each in designs]
    ).T
    is_best = np.array([each["on_frontier"] for each in designs])
    # In steps, since nothing between two designs was tried: the least loss that each cost buys.
    least = np.minimum.accumulate(loss[is_best])
    axes.step(cost[is_best], least, where="post", color=style.GREY, lw=1)
    axes.vlines(cost, loss - SURE * error, loss + SURE * error, color=style.GREY, lw=0.8)
    for name, (colour, marker) in looks.items():
        own = np.array([each["arrangement"] == name for each in designs])
        for chosen, face in ((own & ~is_best, "white"), (own & is_best, colour)):
            axes.plot(cost[chosen], loss[chosen], marker, color=colour, mfc=face)
    axes.margins(0.1)
    for axis in (axes.xaxis, axes.yaxis):
        style.amount_axis(axis, 6)
    if 0 < _WIDE * loss.min() < loss.max():
        _scale(axes, loss)


def _label_designs(axes: Axes, designs: Designs, world: str) -> None:
    """Name some on the frontier, as far as there is room."""
    best = [each for each in designs.by_world[world] if each["on_frontier"]]
    axes.autoscale_view()
    to_axes = axes.transData + axes.transAxes.inverted()
    taken: list[np.ndarray] = []
    for design in (best[n] for n in evenly_spaced(len(best), _MOST_LABELS)):
        point = design["cost"], design[LOSS]
        place = to_axes.transform(point)
        is_free = all(
            (np.abs(place - other) > (0.05 + 0.045 * len(designs.keys), 0.06)).any()
            for other in taken
        )
        if is_free and designs.setting(design):
            taken.append(place)
            text = style.fitted(["; ".join(design[key] for key in designs.keys)], 36)[0]
            axes.annotate(text, point, (3, 5), textcoords="offset points", size=style.FONT)


def break_even_curves(result: Result) -> Figure:
    """The measure under each of the two arrangements, at the values tried."""
    figure = style.new_chart(3.2)
    axes = figure.subplots()
    places = _place(axes, result.curve["value"].to_pylist())
    heights = np.array([result.curve["first"], result.curve["second"]])
    for each, colour, marker in zip(heights, _COLOURS, _MARKERS, strict=False):
        _line(axes, places, Estimate(each), colour, marker)
    style.legend(figure, list(axes.lines), result.between)
    for tie in result.ties["value"].to_pylist():
        axes.axvline(tie, color=style.GREY, linestyle="--")
    axes.set_xlabel(style.fitted([joined(list(map(key_words, result.keys)))], 80, 1)[0])
    style.tidy(axes, style.in_unit(title(result.measure), result), grid="y")
    _scale(axes, heights)
    return style.finished(figure)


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


def _settings(points: Points) -> tuple[str, dict[str, list[int]]]:
    """The key that runs across, and the numbers of the points at each setting of the others."""
    rows = points.rows[points.baseline]

    def values(*keys: str) -> int:
        return len({tuple(row[key] for key in keys) for row in rows})

    across = max(points.keys, key=values)
    # A key that moves together with that one adds no setting.
    others = [key for key in points.keys if values(across, key) > values(across)]
    settings: dict[str, list[int]] = {}
    for n in range(len(rows)):
        settings.setdefault(points.at(n, others), []).append(n)
    return across, settings


def _place(axes: Axes, values: Sequence[Any]) -> list[float]:
    """Where the values stand along the axis. Words are spaced evenly."""
    if not all(isinstance(value, int | float) for value in values):
        axes.set_xticks(range(len(values)), style.fitted(list(map(worded, values)), 12))
        return list(range(len(values)))
    low, middle, high = np.quantile(np.array(values, float), [0, 0.5, 1])
    if low > 0 and high > _WIDE * low and middle < high / 4:
        axes.set_xscale("log")
        style.decades(axes.xaxis, low, high, style.amount_tick, 4)
    else:
        style.amount_axis(axes.xaxis, 4)
    return list(values)


def _line(axes: Axes, places: list[float], heights: Estimate, colour: str, marker: str) -> Line2D:
    x = np.sort(places)
    y, error = heights.at(np.argsort(places))
    if error.any():
        axes.fill_between(x, y - 2 * error, y + 2 * error, color=colour, alpha=0.14, lw=0)
    mark = marker if len(x) <= _MOST_MARKED else None
    return axes.plot(x, y, color=colour, lw=1.4, marker=mark, markersize=3.5)[0]


def _scale(axes: Axes, values: np.ndarray) -> None:
    low, high = values.min(), values.max()
    if np.issubdtype(values.dtype, np.integer):
        axes.set_ylim(-0.05 * high, 1.1 * high)
        axes.yaxis.set_major_locator(MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    elif low > 0 and high > _WIDE * low:
        axes.set(yscale="log", ylim=(low / 1.5, high * 1.5))
        style.decades(axes.yaxis, low / 1.5, high * 1.5, style.amount_tick, 5)
    else:
        axes.set_ylim(min(low, 0), 1.08 * high or 1)
        style.amount_axis(axes.yaxis, 6)
