"""A study's figure as a picture. It is made without pyplot, so no global state changes."""

import io
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fastclear.show import style
from fastclear.studies.figures import Panel

_COLOURS = (*style.PALETTE, "#555555")
_LINES_AND_MARKERS = {"points": ("none", "o"), "marked": ("solid", "o"), "limit": ("dotted", "")}
_MOST_COLUMNS = 3


def png(title: str, panels: Sequence[Panel]) -> bytes:
    """Panels that repeat their curves share one legend."""
    columns = min(_MOST_COLUMNS, len(panels))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(7.0, 4.9 * columns), 0.5 + 3.9 * rows), layout="constrained")
    figure.suptitle(title, wrap=True)
    legends = {(panel.legend, *(curve.label for curve in panel.curves)) for panel in panels}
    for p, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, p + 1)
        lines = _draw(axes, panel)
        if len(lines) < 2:
            continue
        key: dict[str, Any] = {"title": panel.legend, "fontsize": 9, "title_fontsize": 9}
        if len(legends) > 1 or len(panels) == 1:
            axes.legend(lines.values(), lines, **key)
        elif p == 0:
            figure.legend(lines.values(), lines, loc="outside lower center", ncols=6, **key)
    figure.savefig(image := io.BytesIO(), format="png", dpi=130)
    return image.getvalue()


def _draw(axes: Axes, panel: Panel) -> dict[str, Any]:
    """Returns a line for each label."""
    lines = {}
    for curve in panel.curves:
        x, y, error = curve.points
        colour = _COLOURS[curve.colour % len(_COLOURS)]
        line, marker = _LINES_AND_MARKERS.get(curve.style, (curve.style, ""))
        (lines[curve.label],) = axes.plot(x, y, color=colour, ls=line, marker=marker, ms=4, lw=1.6)
        if error is not None:
            axes.errorbar(x, y, 2 * error, color=colour, ls="none", capsize=2)
    axes.set(xscale="log" if panel.log_x else "linear", yscale="log" if panel.log_y else "linear")
    if panel.level is not None:
        axes.axhline(panel.level, color="black", linewidth=0.8, zorder=1)
    axes.set(xlabel=panel.x_label, ylabel=panel.y_label, xlim=panel.x_limits, ylim=panel.y_limits)
    for axis, is_log in ((axes.xaxis, panel.log_x), (axes.yaxis, panel.log_y)):
        if is_log:
            style.decades(axis, *axis.get_view_interval(), style.amount_tick)
    if panel.percent:
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{round(100 * y, 10) + 0:g}%"))
    if not panel.log_x:
        whole = all(curve.points.x.dtype.kind in "iu" for curve in panel.curves)
        axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))
    style.tidy(axes, panel.title, grid="both", room=50)
    return lines
