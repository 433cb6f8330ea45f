"""Cover 2, the reverse stress test, and who bears the losses and shortfalls of one day."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fastclear.questions.day.settlement import Row
from fastclear.questions.day.story import multiple_words
from fastclear.show import style
from fastclear.show.declared import grouped, rows_with
from fastclear.show.result import Result, unit_of

# Each bar's name and its parts.
Bars = list[tuple[str, Row]]

_MOST_MEMBERS = 6
_MOST_SHOCKS = 10
_MOST_TICKS = 6
_PARTS = {
    "unpaid": ("left unpaid", style.GREY),
    "bilateral_loss": ("bilateral", style.SKY),
    "ccp_loss": ("through CCPs", style.BLUE),
    "skin_in_the_game": ("CCPs' capital", style.GREEN),
    "uncovered": ("uncovered", style.ORANGE),
    "own_shortfall": ("own shortfall", style.BLUE),
    "cascade": ("cascade", style.ORANGE),
}


def cover_chart(result: Result, where: Row) -> Figure:
    """One CCP's loss on each date or, where it has only one date, on each of its worst shocks."""
    trend = rows_with(result.cover, **where).to_pydict()
    figure, (axes,) = style.panels([2.6])
    if len(dates := trend["as_of"]) > 1:
        places = range(len(dates))
        bars = axes.bar(places, trend["over_margin"], color=style.BLUE)
        edges = [place - 0.5 for place in range(len(dates) + 1)]
        limit = axes.stairs(trend["prefunded"], edges, baseline=None, color=style.ORANGE, lw=2)
        ticks = places[:: -(1 + (len(dates) - 1) // _MOST_TICKS)]
        axes.set_xticks(ticks, [dates[place] for place in ticks])
        style.amount_axis(axes.yaxis)
        style.tidy(axes, style.in_unit("Cover 2 on each date", result), grid="y")
    else:
        worst = rows_with(result.shocks, **where).slice(0, _MOST_SHOCKS).to_pydict()
        bars = axes.barh(range(len(worst["shock"])), worst["over_margin"], color=style.BLUE)
        limit = axes.axvline(trend["prefunded"][0], color=style.ORANGE, lw=2)
        style.label_rows(axes, style.fitted(worst["shock"], lines=1))
        axes.set_xlim(left=0)
        style.amount_axis(axes.xaxis)
        style.tidy(axes, style.in_unit("Cover 2 on the worst shocks", result))
    key = {"stress loss over margin": bars[0], "prefunded resources": limit}
    return style.finished(figure, key)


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
    lines: dict[str, dict[int, float]] = {}
    for row in result.reverse.to_pylist():
        if row["ccp"] and row["multiple"] is not None:
            line = lines.setdefault(f"{row['arrangement']}: {row['ccp']}", {})
            line[row["defaulters"]] = row["multiple"]
    if not lines:
        raise style.NothingToDraw("no multiple exhausts a fund, so there is no chart.")
    names = sorted(lines, key=lambda name: min(lines[name].values()))

    figure, (axes,) = style.panels([2.9])
    key = {}
    top = 1.0
    for name, colour, marker in zip(names, style.PALETTE, "osD^vP", strict=False):
        counts, multiples = zip(*lines[name].items(), strict=True)
        (key[name],) = axes.plot(counts, multiples, color=colour, marker=marker, clip_on=False)
        top = max(top, *multiples)
    if len(names) == 1:
        look = {"textcoords": "offset points", "ha": "center", "fontsize": style.FONT}
        for count, multiple in lines[names[0]].items():
            beside = 0, 7 if multiple >= 1 else -14
            axes.annotate(multiple_words(multiple), (count, multiple), beside, **look)
    key["the shocks as they are"] = axes.axhline(1, color=style.INK, linestyle="--", linewidth=0.9)
    axes.set_xticks(result.reverse["defaulters"].unique().to_pylist())
    axes.set(xlabel="Defaulters", ylabel="Multiple of the shocks", ylim=(0, 1.15 * top))
    style.tidy(axes, "What exhausts the prefunded layers", grid="y")
    return style.finished(figure, key)


def unpaid_and_borne(day: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """Two panels for each arrangement of a settled day."""
    totals = {row["arrangement"]: row for row in day.totals.to_pylist()}
    if not any(row["unpaid"] for row in totals.values()):
        raise style.NothingToDraw("nothing is left unpaid on this day, so there is no chart.")
    defaulters, members = (grouped(table.to_pylist()) for table in (day.defaulters, day.members))
    panels = {}
    for name in style.chosen(arrangements, list(totals)):
        borne = _largest(members[name], "bilateral_loss", "ccp_loss")
        for part, who in (("skin_in_the_game", "the CCPs"), ("uncovered", "nobody")):
            if amount := totals[name][part]:
                borne.append((who, {part: amount}))
        panels[name] = _largest(defaulters.get(name, []), "unpaid"), borne
    title = f"Path {day.path}" if day.kind == "explain" else "This stress"
    return _bar_chart(day, title, panels, ["left unpaid by", "borne by"])


def missed_payments(result: Result) -> Figure:
    """The largest shortfalls under each arrangement."""
    rows = result.payments.to_pylist()
    if not any(row["shortfall"] for row in rows):
        raise style.NothingToDraw("every member can pay, so there is no chart.")
    for row in rows:
        row["cascade"] = row["shortfall"] - row["own_shortfall"]
    panels = {name: [_largest(x, "own_shortfall", "cascade")] for name, x in grouped(rows).items()}
    return _bar_chart(result, "Shortfalls of cash", panels, ["short of cash"])


def _largest(rows: list[Row], *parts: str) -> Bars:
    """The members with the most of these parts, and then the rest as one."""
    bars = [(row["member"], {part: row[part] for part in parts}) for row in rows]
    bars = sorted((bar for bar in bars if _length(bar)), key=_length, reverse=True)
    if len(rest := bars[_MOST_MEMBERS:]) < 2:
        return bars
    summed = {part: sum(amounts[part] for _, amounts in rest) for part in parts}
    return [*bars[:_MOST_MEMBERS], (f"{len(rest):,} others", summed)]


def _length(bar: tuple[str, Row]) -> float:
    return float(sum(bar[1].values()))


def _bar_chart(result: Result, title: str, panels: dict[str, Any], sides: list[str]) -> Figure:
    """A row for each arrangement, with a panel of `Bars` for each side, all on one scale."""
    every = [bar for row in panels.values() for bars in row for bar in bars]
    names = list(dict(every))
    labels = dict(zip(names, style.fitted(names, 20), strict=True))
    depths = [max(1, *map(len, row)) for row in panels.values()]
    heights = [0.5 + depth * style.row_height(list(labels.values())) for depth in depths]
    figure = style.new_chart(sum(heights) + 0.6)
    grid = figure.subplots(len(panels), len(sides), squeeze=False, height_ratios=heights)
    key: dict[str, Artist] = {}
    for row, depth, (name, contents) in zip(grid, depths, panels.items(), strict=True):
        titles = [f"{style.fitted([name], 40, 1)[0]}\n{sides[0]}", *sides[1:]]
        for axes, bars, heading in zip(row, contents, titles, strict=True):
            parts = {
                words: (colour, [amounts.get(part, 0.0) for _, amounts in bars])
                for part, (words, colour) in _PARTS.items()
            }
            shown = [labels[who] for who, _ in bars] or ["nobody"]
            key |= style.stacked_bars(axes, shown, parts, unit_of(result))
            style.tidy(axes)
            axes.set_title(heading, fontsize=style.FONT + 1, loc="left", fontweight="bold")
            axes.set_xlim(0, 1.35 * max(map(_length, every), default=1.0))
            axes.set(xticks=[], ylim=(depth - 0.4, -0.6))
            axes.spines["bottom"].set_visible(False)
    figure.suptitle(style.in_unit(title, result), fontsize=style.FONT + 1.5)
    return style.finished(figure, key)
