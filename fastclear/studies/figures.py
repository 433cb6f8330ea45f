"""A paper's figures, kept as tables of a file, and how their curves are computed.

A figure has `panels`, and a panel has `curves`. Either is repeated for every case of its `each`,
which is written like a claim's parameters, and whose values its title or label may show. A curve is
its `measure` along the parameter `x`. With no `x`, the measure returns `Points` itself.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle, product
from typing import Any, Literal, NamedTuple

import numpy as np
import pyarrow as pa

from fastclear.show.catalogue import Kind, column, estimate
from fastclear.show.declared import Declared
from fastclear.studies.claims import Measures, parameter_values

_DATA = Declared(
    "point of a curve",
    column("panel", "title of the panel", Kind.NAME),
    column("series", "label of the curve", Kind.NAME),
    column("x_label", "what x is", Kind.TEXT),
    column("x", "horizontal value", Kind.NUMBER),
    column("y_label", "what y is", Kind.TEXT),
    estimate("y", "vertical value; null where there is none", Kind.NUMBER),
)


class Points(NamedTuple):
    """A `y` that is not finite is a gap. `error` is the standard error of a sampled `y`."""

    x: Any
    y: Any
    error: Any = None


class Curve(NamedTuple):
    """`colour` numbers the palette. A `limit` is a vertical rule at the value of its measure."""

    label: str
    points: Points
    style: Literal["solid", "dashed", "dotted", "points", "marked", "limit"]
    colour: int


class Panel(NamedTuple):
    """One pair of axes. `level` draws a horizontal rule, and `percent` shows `y` as a share."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    legend: str | None = None
    level: float | None = None
    percent: bool = False
    log_x: bool = False
    log_y: bool = False
    x_limits: Sequence[float] | None = None
    y_limits: Sequence[float] | None = None


def panels_of(
    figure: Mapping[str, Any], shared: Mapping[str, Any], measures: Measures
) -> Iterator[Panel]:
    """A panel that is `like` one of the `shared` ones takes from it the keys that it lacks."""
    for given in figure["panels"]:
        keys = shared.get(given.get("like"), {}) | given
        keys.pop("like", None)
        for case in _cases(keys.pop("each", "")):
            title = keys["title"].format(**case)
            curves = _curves(keys["curves"], case, measures)
            yield Panel(**keys | {"title": title[:1].upper() + title[1:], "curves": curves})


def data_of(panels: Sequence[Panel]) -> pa.Table:
    """Every point of every curve, one to a row."""
    return _DATA.build(
        {
            "panel": panel.title,
            "series": curve.label,
            "x_label": panel.x_label,
            "x": curve.points.x,
            "y_label": panel.y_label,
            "y": curve.points.y,
            "y_se": curve.points.error,
        }
        for panel in panels
        for curve in panel.curves
    )


def _cases(each: str) -> list[dict[str, Any]]:
    values = parameter_values(each)
    return [dict(zip(values, case, strict=True)) for case in product(*values.values())]


def _curves(given: list[dict[str, Any]], fixed: dict[str, Any], measures: Measures) -> list[Curve]:
    curves: list[Curve] = []
    for keys in given:
        colours = cycle(keys.get("colours", [None]))
        style = keys.get("style", "solid")
        for case in _cases(keys.get("each", "")):
            if style == "limit":
                heights = curves[0].points.y
                limit = measures[keys["measure"]](**fixed, **case)
                x, y, error = Points([limit, limit], [np.nanmin(heights), np.nanmax(heights)])
            else:
                x, y, error = _points(keys, fixed | case, measures)
            colour = next(colours)
            curve = Curve(
                label=keys["label"].format(**case, x=x[0]),
                points=Points(np.asarray(x), np.where(np.isfinite(y), y, np.nan), error),
                style=style,
                colour=len(curves) if colour is None else colour,
            )
            curves.append(curve)
    return curves


def _points(keys: dict[str, Any], case: dict[str, Any], measures: Measures) -> Points:
    if "x" not in keys:
        return Points(*measures[keys["measure"]](**case))
    ((name, x),) = parameter_values(keys["x"]).items()
    y = keys["y"] if "y" in keys else measures[keys["measure"]](**case, **{name: np.array(x)})
    return Points(x, np.broadcast_to(y, len(x)))
