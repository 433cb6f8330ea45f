"""One path: who left what unpaid, and who bore it."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.report.parts.cells import Row
from fastclear.report.parts.chapters import Part, pictures
from fastclear.report.sections.comparison import grouped, rows_of
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import number

_MOST_MEMBERS, _PATHS_A_PAGE = 6, 3
_CAPTION = (
    "In each row, what defaulters leave unpaid equals what the others bear. A defaulter can lose "
    "too, on its trades with other defaulters."
)
_PARTS = {
    "unpaid": ("left unpaid", style.GREY),
    "bilateral_loss": ("bilateral", style.SKY),
    "ccp_loss": ("through CCPs", style.BLUE),
    "skin_in_the_game": ("CCPs' capital", style.GREEN),
    "uncovered": ("uncovered", style.ORANGE),
}


class _Bar(NamedTuple):
    name: str
    parts: dict[str, float]


def worst_path(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """What each defaulter left unpaid on one path, and who bore it, on one scale.

    The path is a run's worst, replayed from its seed, or the one in a result of `fc.explain`. A
    panel names its six largest members and sums the rest.

    Args:
        result: A result of `fc.simulate` or `fc.explain`.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure, with two panels for each arrangement.

    Examples:
        >>> len(fc.charts.worst_path(fc.simulate("dealers", 20_000)).axes)
        6
    """
    day = replayed(result)
    totals = {row["arrangement"]: row for row in rows_of(day, "totals")}
    if not any(row["unpaid"] for row in totals.values()):
        raise style.NothingToDraw("nothing is left unpaid on this path, so there is no chart.")
    defaulters, members = (grouped(rows_of(day, name)) for name in ("defaulters", "members"))
    panels = {
        name: (
            _largest(defaulters.get(name, []), ["unpaid"]),
            _largest(members[name], ["bilateral_loss", "ccp_loss"]) + _beyond(totals[name]),
        )
        for name in style.chosen(arrangements, list(totals))
    }
    bars = [bar for pair in panels.values() for side in pair for bar in side]
    names = list(dict.fromkeys(bar.name for bar in bars))
    labels = dict(zip(names, style.fitted(names, 20), strict=True))
    depths = [max(1, *map(len, pair)) for pair in panels.values()]
    heights = [0.5 + depth * style.row_height(list(labels.values())) for depth in depths]

    figure = style.new_chart(sum(heights) + 0.6)
    grid = figure.subplots(len(panels), 2, sharex=True, squeeze=False, height_ratios=heights)
    longest = max((sum(bar.parts.values()) for bar in bars), default=1.0)
    for row, depth, (name, pair) in zip(grid, depths, panels.items(), strict=True):
        titles = (f"{style.fitted([name], 40, 1)[0]}\nleft unpaid by", "borne by")
        for axes, side, title in zip(row, pair, titles, strict=True):
            _draw(axes, side, [labels[bar.name] for bar in side] + [""] * (depth - len(side)))
            axes.set_xlim(0, 1.35 * longest)
            axes.set_title(title, fontsize=style.FONT + 1, loc="left", fontweight="bold")
    figure.suptitle(style.in_unit(f"Path {day.path}", day), fontsize=style.FONT + 1.5)
    used = [look for key, look in _PARTS.items() if any(bar.parts.get(key) for bar in bars)]
    if used:
        style.legend(figure, [Patch(color=colour) for _, colour in used], [n for n, _ in used])
    return style.finished(figure)


def path_pictures(day: Result) -> list[Part]:
    """The charts of one explained path, for a page."""
    each = dict.fromkeys(day.totals["arrangement"].to_pylist(), 1)
    return pictures(partial(worst_path, day), _CAPTION, each, _PATHS_A_PAGE)


def replayed(result: Result) -> Result:
    """A run's worst path, as `explain` gives it."""
    if result.kind == "explain":
        return result
    if result.kind != "simulate" or not rows_of(result, "worst_paths"):
        raise style.NothingToDraw(
            "this chart needs a result of fc.simulate with some losses, or of fc.explain."
        )
    # Numba loads here, so the other charts never wait for it.
    from fastclear.questions.day.explain import explain

    return explain(result)


def _largest(rows: list[Row], keys: list[str]) -> list[_Bar]:
    bars = [_Bar(row["member"], {key: row[key] for key in keys}) for row in rows]
    bars = [bar for bar in bars if any(bar.parts.values())]
    bars.sort(key=lambda bar: -sum(bar.parts.values()))
    if len(rest := bars[_MOST_MEMBERS:]) < 2:
        return bars
    summed = {key: sum(bar.parts[key] for bar in rest) for key in keys}
    return [*bars[:_MOST_MEMBERS], _Bar(f"{len(rest):,} others", summed)]


def _beyond(total: Row) -> list[_Bar]:
    """What falls on no member."""
    names = {"skin_in_the_game": "the CCPs", "uncovered": "nobody"}
    return [_Bar(name, {key: total[key]}) for key, name in names.items() if total[key]]


def _draw(axes: Axes, bars: list[_Bar], labels: list[str]) -> None:
    ends = np.zeros(len(bars))
    for key, (_, colour) in _PARTS.items():
        if any(amounts := [bar.parts.get(key, 0.0) for bar in bars]):
            axes.barh(range(len(bars)), amounts, 0.68, left=ends, color=colour)
            ends = ends + amounts
    for place, end in enumerate(ends):
        axes.text(end, place, f" {number(end, 3)}", va="center", fontsize=style.FONT - 1)
    if not bars:
        axes.text(0, 0, " nothing", va="center", fontsize=style.FONT, color=style.GREY)
    style.label_rows(axes, labels)
    style.tidy(axes)
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
