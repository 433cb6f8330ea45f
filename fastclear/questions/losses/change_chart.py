"""Who gains and who loses."""

import math
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.questions.losses.changes import Change, Changes
from fastclear.questions.losses.verdicts import SURE
from fastclear.show import style
from fastclear.show.amounts import scaled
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
    changes = {name: comparison.of_members(name) for name in _chosen(comparison, arrangements)}
    if per_cent:
        changes = {name: list(map(_in_per_cent, found)) for name, found in changes.items()}
    everyone = next(iter(changes.values()))
    places = [min(found) for found in zip(*map(_places, changes.values()), strict=True)]
    shown = sorted(range(len(everyone)), key=places.__getitem__)[:_MOST_ROWS]
    shown.sort(key=lambda m: everyone[m].amount or 0.0)
    labels = style.fitted([everyone[m].name for m in shown])

    across = min(len(changes), PANELS_ACROSS)
    bands = math.ceil(len(changes) / across)
    heights = [0.2 + len(shown) * style.row_height(labels)]
    if len(shown) < len(everyone):
        heights.append(_RANKING_HEIGHT)
    figure = style.new_chart(bands * (sum(heights) + 0.5 * len(heights)) + 0.3)
    grid = figure.add_gridspec(
        bands * len(heights), across, height_ratios=heights * bands, wspace=0.1
    )
    first = None
    limits = _limits([found[m] for found in changes.values() for m in shown], across)
    for n, (name, found) in enumerate(changes.items()):
        band, column = divmod(n, across)
        top = band * len(heights)
        axes = figure.add_subplot(grid[top, column], sharex=first)
        first = first or axes
        _bars(axes, [found[m] for m in shown], comparison.is_sampled, per_cent)
        axes.set_xlim(limits)
        style.label_rows(axes, labels, named=column == 0)
        style.amount_axis(axes.xaxis, 7 - across)
        if per_cent:
            axes.xaxis.set_major_formatter(lambda value, _: f"{value + 0:,g}%")
        style.tidy(axes, name, room=60 // across)
        axes.spines["left"].set_visible(False)
        if len(heights) > 1:
            _ranking(figure.add_subplot(grid[top + 1, column]), found)

    baseline = quoted(style.fitted([comparison.baseline], 36, 1)[0])
    title = f"Change in expected loss from {baseline}"
    title = f"{title}, in per cent" if per_cent else style.in_unit(title, result)
    if any(change.if_shared for found in changes.values() for change in found):
        title += "\nwith a share of uncovered losses, where that is worse for the member"
    if subject := getattr(result.scenario, "title", None):
        title = f"{style.fitted([subject], 80, 1)[0]}\n{title}"
    figure.suptitle(title, fontsize=style.FONT + 1.5)
    verdicts = [v for v in _COLOURS if any(c.verdict == v for cs in changes.values() for c in cs)]
    keys = {verdict: Patch(color=_COLOURS[verdict]) for verdict in verdicts}
    if keys:
        style.legend(figure, list(keys.values()), list(keys))
    return style.finished(figure)


def comparable(comparison: Changes) -> list[str]:
    """The arrangements whose change from the baseline is known for some member."""
    return [
        name
        for name in comparison.alternatives
        if any(change.amount is not None for change in comparison.of_members(name))
    ]


def _in_per_cent(change: Change) -> Change:
    """A share of a loss that rests on a handful of paths would only stretch the axis."""
    if change.share is None:
        return change._replace(amount=None, error=0.0)
    return change._replace(amount=100 * change.share, error=100 * change.share_error)


def _chosen(comparison: Changes, asked: Sequence[str] | None) -> list[str]:
    known = comparable(comparison)
    if not known:
        raise style.NothingToDraw(
            "there is no change to draw: it needs expected losses under two arrangements or more."
        )
    return style.chosen(asked, known)


def _places(changes: Sequence[Change]) -> list[int]:
    """Ranks among the gainers or among the losers, so that neither side hides the other."""
    places = [0] * len(changes)
    ahead: dict[str | None, int] = {"gains": 0, "loses": 0}
    for rank, m in enumerate(
        sorted(range(len(changes)), key=lambda m: -abs(changes[m].amount or 0))
    ):
        places[m] = ahead.get(changes[m].verdict, len(changes) + rank)
        if changes[m].verdict in ahead:
            ahead[changes[m].verdict] += 1
    return places


def _colours(changes: Sequence[Change]) -> list[str]:
    return [_COLOURS.get(change.verdict or "", style.GREY) for change in changes]


def _bars(axes: Axes, changes: Sequence[Change], sampled: bool, per_cent: bool) -> None:
    rows = range(len(changes))
    amounts = [change.amount or 0.0 for change in changes]
    axes.barh(rows, amounts, height=0.68, color=_colours(changes))
    reach = [SURE * change.error if sampled else 0.0 for change in changes]
    if sampled:
        axes.errorbar(amounts, rows, xerr=reach, fmt="none", ecolor=style.INK, lw=0.8, capsize=2)
    for row, change in enumerate(changes):
        # The label stands across the line from its bar, where the row is empty.
        side = -1 if amounts[row] > 0 else 1
        start = side * max(0.0, reach[row] - abs(amounts[row]))
        axes.annotate(
            _label(change, per_cent),
            (start, row),
            (4 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            size=style.FONT - 1,
            color=style.GREY if change.amount is None else style.INK,
            in_layout=False,
        )
    axes.axvline(0, color=style.INK, linewidth=0.8)


def _label(change: Change, per_cent: bool) -> str:
    """A small member's bar is too short to see, so its figure stands beside it."""
    if change.reason == "few paths":
        return "too few paths"
    if change.amount is None:
        return "no exact form" if change.verdict is None else "no loss before"
    if per_cent:
        return percent(change.amount / 100, 2, signed=True)
    return scaled(float(f"{change.amount:.2g}"), signed=True)[0]


def _limits(changes: Sequence[Change], across: int) -> tuple[float, float]:
    """The ends of an axis that holds every whisker, and the labels on both sides of zero."""
    ends = [(c.amount or 0.0) + s * SURE * c.error for c in changes for s in (-1, 1)]
    low, high = min(0.0, *ends), max(0.0, *ends)
    span = (high - low) or 1.0
    room = span * (0.05 + 0.09 * across) * (2 if any(c.amount is None for c in changes) else 1)
    left = room if any((change.amount or 0.0) > 0 for change in changes) else 0.0
    return min(low - 0.04 * span, -left), max(high + 0.04 * span, room)


def _ranking(axes: Axes, changes: Sequence[Change]) -> None:
    ranked = sorted((c for c in changes if c.amount is not None), key=lambda c: c.amount or 0.0)
    amounts = [change.amount or 0.0 for change in ranked]
    axes.scatter(range(1, len(ranked) + 1), amounts, s=6, c=_colours(ranked), linewidths=0)
    axes.axhline(0, color=style.INK, linewidth=0.6)
    axes.set_xlabel(f"all {len(ranked):,} members, ranked")
    style.amount_axis(axes.xaxis, 4)
    style.amount_axis(axes.yaxis, 4)
    style.tidy(axes, grid="y")
