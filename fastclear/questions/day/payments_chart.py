"""Who is short of cash in a stress, under each arrangement."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fastclear.show import style
from fastclear.show.declared import grouped
from fastclear.show.result import Result, unit_of

_MOST_MEMBERS = 6
_PARTS = {"own shortfall": style.BLUE, "cascade": style.ORANGE}


def missed_payments(result: Result) -> Figure:
    """A panel for each arrangement, on one scale: all members, and then the largest shortfalls."""
    panels = {}
    for name, rows in grouped(result.payments.to_pylist()).items():
        short = [row for row in rows if row["shortfall"]]
        names = [row["member"] for row in short]
        bars = np.reshape([(row["own_shortfall"], row["shortfall"]) for row in short], (-1, 2))
        if len(rest := bars[_MOST_MEMBERS:]) > 1:
            names = [*names[:_MOST_MEMBERS], f"{len(rest):,} others"]
            bars = np.vstack([bars[:_MOST_MEMBERS], rest.sum(axis=0)])
        panels[name] = ["all members", *names], np.vstack([bars.sum(axis=0), bars])
    longest = max(bars[0, 1] for _, bars in panels.values())
    if not longest:
        raise style.NothingToDraw("every member can pay, so there is no chart.")

    heights = [0.22 * len(names) for names, _ in panels.values()]
    figure = style.new_chart(sum(heights) + 0.4 * len(panels) + 0.7)
    grid = figure.subplots(len(panels), 1, sharex=True, squeeze=False, height_ratios=heights)
    for (axes,), (name, (names, bars)) in zip(grid, panels.items(), strict=True):
        own, whole = bars.T
        axes.barh(range(len(bars)), own, 0.68, color=_PARTS["own shortfall"])
        axes.barh(range(len(bars)), whole - own, 0.68, left=own, color=_PARTS["cascade"])
        for place, end in enumerate(whole):
            text, _ = unit_of(result).cell(float(f"{end:.3g}"), None, signed=False)
            axes.text(end, place, f" {text}", va="center", fontsize=style.FONT - 1)
        style.label_rows(axes, style.fitted(names, 36, 1))
        style.tidy(axes, name)
        axes.set(xlim=(0, 1.15 * longest), xticks=[])
        axes.spines["bottom"].set_visible(False)
    figure.suptitle(style.in_unit("Shortfalls of cash", result), fontsize=style.FONT + 1.5)
    style.legend(figure, [Patch(color=colour) for colour in _PARTS.values()], list(_PARTS))
    return style.finished(figure)
