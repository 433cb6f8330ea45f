"""Who gains, who bears what is unpaid and who causes it, and how large and deep losses go."""

import math
from collections.abc import Sequence
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.model.waterfall import UNCOVERED
from fastclear.plan.sets import Floats, Indices
from fastclear.questions.losses.changes import Change, Changes, Row, shown_layers
from fastclear.questions.losses.judged import estimates
from fastclear.questions.losses.verdicts import SURE
from fastclear.show import style
from fastclear.show.amounts import scaled
from fastclear.show.assumptions import period
from fastclear.show.declared import grouped, rows_with
from fastclear.show.result import Result, unit_of
from fastclear.wording import layer_name, level, percent, quoted

_BEARERS = (
    ("expected_loss", "borne by members", style.BLUE),
    ("ccp_capital", "borne by CCPs' capital", style.GREEN),
    ("uncovered", "uncovered", style.ORANGE),
)
_GROUPS_DRAWN = 10
# Tiny losses are all about equally likely, and would squeeze the tail into a corner.
_LOSS_RANGE = 1e4
# Importance sampling reaches chances too remote to mean anything.
_CHANCE_RANGE = 1e9
PANELS_ACROSS = 3
_MOST_ROWS = 30
_RANKING_HEIGHT = 1.1
_COLOURS = {"gains": style.BLUE, "loses": style.ORANGE, "undecided": style.GREY}


def who_bears(result: Result) -> Figure:
    """What defaulters are expected to leave unpaid under each arrangement, split by who bears it.

    Args:
        result: A result of `fc.compare`, `fc.simulate` or `fc.exact`.

    Returns:
        A new figure. Whiskers reach two standard errors each way.

    Examples:
        >>> len(fc.charts.who_bears(fc.exact("dealers")).axes)
        1
    """
    changes = Changes(result)
    rows = [row for row in changes.totals.values() if row["expected_unpaid"] is not None]
    unpaid = np.array([row["expected_unpaid"] for row in rows])
    if not unpaid.any():
        raise style.NothingToDraw("nothing is known to be left unpaid, so there is no chart.")
    figure, (axes,) = style.panels([0.36 * len(rows)], 0.8)
    parts = {name: (colour, [row[x] or 0.0 for row in rows]) for x, name, colour in _BEARERS}
    rest = unpaid - np.sum([amounts for _, amounts in parts.values()], axis=0)
    is_open = [row["uncovered"] is None for row in rows]
    parts["split has no exact form"] = style.GREY, np.where(is_open, rest, 0.0).tolist()
    key = style.stacked_bars(axes, style.fitted([row["arrangement"] for row in rows]), parts, None)
    reach = style.REACH * np.array([row["expected_unpaid_se"] or 0.0 for row in rows])
    axes.errorbar(unpaid, range(len(rows)), xerr=reach, fmt="none", ecolor=style.INK, lw=0.8)
    for place, row in enumerate(rows):
        text = changes.unit.amount(row["expected_unpaid"], row["expected_unpaid_se"])
        axes.text(unpaid[place] + reach[place], place, f"  {text}", va="center", size=style.FONT)
    axes.set_xlim(0, 1.4 * (unpaid + reach).max())
    style.amount_axis(axes.xaxis)
    style.tidy(axes, style.in_unit(f"Expected to be left unpaid in {changes.period}", result))
    return style.finished(figure, key)


def who_causes(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """The ten groups that add most to the tail of what is left unpaid, under any arrangement.

    Args:
        result: A result of `fc.compare`. If it has no tails, the chart is of expected amounts.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure. Whiskers reach two standard errors each way.

    Examples:
        >>> len(fc.charts.who_causes(fc.compare("banks", networks=1)).axes)
        1
    """
    if result.kind != "compare" or not result.causes["expected_unpaid"].to_numpy().any():
        raise style.NothingToDraw("this chart needs a result of fc.compare with some losses.")
    if style.scenario_of(result).own_member:
        raise style.NothingToDraw("the other members of this scenario are made up.")
    column = "expected_unpaid"
    title = "Expected to be left unpaid"
    if not result.causes["tail_contribution"].null_count:
        worst = level(round(1 - result.tail_confidence, 12))
        column = "tail_contribution"
        title = f"Left unpaid on average in the worst {worst} of cases"
    names = style.chosen(arrangements, result.totals["arrangement"].to_pylist())
    found = [estimates(rows_with(result.causes, arrangement=name), column) for name in names]
    largest = np.max([each.value for each in found], axis=0)
    shown = np.argsort(-largest, kind="stable")[: np.clip((largest > 0).sum(), 1, _GROUPS_DRAWN)]
    labels = style.fitted(result.causes["group"].take(shown).to_pylist())
    row_height = max(style.row_height(labels), 0.11 * len(names) + 0.08)
    figure, (axes,) = style.panels([row_height * len(shown)], 1.1)
    height = 0.8 / len(names)
    key = {}
    for n, (name, each, colour) in enumerate(zip(names, found, cycle(style.PALETTE))):
        places = np.arange(len(shown)) + (n + 0.5) * height - 0.4
        amounts, errors = each.at(shown)
        key[name] = axes.barh(places, amounts, height, color=colour)[0]
        axes.errorbar(
            amounts, places, xerr=style.REACH * errors, fmt="none", ecolor=style.INK, lw=0.7
        )
    axes.set_xlim(left=0)
    style.label_rows(axes, labels)
    style.amount_axis(axes.xaxis)
    style.tidy(axes, style.in_unit(f"{title}, over {period(result.scenario)}", result))
    return style.finished(figure, key)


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
    curves = {}
    if "exceedance" in result.tables:
        loss, chance = (result.exceedance[x].to_numpy() for x in ("loss", "probability"))
        seen = result.exceedance.filter((loss > 0) & (chance > 0))
        names = seen["arrangement"].unique().to_pylist()
        curves = {name: rows_with(seen, arrangement=name) for name in names}
    if not curves:
        raise style.NothingToDraw("this chart needs a result of fc.simulate with some losses.")
    figure, (axes,) = style.panels([3.4])
    key = {
        name: style.line(axes, curves[name]["loss"], estimates(curves[name], "probability"), look)
        for name, look in style.looks(curves).items()
    }
    loss, chance = (seen[x].to_numpy() for x in ("loss", "probability"))
    shortest = min(curve["loss"].to_numpy().max() for curve in curves.values())
    left = max(loss.min(), shortest / _LOSS_RANGE)
    high = min(1.0, 2 * chance[loss >= left].max())
    low = max(chance.min() / 2, high / _CHANCE_RANGE)
    axes.set_ylabel(f"chance of that loss or more in {period(result.scenario)}")
    axes.set_xlabel(style.in_unit("all members' losses together", result))
    style.decades(axes.xaxis, left / 1.5, loss.max() * 1.5, style.amount_tick)
    style.decades(axes.yaxis, low, high, style.odds, 9)
    style.tidy(axes, grid="both")
    return style.finished(figure, key)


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
    rows = reached_layers(result)
    if not rows:
        raise style.NothingToDraw("this chart needs a result of fc.simulate with a CCP's layers.")
    panels = [
        (": ".join(style.fitted([name, ccp], 30, 1)), layers)
        for name in style.chosen(arrangements, list(grouped(rows)))
        for ccp, layers in grouped(grouped(rows)[name], "ccp").items()
    ]
    heights = [0.24 * len(layers) + 0.05 for _, layers in panels]
    figure, grid = style.panels(heights, 0.36 * len(panels) + 0.5, sharex=True)
    chances = [row["probability"] or row["probability_upper"] for row in rows]
    low = min(chances) / 5
    for axes, (title, layers) in zip(grid, panels, strict=True):
        _layers(axes, layers, low)
        style.tidy(axes, title)
    style.decades(grid[-1].xaxis, low, min(1.3, 5 * max(chances)), style.odds, 5)
    title = f"chance of reaching the layer in {period(result.scenario)}"
    if any(row["size"] for row in rows):
        unit = style.fitted([unit_of(result).text], 24, 1)[0]
        title += f"; sizes in brackets, in {unit}" if unit else "; sizes in brackets"
    grid[-1].set_xlabel(title)
    return style.finished(figure)


def reached_layers(result: Result) -> list[Row]:
    """The layers whose chance, or its bound, is known."""
    if "probability" not in getattr(result.tables.get("layers"), "column_names", ()):
        return []
    rows = shown_layers(result).to_pylist()
    return [row for row in rows if row["probability"] or row["probability_upper"]]


def _layers(axes: Axes, layers: list[Row], low: float) -> None:
    for n, row in enumerate(layers):
        colour = style.ORANGE if row["layer"] == UNCOVERED else style.BLUE
        if chance := row["probability"]:
            reach = style.REACH * (row["probability_se"] or 0.0)
            axes.plot([max(chance - reach, low), chance + reach], [n, n], color=colour, lw=1.2)
            axes.plot(chance, n, "o", color=colour, markersize=5)
            text = style.odds(chance)
        else:
            axes.plot(row["probability_upper"], n, "<", color=colour, markerfacecolor="white")
            text = f"under {style.odds(row['probability_upper'])}"
        place = axes.get_yaxis_transform()
        axes.text(1.015, n, text, transform=place, va="center", fontsize=style.FONT)
    sizes = [f" ({scaled(row['size'])[0]})" if row["size"] else "" for row in layers]
    names = style.fitted([layer_name(row["layer"]) for row in layers], 36, 1)
    style.label_rows(axes, [name + size for name, size in zip(names, sizes, strict=True)])


def loss_by_assumption(result: Result, arrangement: str, key: str, words: str) -> Figure:
    """The column `key` of `sensitivity`, on a log scale, as bars out from its value as given."""
    first, *rows = rows_with(result.sensitivity, arrangement=arrangement).to_pylist()
    if not (given := first[key]):
        raise style.NothingToDraw("the member has no expected loss here, so nothing moves.")
    rows = [row for row in rows if row[key] > 0]
    labels = style.fitted([f"{row['assumption']}: {row['setting']}" for row in rows], 50)
    figure, (axes,) = style.panels([style.row_height(labels) * len(rows)], 1.0)
    for place, row in enumerate(rows):
        colour = style.ORANGE if row[key] > given else style.BLUE
        axes.plot([given, row[key]], [place, place], color=colour, lw=7, solid_capstyle="butt")
        axes.errorbar(row[key], place, xerr=row[f"{key}_se"], color=style.INK, lw=0.8)
    axes.axvline(given, color=style.INK, lw=0.8)
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    style.decades(axes.xaxis, low, high, style.amount_tick)
    style.label_rows(axes, labels)
    title = words.capitalize() + (f": {arrangement}" if len(result.totals) > 1 else "")
    style.tidy(axes, style.in_unit(title, result), room=50)
    return style.finished(figure)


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
