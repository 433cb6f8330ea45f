"""What the charts share: size, colours, and labels that keep users' text as text."""

import io
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle, takewhile
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter, MaxNLocator
from rich.cells import cell_len, chop_cells

from fastclear.estimate import Estimate
from fastclear.model.roster import Roster
from fastclear.model.scenario import Scenario
from fastclear.show.amounts import Unit
from fastclear.show.document import NothingToDraw
from fastclear.show.result import Result, unit_of
from fastclear.show.text import wrap
from fastclear.wording import printable

WIDTH = 8.0
FONT = 8.5
# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
PALETTE = ("#0072b2", "#d55e00", "#009e73", "#e69f00", "#cc79a7", "#56b4e9")
BLUE, ORANGE, GREEN, AMBER, PINK, SKY = PALETTE
INK = "#222222"
GREY = "#999999"
PALE = "#e6e6e6"
# Bands and whiskers round an estimate reach this many standard errors each way.
REACH = 2
_MOST_MARKED = 25
# Lines differ in dash as well as colour, so that they can be told apart in black and white.
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)))
_MULTIPLES = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"))


class _NotebookFigure(Figure):
    """A figure that a notebook shows even though pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def scenario_of(result: Result) -> Scenario:
    """The scenario, for a chart that is drawn from it."""
    if result.scenario is None:
        raise NothingToDraw(f"this chart needs a scenario, and a {result.kind} result has none.")
    return result.scenario


def chosen(asked: Sequence[str] | None, known: list[str]) -> list[str]:
    """The arrangements to draw: those asked for, or all that can be drawn."""
    names = [asked] if isinstance(asked, str) else asked or known
    drawable = Roster("arrangement to draw", known)
    return list(dict.fromkeys(drawable.pick(name, "arrangements") for name in names))


def panels(heights: Sequence[float], extra: float = 0.4, **shared: Any) -> tuple[Figure, Any]:
    """A figure, and its panels from the top down. `extra` is the inches that they do not take."""
    figure = new_chart(sum(heights) + extra)
    grid = figure.subplots(len(heights), squeeze=False, height_ratios=heights, **shared)
    return figure, grid[:, 0]


def new_chart(height: float) -> Figure:
    """An empty figure as wide as the report's page."""
    return _NotebookFigure(
        figsize=(WIDTH, height), dpi=110, layout="constrained", facecolor="white"
    )


def finished(figure: Figure, key: Mapping[str, Artist] | None = None) -> Figure:
    """The figure with any key under it, and its labels as plain text: "$a$" is not typeset."""
    if key:
        _add_key(figure, key)
    for text in figure.findobj(Text):
        text.set_parse_math(False)
        text.set_usetex(False)
    # To place even an empty axis label, matplotlib would measure every tick again at each pass.
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
    return figure


def tidy(axes: Axes, title: str = "", *, grid: Any = "x", room: int = 80) -> None:
    """Light rules and small type. `room` is the characters that a line of the title can take."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.tick_params(labelsize=FONT, color=GREY, which="both")
    axes.grid(False)
    axes.grid(True, axis=grid, color=PALE, linewidth=0.7)
    axes.set_axisbelow(True)
    axes.xaxis.label.set_fontsize(FONT)
    axes.yaxis.label.set_fontsize(FONT)
    if title:
        heading(axes, title, room)


def heading(axes: Axes, title: str, room: int = 80) -> None:
    """A panel's title, on at most two lines."""
    axes.set_title(fitted([title], room)[0], size=FONT + 1, loc="left", weight="bold", y=1)


def fitted(names: Sequence[str], width: int = 30, lines: int = 2) -> list[str]:
    """Wrap names, and shorten those that are too long in a way that keeps them apart."""

    def fit(name: str) -> str:
        parts = wrap(name, width)
        if len(parts) > lines:
            parts[lines - 1 :] = [chop_cells(" ".join(parts[lines - 1 :]), width - 1)[0] + "…"]
        return "\n".join(parts)

    shown = {name: printable(name) for name in names}
    labels = {name: fit(text) for name, text in shown.items()}
    for label, count in Counter(labels.values()).items():
        if count > 1:
            twins = [name for name in labels if labels[name] == label]
            columns = zip(*(shown[name] for name in twins), strict=False)
            shared = "".join(c[0] for c in takewhile(lambda c: len(set(c)) == 1, columns))
            start = max(shared.rfind(" ") + 1, len(shared) - width // 4)
            head = chop_cells(shared[:start], width * lines // 3)[0].rstrip() if start else ""
            labels |= {name: fit(f"{head}… {shown[name][start:]}") for name in twins}
    owners = Counter(labels.values())
    texts = [labels[name] for name in names]
    return [f"{text} ({n})" if owners[text] > 1 else text for n, text in enumerate(texts, 1)]


def row_height(labels: Sequence[str]) -> float:
    """Inches for each row of a chart with these labels down its side."""
    return 0.32 if any("\n" in text for text in labels) else 0.22


def label_rows(axes: Axes, labels: Sequence[str], *, named: bool = True) -> None:
    """Lay out the rows 0, 1, 2... from the top. Ticks are slow, so only `named` rows have any."""
    shown = labels if named else []
    axes.set_yticks(range(len(shown)), shown)
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.tick_params(axis="y", length=0)


def stacked_bars(
    axes: Axes, labels: Sequence[str], parts: Mapping[str, tuple[str, Any]], unit: Unit | None
) -> dict[str, Artist]:
    """A bar for each label, of named parts that each have a colour and an amount for each bar.

    With a `unit`, its total stands at its end. Returns the key of the parts that are not all zero.
    """
    key: dict[str, Artist] = {}
    ends = np.zeros(len(labels))
    for name, (colour, amounts) in parts.items():
        if np.any(amounts):
            key[name] = axes.barh(range(len(labels)), amounts, 0.65, left=ends, color=colour)[0]
            ends = ends + amounts
    if unit is not None:
        for place, end in enumerate(ends):
            text, _ = unit.cell(float(f"{end:.3g}"), None, signed=False)
            axes.text(end, place, f" {text}" if labels[place] else "", va="center", size=FONT)
    label_rows(axes, labels)
    return key


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A colour, a marker and a dash for each."""
    kinds = zip(names, cycle((INK, *PALETTE)), cycle("osD^vP"), cycle(_DASHES))
    return {name: {"color": ink, "marker": mark, "ls": dash} for name, ink, mark, dash in kinds}


def line(axes: Axes, across: Any, heights: Estimate, look: dict[str, Any]) -> Line2D:
    """From left to right, with a band for any errors."""
    x = np.sort(across)
    y, error = heights.at(np.argsort(across))
    if (reach := REACH * np.nan_to_num(error)).any():
        axes.fill_between(x, y - reach, y + reach, color=look["color"], alpha=0.14, lw=0)
    return axes.plot(x, y, lw=1.4, markersize=3.5 if len(x) <= _MOST_MARKED else 0, **look)[0]


def _add_key(figure: Figure, key: Mapping[str, Artist]) -> None:
    labels = fitted(list(key), 36)
    longest = max(cell_len(part) for text in labels for part in text.split("\n"))
    columns = max(1, min(len(labels), 105 // (longest + 7)))
    legend = figure.legend(
        list(key.values()),
        # Older matplotlib drops an entry whose label starts with an underscore.
        ["-"] * len(labels),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
        fontsize=FONT,
    )
    for text, name in zip(legend.get_texts(), labels, strict=True):
        text.set_text(name)
    lines = math.ceil(len(labels) / columns) * (1 + any("\n" in text for text in labels))
    figure.set_figheight(figure.get_figheight() + 0.1 + 0.19 * lines)


def in_unit(text: str, result: Result) -> str:
    """An axis label with the result's unit."""
    unit = unit_of(result).text
    return f"{text} ({fitted([unit], 24, 1)[0]})" if unit else text


def amount_tick(value: float, _position: object = None) -> str:
    """A short tick label that needs no offset or typeset power of ten."""
    for size, suffix in _MULTIPLES:
        if size <= abs(value) < 1e15:
            return f"{value / size:g}{suffix}"
    return f"{value + 0:,.6g}"


def amount_axis(axis: Any, ticks: int = 5) -> None:
    """A linear axis of amounts."""
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(amount_tick))


def odds(probability: float, _position: object = None) -> str:
    """A probability as "1 in 2,500"."""
    paths = float(f"{1 / probability:.2g}")
    return "1" if paths <= 1 else f"1 in {amount_tick(paths)}"


def decades(axis: Any, low: float, high: float, formatter: Any, most: int = 7) -> None:
    """Make an axis logarithmic, ticked at powers of ten, and at 2 and 5 times them if short."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.axes.set(**{f"{axis.axis_name}lim": (low, high)})
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = (1, 2, 5) if high / low < 100 else (1,)
    ticks = [t for p in powers for s in steps if low <= (t := float(f"{s}e{p}")) <= high]
    axis.set_ticks(ticks[:: -max(1, math.ceil(len(ticks) / most))][::-1])
    axis.set_ticks([], minor=True)
    axis.set_major_formatter(FuncFormatter(formatter))
