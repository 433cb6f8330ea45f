"""How the probability of exhaustion falls as a fund grows."""

from itertools import cycle

from matplotlib.figure import Figure

from fastclear.show import style
from fastclear.show.assumptions import period
from fastclear.show.declared import rows_with
from fastclear.show.result import Result


def exhaustion(result: Result, names: list[str]) -> Figure:
    """A line for each CCP, under its name, through the funds that some path exhausted."""
    curve = result.curve.filter(result.curve["probability"].to_numpy() > 0)
    if not len(curve):
        raise style.NothingToDraw("no path exhausted any fund.")
    figure = style.new_chart(3.4)
    axes = figure.subplots()
    funds = result.funds.to_pylist()
    for fund, colour, marker in zip(funds, cycle(style.PALETTE), cycle("osD^v")):
        rows = rows_with(curve, arrangement=fund["arrangement"], ccp=fund["ccp"])
        axes.plot(rows["size"], rows["probability"], color=colour, marker=marker, markersize=3.5)
    style.legend(figure, list(axes.lines), names)
    axes.axhline(result.probability, color=style.GREY, linestyle="--")
    axes.set(yscale="log", xlabel=style.in_unit("Default fund", result))
    chances = [result.probability, *curve["probability"].to_pylist()]
    low, high = min(chances) / 2, min(2 * max(chances), 1)
    axes.set_ylim(low, high)
    style.decades(axes.yaxis, low, high, style.odds)
    style.amount_axis(axes.xaxis)
    style.tidy(axes, f"Probability of exhaustion in {period(result.scenario)}", grid="y")
    return style.finished(figure)
