"""A paper's figures, kept as tables of a file. They are drawn without pyplot's global state.

A figure has `panels`, and a panel has `curves`. Either is repeated for every case of its `each`,
which is written like a claim's parameters, and whose values its title or label may show. A panel
that is `like` a shared one takes from it the keys that it lacks. A curve is its `measure` along the
parameter `x`. With no `x`, the measure returns the columns `x`, `y` and any `y_se` itself. A
`limit` is a vertical rule at the value of its measure.
"""

import io
from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
import pyarrow as pa
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fastclear.show import style
from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.studies.claims import Measures, parameter_values

_Keys = dict[str, Any]

_DATA = Declared(
    "point of a curve",
    column("panel", "title of the panel", Kind.NAME),
    column("series", "label of the curve", Kind.NAME),
    column("x_label", "what x is", Kind.TEXT),
    column("x", "horizontal value", Kind.NUMBER),
    column("y_label", "what y is", Kind.TEXT),
    estimate("y", "vertical value; null where there is none", Kind.NUMBER),
)
_COLOURS = (*style.PALETTE, "#555555")
_FORMATS = {"solid": "-", "dashed": "--", "dotted": ":", "points": "o", "marked": "o-"}


def draw(keys: _Keys, shared: _Keys, measures: Measures) -> tuple[bytes, pa.Table]:
    """A figure as PNG, and every point of every curve."""
    given = (shared.get(panel.get("like"), {}) | panel for panel in keys["panels"])
    panels = [(panel, case) for panel in given for case in _cases(panel)]
    width = max(7.0, 4.9 * len(panels))
    figure = Figure(figsize=(width, 4.4))
    # Measuring the labels to fit them would double the time that a figure takes.
    figure.subplots_adjust(left=0.95 / width, right=1 - 0.2 / width, top=0.81, wspace=0.26)
    figure.suptitle(keys["title"], wrap=True)
    data = []
    explained: list[str] = []
    for number, (panel, case) in enumerate(panels, 1):
        axes = figure.add_subplot(1, len(panels), number)
        title = panel["title"].format(**case)
        title = title[:1].upper() + title[1:]
        curves = list(_draw_curves(axes, panel["curves"], case, measures))
        _label(axes, title, panel, whole=all(curve["x"].dtype.kind == "i" for curve in curves))
        lines = {str(line.get_label()): line for line in axes.get_legend_handles_labels()[0]}
        # A panel that repeats the curves of the one before it shares that one's legend.
        if len(lines) > 1 and list(lines) != explained:
            axes.legend(lines.values(), lines, title=panel.get("legend"), fontsize=9)
        explained = list(lines)
        labels = {"panel": title, "x_label": panel["x_label"], "y_label": panel["y_label"]}
        data += [labels | curve for curve in curves]
    figure.savefig(image := io.BytesIO(), format="png", dpi=130)
    return image.getvalue(), _DATA.build(data)


def _cases(keys: _Keys) -> list[_Keys]:
    values = parameter_values(keys.get("each", ""))
    return [dict(zip(values, case, strict=True)) for case in product(*values.values())]


def _draw_curves(
    axes: Axes, curves: list[_Keys], fixed: _Keys, measures: Measures
) -> Iterator[_Keys]:
    """Yields the columns of each."""
    cases = (
        (keys, case, colour)
        for keys in curves
        for case, colour in zip(_cases(keys), cycle(keys.get("colours", [None])))
    )
    for number, (keys, case, colour) in enumerate(cases):
        points = _points(keys, fixed | case, measures)
        x, y = np.asarray(points["x"]), np.where(np.isfinite(points["y"]), points["y"], np.nan)
        label = keys["label"].format(**case, x=x[0])
        ink = _COLOURS[number % len(_COLOURS) if colour is None else colour]
        if keys.get("style") == "limit":
            axes.axvline(x[0], color=ink, label=label, ls=":", lw=1.6)
        else:
            form = _FORMATS[keys.get("style", "solid")]
            axes.plot(x, y, form, color=ink, label=label, ms=4, lw=1.6)
        if "y_se" in points:
            axes.errorbar(x, y, 2 * points["y_se"], color=ink, ls="none", capsize=2)
        yield points | {"series": label, "x": x, "y": y}


def _points(keys: _Keys, case: _Keys, measures: Measures) -> _Keys:
    if keys.get("style") == "limit":
        return {"x": [measures[keys["measure"]](**case)], "y": [np.nan]}
    if "x" not in keys:
        return dict(measures[keys["measure"]](**case))
    ((name, x),) = parameter_values(keys["x"]).items()
    y = keys["y"] if "y" in keys else measures[keys["measure"]](**case, **{name: np.array(x)})
    return {"x": x, "y": np.broadcast_to(y, len(x))}


def _label(axes: Axes, title: str, panel: _Keys, whole: bool) -> None:
    """`level` draws a horizontal rule, and `percent` shows `y` as a share."""
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=whole))
    if "level" in panel:
        axes.axhline(panel["level"], color="black", linewidth=0.8, zorder=1)
    for name, axis in (("x", axes.xaxis), ("y", axes.yaxis)):
        axis.set_label_text(panel[f"{name}_label"])
        if panel.get(f"log_{name}"):
            axes.set(**{f"{name}scale": "log"})
            style.decades(axis, *axis.get_view_interval(), style.amount_tick)
    axes.set(xlim=panel.get("x_limits"), ylim=panel.get("y_limits"))
    if panel.get("percent"):
        axes.yaxis.set_major_formatter(FuncFormatter(lambda y, _: f"{round(100 * y, 10) + 0:g}%"))
    style.tidy(axes, title, grid="both", room=50)
