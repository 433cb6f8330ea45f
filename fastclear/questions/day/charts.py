"""The reverse stress test, and who bore the loss on one day."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.questions.day.words import multiple_words
from fastclear.show import style
from fastclear.show.amounts import Unit
from fastclear.show.declared import grouped
from fastclear.show.result import Result, unit_of

Row = dict[str, Any]

_MOST_MEMBERS = 6
_PARTS = {
    "unpaid": ("left unpaid", style.GREY),
    "bilateral_loss": ("bilateral", style.SKY),
    "ccp_loss": ("through CCPs", style.BLUE),
    "skin_in_the_game": ("CCPs' capital", style.GREEN),
    "uncovered": ("uncovered", style.ORANGE),
}


def frontier(result: Result) -> Figure:
    """The multiple of the shocks that exhausts the prefunded layers, by number of defaulters.

    There is a line for each CCP, of the six that are exhausted first.

    Args:
        result: From `fc.adequacy`.

    Returns:
        A new matplotlib figure.

    Examples:
        >>> import fastclear as fc
        >>> figure = fc.charts.frontier(fc.adequacy("clearing-house", multiples=1))
        >>> figure.axes[0].get_xlabel()
        'Defaulters'
    """
    if result.kind != "adequacy":
        raise style.NothingToDraw("this chart needs a result of fc.adequacy.")
    lines: dict[str, list[Row]] = {}
    rows = [row for row in result.reverse.to_pylist() if row["ccp"] and row["multiple"] is not None]
    for row in rows:
        lines.setdefault(f"{row['arrangement']}: {row['ccp']}", []).append(row)
    if not lines:
        raise style.NothingToDraw(
            "no multiple of the shocks exhausts a fund, so there is no chart."
        )
    names = sorted(lines, key=lambda name: lines[name][-1]["multiple"])[: len(style.PALETTE)]

    figure = style.new_chart(3.3)
    axes = figure.subplots()
    handles = []
    top = 1.0
    for name, colour, marker in zip(names, style.PALETTE, cycle("osD^vP"), strict=False):
        counts = [row["defaulters"] for row in lines[name]]
        multiples = [row["multiple"] for row in lines[name]]
        handles += axes.plot(counts, multiples, color=colour, marker=marker, clip_on=False)
        top = max(top, *multiples)
        if len(names) == 1:
            axes.fill_between(counts, multiples, color=colour, alpha=0.12, linewidth=0)
            for point in zip(counts, multiples, strict=True):
                side = 7 if point[1] >= 1 else -14
                axes.annotate(
                    multiple_words(point[1]),
                    point,
                    (0, side),
                    textcoords="offset points",
                    ha="center",
                    fontsize=style.FONT,
                )
    handles.append(axes.axhline(1, color=style.INK, linestyle="--", linewidth=0.9))
    axes.set_xticks(sorted({row["defaulters"] for row in rows}))
    axes.set(xlabel="Defaulters", ylabel="Multiple of the shocks", ylim=(0, 1.15 * top))
    style.tidy(axes, "What exhausts the prefunded layers", grid="y")
    style.legend(figure, handles, [*names, "the shocks as they are"])
    return style.finished(figure)


class _Bar(NamedTuple):
    name: str
    parts: dict[str, float]


def unpaid_and_borne(day: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """Two panels for each arrangement of a settled day, on one scale."""
    totals = {row["arrangement"]: row for row in day.totals.to_pylist()}
    if not any(row["unpaid"] for row in totals.values()):
        raise style.NothingToDraw("nothing is left unpaid on this day, so there is no chart.")
    defaulters, members = (
        grouped(day.tables[name].to_pylist()) for name in ("defaulters", "members")
    )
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
            blank = [""] * (depth - len(side))
            _draw(axes, side, [labels[bar.name] for bar in side] + blank, unit_of(day))
            axes.set_xlim(0, 1.35 * longest)
            axes.set_title(title, fontsize=style.FONT + 1, loc="left", fontweight="bold")
    title = f"Path {day.path}" if day.kind == "explain" else "This stress"
    figure.suptitle(style.in_unit(title, day), fontsize=style.FONT + 1.5)
    used = [look for key, look in _PARTS.items() if any(bar.parts.get(key) for bar in bars)]
    if used:
        style.legend(figure, [Patch(color=colour) for _, colour in used], [n for n, _ in used])
    return style.finished(figure)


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


def _draw(axes: Axes, bars: list[_Bar], labels: list[str], unit: Unit) -> None:
    ends = np.zeros(len(bars))
    for key, (_, colour) in _PARTS.items():
        if any(amounts := [bar.parts.get(key, 0.0) for bar in bars]):
            axes.barh(range(len(bars)), amounts, 0.68, left=ends, color=colour)
            ends = ends + amounts
    for place, end in enumerate(ends):
        text, _ = unit.cell(float(f"{end:.3g}"), None, signed=False)
        axes.text(end, place, f" {text}", va="center", fontsize=style.FONT - 1)
    if not bars:
        axes.text(0, 0, " nothing", va="center", fontsize=style.FONT, color=style.GREY)
    style.label_rows(axes, labels)
    style.tidy(axes)
    axes.set_xticks([])
    axes.spines["bottom"].set_visible(False)
