"""How likely large losses are, and how deep they go into each waterfall."""

from collections.abc import Sequence
from itertools import cycle, filterfalse

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastclear.model.waterfall import UNCOVERED
from fastclear.report.parts.cells import Row, plain
from fastclear.report.sections.comparison import (
    NOISE,
    Comparison,
    grouped,
    is_run,
    period_of,
    rows_of,
    unit_of,
    used_layers,
)
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import layer_name

# Lines differ in dash as well as colour, so that they can be told apart in black and white.
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)))
# Tiny losses are all about equally likely, and would squeeze the tail into a corner.
_LOSS_RANGE = 1e4
# Importance sampling reaches chances too remote to mean anything.
_CHANCE_RANGE = 1e9


def loss_exceedance(result: Result) -> Figure:
    """The chance that all members' losses together reach each level, under each arrangement.

    Args:
        result: A result of `fc.simulate`.

    Returns:
        A new figure, with a curve for each. Bands reach two standard errors each way.

    Examples:
        >>> len(fc.charts.loss_exceedance(fc.simulate("dealers", 20_000)).axes[0].lines)
        3
    """
    rows = [row for row in rows_of(result, "exceedance") if row["probability"] and row["loss"] > 0]
    if not rows:
        raise style.NothingToDraw("this chart needs a result of fc.simulate with some losses.")
    figure = style.new_chart(3.8)
    axes = figure.add_subplot(xscale="log", yscale="log")
    curves = grouped(rows)
    right = max(row["loss"] for row in rows)
    shortest = min(max(row["loss"] for row in curve) for curve in curves.values())
    left = max(min(row["loss"] for row in rows), shortest / _LOSS_RANGE)
    chances = [row["probability"] for row in rows if row["loss"] >= left]
    high = min(1.0, 2 * max(chances))
    low = max(min(chances) / 2, high / _CHANCE_RANGE)

    lines = []
    looks = zip(cycle((style.INK, *style.PALETTE)), cycle(_DASHES))
    for curve, (colour, dash) in zip(curves.values(), looks, strict=False):
        points = sorted((r["loss"], r["probability"], r["probability_se"] or 0.0) for r in curve)
        loss, chance, error = np.array(points).T
        marker = "o" if len(points) == 1 else None
        lines += axes.plot(loss, chance, color=colour, linestyle=dash, lw=1.5, marker=marker)
        lower = np.maximum(chance - NOISE * error, low / 10)
        axes.fill_between(loss, lower, chance + NOISE * error, color=colour, alpha=0.14, lw=0)
    axes.set(xlim=(left / 1.5, right * 1.5), ylim=(low, high))
    axes.set_ylabel(f"chance of that loss or more in {period_of(result)}")
    axes.set_xlabel(style.in_unit("all members' losses together", result))
    style.decades(axes.xaxis, *axes.get_xlim(), style.amount_tick)
    style.decades(axes.yaxis, low, high, style.odds, 9)
    style.tidy(axes, grid="both")
    style.legend(figure, lines, list(curves))
    return style.finished(figure)


def waterfall(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """The chance of reaching each layer of each CCP's waterfall, with the layers' sizes.

    Bars reach two standard errors each way. A layer that no path reached is drawn as an open
    arrow at the 95% upper bound of its chance.

    Args:
        result: A result of `fc.compare` or `fc.simulate`.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure, with a panel for each CCP.

    Examples:
        >>> run = fc.simulate("dealers", 20_000)
        >>> len(fc.charts.waterfall(run, arrangements=["single_ccp"]).axes)
        1
    """
    rows = [r for r in used_layers(result) if r["probability"] or r["probability_upper"]]
    if is_run(result):
        rows = list(filterfalse(Comparison(result).is_barely_seen, rows))
    if not rows:
        raise style.NothingToDraw("this chart needs a result of fc.simulate with a CCP's layers.")
    panels = [
        (": ".join(style.fitted([name, ccp], 30, 1)), layers)
        for name in style.chosen(arrangements, list(grouped(rows)))
        for ccp, layers in grouped(grouped(rows)[name], "ccp").items()
    ]
    heights = [0.24 * len(layers) + 0.05 for _, layers in panels]
    figure = style.new_chart(sum(heights) + 0.36 * len(panels) + 0.5)
    grid = figure.subplots(len(panels), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    chances = [row["probability"] or row["probability_upper"] for row in rows]
    low, high = min(chances) / 5, min(1.3, 5 * max(chances))
    for axes, (title, layers) in zip(grid, panels, strict=True):
        axes.set(xscale="log", xlim=(low, high))
        _layers(axes, layers, low)
        style.tidy(axes, title)
    style.decades(grid[-1].xaxis, low, high, style.odds, 5)
    unit = style.fitted([unit_of(result)], 24, 1)[0]
    sizes = f"; sizes in brackets{f', in {unit}' if unit else ''}"
    sizes *= any(row["size"] for row in rows)
    grid[-1].set_xlabel(f"chance of reaching the layer in {period_of(result)}{sizes}")
    return style.finished(figure)


def _layers(axes: Axes, layers: list[Row], low: float) -> None:
    for n, row in enumerate(layers):
        colour = style.ORANGE if row["layer"] == UNCOVERED else style.BLUE
        if chance := row["probability"]:
            reach = NOISE * (row["probability_se"] or 0.0)
            axes.plot([max(chance - reach, low), chance + reach], [n, n], color=colour, lw=1.2)
            axes.plot(chance, n, "o", color=colour, markersize=5)
            text = style.odds(chance)
        else:
            axes.plot(row["probability_upper"], n, "<", color=colour, markerfacecolor="white")
            text = f"under {style.odds(row['probability_upper'])}"
        place = axes.get_yaxis_transform()
        axes.text(1.015, n, text, transform=place, va="center", fontsize=style.FONT)
    sizes = [f" ({plain(row['size'])})" if row["size"] else "" for row in layers]
    names = style.fitted([layer_name(row["layer"]) for row in layers], 36, 1)
    style.label_rows(axes, [name + size for name, size in zip(names, sizes, strict=True)])
