"""The reverse stress: how large a shock each CCP's fund meets, for each number of defaulters."""

from itertools import cycle

from matplotlib.figure import Figure

from fastclear.questions.day.verdict import multiple_words
from fastclear.report.parts.cells import Row
from fastclear.show import style
from fastclear.show.result import Result


def frontier(result: Result) -> Figure:
    """The multiple of the shocks at which prefunded layers give out, by number of defaulters.

    There is a line for each CCP, of the six that give out first.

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
    axes, handles, top = figure.subplots(), [], 1.0
    for name, colour, marker in zip(names, style.PALETTE, cycle("osD^vP"), strict=False):
        counts, multiples = (
            [row[key] for row in lines[name]] for key in ("defaulters", "multiple")
        )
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
    style.tidy(axes, "Where the prefunded layers give out", grid="y")
    style.legend(figure, handles, [*names, "the shocks as they are"])
    return style.finished(figure)
