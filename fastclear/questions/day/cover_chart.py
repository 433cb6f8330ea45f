"""The Cover 2 loss against the prefunded resources."""

from typing import Any

from matplotlib.figure import Figure

from fastclear.show import style
from fastclear.show.declared import rows_with
from fastclear.show.result import Result

_MOST_SHOCKS = 10
_MOST_TICKS = 6


def cover_chart(result: Result, where: dict[str, Any]) -> Figure:
    """One CCP's loss on each date or, where it has only one date, on each of its worst shocks."""
    trend = rows_with(result.cover, **where).to_pydict()
    figure = style.new_chart(3.0)
    axes = figure.subplots()
    if len(dates := trend["as_of"]) > 1:
        places = range(len(dates))
        bars = axes.bar(places, trend["over_margin"], color=style.BLUE)
        edges = [place - 0.5 for place in range(len(dates) + 1)]
        limit: Any = axes.stairs(trend["prefunded"], edges, baseline=None, color=style.ORANGE, lw=2)
        ticks = places[:: -(1 + (len(dates) - 1) // _MOST_TICKS)]
        axes.set_xticks(ticks, [dates[place] for place in ticks])
        axes.set_ylabel(style.in_unit("Amount", result))
        style.amount_axis(axes.yaxis)
        style.tidy(axes, "Cover 2 on each date", grid="y")
    else:
        worst = rows_with(result.shocks, **where).slice(0, _MOST_SHOCKS).to_pydict()
        bars = axes.barh(range(len(worst["shock"])), worst["over_margin"], color=style.BLUE)
        limit = axes.axvline(trend["prefunded"][0], color=style.ORANGE, lw=2)
        style.label_rows(axes, style.fitted(worst["shock"], lines=1))
        axes.set_xlabel(style.in_unit("Amount", result))
        axes.set_xlim(left=0)
        style.amount_axis(axes.xaxis)
        style.tidy(axes, "Cover 2 on the worst shocks")
    style.legend(figure, [bars[0], limit], ["stress loss over margin", "prefunded resources"])
    return style.finished(figure)
