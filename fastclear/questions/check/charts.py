"""Who faces whom under each arrangement."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from rich.cells import cell_len

from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats, Indices, sum_by
from fastclear.show import style
from fastclear.show.result import Result, unit_of

_MOST_NUMBERED = 24
_MOST_LINES = 250
# The members that go unnumbered take the room of this many, however many they are.
_ROOM_FOR_REST = 16
_THICKEST = 5.0
_KEY_LINE = 0.165


def network(result: Result, *, arrangements: Sequence[str] | None = None) -> Figure:
    """Each arrangement's netting sets: members on a circle, and CCPs as squares within it.

    A line's width is the set's standard deviation, on one scale in all panels. The 24 largest
    members are numbered, and a panel draws its 250 largest sets.

    Args:
        result: Any result that has a scenario.
        arrangements: Those to draw. By default, all.

    Returns:
        A new figure, with a panel for each arrangement and a key.

    Examples:
        >>> len(fc.charts.network(fc.cost("banks"), arrangements=["bilateral"]).axes)
        2
    """
    scenario = style.scenario_of(result)
    names = style.chosen(arrangements, list(scenario.arrangements))
    plan = Plan(scenario)
    chosen = [next(a for a in plan.arrangements if a.name == name) for name in names]
    book = plan.risk.positions
    members = len(plan.members)
    size = sum_by(np.append(book.first, book.second), members, np.tile(abs(plan.risk.size), 2))
    if not size.any():
        size = sum((ccp.risk for arrangement in chosen for ccp in arrangement.ccps), size)
    ranked = np.argsort(-size, kind="stable")
    numbered = ranked[:_MOST_NUMBERED]
    places = _circle(ranked, scenario.market.members["region"].to_pylist())
    dots = 2 + (70 if members <= 2 * _MOST_NUMBERED else 30) * size / (size.max() or 1)

    across = 2 if len(chosen) in (1, 2, 4) else 3
    down = math.ceil(len(chosen) / across)
    side = min(3.3, style.WIDTH / across)
    labels = style.fitted([plan.members[member] for member in numbered], 42, 1)
    key_columns = 4 if max(map(cell_len, labels)) <= 18 else 2
    key_rows = math.ceil(len(labels) / key_columns)
    heights = [*[side] * down, _KEY_LINE * (key_rows + 2)]
    figure = style.new_chart(sum(heights) + 0.45 * down)
    grid = figure.add_gridspec(down + 1, min(across, len(chosen)), height_ratios=heights)

    sets = [_sets(arrangement, members) for arrangement in chosen]
    widest = max(risk.max(initial=0.0) for _, risk in sets)
    for n, (arrangement, (ends, risk)) in enumerate(zip(chosen, sets, strict=True)):
        axes = figure.add_subplot(grid[n], xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), aspect="equal")
        axes.set_axis_off()
        style.heading(axes, arrangement.name, 84 // across)
        _draw_sets(axes, arrangement, places, ends, _THICKEST * risk / (widest or 1))
        axes.scatter(places[:, 0], places[:, 1], dots, style.INK, lw=0, zorder=3)
        for number, (x, y) in enumerate(1.15 * places[numbered], 1):
            axes.text(x, y, str(number), ha="center", va="center", size=style.FONT - 1)

    key = figure.add_subplot(grid[down, :], xlim=(0, key_columns), ylim=(key_rows + 1, -0.5))
    key.set_axis_off()
    for n, name in enumerate(labels):
        column, row = divmod(n, key_rows)
        key.text(column, row, f"{n + 1}  {name}", va="center", size=style.FONT, in_layout=False)
    scale = f"The widest line has a standard deviation of {unit_of(result).amount(widest)}."
    key.text(0, key_rows + 0.5, scale, va="center", size=style.FONT, in_layout=False)
    return style.finished(figure)


def _circle(ranked: Indices, regions: list[str | None]) -> Floats:
    """Members clockwise from the top, by region and then by size."""
    arc = np.ones(len(ranked))
    if len(rest := ranked[_MOST_NUMBERED:]):
        arc[rest] = min(1.0, _ROOM_FOR_REST / len(rest))
    order = sorted(ranked, key=lambda member: regions[member] or "")
    angle = np.empty(len(ranked))
    angle[order] = (np.cumsum(arc[order]) - arc[order] / 2 - arc[order[0]] / 2) / arc.sum()
    return np.column_stack([np.sin(2 * np.pi * angle), np.cos(2 * np.pi * angle)])


def _hubs(arrangement: ArrangementPlan, places: Floats) -> Floats:
    """CCPs evenly spaced on an inner circle, each as near to its own members as that allows."""
    count = len(arrangement.ccps)
    if count < 2:
        return np.zeros((count, 2))
    pull = np.array([places[ccp.is_member].sum(axis=0) for ccp in arrangement.ccps]) @ (1, 1j)
    turns = np.exp(2j * np.pi * np.argsort(np.argsort(np.angle(pull))) / count)
    hubs = (0.4 if count < 5 else 0.55) * turns * np.exp(1j * np.angle(np.vdot(turns, pull)))
    return np.column_stack([hubs.real, hubs.imag])


def _sets(arrangement: ArrangementPlan, members: int) -> tuple[Indices, Floats]:
    """The two ends of each line, and its risk. CCPs are numbered after the members."""
    pairs, which = np.unique(arrangement.first * members + arrangement.second, return_inverse=True)
    ends = [np.column_stack(np.divmod(pairs, members))]
    risk = [sum_by(which, len(pairs), arrangement.bilateral.deviation)]
    for number, ccp in enumerate(arrangement.ccps, members):
        ends.append(np.column_stack([np.arange(members), np.full(members, number)]))
        risk.append(ccp.risk)
    for link in arrangement.links:
        ends.append(members + np.array([[link.near, link.far]]))
        risk.append(link.sets.deviation)
    return np.concatenate(ends), np.concatenate(risk)


def _draw_sets(
    axes: Axes, arrangement: ArrangementPlan, places: Floats, ends: Indices, widths: Floats
) -> None:
    """The CCPs and the widest lines, which are grey between members and dark between CCPs."""
    hubs = _hubs(arrangement, places)
    colours = np.resize(style.PALETTE, len(hubs))
    names = style.fitted([ccp.spec.name for ccp in arrangement.ccps], 12)
    for name, (x, y), colour in zip(names, hubs, colours, strict=True):
        box = {"boxstyle": "square,pad=0.3", "fc": "white", "ec": colour, "lw": 1.5}
        axes.text(x, y, name, ha="center", va="center", size=style.FONT - 1.5, bbox=box)
    if (held := np.count_nonzero(widths)) > _MOST_LINES:
        text = f"the {_MOST_LINES} largest of {held:,} lines"
        axes.text(0, -1.27, text, ha="center", va="top", size=style.FONT - 1.5)
    if held:
        drawn = np.sort(np.argsort(-widths, kind="stable")[: min(held, _MOST_LINES)])
        ends = ends[drawn]
        widths = np.maximum(widths[drawn], 0.15)
        inks = np.append([style.GREY] * len(places), colours)[ends[:, 1]]
        inks[ends[:, 0] >= len(places)] = style.INK
        # Where every set is as large as the largest, solid lines would black the panel out.
        alpha = float(np.clip(60 / widths.sum(), 0.15, 0.7))
        segments = list(np.concatenate([places, hubs])[ends])
        axes.add_collection(LineCollection(segments, lw=widths, colors=list(inks), alpha=alpha))
