"""Who gains and who loses."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.plan.sets import Floats, Indices
from fastclear.questions.losses.changes import Change, Changes
from fastclear.questions.losses.verdicts import SURE
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import percent, quoted

PANELS_ACROSS = 3
_MOST_ROWS = 30
_RANKING_HEIGHT = 1.1
_COLOURS = {"gains": style.BLUE, "loses": style.ORANGE, "undecided": style.GREY}


def change_by_member(
    result: Result, *, arrangements: Sequence[str] | None = None, per_cent: bool = False
) -> Figure:
    """Each member's change in expected loss from the baseline.

    A bar is the change on which the verdict was decided. It includes the member's share of what is
    uncovered, where that decides. Whiskers reach three standard errors each way, which is what a
    verdict needs. Of more than 30 members, the largest gainers and losers are named, and a strip
    below ranks everyone.

    Args:
        result: A result of `fc.compare`, `fc.simulate` or `fc.exact`.
        arrangements: Those to draw, a panel each. By default, all but the baseline.
        per_cent: Draw each change as a share of the member's own loss under the baseline, so
            that small members show.

    Returns:
        A new figure.

    Examples:
        >>> len(fc.charts.change_by_member(fc.compare("banks"), per_cent=True).axes) > 0
        True
    """
    comparison = Changes(result)
    if not (known := comparable(comparison)):
        raise style.NothingToDraw(
            "there is no change to draw: it needs expected losses under two arrangements or more."
        )
    changes = {name: comparison.of_members(name) for name in style.chosen(arrangements, known)}
    # [panel, member]. A share of a loss that rests on a handful of paths is not drawn.
    pairs = [
        [(x.share, x.share_error) if per_cent else (x.amount, x.error) for x in each]
        for each in changes.values()
    ]
    sizes, errors = np.array(pairs, float).transpose(2, 0, 1) * (100 if per_cent else 1)
    amounts = np.nan_to_num(sizes)
    verdicts = np.array([[x.verdict for x in each] for each in changes.values()])
    shown = _named(amounts, verdicts)
    labels = style.fitted([comparison.members[comparison.baseline][m]["member"] for m in shown])

    across = min(len(changes), PANELS_ACROSS)
    bands = math.ceil(len(changes) / across)
    heights = [0.2 + len(shown) * style.row_height(labels)]
    if len(shown) < amounts.shape[1]:
        heights.append(_RANKING_HEIGHT)
    figure = style.new_chart(bands * (sum(heights) + 0.5 * len(heights)) + 0.3)
    grid = figure.add_gridspec(bands * len(heights), across, height_ratios=heights * bands)
    reach = SURE * errors if comparison.is_sampled else np.zeros_like(errors)
    texts = np.array([[_label(each[m], per_cent) for m in shown] for each in changes.values()])
    limits = _limits(amounts[:, shown], reach[:, shown], across * max(map(len, texts.flat)))
    for n, name in enumerate(changes):
        band, column = divmod(n, across)
        colours = np.array([_COLOURS.get(verdict, style.GREY) for verdict in verdicts[n]])
        axes = figure.add_subplot(grid[band * len(heights), column], xlim=limits)
        _bars(axes, amounts[n, shown], reach[n, shown], colours[shown], texts[n])
        style.label_rows(axes, labels, named=column == 0)
        style.amount_axis(axes.xaxis, 7 - across)
        if per_cent:
            axes.xaxis.set_major_formatter(lambda value, _: f"{value + 0:,g}%")
        style.tidy(axes, name, room=60 // across)
        axes.spines["left"].set_visible(False)
        if len(heights) > 1:
            _ranking(figure.add_subplot(grid[2 * band + 1, column]), sizes[n], colours)

    title = f"Change in expected loss from {quoted(style.fitted([comparison.baseline], 36, 1)[0])}"
    title = f"{title}, in per cent" if per_cent else style.in_unit(title, result)
    if any(change.if_shared for each in changes.values() for change in each):
        title += "\nwith a share of uncovered losses, where that is worse for the member"
    if subject := style.scenario_of(result).title:
        title = f"{style.fitted([subject], 80, 1)[0]}\n{title}"
    figure.suptitle(title, fontsize=style.FONT + 1.5)
    return style.finished(figure, {x: Patch(color=y) for x, y in _COLOURS.items() if x in verdicts})


def comparable(comparison: Changes) -> list[str]:
    """The arrangements whose change from the baseline is known for some member."""
    rows = comparison.members
    return [name for name in comparison.alternatives if any(row["verdict"] for row in rows[name])]


def _named(amounts: Floats, verdicts: np.ndarray) -> Indices:
    """Those that rank highest among the gainers or the losers, so that neither hides the other."""
    count = amounts.shape[1]
    places = count + np.argsort(np.argsort(-np.abs(amounts)))
    for n, verdict in product(range(len(amounts)), ("gains", "loses")):
        side = verdicts[n] == verdict
        places[n, side] = np.argsort(np.argsort(places[n, side]))
    shown = np.argsort(places.min(axis=0), kind="stable")[:_MOST_ROWS]
    return shown[np.argsort(amounts[0, shown], kind="stable")]


def _bars(axes: Axes, amounts: Floats, reach: Floats, colours: Any, texts: Any) -> None:
    rows = range(len(amounts))
    axes.barh(rows, amounts, height=0.68, color=colours)
    if reach.any():
        axes.errorbar(amounts, rows, xerr=reach, fmt="none", ecolor=style.INK, lw=0.8, capsize=2)
    for row, amount, text in zip(rows, amounts, texts, strict=True):
        # The label stands across the line from its bar, where the row is empty.
        side, align = (-1, "right") if amount > 0 else (1, "left")
        start = side * max(0.0, reach[row] - abs(amount))
        label = axes.annotate(text, (start, row), (4 * side, 0), textcoords="offset points")
        label.set(ha=align, va="center", size=style.FONT - 1, in_layout=False)
    axes.axvline(0, color=style.INK, linewidth=0.8)


def _label(change: Change, per_cent: bool) -> str:
    """A small member's bar is too short to see, so its figure stands beside it."""
    if change.amount is None:
        return "no exact form"
    if change.reason == "few paths":
        return "too few paths"
    if not per_cent:
        return ("+" if change.amount > 0 else "") + style.amount_tick(float(f"{change.amount:.2g}"))
    return "no loss before" if change.share is None else percent(change.share, 2, signed=True)


def _limits(amounts: Floats, reach: Floats, letters: int) -> tuple[float, float]:
    """The ends of an axis that holds every whisker, and labels that are so long in all."""
    low, high = (amounts - reach).min(initial=0), (amounts + reach).max(initial=0)
    span = (high - low) or 1.0
    room = span * (0.05 + 0.018 * letters)
    left = room if (amounts > 0).any() else 0.0
    return min(low - 0.04 * span, -left), max(high + 0.04 * span, room)


def _ranking(axes: Axes, amounts: Floats, colours: Any) -> None:
    order = np.argsort(amounts, kind="stable")[: np.isfinite(amounts).sum()]
    axes.scatter(range(1, len(order) + 1), amounts[order], s=6, c=colours[order], linewidths=0)
    axes.axhline(0, color=style.INK, linewidth=0.6)
    axes.set_xlabel(f"all {len(order):,} members, ranked")
    style.amount_axis(axes.xaxis, 4)
    style.amount_axis(axes.yaxis, 4)
    style.tidy(axes, grid="y")
