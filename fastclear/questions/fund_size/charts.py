"""How the probability of exhaustion falls as a fund grows, and a fund against past losses."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fastclear.questions.losses.judged import estimates
from fastclear.show import style
from fastclear.show.assumptions import period
from fastclear.show.declared import rows_with
from fastclear.show.result import Result


def exhaustion(result: Result, funds: dict[str, Any]) -> Figure:
    """A line for each CCP, under its name, through the funds that some path exhausted."""
    curve = result.curve.filter(result.curve["probability"].to_numpy() > 0)
    if not len(curve):
        raise style.NothingToDraw("no path exhausted any fund.")
    figure, (axes,) = style.panels([3.0])
    key = {}
    for name, look in style.looks(funds).items():
        rows = rows_with(curve, arrangement=funds[name]["arrangement"], ccp=funds[name]["ccp"])
        key[name] = style.line(axes, rows["size"], estimates(rows, "probability"), look)
    axes.axhline(result.probability, color=style.GREY, linestyle="--")
    axes.set_xlabel(style.in_unit("Default fund", result))
    chances = [result.probability, *curve["probability"].to_pylist()]
    style.decades(axes.yaxis, min(chances) / 2, min(2 * max(chances), 1), style.odds)
    style.amount_axis(axes.xaxis)
    style.tidy(axes, f"Probability of exhaustion in {period(result.scenario)}", grid="y")
    return style.finished(figure, key)


def losses_and_funds(result: Result, funds: dict[str, Any]) -> Figure:
    """A panel for each CCP, under its name: a bar for each date, and a line for each fund."""
    figure, panels = style.panels([2.4] * len(funds))
    keys: dict[str, Artist] = {}
    for axes, (name, fund) in zip(panels, funds.items(), strict=True):
        rows = rows_with(result.cover, arrangement=fund["arrangement"], ccp=fund["ccp"])
        bars = axes.bar(range(len(rows)), rows["over_margin"], color=style.SKY)
        keys["Cover 2 loss over margin"] = bars[0]
        keys["next fund, with any minimums"] = axes.axhline(fund["with_minimums"], color=style.INK)
        if fund["present"] is not None:
            keys["today's fund"] = axes.axhline(fund["present"], color=style.ORANGE, linestyle="--")
        ticks = np.unique(np.linspace(0, len(rows) - 1, 5).round().astype(int))
        axes.set_xticks(ticks, [date or "" for date in rows["as_of"].take(ticks).to_pylist()])
        axes.set_xlim(-1.5, len(rows) + 0.5)
        axes.set_ylim(0, 1.08 * max(fund["with_minimums"], fund["present"] or 0) or 1)
        axes.set_ylabel(style.in_unit("amount", result))
        style.amount_axis(axes.yaxis)
        style.tidy(axes, name, grid="y")
    return style.finished(figure, keys)
