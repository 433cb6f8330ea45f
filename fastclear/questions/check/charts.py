"""Who faces whom under each arrangement."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from numpy.typing import NDArray

from fastclear.plan.parts import ArrangementPlan
from fastclear.plan.plan import Plan
from fastclear.plan.sets import Floats
from fastclear.show import style
from fastclear.show.result import Result
from fastclear.wording import number

_MOST_NUMBERED = 24
_MOST_LINES = 250
# The share of the circle left to the members that go unnumbered, however many they are.
_SMALL_ARC = 0.4
_THICKEST = 5.0
_KEY_LINE = 0.165
_KEY_POINTS = 72 * (style.WIDTH - 0.3)


class _Lines(NamedTuple):
    """Netting sets as segments, with the standard deviation and colour of each."""

    ends: Floats
    risk: Floats
    colours: NDArray[np.str_]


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
    gross = np.abs(plan.risk.size)
    size = np.zeros(len(plan.members))
    np.add.at(size, np.append(book.first, book.second), np.tile(gross, 2))
    if not size.any():
        size = sum((ccp.risk for arrangement in chosen for ccp in arrangement.ccps), size)
    ranked = np.argsort(-size, kind="stable")
    places = _circle(ranked, scenario.market.members["region"].to_pylist())
    numbered = ranked[:_MOST_NUMBERED]

    across = 2 if len(chosen) in (1, 2, 4) else 3
    down = math.ceil(len(chosen) / across)
    side = min(3.3, style.WIDTH / across)
    key = _key([plan.members[member] for member in numbered])
    key_height = _KEY_LINE * (len(key[0]) + 2)
    figure = style.new_chart(down * (side + 0.45) + key_height)
    across = min(across, len(chosen))
    grid = figure.add_gridspec(down + 1, across, height_ratios=[side] * down + [key_height])

    hubs = [_hubs(arrangement, places) for arrangement in chosen]
    lines = [_lines(a, places, hub) for a, hub in zip(chosen, hubs, strict=True)]
    widest = max(found.risk.max(initial=0.0) for found in lines)
    for n, arrangement in enumerate(chosen):
        axes = figure.add_subplot(grid[divmod(n, across)], xlim=(-1.25, 1.25), ylim=(-1.25, 1.25))
        axes.set_aspect("equal")
        axes.set_axis_off()
        style.heading(axes, arrangement.name, 84 // max(2, across))
        _draw_lines(axes, lines[n], widest)
        _draw_members(axes, places, size / (size.max() or 1), numbered)
        _draw_ccps(axes, arrangement, hubs[n])
    scale = style.in_unit(
        f"The widest line has a standard deviation of {number(widest, 3)}", result
    )
    _draw_key(figure.add_subplot(grid[down, :]), key, f"{scale}." if widest else "")
    return style.finished(figure)


def _key(names: list[str]) -> list[list[str]]:
    """The numbered names, in as many columns as fit, and at least two."""
    font = FontProperties(size=style.FONT)
    for letters in range(56, 20, -6):
        entries = [f"{n}  {name}" for n, name in enumerate(style.fitted(names, letters, 1), 1)]
        points = max(text_to_path.get_text_width_height_descent(e, font, False)[0] for e in entries)
        if (columns := min(4, int(_KEY_POINTS / (points + 12)))) >= 2:
            break
    rows = math.ceil(len(entries) / max(2, columns))
    return [entries[start : start + rows] for start in range(0, len(entries), rows)]


def _circle(ranked: NDArray[np.intp], regions: list[str | None]) -> Floats:
    """Members clockwise from the top, by region and then by size."""
    arc = np.ones(len(ranked))
    if len(small := ranked[_MOST_NUMBERED:]):
        arc[small] = min(1.0, _MOST_NUMBERED * _SMALL_ARC / (1 - _SMALL_ARC) / len(small))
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


def _colour(ccp: int) -> str:
    return style.PALETTE[ccp % len(style.PALETTE)]


def _lines(arrangement: ArrangementPlan, places: Floats, hubs: Floats) -> _Lines:
    pairs = arrangement.first * len(places) + arrangement.second
    pairs, which = np.unique(pairs, return_inverse=True)
    first, second = np.divmod(pairs, len(places))
    between = np.bincount(which, arrangement.bilateral.deviation, len(pairs)).astype(np.float64)
    parts = [(places[first], places[second], between, style.GREY)]
    for c, ccp in enumerate(arrangement.ccps):
        parts.append((places, np.broadcast_to(hubs[c], places.shape), ccp.risk, _colour(c)))
    for link in arrangement.links:
        parts.append((hubs[[link.near]], hubs[[link.far]], link.sets.deviation, style.INK))
    return _Lines(
        np.concatenate([np.stack(part[:2], axis=1) for part in parts]),
        np.concatenate([part[2] for part in parts]),
        np.concatenate([np.full(len(part[2]), part[3]) for part in parts]),
    )


def _draw_lines(axes: Axes, lines: _Lines, widest: float) -> None:
    held = np.count_nonzero(lines.risk)
    if not held:
        return
    drawn = np.sort(np.argsort(-lines.risk, kind="stable")[: min(held, _MOST_LINES)])
    # Where every set is as large as the largest, full width would black the panel out.
    widths = np.maximum(0.15, _THICKEST * lines.risk[drawn] / widest)
    alpha = float(np.clip(60 / widths.sum(), 0.15, 0.7))
    segments = list(lines.ends[drawn])
    colours = lines.colours[drawn].tolist()
    axes.add_collection(LineCollection(segments, linewidths=widths, colors=colours, alpha=alpha))
    if held > len(drawn):
        text = f"the {len(drawn)} largest of {held:,} lines"
        axes.text(0, -1.27, text, ha="center", va="top", fontsize=style.FONT - 1.5)


def _draw_members(axes: Axes, places: Floats, size: Floats, numbered: NDArray[np.intp]) -> None:
    largest = 70 if len(places) <= 2 * _MOST_NUMBERED else 30
    axes.scatter(places[:, 0], places[:, 1], 2 + largest * size, style.INK, lw=0, zorder=3)
    for n, member in enumerate(numbered, 1):
        x, y = 1.15 * places[member]
        axes.text(x, y, str(n), ha="center", va="center", fontsize=style.FONT - 1)


def _draw_ccps(axes: Axes, arrangement: ArrangementPlan, hubs: Floats) -> None:
    names = style.fitted([ccp.spec.name for ccp in arrangement.ccps], 12)
    for c, (name, (x, y)) in enumerate(zip(names, hubs, strict=True)):
        box = {"boxstyle": "square,pad=0.3", "fc": "white", "ec": _colour(c), "lw": 1.5}
        axes.text(x, y, name, ha="center", va="center", fontsize=style.FONT - 1.5, bbox=box)


def _draw_key(axes: Axes, columns: list[list[str]], scale: str) -> None:
    rows = len(columns[0])
    axes.set(xlim=(0, len(columns)), ylim=(rows + 1.5, 0))
    axes.set_axis_off()
    for c, column in enumerate(columns):
        for row, entry in enumerate(column):
            axes.text(c, row + 0.5, entry, va="center", fontsize=style.FONT, in_layout=False)
    axes.text(0, rows + 1, scale, va="center", fontsize=style.FONT, in_layout=False)
